"""Separation in every family, against plain likelihoods on the raw columns."""

import re

import numpy as np
import pandas as pd
import pytest
from awkward import quiet_fit
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import chi2, fisher_exact, nbinom
from statsmodels.duration.hazard_regression import PHReg

import wmfstats
from wmfstats._families import FAMILIES
from wmfstats._refit import profile_likelihood
from wmfstats._refit.glm import Glm

N = 120
CRITICAL = chi2.isf(0.05, 1)
SEPARATED = -2 * np.log(0.025)  # the same where only the weak prior keeps an estimate finite
RESPONSES = {
    "binomial": "y",
    "poisson": "y",  # so its errors are robust
    "negative_binomial": "count",
    "ordinal": "k",
    "multinomial": "k",
    "cox": "Surv(t, y)",
}


def flagged(n_flagged=8):
    """The flagged rows have no event. x is skewed, and the times are tied."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.exponential(size=N), "b": 1.0 * (np.arange(N) < n_flagged)})
    data["y"] = (data["b"] == 0) * (rng.random(N) < expit(0.5 * data["x"] - 1.8)) * 1
    data["k"] = data["y"] * rng.integers(1, 3, N)
    data["count"] = data["y"] * rng.integers(1, 6, N)
    return data.assign(t=rng.integers(1, 20, N), psu=data.index % 30, w=rng.uniform(0.5, 2, N))


def fit(family, data, **options):
    return quiet_fit(f"{RESPONSES[family]} ~ x + b", data, family, keep=".", **options)


def plain_deviance(family, data, theta=None):
    """Return the deviance with the weak prior, and a start. The last parameter is the flag's."""
    x = data[["x", "b"]].to_numpy()
    k = data["k"].to_numpy()
    hazards = PHReg(data["t"], x, data["y"], ties="efron")

    def prior(slopes):
        return np.sum((slopes * x.std(axis=0) / 2.5) ** 2)

    def cox(p):
        return -2 * hazards.loglike(p) + prior(p)

    def negative_binomial(p):
        mean = np.exp(p[0] + x @ p[1:])
        return -2 * nbinom.logpmf(data["count"], theta, theta / (theta + mean)).sum() + prior(p[1:])

    def ordinal(p):
        cuts = np.array([-np.inf, p[0], p[0] + np.exp(p[1]), np.inf])
        eta = x @ p[2:]
        return -2 * np.log(expit(cuts[k + 1] - eta) - expit(cuts[k] - eta)).sum() + prior(p[2:])

    def multinomial(p):
        by_class = np.vstack([np.zeros(3), p.reshape(2, 3)])
        eta = by_class[:, 0] + x @ by_class[:, 1:].T
        centred = by_class[:, 1:] - by_class[:, 1:].mean(axis=0)
        return 2 * np.sum(logsumexp(eta, axis=1) - eta[np.arange(N), k]) + prior(centred) / 3

    sizes = {"cox": 2, "negative_binomial": 3, "ordinal": 4, "multinomial": 6}
    by_name = {f.__name__: f for f in (cox, negative_binomial, ordinal, multinomial)}
    return by_name[family], np.zeros(sizes[family])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["negative_binomial", "ordinal", "multinomial", "cox"])
def test_the_weak_prior_has_profile_intervals(family):
    data = flagged()
    result = fit(family, data)
    deviance, start = plain_deviance(family, data, result._fitted.estimates.shape)
    best = minimize(deviance, start).fun

    def rise(value):
        return minimize(lambda free: deviance(np.append(free, value)), start[:-1]).fun - best

    last = result.summary_frame().iloc[-1]
    assert_allclose([rise(last["ci_lower"]), rise(last["ci_upper"])], SEPARATED, atol=4e-3)
    assert last["p_value"] == pytest.approx(2 * np.exp(-rise(0.0) / 2), rel=1e-3)
    assert "Profile-likelihood" in result.table().attrs["notes"][0]


def test_a_coefficient_that_the_data_hold_has_the_usual_profile():
    data = flagged()
    deviance, start = plain_deviance("cox", data)
    best = minimize(deviance, start).fun
    for bound in fit("cox", data).conf_int().loc["x"]:
        held = minimize(lambda free, x: deviance(np.append(x, free)), [0.0], args=(bound,))
        assert held.fun - best == pytest.approx(CRITICAL, abs=2e-3)


@pytest.mark.parametrize("n_flagged", [12, 20, 30])
def test_a_level_without_events_is_tested_as_by_fisher(n_flagged):
    """The prior takes a little from the likelihood ratio, so the p-value is a little larger."""
    data = flagged(n_flagged)
    result = quiet_fit("k ~ b", data, "ordinal", keep=".")
    exact = 2 * fisher_exact(pd.crosstab(data["b"], data["y"]), "less").pvalue
    assert exact < result.pvalues["b"] < 1.7 * exact


def test_a_reference_level_without_events_is_not_pulled_to_the_others():
    """A prior that is tight for each level would be far tighter for the one that they share."""
    rng = np.random.default_rng(0)
    level = np.arange(200) % 10
    data = pd.DataFrame({"g": [f"level {k}" for k in level], "t": rng.exponential(size=200)})
    data["y"] = 1 * (level > 0) * (rng.random(200) < 0.4)
    bounds = quiet_fit("Surv(t, y) ~ g", data, "cox", keep=".").conf_int()
    assert (bounds[0] < 3).all() and (bounds[1] > 5).all()


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("n_groups", [1, 3])
def test_a_level_without_events_in_few_groups_is_warned_of(family, n_groups):
    data = flagged(12)
    data["psu"] = np.where(data["b"] == 1, data.index % n_groups, data["psu"])
    with pytest.warns(wmfstats.WMFWarning) as caught:
        wmfstats.wmf_fit(f"{RESPONSES[family]} ~ x + b", data, family, keep=".", groups="psu")
    assert any("of b rest on fewer than 4 groups" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("terms", "words"),
    [("x + b", "rows, with Wald or profile-likelihood intervals"), ("b", "on the same rows.")],
)
def test_the_footnote_names_the_unadjusted_intervals(terms, words):
    result = quiet_fit(f"Surv(t, y) ~ {terms}", flagged(), "cox", keep=".")
    assert words in " ".join(result.table(unadjusted=True).attrs["notes"])


@pytest.mark.parametrize("family", RESPONSES)
def test_a_sandwich_does_not_vanish(family):
    data = flagged(4)
    grouped = fit(family, data, groups="psu")
    estimates = grouped._fitted.estimates
    assert np.all(estimates.cov.diagonal() >= 0.999 * estimates.unscaled_cov.diagonal())
    assert grouped.summary_frame()["p_value"].iloc[-1] > 0.1


def test_robust_errors_have_the_floor_too():
    estimates = fit("poisson", flagged())._fitted.estimates
    assert estimates.robust
    assert estimates.cov[-1, -1] >= 0.999 * estimates.unscaled_cov[-1, -1]


def test_heavy_sampling_weights_do_not_make_separation_significant():
    data = flagged(4)
    weights = data["w"] * (1 + 9 * data["b"])
    results = [fit("cox", data, groups="psu", weights=weights * scale) for scale in (1, 500)]
    assert results[0].pvalues["b"] > 0.1
    assert_allclose(results[0].conf_int(), results[1].conf_int(), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson", "ordinal", "cox"])
@pytest.mark.parametrize(("n_flagged", "groups"), [(4, "psu"), (40, None)])
def test_averaged_effects_agree_with_the_coefficient(family, n_flagged, groups):
    result = fit(family, flagged(n_flagged), groups=groups)
    times = {"times": 10} if family == "cox" else {}
    for scale, no_effect in (("difference", 0.0), ("ratio", 1.0)):
        found = result.effects("b", scale=scale, **times)
        assert_allclose(found["p_value"], result.pvalues["b"], rtol=1e-2)
        is_included = (found["ci_lower"] < no_effect) & (no_effect < found["ci_upper"])
        assert (is_included == (n_flagged == 4)).all()


@pytest.mark.slow
def test_a_class_s_risk_difference_spans_the_likelihood_region():
    data = flagged()
    found = fit("multinomial", data).effects("b", scale="difference").iloc[-1]
    deviance, start = plain_deviance("multinomial", data)
    best = minimize(deviance, start)

    def difference(p, sign):
        by_class = np.vstack([np.zeros(3), p.reshape(2, 3)])
        eta = by_class[:, 0] + np.outer(data["x"], by_class[:, 1])
        return sign * np.mean(softmax(eta + by_class[:, 2], axis=1) - softmax(eta, axis=1), 0)[2]

    # At the lower bound the flag's risk is nearly zero, so the other rows hold the difference.
    for sign, bound, rise in ((1, "ci_lower", CRITICAL), (-1, "ci_upper", SEPARATED)):
        region = {"type": "ineq", "fun": lambda p, rise=rise: best.fun + rise - deviance(p)}
        near = best.x * [1, 1, 1, 1, 1, 1 if sign > 0 else 0]
        extreme = minimize(difference, near, args=(sign,), constraints=region, tol=1e-9).fun
        assert found[bound] == pytest.approx(sign * extreme, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_an_interacting_level_s_mean_may_rise_by_a_slope_of_either_sign(sign):
    data = flagged(40)
    data["x"] = x = sign * np.log(data["x"].to_numpy())
    result = quiet_fit("count ~ x * b", data, "negative_binomial", keep=".")
    theta = result._fitted.estimates.shape
    columns = np.column_stack([np.ones(N), x, data["b"], x * data["b"]])
    counts = data["count"].to_numpy()

    def deviance(p):
        eta = columns @ p
        log_likelihood = counts @ eta - (counts + theta) @ np.logaddexp(np.log(theta), eta)
        return np.sum((p * columns.std(axis=0) / 2.5) ** 2) - 2 * log_likelihood

    def log_ratio(p):
        return logsumexp(p[2] + (p[1] + p[3]) * x) - logsumexp(p[1] * x)

    best = minimize(deviance, np.zeros(4))
    starts = [best.x + np.array([0, 0, 0, slope]) for slope in (-4, 0, 4)]
    null = {"type": "eq", "fun": log_ratio}
    rise = min(minimize(deviance, start, constraints=null).fun for start in starts) - best.fun
    region = {"type": "ineq", "fun": lambda p: best.fun + SEPARATED - deviance(p)}
    upper = -min(minimize(lambda p: -log_ratio(p), s, constraints=region).fun for s in starts)

    ratio = result.effects("b", by=[], scale="ratio").iloc[0]
    difference = result.effects("b", by=[], scale="difference").iloc[0]
    assert ratio["p_value"] == pytest.approx(min(2 * np.exp(-rise / 2), 1), rel=1e-3)
    assert np.log(ratio["ci_upper"]) == pytest.approx(upper, abs=0.01)
    assert difference["p_value"] == ratio["p_value"]
    assert (difference["ci_upper"] < 0) == (upper < 0) == (ratio["p_value"] < 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "ordinal"])
def test_a_risk_difference_has_the_coefficient_s_test(family):
    data = (
        flagged(60) if family == "ordinal" else completely_separated().eval("b = x").eval("x = s")
    )
    result = fit(family, data)
    found = result.effects("b", scale="difference")["p_value"]
    assert_allclose(found, result.pvalues["b"], rtol=1e-2)


def test_a_failed_descent_gives_no_p_value(monkeypatch):
    def failed(deviance, point, held, values):
        return profile_likelihood.Minimum(point, np.inf, held(point.beta)[1], values * np.nan)

    result = fit("cox", flagged())
    monkeypatch.setattr(profile_likelihood, "descend", failed)
    assert result.effects("b", scale="difference", times=10)["p_value"].isna().all()


def test_imputations_that_agree_give_the_weak_prior_s_profile():
    data = flagged()
    frames = [data.assign(x=data["x"] + 1e-9 * k) for k in range(2)]
    results = fit("cox", frames, missing="impute"), fit("cox", data)
    assert_allclose(*(result.conf_int() for result in results), rtol=1e-4)
    found = [result.effects("b", scale="ratio", times=10)["ci_upper"] for result in results]
    assert_allclose(*found, rtol=1e-3)


def completely_separated():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=60), "s": np.exp(1.5 * rng.normal(size=60))})
    return data.assign(y=1 * (data["x"] > 0))


def test_firth_s_highest_maximum_is_found():
    """A brute-force search gives these. Another maximum has x = 9.83."""
    result = quiet_fit("y ~ x + s", completely_separated(), "binomial", keep=".")
    assert result.params["x"] == pytest.approx(15.32, abs=0.01)
    assert result.conf_int().loc["x", 1] == pytest.approx(59.4, abs=0.1)


def firth_deviance(eta, x, y):
    root = np.linalg.qr(x * np.sqrt(expit(eta) * expit(-eta))[:, None], mode="r")
    return 2 * np.sum(np.logaddexp(0, eta) - y * eta) - 2 * np.log(np.abs(np.diag(root))).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("n", "outlier"), [(30, 1e4), (70, 1e3)])
def test_an_outlier_does_not_hold_firth_s_slope_near_zero(n, outlier):
    x = np.column_stack([np.ones(n), np.append(np.linspace(1, 10, n - 1), outlier)])
    y = 1 * (x[:, 1] > 5.5)
    result = quiet_fit("y ~ x", pd.DataFrame({"x": x[:, 1], "y": y}), "binomial", keep=".")

    def least(slope):
        """Try each place of the boundary between the classes."""
        places = np.linspace(5, 6, 201)
        return min(firth_deviance(slope * (x[:, 1] - place), x, y) for place in places)

    best = firth_deviance(x @ result.params, x, y)
    assert best < min(map(least, np.geomspace(0.5, 20, 8)))
    assert_allclose([least(b) - best for b in result.conf_int().loc["x"]], CRITICAL, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [4, 10])
@pytest.mark.parametrize("groups", [None, np.arange(60) // 2])
def test_very_unequal_weights_have_intervals(spread, groups):
    weights = np.exp(spread * np.random.default_rng(0).normal(size=60))
    options = {"keep": ".", "weights": weights, "groups": groups}
    frame = quiet_fit("y ~ x + s", completely_separated(), "binomial", **options).summary_frame()
    assert frame["p_value"].between(0, 1).all()
    assert groups is not None or np.isfinite(frame[["ci_lower", "ci_upper"]]).all(axis=None)
    assert (frame["ci_lower"] < frame["coef"]).all() and (frame["coef"] < frame["ci_upper"]).all()


def test_a_factor_s_sparse_information_is_the_dense_one():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.eye(40)[np.arange(200) % 40, 1:], rng.exponential(size=200)])
    z = np.column_stack([np.ones(200), (x - x.mean(axis=0)) / x.std(axis=0)])
    glm = Glm(FAMILIES["binomial"], z, np.zeros(200), np.ones(200), np.zeros(200), firth=True)
    by_row = rng.exponential(size=200)
    inverse = np.linalg.inv(z.T * by_row @ z)
    inverse_root, variances = glm.row_products.factored(by_row)
    assert glm.row_products._products is not None
    assert_allclose(inverse_root @ inverse_root.T, inverse, atol=1e-12)
    assert_allclose(variances, np.diag(z @ inverse @ z.T))


@pytest.mark.parametrize("family", ["ordinal", "multinomial", "cox"])
def test_an_outlier_does_not_make_the_weak_prior_a_strong_one(family):
    x = np.append(np.linspace(-2, 2, 29), 500.0)
    data = pd.DataFrame({"x": x, "k": np.arange(30) // 10, "t": 30 - np.arange(30), "y": 1})
    result = quiet_fit(f"{RESPONSES[family]} ~ x", data, family, keep=".")
    assert result._fitted.estimates.prior == "separation"
    assert np.ravel(result.pvalues)[-1] < 1e-3


@pytest.mark.parametrize("family", ["ordinal", "multinomial", "cox"])
def test_outliers_beyond_the_reach_of_rounding_are_fitted_and_named(family):
    rng = np.random.default_rng(0)
    x = np.sort(np.append(rng.normal(size=100), np.exp(rng.normal(25, 2, 20))))
    data = pd.DataFrame({"x": x, "z": x * rng.normal(1, 0.01, N), "k": np.arange(N) // 40})
    data = data.assign(t=N - np.arange(N), y=1)
    result = quiet_fit(f"{RESPONSES[family]} ~ x + z", data, family, keep=".")
    assert np.isfinite(result.bse.to_numpy()).all()
    assert any("largest values of x, z" in note for note in result.notes)


def test_the_note_gives_the_prior_of_a_log_odds_ratio_between_classes():
    data = flagged()
    result = fit("multinomial", data)
    sd = float(re.search(r"normal prior of ([.\d]+) for each SD", result.notes[0])[1])
    x = data[["x", "b"]].to_numpy()
    # Both log odds ratios have this SD, and share the first class's half of their variance.
    precision = np.linalg.inv(sd**2 * np.array([[1.0, 0.5], [0.5, 1.0]]))

    def deviance(p):
        intercepts, slopes = p[:2], p[2:].reshape(2, 2)
        eta = np.column_stack([np.zeros(N), intercepts + x @ slopes])
        scaled = slopes * x.std(axis=0)[:, None]
        prior = np.sum(scaled @ precision * scaled)
        return 2 * np.sum(logsumexp(eta, axis=1) - eta[np.arange(N), data["k"]]) + prior

    assert_allclose(result.params.to_numpy().ravel(), minimize(deviance, np.zeros(6)).x, atol=0.02)
