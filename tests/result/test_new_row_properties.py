"""What must not matter about new rows, for each family, kind of term and option."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES

N_FITTED = 150
N_NEW = 260  # more than were fitted, and than a jackknife has blocks
TERMS = [
    "x + g + b",
    "log(size) + b",
    "x * g",
    "rcs(x, 4) + b",
    "g/x",
    "b:x + g",
    "x + I(x**2) + C(k)",
    "cut(x, [-9, 0, 1, 9]) + scale(size)",
    "g:log(size) + k",
]
OPTIONS = [
    {},
    {"weights": "w"},
    {"groups": "id"},
    {"missing": "impute"},
    {"freq_weights": "count"},
    {"offset": "shift"},
    {"inference": "split"},
]
# The terms and the options go round, so that each meets other families.
CASES = [
    pytest.param(
        family,
        TERMS[(i + 4 * turn) % len(TERMS)],
        (2 * i + 3 * turn) % len(OPTIONS),
        marks=() if (i, turn) == (1, 0) else pytest.mark.slow,
    )
    for i, family in enumerate(FAMILIES)
    for turn in range(2)
]


@cache
def rows_of(family):
    """Return rows whose numbers a float32 holds exactly."""
    rng = np.random.default_rng(0)
    n = N_FITTED + N_NEW
    x, noise, other = np.round(64 * rng.normal(size=(3, n))) / 64
    d = pd.DataFrame({"x": x, "marker": np.ceil(64 * np.exp(x + noise / 2)) / 64})
    d["size"] = np.ceil(64 * np.exp(other)) / 64
    d["g"] = np.array(["low", "mid", "top"])[np.digitize(x + noise, [-0.5, 1.0])]
    d["b"] = 1 * (x + noise / 2 > 0.5)
    d["k"] = rng.integers(1, 4, n)
    d["w"] = rng.integers(1, 9, n) / 4
    d["count"] = rng.integers(1, 3, n)
    d["shift"] = rng.integers(-2, 3, n) / 8
    d["id"] = np.arange(n) // 3
    eta = 0.5 * x + 0.8 * d["b"] + 0.3 * other
    latent = eta + rng.logistic(size=n)
    amount = np.ceil(64 * rng.gamma(2.0, np.exp(eta))) / 64
    classes = np.digitize(latent, [-0.5, 1.0])
    responses = {"binomial": 1 * (latent > 0), "ordinal": classes, "multinomial": classes}
    d["y"] = responses.get(family, np.ceil(amount))
    d["event"] = 1 * (rng.random(n) < 0.8)
    return d


def fit(family, terms, **options):
    own = rows_of(family)[:N_FITTED]
    if family == "multinomial":
        options.pop("offset", None)
    if "missing" in options:
        own = own.assign(x=own["x"].mask(own.index % 15 == 0))
    response = "Surv(y, event)" if family == "cox" else "y"
    kept = terms.split(" + ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of how well the model suits these rows
        formula = f"{response} ~ {terms} + marker"
        return wmf_fit(formula, own, family, keep=kept, n_boot=10, **options)


def stored_otherwise(frame):
    narrow = frame.astype(dict.fromkeys(frame.select_dtypes("float"), "float32"))
    yield narrow.astype({"g": pd.CategoricalDtype(["top", "unused", "mid", "low"]), "b": bool})
    yield frame.convert_dtypes().set_axis(["same"] * len(frame))[frame.columns[::-1]]
    columns = frame.astype(object).where(frame.notna(), None).to_dict("list")
    yield columns
    yield pytest.importorskip("polars").DataFrame(columns)


@pytest.mark.parametrize(("family", "terms", "option"), CASES)
def test_the_number_order_and_storage_of_new_rows_change_nothing(family, terms, option):
    options = OPTIONS[option]
    result = fit(family, terms, **options)
    new = rows_of(family)[N_FITTED:].reset_index(drop=True)
    new = new.assign(x=new["x"].mask(new.index % 20 == 3), g=new["g"].mask(new.index % 30 == 3))

    def predicted(rows):
        return result.predict(rows, missing=options.get("missing", "nan")).to_numpy()

    def validated(rows, **more):
        return result.validate(rows, models="selected", **more)

    expected = predicted(new)
    whole = validated(new)
    order = np.random.default_rng(1).permutation(N_NEW)
    for rows in ([3], order[:40], order[:N_FITTED], np.tile(order, 2)):
        assert_allclose(predicted(new.iloc[rows]), expected[rows], rtol=1e-8)
    as_many = validated(new[:N_FITTED]).predictions
    assert_allclose(as_many, whole.predictions[: len(as_many)], rtol=1e-8)
    assert_allclose(validated(new.iloc[order], random_state=5).metrics, whole.metrics, rtol=1e-6)
    for stored in stored_otherwise(new):
        assert_allclose(predicted(stored), expected, rtol=1e-8)
        assert_allclose(validated(stored).metrics, whole.metrics, rtol=1e-6)


@pytest.mark.parametrize(("family", "terms", "option"), CASES)
def test_an_imputed_prediction_lies_among_the_complete_ones(family, terms, option):
    result = fit(family, terms, **OPTIONS[option] | {"missing": "impute"})
    rows = rows_of(family)
    new = rows[N_FITTED:].sort_values("marker").iloc[[0, 100, -2, -1]]
    new = new.assign(marker=new["marker"] * [1, 1, 1, 5])
    for name in ("x", "g", "b", "k", "size"):
        values = rows[name][:N_FITTED].unique()
        each = new.loc[new.index.repeat(values.size)].assign(**{name: np.tile(values, len(new))})
        complete = result.predict(each).to_numpy().reshape(len(new), values.size, -1)
        imputed = result.predict(new.assign(**{name: None}), missing="impute").to_numpy()
        imputed = imputed.reshape(len(new), -1)
        assert (imputed >= complete.min(axis=1) - 1e-9).all(), name
        assert (imputed <= complete.max(axis=1) + 1e-9).all(), name
