"""What a model can estimate is decided in its own geometry, and derived models keep that."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from awkward import TERMS, awkward_frame, quiet_fit

import wmfstats
from wmfstats import DataError, DataWarning, wmf_fit


@pytest.fixture(scope="module")
def data():
    data = awkward_frame(0, n=300)
    return data.assign(treated=1 * (data["ward"] % 2 == 0))


@pytest.fixture(scope="module")
def periods():
    """The log hazard ratio of x is 0.8 until the time 0.6, and -0.8 from then on."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"x": rng.normal(size=300), "id": np.arange(300)})
    early = rng.exponential(np.exp(-0.8 * people["x"]))
    late = 0.6 + rng.exponential(np.exp(0.8 * people["x"]))
    first = people.assign(start=0, stop=early.clip(max=0.6), dead=1 * (early < 0.6), period=1)
    second = people.assign(start=0.6, stop=late, dead=1, period=2)[early >= 0.6]
    return pd.concat([first, second], ignore_index=True)


@pytest.mark.parametrize("options", [{}, {"groups": "id"}, {"inference": "split"}])
def test_a_period_is_set_aside_and_its_interaction_is_estimated(periods, options):
    result = wmf_fit("Surv(start, stop, dead) ~ x * C(period)", periods, "cox", **options)
    assert result.set_aside == {"C(period)[T.2]": "constant within each stratum or risk set"}
    assert result.selected == ["x", "x:C(period)[T.2]"]
    np.testing.assert_allclose(result.params, [0.8, -1.6], atol=0.35)


def test_columns_that_differ_by_a_stratum_s_constant_are_one(data):
    moved = data.assign(copy=data["tied"] + 0.1 * data["ward"], level=0.1 * data["ward"])
    formula = "Surv(time, dead) ~ tied + skewed + strata(ward)"
    with pytest.warns(DataWarning, match="kept level .* cannot be estimated"):
        result = wmf_fit(f"{formula} + copy + level", moved, "cox", keep=["tied", "level"])
    assert set(result.set_aside) == {"copy", "level"}
    np.testing.assert_allclose(result.params, quiet_fit(formula, data, "cox", keep="tied").params)


def test_a_column_that_varies_only_in_rows_at_no_risk_is_set_aside(data):
    left = data.index < 20
    early = data.assign(left=1 * left, time=data["time"].mask(left, 0), dead=data["dead"] * ~left)
    assert "left" in quiet_fit("Surv(time, dead) ~ tied + left", early, "cox").set_aside


@pytest.mark.parametrize(
    ("formula", "family", "exposure"),
    [
        ("Surv(time, dead) ~ tied + treated + strata(ward)", "cox", "treated"),
        ("Surv(time, dead) ~ tied + arm + strata(treated)", "cox", "arm"),
        ("Surv(time, dead) ~ dose + tied + noise + strata(ward)", "cox", "dose"),
        ("y ~ treated + arm + tied", "gaussian", "treated"),
        ("ill ~ treated + C(ward) + tied", "binomial", "treated"),
        ("grade ~ 0 + arm + treated", "ordinal", "treated"),
    ],
)
def test_an_exposure_that_cannot_be_told_from_the_rest_is_refused(data, formula, family, exposure):
    data = data.assign(
        arm=data["g"].where(data["treated"] == 0, "treated"),
        dose=data["tied"] + data["noise"] + data["ward"],
    )
    with pytest.raises(DataError, match=r"The exposure.*(absorb|cannot be told)"):
        quiet_fit(formula, data, family, exposure=exposure)


def test_a_mere_recoding_of_the_exposure_is_set_aside(data):
    data = data.assign(label=np.where(data["treated"], "drug", "placebo"))
    result = quiet_fit("y ~ treated + label + tied", data, exposure="treated")
    assert list(result.set_aside) == ["label[T.placebo]"]


@pytest.mark.parametrize("size", [250, 4])
def test_a_confounder_is_found_within_strata(size):
    """The strata hide it: over all the rows it is uncorrelated with the exposure."""
    rng = np.random.default_rng(0)
    stratum = np.arange(500) // size
    hidden, noise, other = rng.normal(size=(3, 500))
    level = np.where(stratum % 2, 1.0, -1.0)
    data = pd.DataFrame({"c": hidden + level, "a": hidden - level + 0.6 * noise, "u": other})
    data = data.assign(s=stratum, t=rng.exponential(size=500), dead=1)
    result = quiet_fit("Surv(t, dead) ~ a + c + u + strata(s)", data, "cox", exposure="a")
    assert result.selected == ["a", "c"]


def test_derived_models_keep_an_implicit_intercept(data):
    data = data.assign(y=data["y"] + 10)
    result = quiet_fit("y ~ 0 + C(treated) + g + tied + noise", data, exposure="g")
    effects = result.exposure_effects()["coef"]
    for row, formula in [("crude", "y ~ g"), ("fully adjusted", "y ~ treated + g + tied + noise")]:
        expected = smf.ols(formula, data).fit().params[["g[T.b]", "g[T.c]"]]
        np.testing.assert_allclose(effects[row], expected)
    table = result.table(unadjusted=True, formatted=False).set_index("term")
    alone = smf.ols("y ~ tied", data).fit().params["tied"]
    assert table.loc["tied", "unadjusted_estimate"] == pytest.approx(alone)


def test_fit_is_measured_against_an_implicit_intercept(data):
    usual, means = (
        quiet_fit(f"I(y + 10) ~ {start} + {TERMS}", data, keep="g") for start in ("g", "0 + g")
    )
    metrics = [fit.validate(data, models="selected").metrics for fit in (means, usual)]
    pd.testing.assert_frame_equal(*metrics)
    assert means.refit.rsquared == pytest.approx(usual.refit.rsquared)


def test_an_exposure_may_be_the_implicit_intercept(data):
    result = quiet_fit("y ~ 0 + g + tied + noise", data, exposure="g")
    crude = result.exposure_effects().loc["crude", "coef"]
    np.testing.assert_allclose(crude, data.groupby("g")["y"].mean())


def test_a_kept_interaction_does_not_displace_its_parent(data):
    result = quiet_fit("y ~ g * tied", data, keep="g:tied")
    expected = smf.ols("y ~ g * tied", data).fit().params
    pd.testing.assert_series_equal(result.params[expected.index], expected)


def test_a_centred_fit_is_saved_whole(data, tmp_path):
    result = quiet_fit(f"ill ~ 0 + g + {TERMS}", data, "binomial", keep="g")
    result.save(tmp_path / "result.wmf")
    pd.testing.assert_frame_equal(wmfstats.load(tmp_path / "result.wmf").path, result.path)
