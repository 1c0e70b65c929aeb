"""The summary, the table and the plots say only what is true of this fit, and they agree."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_frame
from numpy.testing import assert_allclose

from wmfstats import wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")


def fit(formula, data=None, family="gaussian", **options):
    """By default the true model is x0, x1 and x3."""
    return wmf_fit(formula, draw_frame(0) if data is None else data, family, n_boot=20, **options)


def statements(result):
    """Return what the summary, the table and the forest plot say."""
    footnotes = result.table().attrs["notes"]
    return " ".join(result.notes), " ".join(footnotes), result.plot("coefficients").get_xlabel()


NOISE = draw_frame(1, n=200, beta=(2.0,))


@pytest.mark.parametrize(
    ("formula", "options", "ignores"),
    [
        ("y ~ x0 + x5", {}, True),
        ("y ~ x0 + x5", {"criterion": "bic"}, True),
        ("y ~ x0 + x5", {"inference": "split"}, False),
        ("y ~ x0 + x5", {"keep": ["x0", "x5"]}, False),
        ("y ~ x0 + x5", {"keep": "x0"}, False),
        ("y ~ x0 + x5", {"exposure": "x5"}, False),
        ("y ~ 1", {}, False),
    ],
)
def test_only_a_selection_is_said_to_be_ignored(formula, options, ignores):
    said = statements(fit(formula, NOISE, **options))
    assert ["ignor" in text for text in said] == [ignores] * 3


def test_a_strong_kept_term_is_not_denied():
    notes = " ".join(fit("y ~ x0 + x5", NOISE, keep="x0").notes)
    assert "No column" not in notes and "No other column adds enough to the kept terms" in notes


def test_a_model_without_candidates_has_no_notes_on_a_choice():
    assert fit("y ~ x0 + x1", keep=["x0", "x1"]).notes == [
        "There was no candidate to select, so this is an ordinary fit of the terms given."
    ]


def test_an_exposure_is_said_to_allow_for_the_selection_in_every_place():
    said = statements(fit("y ~ .", exposure="x3"))
    assert all("exposure's" in text and "allow" in text for text in said)


def test_an_exposure_with_fixed_adjustments_claims_no_double_selection():
    said = statements(fit("y ~ x0 + x3", exposure="x3", keep="x0"))
    assert not any("double selection" in text for text in said)


def test_the_exposures_row_says_what_it_is_adjusted_for():
    result = fit("y ~ .", exposure="x3")
    assert result.table()["term"][1] == "x3, adjusted for the terms below"
    assert result.table(unselected=True)["term"][1] == "x3, adjusted for the selected terms"
    assert fit("y ~ x3", exposure="x3").table()["term"][1] == "x3, with no adjustment selected"


def test_the_crude_estimate_is_in_the_unadjusted_column():
    result = fit("y ~ .", exposure="x3")
    crude = smf.ols("y ~ x3", draw_frame(0)).fit().params["x3"]
    row = result.table(unadjusted=True).iloc[0]
    assert float(row["unadjusted coefficient"]) == pytest.approx(crude, abs=0.005)
    assert row["term"] == "x3, crude" and row["coefficient"] == row["95% CI"] == ""
    numbers = result.table(unadjusted=True, formatted=False).iloc[0]
    assert numbers["unadjusted_estimate"] == pytest.approx(crude)


@pytest.mark.slow
def test_shrinkage_is_disclosed_for_the_model_that_has_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 27))).add_prefix("n").assign(e=rng.integers(0, 2, 60))
    data["y"] = 1 * (data["n0"] + data["e"] - 0.5 + rng.logistic(size=60) > 0)
    for text in statements(fit("y ~ .", data, "binomial", exposure="e"))[:2]:
        assert "fully adjusted estimate is shrunk by Firth" in text and "crude est" not in text

    data["e"] *= data["y"]  # now the exposed all have the outcome
    for text in statements(fit("y ~ e + n0", data, "binomial", exposure="e"))[:2]:
        assert "crude estimate is shrunk by Firth" in text
    notes = fit("y ~ e + n0", data, "binomial", keep="e").table(unadjusted=True).attrs["notes"]
    assert any(note.startswith("These unadjusted") and note.endswith(": e.") for note in notes)


def test_the_summary_and_the_table_count_the_events_that_were_dropped():
    data = draw_frame(1, "binomial", n=400)
    data.loc[:29, "x7"] = np.nan
    lost = f"{data['y'][:30].sum():.0f} of the {data['y'].sum():.0f} events"
    for text in statements(fit("y ~ .", data, "binomial"))[:2]:
        assert lost in text and "not selected (x7)" in text


def test_the_path_shows_a_selected_model_that_is_not_on_it():
    """The sum of the two true columns enters the lasso's path first, and never leaves."""
    data = draw_frame(0, n=300, p=3, beta=(1.0, 1.0))
    data["x2"] = data["x0"] + data["x1"] + 0.5 * np.random.default_rng(1).normal(size=300)
    data["x2"] += 0.02 * data["y"]
    result = fit("y ~ .", data, penalty="lasso")
    ax = result.plot("path")
    (dots,) = ax.collections
    per_sd = result.params[["x0", "x1"]] * data[["x0", "x1"]].std(ddof=0)
    assert result.selected == ["x0", "x1"] and set(dots.get_offsets()[:, 0]) == {2}
    assert_allclose(np.sort(dots.get_offsets()[:, 1]), np.sort(per_sd))
    assert any("not on this path" in text.get_text() for text in ax.findobj(plt.Text))
    assert not fit("y ~ .").plot("path").collections
