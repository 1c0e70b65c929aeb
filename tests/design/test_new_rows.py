"""New rows are read as the fit's were."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats import DataError
from wmfstats._compat.migrations import design_from_format_4
from wmfstats._design import design_from_state, design_to_state
from wmfstats._design.response import new_rows
from wmfstats._families import FAMILIES


def read(design, family, newdata):
    reopened = design_from_state(design_to_state(design))
    return new_rows(reopened, FAMILIES[family], newdata, None)


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize("censored", [0, 1])
def test_the_coding_of_events_is_remembered(build, data, censored, is_older):
    data["status"] = censored + (data["a"] > 0)
    design = build("Surv(b, status) ~ a", data, "cox")
    if is_older:
        state = design_to_state(design)
        state["encoder"]["event_code"] = None
        design_from_format_4(state)
        design = design_from_state(state)
    for event in (0, 1):
        rows, _ = read(design, "cox", data[["b"]].assign(status=censored + event))
        assert (rows.y == event).all()
    with pytest.raises(DataError, match=f"was {censored} if censored"):
        read(design, "cox", data.assign(status=2 - 2 * censored))


@pytest.mark.parametrize(
    ("formula", "family", "one_row", "y"),
    [
        ("h ~ a", "binomial", {"h": "v"}, 1),
        ("relevel(h, 'v') ~ a", "binomial", {"h": "v"}, 0),
        ("I(k > 1) ~ a", "binomial", {"k": 1}, 0),
        ("cbind(k, 3 - k) ~ a", "binomial", {"k": 3}, 1),
        ("g ~ a", "multinomial", {"g": "r"}, 2),
        ("k ~ a", "multinomial", {"k": 2}, 1),
        ("k ~ a", "poisson", {"k": 0}, 0),
    ],
)
def test_new_responses_may_all_be_alike(build, data, formula, family, one_row, y):
    rows, _ = read(build(formula, data, family), family, pd.DataFrame([one_row] * 3))
    assert_array_equal(rows.y, [y] * 3)


def test_wrong_responses_are_still_refused(build, data):
    with pytest.raises(DataError, match="class 'w'"):
        read(build("h ~ a", data, "binomial"), "binomial", {"h": ["u", "w"]})
    with pytest.raises(DataError, match="must be counts"):
        read(build("k ~ a", data, "poisson"), "poisson", {"k": [1, -1]})


def test_new_rows_have_their_own_groups_and_weights(build, data):
    design = build("y ~ a", data, groups="g", weights="b")
    new = {"y": [1, 2, 3, 4, 5], "g": ["z", "p", None, "z", "p"], "b": [1, 2, 3, 4, 0]}
    rows, used = read(design, "gaussian", new)
    assert used.tolist() == [True, True, False, True, False]
    assert rows.groups.tolist() == [0, 1, 0]
    assert rows.weights == pytest.approx([3 / 7, 6 / 7, 12 / 7])  # 1, 2 and 4, over their mean
    rows, _ = read(design, "gaussian", {"y": [1, 2]})
    assert rows.groups is None and rows.weights is None


@pytest.mark.parametrize("unit", [1.0, 1e-12, 1e9])
def test_times_that_differ_by_rounding_are_tied(build, data, unit):
    data["t"] = unit * ((20 * data["b"] + data["k"] / 10) - 20 * data["b"])
    data["start"] = unit * ((9 + data["b"] + (data["k"] - 1) / 10) - (9 + data["b"]))
    assert data["t"].nunique() > 3
    design = build("Surv(start, t, a > 0) ~ y", data, "cox")
    for rows in (design, read(design, "cox", data)[0]):
        assert_allclose(np.unique(rows.times) / unit, [0, 0.1, 0.2, 0.3])
    with pytest.raises(DataError, match="stop after they start"):
        build("Surv(t, t * (1 + 1e-13), a > 0) ~ y", data, "cox")
