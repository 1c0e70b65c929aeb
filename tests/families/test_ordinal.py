"""Proportional odds, against MASS::polr, statsmodels and its own optimality conditions."""

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from awkward import awkward_frame, quiet_fit
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

import wmfstats
from wmfstats import DataError, OptionError, wmf_fit

FORMULA, DATA = draw_any(0, "ordinal")


def minus_log_likelihood(slopes, thresholds, x, y):
    cuts = np.concatenate([[-np.inf], thresholds, [np.inf]])
    eta = x @ slopes
    return -np.log(expit(cuts[y + 1] - eta) - expit(cuts[y] - eta)).sum()


def test_the_refit_is_that_of_polr(real_data):
    """polr(poverty ~ ., WVS, control = list(reltol = 1e-14)), in MASS 7.3."""
    formula = "C(poverty, levels=['Too Little', 'About Right', 'Too Much']) ~ ."
    terms = ["religion", "degree", "country", "age", "gender"]
    result = wmf_fit(formula, real_data("../corpus/carData-WVS.csv.gz"), "ordinal", keep=terms)
    slopes = [0.1797334, 0.1409178, -0.3223520, -0.6032998, 0.6177777, 0.01114098, 0.1763699]
    errors = [0.0773460, 0.0661931, 0.0737660, 0.0794939, 0.0706648, 0.00156059, 0.0529722]
    np.testing.assert_allclose(result.params[result.selected], slopes, rtol=1e-5)
    np.testing.assert_allclose(result.bse[result.selected], errors, rtol=5e-4)
    np.testing.assert_allclose(result.thresholds, [0.7297688, 2.5324822], rtol=1e-6)
    assert result.thresholds.index[0] == "Too Little|About Right"
    assert result.aic == pytest.approx(10420.59, abs=0.01)


def test_the_refit_and_predictions_with_an_offset_are_those_of_statsmodels():
    data = DATA.assign(known=0.3 * DATA["x5"] + 40).drop(columns="x5")
    result = wmf_fit(FORMULA, data, "ordinal", offset="known")
    x = data[result.selected]
    model = OrderedModel(data["y"], x, offset=data["known"] - 40, distr="logit")
    expected = model.fit(method="newton", disp=False)
    np.testing.assert_allclose(result.params, expected.params[result.selected], rtol=1e-5)
    np.testing.assert_allclose(result.refit.bse, expected.bse, rtol=1e-3)
    probabilities = model.predict(expected.params.to_numpy())
    np.testing.assert_allclose(result.predict(data), probabilities, atol=1e-6)
    np.testing.assert_array_equal(result.predict(data, "class"), probabilities.argmax(axis=1))
    np.testing.assert_allclose(result.predict(data, "linear"), x @ result.params + data["known"])
    averaged = result.predict(data, model="averaged")
    assert np.abs(averaged - probabilities).mean(axis=None) < 0.03


def test_the_lasso_path_is_optimal():
    result = wmf_fit(FORMULA, DATA, "ordinal", penalty="lasso", criterion="bic")
    x = DATA[result.path.columns].to_numpy()
    y = DATA["y"].to_numpy()
    for lam, slopes in list(result.path.iterrows())[1:4]:
        slopes = slopes.to_numpy()
        cuts = optimize.minimize(
            lambda t, b=slopes: minus_log_likelihood(b, t, x, y),
            [-1.0, 0, 1],
            method="Nelder-Mead",
            options={"xatol": 1e-8, "fatol": 1e-12},
        ).x
        gradient = optimize.approx_fprime(slopes, minus_log_likelihood, 1e-7, cuts, x, y)
        in_lambdas = -gradient / len(y) / x.std(axis=0) / lam
        np.testing.assert_allclose(in_lambdas[slopes != 0], np.sign(slopes[slopes != 0]), atol=1e-3)
        assert np.abs(in_lambdas).max() < 1.001


def test_two_classes_are_a_logistic_model():
    data = DATA.assign(y=DATA["y"] > 1)
    ordinal, binomial = (wmf_fit(FORMULA, data, family) for family in ("ordinal", "binomial"))
    np.testing.assert_allclose([*-ordinal.thresholds, *ordinal.params], binomial.params, rtol=1e-6)


def test_the_c_index_is_somers_d_rescaled():
    result = wmf_fit(FORMULA, DATA, "ordinal")
    d = stats.somersd(DATA["y"], result.predict(kind="linear")).statistic
    assert f"C-index {(1 + d) / 2:.3f}" in str(result.summary())


def test_new_rows_may_lack_a_class_and_need_no_order():
    names = ["none", "mild", "moderate", "severe"]
    data = DATA.assign(y=pd.Categorical.from_codes(DATA["y"], names, ordered=True))
    result = wmf_fit(FORMULA, data, "ordinal")
    assert list(result.predict().columns) == names
    new = data[data["y"] != "mild"]
    as_text = result.validate(new.astype({"y": str}), models="selected").metrics
    assert as_text.equals(result.validate(new, models="selected").metrics)


def test_refusals():
    with pytest.raises(DataError, match=r"no order.*levels=\["):
        wmf_fit(FORMULA, DATA.assign(y=np.array(list("abcd"))[DATA["y"]]), "ordinal")
    with pytest.raises(DataError, match="fractions"):
        wmf_fit(FORMULA, DATA.assign(y=DATA["y"] / 2), "ordinal")
    with pytest.raises(OptionError, match="Only an ordinal model"):
        _ = wmf_fit(FORMULA, DATA).thresholds


def test_the_test_of_proportional_odds_is_the_score_test_of_further_slopes():
    result = wmf_fit(FORMULA, DATA, "ordinal")
    x = DATA[result.selected].to_numpy()
    y = DATA["y"].to_numpy()

    def probabilities(params):
        further = np.column_stack([np.zeros(2), params[5:].reshape(2, 2)])
        above = expit(x @ (params[3:5, None] + further) - params[:3])
        return -np.diff(np.column_stack([np.ones(len(y)), above, np.zeros(len(y))])).ravel()

    params = np.concatenate([result.thresholds, result.params, np.zeros(4)])
    slopes = approx_fprime(params, probabilities, centered=True)
    relative = slopes.T / probabilities(params)
    score = relative @ np.eye(4)[y].ravel()
    expected = score @ np.linalg.solve(relative @ slopes, score)
    table = result.check_assumptions()
    assert table["df"].tolist() == [2, 2, 4]
    assert table["chi2"].iloc[-1] == pytest.approx(expected, rel=1e-3)


def test_a_slope_that_differs_between_the_cuts_is_noted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    y = (rng.logistic(size=1000) < 2 * x) * rng.integers(1, 3, 1000)
    result = wmf_fit("y ~ x", pd.DataFrame({"x": x, "y": y}), "ordinal")
    assert "proportional odds" in " ".join(result.notes)
    assert "proportional odds" not in " ".join(wmf_fit(FORMULA, DATA, "ordinal").notes)


@pytest.mark.parametrize(
    "stored",
    [
        lambda grade: pd.Categorical(grade, [10, 2, 1]),
        lambda grade: grade.astype(str),
        lambda grade: grade.astype(str).astype("category"),
    ],
)
def test_numbers_are_in_order_however_they_are_stored(stored):
    data = awkward_frame(0)
    grade = data["grade"].map({0: 1, 1: 2, 2: 10})
    result = quiet_fit("grade ~ tied", data.assign(grade=stored(grade)), "ordinal")
    assert list(result.thresholds.index) == ["1|2", "2|10"]
    np.testing.assert_allclose(result.params, quiet_fit("grade ~ tied", data, "ordinal").params)


def test_an_order_that_is_not_the_numbers_own_is_questioned():
    data = awkward_frame(0)
    grade = pd.Categorical.from_codes(data["grade"], ["1", "10", "2"], ordered=True)
    with pytest.warns(wmfstats.DataWarning, match="order 1, 10, 2"):
        wmf_fit("grade ~ tied", data.assign(grade=grade), "ordinal")


@pytest.mark.parametrize("response", ["relevel({}, {!r})", "C({}, Treatment({!r}))"])
@pytest.mark.parametrize(("name", "levels"), [("grade", [0, 1]), ("pain", ["none", "mild"])])
def test_only_the_lowest_class_may_be_the_reference(response, name, levels):
    data = awkward_frame(0)
    data["pain"] = pd.Categorical.from_codes(data["grade"], ["none", "mild", "bad"], ordered=True)
    lowest = quiet_fit(f"{response.format(name, levels[0])} ~ tied", data, "ordinal")
    np.testing.assert_allclose(lowest.params, quiet_fit("grade ~ tied", data, "ordinal").params)
    with pytest.raises(wmfstats.FormulaError, match="would break its order"):
        quiet_fit(f"{response.format(name, levels[1])} ~ tied", data, "ordinal")


@pytest.mark.parametrize("spreads", [0.0, 1.0])
def test_few_groups_neither_hide_nor_invent_a_failure_of_proportional_odds(spreads):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(3000, 4)), columns=list("abcd"))
    latent = data @ [1, 0.7, 0.5, 0.5] + rng.logistic(size=3000) * np.exp(spreads * data["a"])
    data["y"] = np.digitize(latent, np.linspace(-2.2, 2.2, 5))
    result = quiet_fit("y ~ .", data, "ordinal", keep=".", groups=np.arange(3000) % 12)
    p_value = result.check_assumptions().loc["GLOBAL", "p"]
    assert p_value < 1e-6 if spreads else p_value > 0.05
