"""Sampling weights: R's survey package, their scale, and the selection in case-control samples."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from wmfstats import DataError, DataWarning, OptionError, WMFClassifier, wmf_fit
from wmfstats._scoring.significance import joint_p_value

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")

R = json.loads((Path(__file__).parents[1] / "reference" / "survey.json").read_text())
DATA = pd.DataFrame(R["data"])
COLUMNS = ["skewed", "heavy", "tied"]
MODELS = {
    "gaussian": ("gaussian", "amount ~"),
    "binomial": ("binomial", "ill ~"),
    "cbind": ("binomial", "cbind(successes, failures) ~"),
    "poisson": ("poisson", "count ~ offset(o) +"),
    "risk_ratio": ("poisson", "ill ~"),
    "negative_binomial": ("negative_binomial", "count ~"),
    "gamma": ("gamma", "amount ~"),
    "ordinal": ("ordinal", "grade ~"),
    "cox": ("cox", "Surv(time, event) ~"),
    "stratified_entry": ("cox", "Surv(start, time, event) ~ strata(s) +"),
    "multinomial": ("multinomial", "grade ~"),
}


def fit(model, data=DATA, columns=COLUMNS, **options):
    family, start = MODELS[model]
    return wmf_fit(f"{start} {' + '.join(columns)}", data, family, n_boot=20, **options)


def assert_same(first, second):
    assert first.selected == second.selected
    assert_allclose(first.params, second.params, rtol=1e-5)
    assert_allclose(first.conf_int(), second.conf_int(), rtol=1e-4)
    assert first.notes == second.notes


def case_control(seed, effects, n=40_000):
    """All the cases of a rare disease, and a fiftieth of the others."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 8))
    data = pd.DataFrame(x).add_prefix("x")
    data["ill"] = rng.binomial(1, expit(x[:, : len(effects)] @ effects - 5))
    data["time"] = np.where(data["ill"], rng.random(n), 1.0)
    data = data[(data["ill"] == 1) | (rng.random(n) < 0.02)]
    return data.assign(w=np.where(data["ill"], 1.0, 50.0), event=data["ill"])


CANDIDATES = [f"x{j}" for j in range(8)]


@pytest.mark.parametrize("units", ["rows", "groups"])
@pytest.mark.parametrize("model", R["rows"])
def test_the_refit_is_the_survey_packages(model, units):
    result = fit(model, keep=".", sampling_weights="w", groups="g" if units == "groups" else None)
    coef, se = (np.array(R[units][model][key]) for key in ("coef", "se"))
    assert_allclose(result.params[COLUMNS] / se, coef / se, atol=1e-3)
    assert_allclose(result.bse[COLUMNS], se, rtol=1e-3)
    p_values = 2 * stats.t.sf(np.abs(coef / se), R[units][model]["df"])
    assert_allclose(result.pvalues[COLUMNS], p_values, rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_neither_the_scale_nor_the_route_matters(model):
    first = fit(model, sampling_weights="w")
    second = fit(model, weights=DATA["w"] * 1e-150, groups=np.arange(len(DATA)))
    assert_same(first, second)
    assert first.llf == pytest.approx(second.llf)
    assert_allclose(first.posterior()["probability"], second.posterior()["probability"], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["binomial", "cox"])
def test_strong_effects_are_selected_in_a_case_control_sample(model):
    result = fit(model, case_control(0, [0.8, 0.5, 0.5]), CANDIDATES, sampling_weights="w")
    assert result.selected == CANDIDATES[:3]
    assert result.select("bic").selected == CANDIDATES[:3]
    assert result.posterior()["probability"][CANDIDATES[:3]].min() > 0.99


@pytest.mark.slow
def test_noise_is_left_out_of_case_control_samples():
    samples = (case_control(seed, [0.0], 20_000) for seed in range(20))
    results = (fit("binomial", data, CANDIDATES, sampling_weights="w") for data in samples)
    assert sum(bool(result.selected) for result in results) <= 3


@pytest.mark.parametrize("model", MODELS)
def test_every_family_can_select_nothing(model):
    noise = np.random.default_rng(0).normal(size=(len(DATA), 2))
    data = DATA.assign(x0=noise[:, 0], x1=noise[:, 1])
    assert fit(model, data, CANDIDATES[:2], sampling_weights="w").selected == []


def test_the_joint_test_of_several_classes_sums_each_case_s_scores_before_squaring(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(240, 20))
    grade = np.arange(240) % 3
    weights = np.where(grade == 0, 50.0, 1.0)
    data = pd.DataFrame(x).add_prefix("x").assign(grade=grade)
    result = wmf_fit("grade ~ .", data, "multinomial", sampling_weights=weights, n_boot=2)

    outcomes = np.eye(3)[grade, 1:]
    residuals = weights[:, None] * (outcomes - np.average(outcomes, axis=0, weights=weights))
    centred = x - np.average(x, axis=0, weights=weights)
    scores = (centred[:, :, None] * residuals[:, None, :]).reshape(240, -1)
    scores = np.hstack([residuals, scores])
    total = scores.sum(axis=0)
    robust = stats.chi2.sf(total @ np.linalg.solve(scores.T @ scores, total), 40)

    scorer = result._fitted.evidence.scorer
    monkeypatch.setattr(
        type(scorer), "deviance_slope", lambda *_: np.inf
    )  # so the robust one binds
    assert joint_p_value(scorer) == pytest.approx(robust, abs=0.01)


@pytest.mark.slow
def test_the_joint_test_of_many_columns_keeps_its_level_in_a_case_control_sample():
    rng = np.random.default_rng(0)
    ill = 1 * (np.arange(240) < 120)
    p_values = []
    for _ in range(12):
        data = pd.DataFrame(rng.normal(size=(240, 60))).add_prefix("x").assign(ill=ill)
        result = wmf_fit("ill ~ .", data, "binomial", sampling_weights=50 - 49 * ill, n_boot=2)
        p_values.append(joint_p_value(result._fitted.evidence.scorer))
    assert 0.25 < np.mean(p_values) < 0.75


@pytest.mark.slow
@pytest.mark.parametrize("model", ["binomial", "cox"])
def test_a_level_without_cases_is_judged_as_the_unweighted_sample_would_judge_it(model):
    """Weighting the controls changes only the intercept, so the prior must not weigh more."""
    data = case_control(1, [0.3])
    data["flag"] = 1 * (data["ill"] == 0) * ((1 - data["ill"]).cumsum() <= 12)
    options = {"columns": ["x0", "flag"], "keep": "."}
    weighted = fit(model, data, sampling_weights="w", **options)
    plain = fit(model, data, **options)
    assert weighted.params["flag"] == pytest.approx(plain.params["flag"], abs=0.5)
    assert weighted.bse["x0"] == pytest.approx(plain.bse["x0"], rel=0.4)
    assert 0.01 < weighted.pvalues["flag"] < 0.3
    assert_same(weighted, fit(model, data, sampling_weights=data["w"] * 5000, **options))


def test_a_changing_hazard_ratio_is_seen_in_a_case_cohort_sample():
    data = case_control(2, [0.8])
    options = {"columns": ["x0"], "keep": ".", "sampling_weights": "w"}
    assert fit("cox", data, **options).check_assumptions()["p"].min() > 0.01
    # The cases with a high x0 now come first.
    early = np.where(data["ill"], data["time"] * expit(-data["x0"]), 1.0)
    result = fit("cox", data.assign(time=early), **options)
    assert result.check_assumptions()["p"].max() < 1e-6
    assert "proportional hazards clearly fails" in " ".join(result.notes)


def test_rows_of_zero_or_missing_weight_are_dropped():
    weights = DATA["w"].astype(float).mask(DATA.index < 5, 0.0)
    result = fit("gaussian", sampling_weights=weights.mask(DATA.index == 5))
    assert_allclose(result.bse, fit("gaussian", DATA[6:], sampling_weights="w").bse)
    assert "zero weight" in " ".join(result.notes)


def test_the_weights_column_is_no_candidate_and_the_data_stay_as_they_were():
    data = DATA[["amount", "tied", "w"]].astype(float)
    result = wmf_fit("amount ~ .", data, keep=".", sampling_weights="w")
    assert result.params.index.tolist() == ["Intercept", "tied"]
    assert data["w"].tolist() == DATA["w"].tolist()


def test_counted_rows_are_each_a_sampling_unit():
    counts = DATA["tied"] + 1
    repeated = DATA.loc[DATA.index.repeat(counts)]
    counted = fit("binomial", keep=".", sampling_weights="w", freq_weights=counts)
    assert_allclose(counted.bse, fit("binomial", repeated, keep=".", sampling_weights="w").bse)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weights": "w", "sampling_weights": "w"}, OptionError, "Pass their product"),
        ({"sampling_weights": "w", "bootstrap": "residual"}, OptionError, "sampling weights"),
        ({"sampling_weights": -DATA["w"]}, DataError, "sampling_weights cannot be negative"),
        ({"sampling_weights": [1.0, 2.0]}, DataError, "sampling_weights"),
        ({"sampling_weights": 0 * DATA["w"]}, DataError, "zero weight"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        fit("gaussian", **options)


def test_a_weight_that_outweighs_all_the_others_gets_a_warning():
    with pytest.warns(DataWarning, match="149 rows count for about 1,"):
        fit("gaussian", sampling_weights=DATA["w"].mask(DATA.index == 0, 10**7))


def test_a_weight_too_small_to_hold_counts_for_nothing():
    result = fit("binomial", keep=".", sampling_weights=np.where(DATA.index == 0, 1e-300, 1e300))
    assert_allclose(result.params, fit("binomial", DATA[1:], keep=".").params, rtol=1e-6)


@pytest.mark.slow
def test_the_fused_lasso_takes_them():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(149, 8)), columns=CANDIDATES)
    data["amount"] = data[CANDIDATES[2:5]].sum(axis=1) + rng.normal(size=149)
    result = fit("gaussian", data, CANDIDATES, penalty="fused", sampling_weights=DATA["w"])
    assert result.selected == CANDIDATES[2:5] and len(result.runs) == 1


def test_poisson_counts_are_not_called_overdispersed():
    rng = np.random.default_rng(0)
    data = DATA.assign(count=rng.poisson(np.exp(DATA["o"])))
    assert "dispersed" not in " ".join(fit("poisson", data, sampling_weights="w").notes)
    assert "overdispersed" in " ".join(fit("poisson", sampling_weights="w").notes)


def test_the_summary_and_the_table_say_what_the_weights_are_after_saving():
    result = pickle.loads(pickle.dumps(fit("binomial", sampling_weights="w")))
    for text in (" ".join(result.notes), " ".join(result.table().to_html().split())):
        assert "sampling weights" in text and "149 rows as the sampling units (148 df)" in text


def test_a_rows_weight_says_nothing_about_its_variance():
    predictions = fit("gaussian", keep=".", sampling_weights="w").get_prediction()
    assert np.ptp(predictions.var_resid) == 0


@pytest.mark.slow
def test_imputation_and_an_exposure_ignore_the_scale():
    data = DATA.assign(heavy=DATA["heavy"].mask(DATA.index % 9 == 0))
    options = {"missing": "impute", "exposure": "tied"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        results = [fit("binomial", data, sampling_weights=data["w"] * s, **options) for s in (1, 7)]
    assert_same(*results)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["binomial", "cox"])
def test_validation_ignores_the_scale(model):
    results = [fit(model, DATA.assign(w=DATA["w"] * s), sampling_weights="w") for s in (1, 1e200)]
    in_folds = [result.validate(cv=3, models="selected") for result in results]
    on_new = [results[0].validate(DATA.assign(w=DATA["w"] * s)) for s in (1, 1e200)]
    for first, second in (in_folds, on_new):
        assert_allclose(first.metrics, second.metrics, rtol=1e-5, atol=1e-8)
        assert str(first) == str(second)


def test_new_rows_are_weighted_by_the_column_that_the_fit_named():
    result = fit("binomial", DATA[:80], keep=".", sampling_weights="w")
    new = DATA[80:]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        validation = result.validate(new, models="selected")
    expected = roc_auc_score(new["ill"], result.predict(new), sample_weight=new["w"])
    assert validation.metrics.loc[("selected", "AUC"), "validated"] == pytest.approx(expected)
    with pytest.warns(DataWarning, match="^The fit had weights, .* the column 'w'"):
        result.validate(new.drop(columns="w"), models="selected")


def test_new_rows_without_the_fits_groups_get_a_warning():
    result = fit("binomial", keep=".", sampling_weights="w", groups="g")
    with pytest.warns(DataWarning, match="The fit had groups"):
        result.validate(DATA.drop(columns="g"), models="selected")


def test_an_estimators_weights_beside_groups_are_sampling_weights():
    estimator = WMFClassifier(n_boot=20)
    estimator.fit(DATA[COLUMNS], DATA["ill"], groups=DATA["g"], sample_weight=DATA["w"] * 99)
    assert_allclose(estimator.result_.bse, fit("binomial", sampling_weights="w", groups="g").bse)
