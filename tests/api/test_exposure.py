"""exposure=: double selection, and the effect under each adjustment."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_any

from wmfstats import DataError, DataWarning, FormulaError, OptionError, wmf_fit
from wmfstats._families import FAMILIES


def confounded(n=400):
    """`weak` is strong for the exposure alone, and `risk` matters for the outcome alone."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["weak", "risk", "n1", "n2"])
    data["dose"] = 1.5 * data["weak"] + rng.normal(size=n)
    data["y"] = 0.5 * data["dose"] + 0.1 * data["weak"] + data["risk"] + rng.normal(size=n)
    return data


def test_a_confounder_that_is_weak_for_the_outcome_is_adjusted_for():
    kept = wmf_fit("y ~ .", confounded(), keep="dose")
    assert kept.selected == ["risk", "dose"] and "use exposure=" in " ".join(kept.notes)
    result = wmf_fit("y ~ .", confounded(), exposure="dose")
    assert result.selected == ["weak", "risk", "dose"]
    assert "weak (predicts the exposure); risk (predicts the outcome)" in result.notes[0]
    assert result.summary().tables[1].data[1][0] == "dose, crude"
    assert result.select("bic").selected == result.selected


def test_the_three_estimates_are_those_of_statsmodels():
    data = confounded()
    effects = wmf_fit("y ~ .", data, exposure="dose").exposure_effects(alpha=0.1)
    sides = {"crude": "1", "selected": "weak + risk", "fully adjusted": "weak + risk + n1 + n2"}
    for adjustment, side in sides.items():
        expected = smf.ols(f"y ~ dose + {side}", data).fit()
        np.testing.assert_allclose(
            effects.loc[(adjustment, "dose"), ["coef", "ci_lower", "ci_upper"]],
            [expected.params["dose"], *expected.conf_int(0.1).loc["dose"]],
        )


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_with_a_factor_as_exposure_groups_and_gaps(family):
    formula, data = draw_any(0, family, p=4)
    noise = np.random.default_rng(1).normal(size=300)
    data["arm"] = pd.cut(data["x3"] + noise, [-9, -0.5, 0.5, 9], labels=list("abc")).astype(str)
    data.loc[::9, "x2"] = np.nan
    options = {"groups": np.arange(300) // 3, "missing": "impute", "n_boot": 20, "progress": False}
    result = wmf_fit(formula, data, family, exposure="arm", **options)
    assert {"x0", "x1", "x3", "arm"} <= set(result.selected_terms)
    effects = result.exposure_effects()
    assert set(effects.index.get_level_values(-1)) == {"arm[T.b]", "arm[T.c]"}
    assert (effects["std_err"] > 0).all()
    assert pickle.loads(pickle.dumps(result)).exposure_effects().equals(effects)


def test_a_reference_level_can_be_the_confounder():
    data = confounded().assign(site=list("abcdefgh") * 50)
    data["dose"] += 2.0 * (data["site"] == "a")
    result = wmf_fit("y ~ .", data, exposure="dose")
    assert "site[a]" in result.selected
    np.testing.assert_allclose(result.predict(data), result.fittedvalues)


def test_a_cox_model_adjusts_for_what_predicts_censoring():
    rng = np.random.default_rng(0)
    data = confounded().drop(columns="y")
    death, leaving = rng.exponential(size=400), rng.exponential(np.exp(data["n1"]))
    data = data.assign(time=np.minimum(death, leaving), died=death < leaving)
    result = wmf_fit("Surv(time, died) ~ .", data, "cox", exposure="dose")
    assert "n1 (predicts censoring)" in result.notes[0]


def test_validation_and_splitting_select_the_confounders_again():
    result = wmf_fit("y ~ .", confounded(), exposure="dose", inference="split")
    assert result.nobs == 200 and "weak" in result.selected
    assert result.validate(cv=3, progress=False).selection["weak"] == 1.0


def test_wide_data_have_no_fully_adjusted_estimate_and_no_shrinkage():
    data = confounded(100)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 150))).add_prefix("z")
    result = wmf_fit("y ~ .", data.join(noise), exposure="dose")
    assert result.exposure_effects().loc["fully adjusted"].isna().all(axis=None)
    expected = smf.ols("y ~ " + " + ".join(result.selected), data.join(noise)).fit()
    assert result.params["dose"] == pytest.approx(expected.params["dose"])
    assert "dose, selected" in str(result.summary())


@pytest.mark.filterwarnings("ignore::wmfstats.SeparationWarning")
def test_an_exposure_that_the_candidates_determine():
    data = confounded()
    for dose in (data["weak"] + 0.1 * data["dose"], data["weak"] > 0):
        with pytest.warns(DataWarning, match="almost determined by weak"):
            wmf_fit("y ~ .", data.assign(dose=dose), exposure="dose")
    with pytest.raises(DataError, match="is determined by"):
        wmf_fit("y ~ .", data.assign(dose=data["weak"] + data["n1"]), exposure="dose")


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("y ~ .", {"exposure": "dos"}, FormulaError, "Did you mean 'dose'"),
        ("y ~ dose * risk", {"exposure": "dose"}, FormulaError, "also in dose:risk"),
        ("y ~ .", {"exposure": ["dose", "n1"]}, OptionError, "one term"),
        ("y ~ .", {"exposure": "dose", "penalty": "fused"}, OptionError, "Leave exposure out"),
        ("y ~ risk + I(0 * dose)", {"exposure": "dose"}, DataError, "constant"),
    ],
)
def test_refusals(formula, options, error, words):
    with pytest.raises(error, match=words):
        wmf_fit(formula, confounded(), **options)


def test_a_fit_without_an_exposure_has_no_effects():
    with pytest.raises(OptionError, match="exposure="):
        wmf_fit("y ~ .", confounded()).exposure_effects()
