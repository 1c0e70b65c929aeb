"""What the reader is told of the rows that were dropped."""

import pickle

import numpy as np
import pandas as pd
import pytest

from wmfstats import wmf_fit
from wmfstats._report.dropped import dropped_rows

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")


@pytest.fixture
def gappy():
    """x predicts, and lacks rows 0 to 4. The noise z lacks rows 3 to 14."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 150))
    latent = 2 * x + rng.logistic(size=150)
    frame = pd.DataFrame({"x": x, "z": z, "t": rng.exponential(np.exp(-x))})
    frame["ill"] = 1 * (latent > 0)
    frame["grade"] = np.digitize(latent, [-1, 1])
    frame["n"] = rng.integers(4, size=150)
    frame.loc[:4, "x"] = np.nan
    frame.loc[3:14, "z"] = np.nan
    return frame


def said(formula, data, family, **options):
    result = wmf_fit(formula, data, family, n_boot=10, progress=False, **options)
    return dropped_rows(pickle.loads(pickle.dumps(result))._fitted)


@pytest.mark.parametrize(
    ("response", "family", "events"),
    [
        ("ill", "binomial", "ill"),
        ("ifelse(ill == 1, 'yes', 'no')", "binomial", "ill"),
        ("cbind(grade, 2 - grade)", "binomial", "grade"),
        ("Surv(t, ill + 1)", "cox", "ill"),
    ],
)
def test_the_events_of_dropped_rows_are_counted(gappy, response, family, events):
    text = said(f"{response} ~ x + z", gappy, family)
    lost, total = gappy[events][:15].sum(), gappy[events].sum()
    assert f"The 15 incomplete rows had {lost} of the {total} events." in text
    assert "10 rows were lost only to variables that were not selected (z)." in text


def test_events_are_counted_as_often_as_their_rows(gappy):
    events = gappy.ill * gappy.n
    text = said("ill ~ x + z", gappy, "binomial", freq_weights="n")
    assert f"had {events[:15].sum()} of the {events.sum()} events" in text


def test_several_classes_are_counted_apart(gappy):
    gappy["grade"] = gappy.grade.mask(gappy.index == 7)
    is_top = gappy.grade == 2
    text = said("grade ~ x + z", gappy, "multinomial")
    assert f"{is_top[:15].sum()} of {is_top.sum()} in class 2; the outcome of 1 is not" in text
    assert "9 rows were lost only" in text


def test_a_row_that_the_selected_model_could_not_use_is_not_blamed_on_others(gappy):
    gappy["w"] = np.exp(gappy.x).mask(gappy.index == 9, -1.0)
    assert "9 rows were lost only" in said("ill ~ log(w) + z", gappy, "binomial")
    assert "not selected" not in said("ill ~ x + z", gappy, "binomial", keep="z")
    assert said("ill ~ x + z", gappy.dropna(), "binomial") == ""
