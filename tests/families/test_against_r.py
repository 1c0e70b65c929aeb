"""The newer families against the numbers that reference/families.R stored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from wmfstats import wmf_fit
from wmfstats._kernels.knots import PathLimits
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.trace import solve

R = json.loads((Path(__file__).parents[1] / "reference" / "families.json").read_text())
DATA = pd.DataFrame(R["data"])


def refit(formula, family, data=DATA, **options):
    return wmf_fit(formula, data, family, keep=["a", "b"], n_boot=10, **options)


def assert_like_r(result, expected):
    frame = result.summary_frame()
    assert_allclose(frame["coef"], np.ravel(expected["coef"]), rtol=1e-5)
    assert_allclose(frame["std_err"], expected["se"], rtol=1e-5)


@pytest.mark.parametrize(
    ("case", "formula", "options"),
    [
        ("plain", "Surv(time, event) ~ a + b", {}),
        ("plain", "Surv(time, event + 1) ~ 0 + a + b", {}),
        ("plain", "Surv(time, event=event == 1) ~ a + b", {}),
        ("strata", "Surv(time, event) ~ a + b + strata(s)", {}),
        ("entry", "Surv(start, time, event) ~ a + b + strata(s)", {}),
        ("weights", "Surv(time, event) ~ a + b", {"weights": "w"}),
        ("offset", "Surv(time, event) ~ a + b + offset(c / 2 + 3)", {}),
        ("offset", "Surv(time, event) ~ a + b + offset(c / 2 + 400)", {}),
    ],
)
def test_cox(case, formula, options):
    result, expected = refit(formula, "cox", **options), R["cox"][case]
    assert_like_r(result, expected)
    assert [result.llf, result.aic, result.bic] == pytest.approx(
        [expected[k] for k in ("llf", "aic", "bic")]
    )
    assert_allclose(result.resid, expected["martingale"], atol=1e-6)
    survival = result.predict(DATA[:3], "survival", times=[1, 4])
    assert_allclose(survival.to_numpy().ravel(), expected["survival"], rtol=1e-5)
    assert f"C-index {expected['concordance']:.3f}" in str(result.summary())
    if not options and "400" not in formula:
        assert result.refit.llf == pytest.approx(result.llf)


def test_cox_with_groups_is_rs_sandwich_times_our_small_sample_factor():
    result = refit("Surv(time, event) ~ a + b", "cox", groups="g")
    assert_allclose(
        result.bse, np.array(R["cox"]["groups"]["se"]) * np.sqrt(30 / 29 * 119 / 118), rtol=1e-5
    )


def test_cox_with_a_group_for_each_row_has_rs_errors_for_fractional_weights():
    result = refit("Surv(time, event) ~ a + b", "cox", weights="w", groups=np.arange(120))
    assert_allclose(result.bse, np.array(R["cox"]["robust"]["se"]) * np.sqrt(120 / 119), rtol=1e-5)


def test_risks_are_rs_except_that_it_centres_the_offset_of_its_own_rows():
    result = refit("Surv(time, event) ~ a + b + offset(c / 2 + 3)", "cox")
    risks = result.predict(DATA[:3], "risk")
    assert_allclose(risks, R["risk"]["new"], rtol=1e-6)
    assert_allclose(risks / np.exp(DATA["c"].mean() / 2 + 3), R["risk"]["own"], rtol=1e-6)


def test_the_gamma_likelihood_differs_from_rs_only_in_its_dispersion():
    result = refit("cost ~ a + b", "gamma")

    def log_likelihood(dispersion):
        scale = result.fittedvalues * dispersion
        return stats.gamma.logpdf(DATA["cost"], 1 / dispersion, scale=scale).sum()

    pearson = ((result.resid / result.fittedvalues) ** 2).sum() / 117
    assert result.aic == pytest.approx(-2 * log_likelihood(pearson) + 2 * 3)
    rs_dispersion = result.refit.deviance / 120
    assert R["gamma"]["aic"] == pytest.approx(-2 * log_likelihood(rs_dispersion) + 2 * 4)


@pytest.mark.filterwarnings("ignore:The weights average")
def test_the_weighted_multinomial_bic_counts_rows_where_r_sums_the_weights():
    weights = 2 * DATA["w"]
    result = refit("class ~ a + b", "multinomial", weights=weights)
    expected = R["weighted_multinomial"]
    assert_like_r(result, expected)
    assert result.aic == pytest.approx(expected["aic"])
    assert result.bic + 6 * np.log(weights.mean()) == pytest.approx(expected["bic"])


def test_a_weighted_rows_prediction_interval_is_lms():
    frame = refit("cost ~ a + b", "gaussian", weights="w").get_prediction().summary_frame()
    assert_allclose(frame[["mean", "obs_ci_lower", "obs_ci_upper"]][:5], R["weighted_intervals"])


@pytest.mark.parametrize(
    ("family", "response"), [("negative_binomial", "count"), ("multinomial", "class")]
)
def test_refits_and_their_likelihoods(family, response):
    result, expected = refit(f"{response} ~ a + b", family), R[family]
    assert_like_r(result, expected)
    assert [result.llf, result.aic, result.bic] == pytest.approx(
        [expected[k] for k in ("llf", "aic", "bic")]
    )
    assert_allclose(result.refit.bse, result.bse)
    assert_allclose(result.refit.predict(), result.fittedvalues)
    assert "theta" not in expected or f"{expected['theta']:.4g}" in str(result.summary())


def test_gamma():
    result = refit("cost ~ a + b", sm.families.Gamma(sm.families.links.Log()))
    assert_like_r(result, R["gamma"])
    assert_allclose([result.pvalues, result.refit.pvalues], [R["gamma"]["p"]] * 2, rtol=1e-3)


@pytest.mark.parametrize(("family", "response"), [("gaussian", "cost"), ("binomial", "event")])
def test_pooling_is_mices(family, response):
    frames = [DATA.assign(a=values) for values in R["imputed"]]
    result = refit(f"{response} ~ a + b", family, frames, missing="impute")
    expected = R["pooled"][family]
    assert_like_r(result, expected)
    assert_allclose(
        result.summary_frame()[["df", "fmi"]].T, [expected["df"], expected["fmi"]], rtol=1e-4
    )


def lasso_at(formula, family, lam):
    evidence = wmf_fit(formula, DATA, family, penalty="lasso", criterion="bic")._fitted.evidence
    data = evidence.problem.data
    batch = Batch(data, Samples.full(data), np.arange(3)[None])
    limits = PathLimits(max_size=3, precision=1e-9, lambda_min=lam)
    knots = solve(batch, evidence.problem.settings, batch.factors(1.0), limits, end_only=True)
    return data.to_data_scale(batch.solver_columns[0], knots.coefs[0])[1][0, 1:]


@pytest.mark.parametrize(("k", "lam"), enumerate([0.2, 0.05]))
def test_paths_are_glmnets(k, lam):
    found = lasso_at("Surv(exact, event) ~ a + b + c", "cox", lam)
    assert_allclose(found, np.array(R["cox_lasso"])[:, k], atol=2e-4)
    by_class = np.array(R["grouped_lasso"])[:, :, k]
    found = lasso_at("class ~ a + b + c", "multinomial", lam / np.sqrt(3))
    assert_allclose(found, (by_class[1:] - by_class[0]).T, atol=2e-4)
