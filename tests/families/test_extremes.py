"""Values far out, and exact fits: no finite number may pass for infinity."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from awkward import awkward_frame, quiet_fit
from scipy.special import logsumexp

from wmfstats import DataWarning, SeparationWarning, wmf_fit
from wmfstats._families.cox import RiskSets


@pytest.mark.parametrize("enters_late", [False, True])
@pytest.mark.parametrize("spread", [1.0, 30.0, 1e4])
def test_the_partial_likelihood_is_exact_however_far_apart_the_risks_are(enters_late, spread):
    rng = np.random.default_rng(0)
    stop = rng.exponential(size=60)
    start = stop * rng.random(60) if enters_late else np.full(60, -np.inf)
    strata = rng.integers(3, size=60)
    y = 1.0 * (rng.random(60) < 0.7)
    eta = spread * rng.normal(size=60)
    expected = np.zeros(60)
    log_likelihood = 0.0
    for i in np.flatnonzero(y):
        at_risk = (strata == strata[i]) & (start < stop[i]) & (stop >= stop[i])
        log_likelihood += eta[i] - logsumexp(eta[at_risk])
        expected[at_risk] += np.exp(eta[at_risk] - logsumexp(eta[at_risk]))
    family = RiskSets(y, np.column_stack([start, stop]), strata)
    assert family.log_likelihood(y, eta, np.ones(60)) == pytest.approx(log_likelihood)
    scores, _ = family.score_and_information(y, eta, np.ones(60))
    np.testing.assert_allclose(scores, y - expected, atol=1e-10)


def test_survival_curves_are_unmoved_by_an_extreme_row():
    data = awkward_frame(0)
    row = data[:1].assign(skewed=1e6, time=1e3, dead=0)
    usual, extreme = (
        quiet_fit("Surv(time, dead) ~ skewed", rows, "cox", keep="skewed")
        for rows in (data, pd.concat([data, row]))
    )
    curves = [fit.predict(data, "survival", times=[0.5, 2]) for fit in (usual, extreme)]
    pd.testing.assert_frame_equal(*curves, rtol=1e-5)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
@pytest.mark.parametrize("cause", ["amount", "level"])
def test_separation_of_several_classes_warns(family, cause):
    data = awkward_frame(1)
    data["grade"] = np.digitize(data["noise"], [-0.5, 0.5]) if cause == "amount" else data["grade"]
    data["top"] = 1 * ((data["grade"] == 2) & (data.index < 60))
    term = "noise" if cause == "amount" else "top"
    with pytest.warns() as caught:
        result = wmf_fit(f"grade ~ {term}", data, family, keep=term)
    assert SeparationWarning in [warning.category for warning in caught]
    assert np.max(result.bse.loc[term]) < 100  # without the prior they would be in the thousands


@pytest.mark.parametrize("options", [{}, {"safeguard": False}, {"penalty": "lasso"}])
def test_columns_that_determine_the_response_are_found(options):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"site": rng.integers(20, size=400), "x": rng.normal(size=400)})
    by_site = quiet_fit("I(1 * (site < 10)) ~ x + C(site)", sites, **options)
    np.testing.assert_allclose(by_site.resid, 0.0, atol=1e-9)
    shares = pd.DataFrame(100 * rng.dirichlet(np.ones(13), 200)).add_prefix("s")
    shares["x"] = rng.normal(size=200)
    assert quiet_fit("s0 ~ .", shares, **options).selected == [f"s{j}" for j in range(1, 13)]


def test_a_perfect_gamma_fit_is_named():
    with pytest.warns(DataWarning, match="perfectly"):
        wmf_fit("exp(noise) ~ noise + tied", awkward_frame(0), "gamma")


def test_large_poisson_counts_are_not_given_a_negative_binomial_s_variance():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 50)
    noise = np.sqrt(np.exp(17 + x)) * rng.choice([-0.9, 0.9], 50)
    data = pd.DataFrame({"x": x, "y": np.round(np.exp(17 + x) + noise)})
    result = quiet_fit("y ~ x", data, "negative_binomial", keep="x")
    np.testing.assert_allclose(result.bse, smf.poisson("y ~ x", data).fit(disp=0).bse, rtol=1e-3)


@pytest.mark.slow
def test_near_copies_that_span_nine_orders_of_magnitude_can_be_scored(real_data):
    """Populations and growth rates share each column, so the information is all but singular."""
    data = real_data("../corpus/tidyr-world_bank_pop.csv.gz").dropna()
    data = data[["indicator", "2000", "2001", "2002", "2003", "2004"]]
    result = quiet_fit("indicator ~ .", data, "multinomial", n_boot=5)
    deviances = result._fitted.choice.comparison.deviances
    # Any column tells populations from rates, which halves the deviance of four equal classes.
    null = 2 * len(data) * np.log(4)
    assert np.sort(deviances)[:-1] == pytest.approx(null / 2, rel=0.05)
