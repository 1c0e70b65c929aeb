"""validate(): its figures against other software, and what its intervals allow for."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose
from sklearn.metrics import brier_score_loss, r2_score, roc_auc_score
from sklearn.model_selection import KFold, LeaveOneOut

from wmfstats import DataError, DataWarning, OptionError, wmf_fit


def test_validation_on_new_rows_is_scikit_learns():
    train, test = (draw_frame(seed, "binomial", n=300) for seed in (0, 1))
    labels = {0: "no", 1: "yes"}
    result = wmf_fit("y ~ .", train.replace({"y": labels}), "binomial")
    reordered = pd.Categorical(test["y"].map(labels), ["yes", "no"], ordered=True)
    metrics = result.validate(test.assign(y=reordered)).metrics.loc["selected"]
    predicted, eta = result.predict(test), result.predict(test, "linear")
    slope = sm.Logit(test["y"], sm.add_constant(eta)).fit(disp=0).params.iloc[1]
    expected = [roc_auc_score(test["y"], predicted), brier_score_loss(test["y"], predicted), slope]
    assert_allclose(metrics["validated"][:3], expected, rtol=1e-6)
    assert f"AUC {roc_auc_score(train['y'], result.predict()):.3f}" in str(result.summary())
    assert 0.01 < metrics["validated_se"]["AUC"] < 0.04


def test_outer_folds_repeat_the_whole_procedure():
    data = draw_frame(0)
    validation = wmf_fit("y ~ .", data, keep="x7").validate(cv=KFold(3), n_jobs=2)
    for train, test in KFold(3).split(data):
        expected = wmf_fit("y ~ .", data.iloc[train], keep="x7").predict(data.iloc[test])
        assert_allclose(validation.predictions["selected"][test], expected)
    r2 = r2_score(data["y"], validation.predictions["selected"])
    assert validation.metrics["validated"]["selected", "R²"] == pytest.approx(r2, abs=0.02)
    assert validation.selection["x0"] == 1 and re.search(r"x7 +kept", repr(validation))


@pytest.mark.slow
def test_outer_folds_keep_groups_whole_and_find_nothing_in_noise():
    groups = np.arange(200) // 4
    result = wmf_fit("y ~ .", draw_frame(1, "binomial", n=200, beta=()), "binomial", groups=groups)
    validation = result.validate(cv=5)
    assert (validation.predictions["fold"].sort_index().groupby(groups).nunique() == 1).all()
    assert validation.metrics["validated"]["selected", "AUC"] == 0.5
    assert len(validation.plot("roc").get_legend().get_texts()) == 2
    plt.close("all")


def fixed(formula, data, family, **options):
    """Fit x0 and x1 whatever the selection would say."""
    return wmf_fit(formula, data, family, keep=["x0", "x1"], criterion="bic", **options)


@pytest.fixture(scope="module")
def logistic():
    return fixed("y ~ .", draw_frame(0, "binomial", n=300), "binomial")


def test_errors_show_the_chance_in_the_prevalence(logistic):
    new = draw_frame(1, "binomial", n=4000)
    new = new[(new["y"] == 0) | (new.index % 5 == 0)]
    errors = logistic.validate(new, models="selected").metrics["validated_se"]["selected"]
    squares = (new["y"] - logistic.predict(new)) ** 2
    eta = logistic.predict(new, "linear")
    shift = sm.GLM(new["y"], np.ones(len(new)), sm.families.Binomial(), offset=eta)
    assert errors["Brier score"] == pytest.approx(squares.sem(), rel=0.25)
    expected = shift.fit(cov_type="HC0").bse.iloc[0]
    assert errors["calibration intercept"] == pytest.approx(expected, rel=0.25)


def test_a_few_rows_give_the_plain_jackknife(logistic):
    new = draw_frame(2, "binomial", n=35)
    metrics = logistic.validate(new, models="selected").metrics.loc["selected"]
    risk = logistic.predict(new)
    areas = [roc_auc_score(new["y"].drop(row), risk.drop(row)) for row in new.index]
    assert metrics["validated_se"]["AUC"] == pytest.approx(np.sqrt(34) * np.std(areas))
    assert metrics["validated_se"]["Brier score"] == pytest.approx(((new["y"] - risk) ** 2).sem())
    assert metrics["ci_upper"]["AUC"] < 1 and metrics["ci_lower"]["Brier score"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_the_same_folds_again_add_nothing(family):
    formula, data = draw_any(0, family, n=150, p=3)
    result = fixed(formula, data, family)
    splits = list(KFold(3).split(data))
    once, thrice = (result.validate(cv=splits * k, models="selected") for k in (1, 3))
    assert_allclose(thrice.metrics, once.metrics, rtol=1e-6)
    assert "several times" in repr(thrice) and "several times" not in repr(once)


def test_the_calibration_slope_is_that_of_the_whole_linear_predictor():
    train, new = (draw_frame(seed, "binomial", n=400) for seed in (0, 1))
    result = fixed("y ~ x0 + x1 + offset(3 * x5)", train, "binomial")
    eta = sm.add_constant(result.predict(new, "linear"))
    slope = result.validate(new).metrics["validated"]["selected", "calibration slope"]
    assert slope == pytest.approx(sm.Logit(new["y"], eta).fit(disp=0).params.iloc[1])


def test_models_chooses_what_is_built_and_changes_no_figure():
    result = wmf_fit("y ~ .", draw_frame(0), n_boot=20)
    selected = result.validate(cv=3, models="selected")
    assert "averaged" not in {job.kind for job in result._fitted.study.work}
    averaged = result.validate(cv=3, models="averaged")
    assert result.validate(cv=3).metrics.equals(pd.concat([selected.metrics, averaged.metrics]))
    assert len(averaged.plot().containers) == 1
    with pytest.raises(OptionError, match="Did you mean 'selected'"):
        result.validate(models="select")
    plt.close("all")


def test_a_cohort_needs_only_the_selected_columns():
    result = wmf_fit("y ~ .", draw_frame(0), n_boot=20)
    new = draw_frame(1)
    cohort = new[[*result.selected, "y"]]
    validation = result.validate(cohort)
    assert validation.metrics.equals(result.validate(new, models="selected").metrics)
    assert "The averaged model" in repr(validation)
    with pytest.raises(DataError, match="lacks"):
        result.validate(cohort, models="averaged")


@pytest.mark.slow
def test_every_blank_has_its_reason(logistic):
    result = fixed("y ~ x0 + x1", draw_frame(0, "binomial", n=40), "binomial")
    validation = result.validate(cv=LeaveOneOut(), models="selected")
    figures = validation.metrics["validated"]["selected"]
    assert list(figures.index[figures.isna()]) == ["AUC"]
    assert "such as cv=10" in " ".join(repr(validation).split())
    healthy = draw_frame(1, "binomial").query("y == 0")
    assert "same outcome" in " ".join(repr(logistic.validate(healthy)).split())


def test_the_printed_error_is_the_validated_figures(logistic):
    validation = logistic.validate(draw_frame(1, "binomial", n=60), models="selected")
    row = validation.metrics.loc["selected", "AUC"].drop("apparent_se")
    assert re.search(" +".join(["AUC", *(f"{value:.3f}" for value in row)]), repr(validation))
    assert re.search("apparent +validated +SE", repr(validation))


@pytest.mark.slow
@pytest.mark.parametrize(("size", "stays_whole"), [(2, True), (60, False)])
def test_matched_sets_stay_whole_and_large_strata_are_shared(size, stays_whole):
    data = draw_any(0, "cox", n=240, p=2)[1].assign(s=np.arange(240) // size)
    result = fixed("Surv(y, event) ~ x0 + x1 + strata(s)", data, "cox")
    folds = result.validate(cv=4, models="selected").predictions["fold"]
    assert (folds.groupby(data["s"]).nunique() == 1).all() == stays_whole
    parted = result.validate(cv=KFold(3, shuffle=True), models="selected")
    assert ("matched set" in repr(parted)) == stays_whole


def test_copies_within_a_new_group_add_nothing():
    train, new = (draw_frame(seed, n=60).assign(site=np.arange(60)) for seed in (0, 1))
    result = fixed("y ~ x0 + x1", train, "gaussian", groups="site")
    copies = new.loc[new.index.repeat(5)]
    assert_allclose(result.validate(copies).metrics, result.validate(new).metrics)
    with pytest.warns(DataWarning, match="Give newdata the column 'site'"):
        result.validate(copies.drop(columns="site"))


def test_new_rows_that_are_all_censored_stay_so():
    formula, data = draw_any(0, "cox", n=100, p=2)
    result = fixed(formula, data.assign(event=data["event"] + 1), "cox")
    validation = result.validate(data.assign(event=1))
    assert not validation.predictions["observed"].any()
    assert validation.metrics["validated"].isna().all()
    assert "same outcome" in " ".join(repr(validation).split())


def test_an_unsteady_selection_widens_the_interval():
    result = wmf_fit("y ~ x0", draw_frame(0, n=100, p=1, beta=(1,)), criterion="bic")
    data = draw_frame(0, n=100, p=1, beta=(1,))
    test = np.arange(50, 100)
    train = data[:50]["x0"].abs().nsmallest(8).index.to_numpy()  # these rows show no slope
    validation = result.validate(cv=[(train, test)], models="selected")
    assert validation.selection["x0"] == 0
    shortfall = np.sqrt(((data["y"] - data["y"][train].mean()) ** 2).mean()) - np.sqrt(
        (result.resid**2).mean()
    )
    error = validation.metrics["validated_se"]["selected", "RMSE"]
    squares = (data["y"][test] - data["y"][train].mean()) ** 2
    assert error == pytest.approx(
        np.hypot(shortfall, squares.sem() / 2 / np.sqrt(squares.mean())), rel=0.1
    )


def test_a_new_table_of_counts_is_its_repeated_rows():
    train, new = (draw_frame(seed, n=60).assign(k=[1, 2, 3] * 20) for seed in (0, 1))
    result = fixed("y ~ x0 + x1", train, "gaussian", freq_weights="k")
    new.loc[0, "y"] = np.nan
    counted = result.validate(new, models="selected")
    with pytest.warns(DataWarning, match="column 'k'"):
        repeated = result.validate(new.loc[new.index.repeat(new.pop("k"))], models="selected")
    assert_allclose(counted.metrics, repeated.metrics)
    assert "119 new rows; 1 more" in repr(counted)


def test_a_new_cohort_has_matched_sets_of_its_own():
    train, new = (draw_any(seed, "cox", n=200, p=2)[1] for seed in (0, 1))
    pairs = np.arange(200) // 2
    result = fixed("Surv(y, event) ~ x0 + x1 + strata(s)", train.assign(s=pairs), "cox")
    new = new.assign(s=[None, None, *(f"pair {pair}" for pair in pairs[2:])])
    validation = result.validate(new, models="selected")
    eta = result.predict(new, "linear")[2:].to_frame()
    fit = sm.PHReg(new["y"][2:], eta, new["event"][2:], strata=pairs[2:], ties="efron").fit()
    slope = validation.metrics["validated"]["selected", "calibration slope"]
    assert slope == pytest.approx(np.asarray(fit.params)[0], rel=1e-5)
    assert "198 new rows; 2 more" in repr(validation)
