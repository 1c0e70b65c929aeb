"""A migration gives a current record, and an earlier safeguard's choice is still explained."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from wmfstats import DataError, WMFResult
from wmfstats._compat.migrations import migrated
from wmfstats._compat.saved_designs import guessed_event_code
from wmfstats._result import archive
from wmfstats._result.state import FORMAT, from_state, to_state

SAVED = Path(__file__).parents[1] / "reference"


@pytest.mark.parametrize("path", sorted(SAVED.glob("format*.wmf")), ids=lambda path: path.stem)
def test_a_migrated_state_has_every_current_key(path):
    old = archive.read(path)
    before = pickle.dumps(old)
    state = migrated(old, FORMAT)
    current = to_state(from_state(state))
    for part in ("design", "options", "choice", "estimates"):
        assert state[part].keys() >= current[part].keys()
    assert state["design"]["encoder"].keys() >= current["design"]["encoder"].keys()
    assert state["format"] == FORMAT and pickle.dumps(old) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overruling", "note", "panel"),
    [
        ({"by_prediction": True}, "No model recurs", "cv"),
        ({"start": np.array([0])}, "favoured a model of size 1", "safeguard"),
    ],
)
def test_an_overruled_choice_is_explained_after_saving_again(overruling, note, panel):
    old = archive.read(SAVED / "format2_gaussian.wmf")
    old["choice"] |= overruling
    result = pickle.loads(pickle.dumps(WMFResult(from_state(old))))
    assert note in " ".join(result.notes)
    assert result.plot().axes[2].get_ylabel() == result.plot(panel).get_ylabel()
    pyplot.close("all")


def test_a_figure_pickled_by_version_0_4_finds_its_class():
    found = pickle.loads(b"cwmfstats._report.plots.safeguard_figure\nFigure\n.")
    figure = found()
    panels = figure.subplots(3)
    assert figure.axes[3] is panels[2]


def test_an_unknown_event_code_is_guessed_only_where_the_rows_settle_it():
    assert guessed_event_code(np.array([0.0, 1.0]), "Surv(t, s)") == 1
    assert guessed_event_code(np.array([2.0, 2.0]), "Surv(t, s)") == 2
    with pytest.raises(DataError, match="1 in every new row"):
        guessed_event_code(np.ones(2), "Surv(t, s)")
