"""Tables of counts have few rows, and their figures and messages must still be true."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from wmfstats import DataError, DataWarning, wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")

SQUARE = pd.DataFrame(
    {"x": list("abab"), "z": list("uuvv"), "yes": [10, 25, 30, 50], "no": [90, 75, 70, 50]}
)
# Bickel, Hammel and O'Connell (1975), as in R's UCBAdmissions.
BERKELEY = pd.DataFrame(
    {
        "x": list("mf") * 6,
        "z": np.repeat(list("ABCDEF"), 2),
        "yes": [512, 89, 353, 17, 120, 202, 138, 131, 53, 94, 22, 24],
        "no": [313, 19, 207, 8, 205, 391, 279, 244, 138, 299, 351, 317],
    }
)
BOUNDS = ["ci_lower", "ci_upper"]


def fit_table(table, terms="x + z", **options):
    return wmf_fit(f"cbind(yes, no) ~ {terms}", table, "binomial", keep=".", **options)


def one_line(printed):
    return " ".join(str(printed).split())


def crude(result):
    return result.exposure_effects().loc["crude"].iloc[0]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_table_s_omitted_terms_are_no_overdispersion(family):
    response = "cbind(yes, no)" if family == "binomial" else "yes"
    result = wmf_fit(f"{response} ~ x + z", SQUARE, family, keep=".", exposure="x")
    margins = SQUARE.groupby("x")[["yes", "no"] if family == "binomial" else ["yes"]].sum()
    assert crude(result)["std_err"] == pytest.approx(np.sqrt((1 / margins).sum().sum()))
    assert "dispersion" not in str(result.table(unadjusted=True))


def test_a_table_s_crude_interval_has_the_stated_dispersion_and_its_df():
    result = fit_table(BERKELEY, exposure="x")
    woolf = np.sqrt((1 / BERKELEY.groupby("x")[["yes", "no"]].sum()).sum().sum())
    assert "a dispersion of 3.76" in str(result.table())
    assert_allclose(np.ptp(crude(result)[BOUNDS]), 2 * 2.5706 * woolf * np.sqrt(3.765), rtol=1e-3)


def test_a_profiled_crude_interval_in_a_table_is_that_of_its_margins():
    table = pd.DataFrame({"x": list("abcabc"), "z": list("uuuvvv"), "yes": [0, 5, 6, 0, 50, 55]})
    table["no"] = 100 - table["yes"]
    margins = table.groupby("x", as_index=False)[["yes", "no"]].sum()
    expected = fit_table(margins, "x").conf_int().iloc[1]
    assert_allclose(crude(fit_table(table, exposure="x"))[BOUNDS], expected, rtol=1e-3)


def test_individuals_keep_a_crude_dispersion_of_their_own_and_it_is_stated():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(200) % 2, "z": rng.normal(size=200)})
    data["y"] = rng.poisson(np.exp(1 + data["z"]))
    expected = smf.glm("y ~ x", data, family=sm.families.Poisson()).fit(scale="X2")
    result = wmf_fit("y ~ x + z", data, "poisson", keep=".", exposure="x")
    assert crude(result)["std_err"] == pytest.approx(expected.bse["x"], rel=1e-4)
    assert f"crude, {expected.scale:.3g}" in one_line(result.summary())
    table = wmf_fit("y ~ x + z", data, "poisson", keep=".").table(unadjusted=True)
    assert f"unadjusted x, {expected.scale:.3g}" in one_line(table)


def test_a_fit_of_every_term_is_the_fully_adjusted_one():
    result = fit_table(BERKELEY, exposure="x")
    effects = result.exposure_effects()
    assert_allclose(effects.loc["fully adjusted"], effects.loc["selected"])
    assert "too few rows" not in one_line(result.summary())
    assert "The selection" not in one_line(result.summary())


@pytest.mark.parametrize("family", ["poisson", "gamma", "gaussian"])
def test_an_equal_response_with_unequal_offsets(family):
    data = pd.DataFrame({"x": list("abab"), "y": 10, "t": [100, 900, 110, 990]})
    formula = "y ~ x + offset(log(t))"
    result = wmf_fit(formula, data, family, keep=".")
    assert result.params.iloc[1] == pytest.approx(-np.log(9))
    assert "x[T.b]" in str(result.summary())
    for nothing in (data.assign(t=5), data.assign(y=0)):
        with pytest.raises(DataError, match="nothing to explain"):
            wmf_fit(formula, nothing, family, keep=".")


@pytest.mark.parametrize("term", ["age", "relevel(age, 'a')"])
def test_a_one_way_table_has_no_identifier(term):
    table = pd.DataFrame({"age": list("abcdef"), "yes": [1, 9, 46, 76, 55, 13], "no": 100})
    assert_allclose(fit_table(table, term).predict(table), table["yes"] / (table["yes"] + 100))
    assert_allclose(
        wmf_fit(f"yes ~ {term}", table, "poisson", keep=".").predict(table), table["yes"]
    )
    with pytest.raises(DataError, match="identifier"):
        wmf_fit("yes ~ age", table, keep=".")


@pytest.mark.parametrize("argument", ["sampling_weights", "weights", "freq_weights", "groups"])
def test_new_rows_are_told_which_column_is_empty(argument):
    data = BERKELEY.assign(w=np.arange(12) + 1)
    result = wmf_fit("yes ~ no", data, keep=".", **{argument: "w"})
    with pytest.raises(DataError, match="missing w in 12 rows"):
        result.validate(data.assign(w=np.nan))


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic"])
def test_the_empty_gaussian_model_scores_exactly_zero(criterion):
    for seed in range(4):
        data = pd.DataFrame(np.random.default_rng(seed).gamma(1, size=(41, 3)), columns=list("yxw"))
        result = wmf_fit("y ~ x", data, criterion=criterion, sampling_weights="w")
        assert result._fitted.choice.scores[0] == 0.0


@pytest.mark.parametrize("term", ["g", "C(g)"])
def test_a_rare_level_is_counted_without_imputed_values(term):
    levels = ["z"] * 4 + ["a", "b"] * 13 + [None] * 10
    data = pd.DataFrame({"g": levels, "y": np.sin(np.arange(40))})
    with pytest.warns(DataWarning, match=r"'z' \(4\)"):
        wmf_fit(f"y ~ {term}", data, keep=".", missing="impute")


@pytest.mark.parametrize("cv", [10, 12])
def test_folds_of_one_row_have_no_auc(cv):
    validation = fit_table(BERKELEY).validate(cv=cv)
    assert np.isnan(validation.metrics.loc[("selected", "AUC"), "validated"])
    assert "in one row, and tie" in one_line(validation)
    assert "Only the selected model is validated" in one_line(validation)


def test_ties_within_rows_do_not_lower_a_table_s_validated_auc():
    # Every fold has each level once, so the held-out pairs of two rows are ranked as in the fit.
    table = pd.DataFrame({"x": list("abc") * 6, "yes": [10, 50, 90] * 6, "no": [90, 50, 10] * 6})
    rows = np.arange(18)
    splits = [(rows[rows // 3 != k], rows[rows // 3 == k]) for k in range(6)]
    found = fit_table(table, "x").validate(cv=splits, models="selected").metrics
    own_rows = (900 + 2500 + 900) * 6 / 900**2
    between_levels = (50 * 90 + 90 * 90 + 90 * 50) / (150**2 - 4300)
    expected = 0.5 * own_rows + (1 - own_rows) * between_levels
    assert found.loc[("selected", "AUC"), "validated"] == pytest.approx(expected)


@pytest.mark.parametrize("yes", [[0, 8], [0, 3, 8], [0, 3, 3, 3, 3, 14]])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_table_with_a_row_for_each_level_has_no_averaged_model(family, yes):
    table = pd.DataFrame({"x": list("abcdef")[: len(yes)], "yes": yes, "no": 80})
    response = "cbind(yes, no)" if family == "binomial" else "yes"
    result = wmf_fit(f"{response} ~ x", table, family, keep=".")
    with pytest.raises(DataError, match="too few of them"):
        result.predict(table, model="averaged")
    with pytest.raises(DataError, match="too few of them"):
        result.validate(table, models="averaged")
    assert "Only the selected model is validated" in one_line(result.validate(table))


def test_two_new_rows_give_no_interval_and_three_a_possible_one():
    result = fit_table(SQUARE)
    two = result.validate(SQUARE[:2])
    assert two.metrics[["validated_se", *BOUNDS]].isna().all(axis=None)
    assert "one or two rows" in one_line(two)
    three = result.validate(SQUARE[:3].assign(yes=[0, 0, 900])).metrics
    assert three.loc[("selected", "Brier score"), "ci_upper"] == 1.0
