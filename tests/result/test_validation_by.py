"""Performance within subgroups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from wmfstats import DataError, OptionError, load, wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")

RESPONSES = {
    "gaussian": "y",
    "binomial": "event",
    "multinomial": "grade",
    "ordinal": "grade",
    "poisson": "grade",
    "negative_binomial": "count",
    "gamma": "time",
    "cox": "Surv(time, seen)",
}


def frame(n=200, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = x + rng.normal(size=n)
    columns = {"y": y, "x": x, "event": 1 * (y > 0), "grade": np.digitize(y, [-0.5, 0.5])}
    columns |= {"time": np.exp(y / 2), "seen": rng.random(n) < 0.8, "count": rng.poisson(np.exp(y))}
    columns |= {"sex": rng.choice(["f", "m"], n), "w": rng.integers(0, 3, n)}
    return pd.DataFrame(columns, 3 * np.arange(n))


def fit(data, family="gaussian", terms="x + sex", **options):
    formula = f"{RESPONSES[family]} ~ {terms}"
    return wmf_fit(formula, data, family, n_boot=20, progress=False, **options)


def in_folds(result, by):
    return result.validate(cv=2, models="selected", by=by)


def assert_rmse_by(validation, labels):
    rows = validation.predictions
    squares = (rows.observed - rows.selected) ** 2
    expected = squares.groupby(labels[rows.index].to_numpy()).mean() ** 0.5
    found = validation.metrics_by.xs(("selected", "RMSE"), level=["model", "measure"])
    assert found.validated.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.slow
@pytest.mark.parametrize("family", RESPONSES)
def test_a_subgroup_has_the_figures_of_its_own_rows(family):
    data, rows = frame(), frame(seed=1)
    result = fit(data, family)
    options = {"models": "selected", "times": 1.0 if family == "cox" else None}
    validation = result.validate(rows, by="sex", **options)
    assert_frame_equal(validation.metrics, result.validate(rows, **options).metrics)
    found = validation.metrics_by.loc["m"]
    alone = result.validate(rows[rows.sex == "m"], **options).metrics
    assert_frame_equal(found.iloc[:, 2:], alone.iloc[:, 2:])
    own = result.validate(data[data.sex == "m"], **options).metrics
    assert_allclose(found.apparent, own.validated)

    sizes = np.repeat(["one", "few", "many"], [1, 6, 193])
    validation = result.validate(cv=2, by=sizes, **options)
    assert validation.metrics_by.loc["one"].isna().all(axis=None)
    assert validation.metrics_by.loc["many"].notna().all(axis=None)
    assert "one, every figure is blank: there are fewer than 5" in " ".join(
        repr(validation).split()
    )


def test_one_subgroup_of_all_rows_is_the_whole():
    validation = in_folds(fit(frame(), "binomial"), ["all"] * 200)
    assert_frame_equal(validation.metrics_by.loc["all"], validation.metrics)


def test_few_events_blank_only_the_measures_that_need_them():
    data = frame()
    by = (data.event == 0) & (data.sex == "f")
    validation = fit(data, "binomial").validate(data, by=by, models="selected")
    found = validation.metrics_by.validated.xs(True)
    assert found.dropna().index.tolist() == [("selected", "Brier score")]
    assert "fewer than 5 rows have the rarer outcome" in " ".join(repr(validation).split())


def test_arrays_follow_the_rows_that_were_dropped():
    data = frame().assign(x=lambda d: d.x.mask(d.index % 7 == 0))
    result = fit(data)
    for by in ("sex", data.sex, data.sex.to_numpy(), data.dropna().sex):
        assert_rmse_by(in_folds(result, by), data.sex)
    assert_rmse_by(result.validate(data, by=list(data.sex), models="selected"), data.sex)
    for wrong in (data.sex[::-1], data.sex.to_numpy()[1:]):
        with pytest.raises(DataError, match="one value for each row"):
            in_folds(result, wrong)


def test_the_groups_can_be_the_subgroups(tmp_path):
    data = frame().assign(site=np.resize(np.arange(120, 0, -10), 200))
    data["x"] = data.x.mask(data.index % 7 == 0)
    fit(data, groups="site").save(tmp_path / "fit.wmf")
    for result in (load(tmp_path / "fit.wmf"), fit(data, terms="x + cluster(site)")):
        assert_rmse_by(in_folds(result, "site"), data.site)
        found = result.validate(data, by="site", models="selected").metrics_by
        assert_allclose(found.apparent, found.validated)


def test_an_array_needs_no_index_and_each_mismatch_is_named():
    data = frame()
    result = fit(data.set_axis(np.arange(200) // 4))
    expected = in_folds(fit(data), "sex").metrics_by
    assert_frame_equal(in_folds(result, data.sex.to_numpy()).metrics_by, expected)
    with pytest.raises(DataError, match="index differs"):
        in_folds(fit(data), data.sex.sort_values())
    for by in (["sex", "x"], data[["sex", "x"]]):
        for rows in (None, data):
            with pytest.raises(OptionError, match=r"one variable.*cross two"):
                result.validate(rows, by=by, models="selected")


def test_notes_name_the_null_model_and_the_folds():
    data = frame()
    result = fit(data, "binomial")
    by = np.where(np.arange(200) < 30, "few", "many")
    text = " ".join(repr(result.validate(cv=4, by=by, models="selected")).split())
    assert "deviance explained is against the whole fit's null model" in text
    assert "= few, the folds leave few pairs for the AUC" in text
    assert "few pairs" not in repr(result.validate(data, by=by, models="selected"))
    assert "null model" not in repr(result.validate(data, models="selected"))


def test_counts_repeat_the_subgroups():
    data = frame()
    result = fit(data, freq_weights="w")
    for by in ("sex", data.sex):
        assert_rmse_by(in_folds(result, by), data.sex)
        assert_rmse_by(result.validate(data, by=by, models="selected"), data.sex)
    with pytest.raises(DataError, match="Series"):
        in_folds(fit(data, freq_weights=[0, 2] * 100), data.sex.to_numpy())


@pytest.mark.slow
def test_an_imputed_value_puts_a_row_in_no_subgroup():
    data = frame().assign(sex=lambda d: d.sex.mask(d.index % 7 == 0))
    validation = in_folds(fit(data, missing="impute"), "sex")
    assert_rmse_by(validation, data.sex)
    assert "sex is missing in 29 rows" in repr(validation)


def test_apparent_figures_are_of_the_half_that_was_refitted():
    data = frame()
    result = fit(data, inference="split")
    expected = (result.resid**2).groupby(data.sex).mean() ** 0.5
    found = result.validate(data, by="sex", models="selected").metrics_by
    assert_allclose(found.apparent.xs("RMSE", level="measure"), expected)


def test_an_amount_is_cut_at_its_quartiles():
    data = frame()
    found = in_folds(fit(data, terms="ns(x, 2)"), "x")
    names = found.metrics_by.index.unique("subgroup")
    assert_rmse_by(found, pd.qcut(data.x, 4, labels=list(names)).astype(str))


def test_a_name_must_be_known():
    result = fit(frame())
    assert result.validate(frame(), models="selected").metrics_by is None
    with pytest.raises(OptionError, match=r"'w' is no variable.*array"):
        in_folds(result, "w")
    with pytest.raises(DataError, match="Did you mean 'sex'"):
        result.validate(frame(), by="sexx", models="selected")
    found = result.validate(frame(), by="w", models="selected").metrics_by
    assert found.apparent.isna().all() and found.validated.notna().all()
