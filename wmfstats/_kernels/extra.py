"""What some families hand to the solver beside the response."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints

SUMS_BY_NODE = 15  # rows of scratch space. `risk_sets` names them
NOW, FROZEN = range(2)  # the rows of `Extra.by_link`


class Extra(NamedTuple):
    """One type serves all such families, so they share one compiled solver.

    The others pass None, and compile none of their cases.
    """

    parameter: float  # a constant of the family
    first: Ints  # samples × rows: a row has the links from `first` up to, but without, `last`
    last: Ints
    nodes: Ints  # by link
    parents: Ints  # by node
    by_link: Floats  # scratch
    by_node: Floats
    contrasts: Floats  # a case's rows × their contrasts, if the columns are held by case
    by_contrast: Floats  # scratch: contrasts × cases


def new_extra(parameter: float = 0.0) -> Extra:
    """Make an `Extra` whose arrays are empty."""
    no_rows = np.zeros((1, 0), np.int64)
    none = np.zeros(0, np.int64)
    by_link = np.zeros((2, 0))
    by_node = np.zeros((SUMS_BY_NODE, 0))
    empty = np.zeros((0, 0))
    return Extra(float(parameter), no_rows, no_rows, none, none, by_link, by_node, empty, empty)
