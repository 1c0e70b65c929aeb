"""exposure=: double selection, and the effect under each adjustment."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_any

from wmfstats import DataError, DataWarning, FormulaError, OptionError, load, wmf_fit
from wmfstats._design.derived import with_confounders
from wmfstats._families import FAMILIES

EVERY_SITE = [f"site[T.{level}]" for level in "bcdefgh"]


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


@pytest.mark.slow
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
    assert [name for name in result.selected if "site" in name] == EVERY_SITE
    assert "site (predicts the exposure)" in result.notes[0]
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
        ("y ~ dose + I(dose * risk)", {"exposure": "dose"}, FormulaError, r"write dose \* that"),
        ("y ~ dose + dose:risk", {"exposure": "dose"}, FormulaError, "dose:risk without risk"),
        ("y ~ dose * (risk + risk:n1) + n1", {"exposure": "dose"}, FormulaError, "without dose:n1"),
        ("y ~ bs(dose, df=3) + n1 + dose:n1", {"exposure": "dose"}, FormulaError, "without dose,"),
        ("y ~ dose * .", {"exposure": "dose"}, FormulaError, "Name the modifiers"),
        ("y ~ .^2", {"exposure": "dose"}, FormulaError, "Name the modifiers"),
        ("y ~ dose * risk", {"exposure": "dose:risk"}, FormulaError, "Name one part"),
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


# A confounding factor


def with_sites(n=400, sites="abcdefgh"):
    data = confounded(n).assign(site=np.resize(list(sites), n))
    return data.assign(dose=data["dose"] + 3.0 * (data["site"] == "c"))


@pytest.mark.parametrize("options", [{}, {"unit": "column"}, {"safeguard": False}], ids=str)
def test_a_confounding_factor_is_adjusted_for_whole(options):
    data = with_sites()
    result = wmf_fit("y ~ dose + weak + site", data, exposure="dose", **options)
    expected = smf.ols("y ~ dose + weak + site", data).fit().params
    pd.testing.assert_series_equal(result.params, expected, check_like=True)
    assert "nothing to select" in str(result.summary())  # the reference level is no candidate


def test_a_fold_selects_a_confounding_factor_afresh():
    result = wmf_fit("y ~ .", with_sites(), exposure="dose", criterion="bic")
    assert result.validate(cv=3, progress=False).selection["site"] == 1.0
    cleared = with_confounders(result._fitted.design, {})
    assert [cleared.columns[j] for j in np.flatnonzero(cleared.kept)] == ["Intercept", "dose"]


def test_a_factor_that_predicts_only_the_outcome_still_competes_by_level():
    data = confounded().assign(site=list("abcdefgh") * 50)
    data["y"] += 2.0 * (data["site"] == "c")
    selected = wmf_fit("y ~ .", data, exposure="dose").selected
    assert [name for name in selected if "site" in name] == ["site[T.c]"]


def test_a_factor_with_too_many_levels_for_the_events_is_adjusted_for_in_part():
    data = with_sites(240, "abcdefghijklmnopqrstuvwx").drop(columns="y")
    data = data.assign(time=np.random.default_rng(1).exponential(size=240), died=data.index < 40)
    with pytest.warns(DataWarning, match="too few to adjust for every level of site"):
        result = wmf_fit("Surv(time, died) ~ .", data, "cox", exposure="dose", criterion="bic")
    assert "site[T.c]" in result.selected and "site[T.b]" not in result.selected


# An exposure that interacts


def modified(n=600):
    """`weak` goes with the dose among the women alone, who are the reference, and a fifth."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["weak", "risk", "n1"])
    is_woman = rng.random(n) < 0.2
    # The men's slope makes the overall one zero.
    dose = np.where(is_woman, 0.6, -0.15) * data["weak"] + rng.normal(size=n)
    data = data.assign(dose=dose, sex=np.where(is_woman, "f", "m"), age=rng.normal(60, 10, n))
    data["arm"] = pd.cut(dose, [-9, -0.5, 0.5, 9], labels=list("abc")).astype(str)
    return data.assign(y=dose * (0.5 + 0.4 * is_woman) + data["risk"] + rng.normal(size=n))


BY_SEX = "y ~ dose * sex + weak + risk + n1"


def test_a_confounder_within_one_subgroup_is_adjusted_for():
    overall = wmf_fit("y ~ dose + sex + weak + risk + n1", modified(), exposure="dose")
    assert "weak" not in overall.selected
    result = wmf_fit(BY_SEX, modified(), exposure="dose")
    assert result.selected_terms == ["dose", "sex", "dose:sex", "weak", "risk"]
    assert "sex (modifier); weak (predicts the exposure within subgroups)" in result.notes[0]
    assert "may differ with sex" in result.notes[1]
    assert "dose:sex[T.m], fully adjusted" in str(result.summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modifier", "options"),
    [
        ("C(sex, Treatment('m'))", {}),
        ("C(sex, Sum)", {}),
        ("sex", {"unit": "term"}),
        ("sex", {"hierarchy": False}),
        ("I(1.0 + (sex == 'm'))", {}),
    ],
)
def test_the_subgroups_effects_do_not_depend_on_the_modifiers_coding(modifier, options):
    data = modified()
    result = wmf_fit(BY_SEX.replace("sex", modifier), data, exposure="dose", **options)
    effects = result.effects({"dose": (0, 1)}, by={"sex": ["f", "m"]})
    fit = smf.ols("y ~ sex + sex:dose + weak + risk", data).fit()
    expected = fit.conf_int().loc[["sex[f]:dose", "sex[m]:dose"]]
    np.testing.assert_allclose(effects[["ci_lower", "ci_upper"]], expected)


def test_an_amount_as_modifier_finds_its_confounders_whatever_its_origin():
    data = modified()
    data["dose"] += 0.04 * (data["age"] - 60.0) * data["n1"]
    for age in ("age", "I(age + 1900)"):
        result = wmf_fit(f"y ~ dose * {age} + risk + n1", data, exposure="dose")
        assert "n1 (predicts the exposure within subgroups)" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "exposure"),
    [
        ("dose * sex", "dose"),
        ("arm * sex", "arm"),
        ("arm * age", "arm"),
        ("dose * sex * age", "dose"),
        ("dose * (sex + age)", "dose"),
        ("bs(dose, df=3) * sex", "dose"),
        ("arm * bs(age, df=3)", "arm"),
        ("dose + I(dose ** 2)", "dose"),
        ("(dose + I(dose ** 2)) * sex", "dose"),
    ],
)
def test_an_exposures_terms_are_in_all_three_models(terms, exposure):
    data = modified()
    result = wmf_fit(f"y ~ {terms} + risk + n1", data, exposure=exposure, inference="selective")
    effects = result.exposure_effects()
    for adjustment, side in {
        "crude": "1",
        "selected": "risk",
        "fully adjusted": "risk + n1",
    }.items():
        fit = smf.ols(f"y ~ {terms} + {side}", data).fit()
        found = effects.loc[adjustment, ["ci_lower", "ci_upper"]]
        expected = fit.conf_int()[[exposure in name for name in fit.params.index]]
        # Not widened for the selection of risk.
        np.testing.assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0), rtol=1e-6)
    assert f", {adjustment}" in str(result.summary())


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_a_modifier_with_groups_and_gaps_is_saved_whole(family, tmp_path):
    formula, data = draw_any(0, family, p=4)
    rng = np.random.default_rng(1)
    data["sex"] = rng.choice(["f", "m"], 300)
    data["dose"] = data["x3"] * (data["sex"] == "f") + rng.normal(size=300)
    data.loc[::9, "sex"] = None
    options = {"groups": np.arange(300) // 3, "missing": "impute", "n_boot": 20, "progress": False}
    result = wmf_fit(f"{formula} + dose:sex", data, family, exposure="dose", **options)
    assert {"x3", "sex", "dose", "dose:sex"} <= set(result.selected_terms)
    effects = result.exposure_effects()
    assert set(effects.index.get_level_values(-1)) == {"dose", "dose:sex[T.m]"}
    assert (effects["std_err"] > 0).all()
    result.save(tmp_path / "result.wmf")
    loaded = load(tmp_path / "result.wmf")
    assert loaded.exposure_effects().equals(effects) and loaded.notes == result.notes


@pytest.mark.slow
def test_a_cox_model_may_be_stratified_by_the_modifier():
    data = modified()
    data["time"] = np.random.default_rng(1).exponential(np.exp(-0.5 * data["y"]))
    formula = "Surv(time, died) ~ dose * sex + weak + n1 + strata(sex)"
    result = wmf_fit(formula, data.assign(died=1), "cox", exposure="dose", criterion="bic")
    assert "weak (predicts the exposure within subgroups)" in result.notes[0]
    alone = [smf.phreg("time ~ dose", rows).fit().params[0] for _, rows in data.groupby("sex")]
    crude = result.exposure_effects().loc["crude", "coef"]
    np.testing.assert_allclose(crude.cumsum(), alone, rtol=1e-5)
    assert result.validate(cv=3, progress=False).selection["weak"] > 0.0


def test_splitting_keeps_the_interaction_and_selects_its_confounders():
    result = wmf_fit(BY_SEX, modified(1200), exposure="dose", inference="split")
    assert result.nobs == 600 and {"weak", "dose:sex"} <= set(result.selected_terms)


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("sex", ["f", "m"])
def test_a_subgroup_that_lacks_a_level_of_the_exposure_is_refused(level, sex):
    data = modified().query("arm != @level or sex != @sex")
    with pytest.raises(DataError, match="Every subgroup needs rows at each level"):
        wmf_fit("y ~ arm * sex + risk", data, exposure="arm")


def test_a_subgroups_effect_that_the_strata_absorb_is_refused():
    data = modified().assign(died=1, time=np.arange(1, 601), treated=lambda d: 1 * (d["dose"] > 0))
    data["ward"] = np.where(data["sex"] == "m", data["treated"], 2)
    formula = "Surv(time, died) ~ treated * sex + risk + strata(ward)"
    with pytest.raises(DataError, match=r"interaction treated:sex.*within each stratum"):
        wmf_fit(formula, data, "cox", exposure="treated")


def test_in_wide_data_the_subgroups_share_a_quarter_as_many_columns_as_rows():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 150))).add_prefix("z")
    data = modified(120).drop(columns="arm").join(noise)
    result = wmf_fit("y ~ dose * sex + .", data, exposure="dose", criterion="ebic")
    assert 120 // 8 < len(result._fitted.design.roles.confounders) <= 120 // 8 + 120 // 4
    assert result.exposure_effects().loc["fully adjusted"].isna().all(axis=None)
