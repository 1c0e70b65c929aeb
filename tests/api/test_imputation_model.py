"""The imputations keep what the analysis will look for."""

import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wmfstats import DataError, wmf_fit
from wmfstats._design import build_design, design_from_state, design_to_state
from wmfstats._design.data.table import DataTable
from wmfstats._imputation import imputation
from wmfstats._imputation.incomplete import with_gaps
from wmfstats._options import Options

sys.path.append(str(Path(__file__).parents[2]))  # last, so that an installed package still wins
from benchmarks.inference import imputation_bias


@pytest.fixture(autouse=True)
def few_imputations(monkeypatch):
    monkeypatch.setattr(imputation, "N_IMPUTATIONS", 4)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 4)), columns=["y", "a", "b", "z"])
    frame["day"] = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(2000, size=120), "D")
    return frame.assign(
        a=frame["a"].mask(frame.index % 4 == 0), b=frame["b"].mask(frame.index < 30)
    )


def imputed(formula, data):
    """Impute some rows of a design that has been saved, as `validate` may."""
    build = partial(build_design, formula, family="gaussian", namespace={}, missing="impute")
    design = with_gaps(build, formula, DataTable(data), {}, [])
    design = design_from_state(design_to_state(design)).subset(np.arange(5, design.y.size))
    design = imputation.impute(design, Options(progress=False))
    return [pd.DataFrame(d.x, d.index, design.columns) for d in design.each_imputation()]


@pytest.mark.slow
@pytest.mark.parametrize("draw", imputation_bias.CASES)
def test_coefficients_are_not_biased(draw, monkeypatch):
    monkeypatch.setattr(imputation_bias, "N", 4000)
    frame = imputation_bias.pooled(draw(np.random.default_rng(0)))
    assert_allclose(frame["estimate"], frame["truth"], rtol=0.1, atol=0.04)


@pytest.mark.parametrize(
    ("formula", "column", "value"),
    [
        ("y ~ a + a.isna()", "a.isna()[T.True]", lambda d, x: d["a"].isna()),
        ("y ~ a * z + offset(z)", "a:z", lambda d, x: x["a"] * d["z"]),
        ("y - z ~ a * z", "a:z", lambda d, x: x["a"] * d["z"]),
        ("y ~ a * day.dt.year", "a:day.dt.year", lambda d, x: x["a"] * d["day"].dt.year),
        ("y ~ a + a:b.fillna(0)", "a:b.fillna(0)", lambda d, x: x["a"] * d["b"].fillna(0)),
        (
            "y ~ a + b + I(a * b.fillna(0))",
            "I(a * b.fillna(0))",
            lambda d, x: x["a"] * d["b"].fillna(0),
        ),
        ("y ~ a + I(a.replace(9, 0) ** 2)", "I(a.replace(9, 0) ** 2)", lambda d, x: x["a"] ** 2),
    ],
)
def test_terms_mix_filled_columns_with_others(data, formula, column, value):
    frames = imputed(formula, data)
    assert len(frames[0]) == 115 and not frames[0].equals(frames[1])
    for x in frames:
        assert_allclose(x[column], value(data[5:], x))


def test_a_term_alone_takes_the_imputed_values(data):
    first, second, *_ = (x.iloc[:, 1] for x in imputed("y ~ I(a + b.fillna(0))", data))
    assert (first != second)[data["a"].isna()].mean() > 0.5


def test_a_dropped_row_lends_no_value(data):
    (x, *_) = imputed("y ~ log(a)", data)
    assert len(x) + 5 == (~(data["a"] <= 0)).sum()


def test_codes_under_c_have_no_order(data):
    codes = np.digitize(data["z"], [-0.5, 0.5])
    data["k"] = pd.Series(np.array([1, 3, 2])[codes]).mask(data["a"].isna())
    (x, *_) = imputed("y ~ C(k) + z", data)
    assert (x["C(k)[T.3]"] == (codes == 1)[5:])[data["k"].isna()].mean() > 0.8


@pytest.mark.slow
def test_a_saved_fit_validates(data):
    result = wmf_fit("y ~ a * day.dt.year", data, missing="impute", n_boot=20, progress=False)
    validation = pickle.loads(pickle.dumps(result)).validate(cv=2, progress=False)
    assert len(validation.predictions) == 120


def test_refusals(data):
    data["name"] = pd.Series(data.index.map("n{}".format)).mask(data.index % 2 == 0)
    wide = pd.DataFrame(np.where(np.eye(30, 1200) + np.eye(30, 1200, -1), 1.0, 2.0))
    wide = wide.add_prefix("x").mask(pd.Series(wide.index == 9), axis=0).assign(y=range(30))
    for formula, frame, message in [
        ("y ~ a + name", data, "identifier"),
        ("y ~ a + e", data.assign(e=np.nan), "e has no value"),
        ("y ~ a + e", data.assign(e=data["z"][:9], y=data["y"][9:]), "e has no value"),
        ("y ~ a:z.rank()", data, "depends on the other rows"),
        ("y ~ C(k)", data.assign(k=data["z"][1:]), "at most 100"),
        ("y ~ .", wide, "at most 1,000"),
    ]:
        with pytest.raises(DataError, match=message) as refusal:
            wmf_fit(formula, frame, missing="impute")
        assert "Use missing='impute'" not in str(refusal.value)


def test_too_many_classes():
    with pytest.raises(DataError, match="at most 50"):
        wmf_fit("y ~ x", {"y": np.arange(2000) % 200, "x": np.sin(range(2000))}, "multinomial")
