"""The test of proportional hazards against R's cox.zph, its note and its plot."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose

from wmfstats import DataError, OptionError, wmf_fit
from wmfstats._report.cautions import failed_assumption
from wmfstats._report.plots.assumptions import assumptions, smoothed

R = json.loads((Path(__file__).parents[1] / "reference" / "families.json").read_text())
DATA = pd.DataFrame(R["data"])
CASES = {
    "untied": ("Surv(exact, event) ~ a + b", {}),
    "plain": ("Surv(time, event) ~ a + b + s", {}),
    "strata": ("Surv(time, event) ~ a + b + strata(s)", {}),
    "entry": ("Surv(start, time, event) ~ a + b + strata(s)", {}),
    "weights": ("Surv(start, time, event) ~ a + b + s", {"weights": "w"}),
    "offset": ("Surv(time, event) ~ a + b + offset(c / 2 + 3)", {}),
    "groups": ("Surv(time, event) ~ a + b", {"groups": "g"}),
}


def fitted(formula, data=DATA, keep=("a", "b"), **options):
    keep = [*keep, "s"] if formula.endswith("+ s") else list(keep)
    return wmf_fit(formula, data, "cox", keep=keep, n_boot=10, **options)._fitted


def by_formula_order(table):
    return table.loc[[name for name in ("a", "b", "s", "GLOBAL") if name in table.index]]


@pytest.mark.parametrize("case", CASES)
def test_the_table_is_rs(case):
    formula, options = CASES[case]
    table = fitted(formula, **options).model.check_assumptions().table
    assert list(table.columns) == ["chi2", "df", "p"] and table.index[-1] == "GLOBAL"
    assert_allclose(by_formula_order(table), R["zph"][case]["table"], rtol=1e-5)


@pytest.mark.parametrize("case", ["untied", "plain", "entry", "offset"])
def test_the_scaled_residuals_are_rs(case):
    trends = fitted(CASES[case][0]).model.assumption_trends()
    expected = R["zph"][case]
    assert_allclose(np.sort(trends.places), np.sort(expected["x"]), atol=1e-9)
    by_label = sorted(trends.by_term, key=lambda trend: trend.label)
    found = np.sort([trend.residuals for trend in by_label])
    assert_allclose(found, np.sort(np.transpose(expected["y"])), rtol=1e-4, atol=1e-5)


def test_the_units_of_the_columns_do_not_matter():
    data = DATA.assign(a=DATA["a"] * 1e7 + 1e9, b=DATA["b"] * 1e-7)
    table = fitted(CASES["untied"][0], data).model.check_assumptions().table
    assert_allclose(table, R["zph"]["untied"]["table"], rtol=1e-5)


def test_imputations_that_disagree_weaken_the_evidence():
    noise = np.random.default_rng(1).normal(size=(5, 600))  # not the stream that drew `a`
    frames = [fading().assign(a=fading()["a"] + own) for own in noise]
    formula = "Surv(time, event) ~ a + b"
    apart = [fitted(formula, frame).model.check_assumptions().table["chi2"] for frame in frames]
    pooled = fitted(formula, frames, missing="impute").model.check_assumptions().table["chi2"]
    assert 0.3 < pooled["a"] / np.mean(apart, axis=0)[0] < 0.95


def fading(n=600):
    """The log hazard ratio of `a` is 1.2 until the time 0.5, and 0 after. That of `b` is 0.5."""
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, n))
    early = rng.exponential(np.exp(-1.2 * a - 0.5 * b))
    time = np.where(early < 0.5, early, 0.5 + rng.exponential(np.exp(-0.5 * b)))
    return pd.DataFrame({"a": a, "b": b, "time": time, "event": 1})


def test_a_fading_effect_gets_a_note_and_a_falling_curve():
    selection = fitted("Surv(time, event) ~ a + b", fading())
    (note,) = failed_assumption(selection)
    assert "proportional hazards clearly fails, above all for a;" in note and "strata()" in note
    trends = selection.model.assumption_trends()
    curve, _ = smoothed(trends, trends.by_term[0].residuals, np.array([0.15, 0.85]))
    assert_allclose(curve, [1.2, 0.0], atol=0.3)
    assert [ax.get_title()[0] for ax in assumptions(selection).axes] == ["a", "b"]
    plt.close("all")


@pytest.mark.filterwarnings("ignore:The weights average")
def test_copied_rows_and_large_weights_inflate_the_table_but_give_no_note():
    formula = CASES["untied"][0]
    copies = DATA.loc[DATA.index.repeat(50)].rename_axis("row").reset_index()
    for selection in (
        fitted(formula, copies, groups="row"),
        fitted(formula, weights=np.full(120, 50.0)),
    ):
        assert selection.model.check_assumptions().table["p"]["GLOBAL"] < 1e-6
        assert not list(failed_assumption(selection))


def test_events_at_one_time_leave_nothing_to_test():
    selection = fitted("Surv(time, event) ~ a + b", DATA.assign(time=1.0))
    table = selection.model.check_assumptions().table
    assert (table["df"] == 0).all() and table["p"].isna().all()
    assert not list(failed_assumption(selection))
    with pytest.raises(DataError, match="one time"):
        assumptions(selection)


@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_a_column_that_varies_in_no_risk_set_is_not_tested():
    data = DATA.assign(b=1.0 * (DATA["s"] == "u"))
    selection = fitted(CASES["strata"][0], data)
    alone = fitted("Surv(time, event) ~ a + strata(s)", keep="a").model.check_assumptions().table
    table = selection.model.check_assumptions().table
    assert_allclose(table.loc[["a", "GLOBAL"]], alone, rtol=1e-3)  # the refit has a weak prior
    assert assumptions(selection).axes and not list(failed_assumption(selection))
    plt.close("all")


@pytest.mark.parametrize(("family", "reason"), [("gamma", "does not"), ("cox", "No column")])
def test_a_model_with_nothing_to_check_says_so(family, reason):
    formula, data = draw_any(0, family, p=2, beta=(0.0,))
    selection = wmf_fit(formula, data, family, criterion="bic")._fitted
    for attempt in (selection.model.check_assumptions, lambda: assumptions(selection)):
        with pytest.raises(OptionError, match=reason):
            attempt()
    assert not list(failed_assumption(selection))
