"""Profile-likelihood intervals, against a plain computation on the raw columns."""

import numpy as np
import pandas as pd
import pytest
from arrays import draw_frame
from awkward import awkward_frame, quiet_fit
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2, t


def deviance_of(x, y, family="binomial", firth=True, offset=0.0, weights=1.0):
    def deviance(beta):
        eta = x @ beta + offset
        if family == "binomial":
            cumulant, variance = np.logaddexp(0, eta), expit(eta) * expit(-eta)
        else:
            cumulant = variance = np.exp(eta)
        penalty = np.linalg.slogdet((x.T * weights * variance) @ x)[1]
        return 2 * np.sum(weights * (cumulant - y * eta)) - firth * penalty

    return deviance


def least(deviance, size, held=()):
    """Minimise without derivatives, with some coefficients held at given values."""
    held = dict(held)
    free = [j for j in range(size) if j not in held]

    def of_free(values):
        return deviance(pd.Series(held | dict(zip(free, values, strict=True))).sort_index())

    options = {"xatol": 1e-5, "fatol": 1e-8}
    return minimize(of_free, np.full(len(free), 0.1), method="Nelder-Mead", options=options).fun


def assert_profiled(result, deviance, alpha=0.05, factor=1.0):
    frame = result.summary_frame()
    size = len(frame)
    best = deviance(frame["coef"].to_numpy())
    assert best == pytest.approx(least(deviance, size), abs=1e-6)
    last = frame.iloc[-1]
    for bound in last[["ci_lower", "ci_upper"]]:
        rise = least(deviance, size, {size - 1: bound}) - best
        assert rise == pytest.approx(chi2.isf(alpha, 1), abs=1e-3)
    at_zero = least(deviance, size, {size - 1: 0.0}) - best
    assert last["p_value"] == pytest.approx(factor * chi2.sf(at_zero, 1), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "response", "n_rare"),
    [("binomial", "ill", 1), ("binomial", "ill", 12), ("poisson", "visits", 6)],
)
def test_firth_s_estimates_have_profile_intervals(family, response, n_rare):
    data = awkward_frame(0, n=80).assign(visits=lambda d: d["visits"].clip(upper=2))
    data["rare"] = 1.0 * data.index.isin(data.index[data[response] == 0][:n_rare])
    options = {"keep": ".", "offset": "shift"}
    result = quiet_fit(f"{response} ~ skewed + rare", data, family, **options)
    x = np.column_stack([np.ones(80), data[["skewed", "rare"]]])
    y, offset = data[[response, "shift"]].to_numpy().T
    assert_profiled(result, deviance_of(x, y, family, offset=offset))
    assert "Profile-likelihood" in result.table().attrs["notes"][0]


def test_complete_separation_is_significant():
    data = awkward_frame(0, n=40).assign(ill=lambda d: 1 * (d["noise"] > 0))
    result = quiet_fit("ill ~ noise", data, "binomial", keep=".", weights="w")
    x = np.column_stack([np.ones(40), data["noise"]])
    assert_profiled(result, deviance_of(x, data["ill"], weights=data["w"].to_numpy()))
    assert result.pvalues["noise"] < 1e-8


@pytest.mark.parametrize("safeguard", [True, False])
def test_a_wide_logistic_fit_is_profiled(safeguard):
    data = draw_frame(1, "binomial", n=60, p=150, beta=(3.0,))
    result = quiet_fit("y ~ .", data, "binomial", safeguard=safeguard, inference="selective")
    assert result.selected == ["x0"] and result.conf_int().loc["x0", 0] > 0
    x = np.column_stack([np.ones(60), data["x0"]])
    deviance = deviance_of(x, data["y"].to_numpy(), firth=safeguard)
    assert_profiled(result, deviance, 0.05 / 150, 150)


@pytest.fixture(scope="module")
def separated():
    data = awkward_frame(0, n=80)
    return data.assign(ill=data["ill"].mask(data["g"] == "c", 1))


def test_a_factor_s_joint_test_is_the_likelihood_ratio(separated):
    table = quiet_fit("ill ~ g", separated, "binomial", keep=".").table(formatted=False)
    x = np.column_stack([np.ones(80), separated["g"] == "b", separated["g"] == "c"])
    deviance = deviance_of(x, separated["ill"].to_numpy())
    rise = least(deviance, 3, {1: 0.0, 2: 0.0}) - least(deviance, 3)
    assert table["joint_p_value"].max() == pytest.approx(chi2.sf(rise, 2), rel=1e-3)


def test_groups_scale_the_profile_by_the_design_effect(separated):
    copies = separated.loc[separated.index.repeat(4)]
    result = quiet_fit("ill ~ g", copies, "binomial", keep=".", groups=copies.index)
    x = np.column_stack([np.ones(320), copies["g"] == "b", copies["g"] == "c"])
    deviance = deviance_of(x, copies["ill"].to_numpy())
    bound = result.conf_int().loc["g[T.b]", 1]
    rise = least(deviance, 3, {1: bound}) - least(deviance, 3)
    assert rise == pytest.approx(4 * t.isf(0.025, 79) ** 2, rel=0.05)


def test_imputations_that_agree_give_the_profile_of_one(separated):
    options = {"keep": "g", "max_size": 1}
    frames = [separated.assign(noise=separated["noise"] + 1e-9 * k) for k in range(3)]
    pooled = quiet_fit("ill ~ g + noise", frames, "binomial", missing="impute", **options)
    alone = quiet_fit("ill ~ g + noise", separated, "binomial", **options)
    assert "fmi" in pooled.summary_frame()
    np.testing.assert_allclose(pooled.conf_int(), alone.conf_int(), rtol=1e-4)
    joint = [fit.table(formatted=False)["joint_p_value"].max() for fit in (pooled, alone)]
    assert joint[0] == pytest.approx(joint[1], rel=1e-3)
