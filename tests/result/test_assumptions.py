"""check_assumptions(), its note and its plot, as a user meets them."""

import pickle

import matplotlib.pyplot as plt
import pytest
from arrays import draw_any

from wmfstats import OptionError, wmf_fit


def fit(family, change=lambda data: data):
    formula, data = draw_any(0, family, n=600, p=3)
    return wmf_fit(formula, change(data), family, criterion="bic")


def test_proportional_hazards_pass_without_a_note():
    result = fit("cox")
    table = result.check_assumptions()
    assert list(table.index) == ["x0", "x1", "GLOBAL"] and list(table["df"]) == [1, 1, 2]
    assert table["p"].min() > 0.01 and "proportional" not in str(result.summary())
    assert pickle.loads(pickle.dumps(result)).check_assumptions().equals(table)
    assert len(result.plot("assumptions").axes) == 2
    with pytest.raises(OptionError, match="single panel"):
        result.plot("assumptions", ax=plt.gca())
    plt.close("all")


def test_crossing_hazards_get_a_note_and_no_warning():
    # Where x0 is high, the times are far more spread out.
    result = fit("cox", lambda data: data.assign(y=data["y"] ** (1 + 2 * (data["x0"] > 0))))
    assert result.check_assumptions()["p"]["x0"] < 1e-4
    assert any("proportional hazards clearly fails" in note for note in result.notes)


def test_a_family_without_the_assumption_refuses():
    result = fit("poisson")
    with pytest.raises(OptionError, match="poisson model does not assume"):
        result.check_assumptions()
    with pytest.raises(OptionError, match="Cox model"):
        result.plot("assumptions")
