"""The table's curves and subgroups are the figures of `effects()`, with tests beside them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose

from wmfstats import OptionError, WMFWarning, wmf_fit
from wmfstats._refit import estimates

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")

FIGURES = ["estimate", "ci_lower", "ci_upper", "p_value"]
DATA = draw_frame(0, n=240).assign(g=list("abc") * 80, dose=lambda d: np.exp(d["x0"]))


def whole(terms, data=DATA, **options):
    return wmf_fit(f"y ~ {' + '.join(terms)}", data, keep=terms, n_boot=10, **options)


@pytest.mark.parametrize("unit", ["auto", "term"])
def test_the_table_and_the_forest_plot_show_the_effects(unit):
    result = whole(["log(dose)", "rcs(x1, 3) * g"], unit=unit)
    table = result.table(formatted=False)
    compared = table[~table["reference"] & ~table["term"].str.contains(":")]
    assert_allclose(compared[FIGURES], result.effects()[FIGURES])
    assert_allclose(result.plot("coefficients").lines[-1].get_xdata(), compared["estimate"])
    plt.close("all")


def test_two_values_can_be_asked_for():
    result = whole(["x1", "rcs(dose, 3)"])
    per = {"x1": (-1, 1), "dose": (1, [2, 4])}
    assert_allclose(result.table(per, formatted=False)[FIGURES], result.effects(per)[FIGURES])
    assert list(result.table(per)["term"]) == [
        *["x1, 1 vs -1", "dose", "  2 vs 1", "  4 vs 1", "  nonlinearity test"]
    ]
    with pytest.warns(WMFWarning, match="extrapolation"):
        result.table({"x1": (0, 50)})
    with pytest.raises(OptionError, match=r"Give \(from, to\)"):
        result.table({"x1": (0, 1, 2)})


def test_a_step_stays_where_it_has_a_meaning():
    result = whole(["log(dose)", "I(x1 / 10)"])
    assert_allclose(result.table("unit", formatted=False)["estimate"], result.params[1:])
    assert result.table(formatted=False)["estimate"][1] == pytest.approx(result.params.iloc[2])


@pytest.mark.parametrize(
    "terms",
    [
        ["ns(x1, 3)"],
        ["bs(x1, df=4)"],
        ["poly(x1, 3)"],
        ["pmin(x1, 0)", "pmax(x1, 0)"],
        ["x1", "I(x1 > 0)"],
    ],
)
def test_nonlinearity_is_tested_against_the_straight_line(terms):
    result = whole(terms)
    _, p_value, _ = result.refit.compare_f_test(smf.ols("y ~ x1", DATA).fit())
    assert_allclose(result.table(formatted=False)["nonlinearity_p_value"], p_value, rtol=1e-6)


@pytest.mark.parametrize(("terms", "without"), [("x1 * g", "x1 + g"), ("x1:g", "x1")])
def test_an_interaction_is_tested_against_equal_slopes(terms, without):
    data = DATA.assign(y=DATA["y"] + 0.2 * DATA["x1"] * (DATA["g"] == "b"))
    larger, smaller = (smf.ols(f"y ~ {own}", data).fit() for own in (terms, without))
    table = whole([terms], data).table().set_index("term")
    assert table["p-value"]["x1 × g (interaction)"] == f"{larger.compare_f_test(smaller)[1]:.3f}"


def test_levels_with_the_same_effect_are_one_subgroup():
    data = DATA.assign(site=list("stuvwxyz") * 30)
    data["y"] += 4.0 * data["x1"] * (data["site"] == "v")
    result = wmf_fit("y ~ x0 + x3 + site * x1", data, n_boot=20)
    rows = result.table(formatted=False).set_index("term").loc["x1"]
    assert rows[["level", "n"]].to_numpy().tolist() == [
        ["site = 7 other levels", 210],
        ["site = v", 30],
    ]
    assert_allclose(rows[FIGURES], result.effects({"x1": (0, 1)}, by={"site": ["z", "v"]})[FIGURES])


def test_a_curved_exposure_is_compared_under_each_adjustment():
    result = wmf_fit("y ~ rcs(dose, 3) + x1 + x2", DATA, exposure="rcs(dose, 3)", criterion="bic")
    models = [["rcs(dose, 3)"], result.selected_terms, ["rcs(dose, 3)", "x1", "x2"]]
    expected = pd.concat([whole(terms).effects("dose") for terms in models])
    assert_allclose(result.table(formatted=False)[FIGURES][:3], expected[FIGURES])


def test_every_crude_figure_of_an_exposure_is_among_the_unadjusted():
    result = wmf_fit("y ~ x1 * g + x0", DATA, exposure="x1", criterion="bic")
    row = result.table(unadjusted=True).set_index("term").loc["x1 × g (interaction), crude"]
    larger, smaller = (smf.ols(f"y ~ x1 {sign} g", DATA).fit() for sign in "*+")
    assert row["unadjusted p-value"] == f"{larger.compare_f_test(smaller)[1]:.3f}"
    assert row["p-value"] == ""


def test_periods_at_risk_are_counted_as_subjects():
    _, data = draw_any(0, "cox", n=100, p=2)
    data = data.assign(
        y=data["y"] + 0.1, id=range(100), site=np.arange(100) // 5, g=["a", "b"] * 50
    )
    early = data.assign(start=0.0, y=0.05, event=False)
    periods = pd.concat([early, data.assign(start=0.05)], ignore_index=True)
    formula = "Surv(start, y, event) ~ x0 + g"
    for groups, counts in [("id", [100, 50, 50]), ("site", [200, 100, 100])]:
        result = wmf_fit(formula, periods, "cox", keep=["x0", "g"], groups=groups, n_boot=10)
        table = result.table(formatted=False)
        assert list(table["n"]) == counts and table["events"][0] == data["event"].sum()
        assert ("counts subjects" in " ".join(table.attrs["notes"])) == (groups == "id")


def test_unadjusted_models_are_fitted_once(monkeypatch):
    frames = [DATA.assign(x1=DATA["x1"].mask(DATA["g"] == "a", value)) for value in (-1, 0, 1)]
    result = whole(["x0", "x1"], frames, missing="impute")
    fits = []
    maximised = estimates._maximised
    monkeypatch.setattr(estimates, "_maximised", lambda *own: fits.append(1) or maximised(*own))
    table = result.table(unadjusted=True, formatted=False)
    result.table(unadjusted=True, labels={"x0": "Age"})
    assert len(fits) == 1 + len(frames)
    alone = whole(["x0"], frames, missing="impute").conf_int().loc["x0"]
    assert_allclose(table[["unadjusted_ci_lower", "unadjusted_ci_upper"]].iloc[0], alone)


@pytest.mark.parametrize("unit", ["auto", "column", "term"])
def test_an_unadjusted_model_keeps_whole_terms_beside_an_empty_cell(unit):
    data = DATA.assign(s=list("fm") * 120).query("g != 'a' or s != 'f'")
    table = whole(["g * s"], data, unit=unit).table(unadjusted=True, formatted=False)
    assert_allclose(table[[f"unadjusted_{name}" for name in FIGURES]], table[FIGURES])
    means = data.groupby(["g", "s"])["y"].mean()
    assert np.isclose(table["unadjusted_estimate"], means["c", "m"] - means["c", "f"]).any()
