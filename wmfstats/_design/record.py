"""The record that the design layer hands to the rest of the package."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design.matrix.encoder import Encoder


@dataclass(frozen=True, eq=False)
class Design:
    """Complete, finite arrays on the data's own scale, with the names that explain them."""

    formula: str
    x: Floats  # rows by columns, Fortran order, writable, ours alone; an intercept is column 0
    y: Floats  # for the binomial family, the share of events in the row
    trials: Floats | None  # only for cbind(successes, failures)
    weights: Floats | None  # all positive
    offset: Floats | None
    groups: Ints | None  # cluster codes 0, 1, ... in order of first appearance
    has_intercept: bool
    columns: tuple[str, ...]  # in formula order; the intercept is "Intercept"
    terms: tuple[str, ...]  # only terms that have a column, the intercept's included
    term_of_column: Ints  # positions in `terms`, never decreasing
    kept: Bools  # per column: in every model (the intercept, and the terms under `keep`)
    index: pd.Index  # labels of the rows used
    response: str
    classes: tuple[Any, Any] | None  # binomial: the caller's labels for (no event, event)
    rows_given: int
    rows_dropped: dict[str, int]  # cause (such as "missing Age") to rows; causes may overlap
    set_aside: dict[str, str]  # column that is not in `x` to the reason
    notes: tuple[str, ...]  # sentences for the summary
    cautions: tuple[str, ...]  # sentences for the summary that also merit a DataWarning
    encoder: Encoder
    # Columns that are combinations of the others, and so compete only outside the paper's rules:
    # aliased ones, with the reason, and reference levels, with "".
    spares: dict[str, str] = field(default_factory=dict)
    parents: dict[str, list[str]] = field(default_factory=dict)  # of each interaction's column
    positions: Ints | None = None  # of the rows used among those given, unless they are all

    @cached_property
    def is_spare(self) -> Bools:
        return np.array([name in self.spares for name in self.columns], dtype=bool)

    def subset(self, rows: Bools) -> Design:
        """Return the design of the marked rows."""

        def part(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[rows]

        return replace(
            self,
            x=self.x.T.compress(rows, axis=1).T,
            y=self.y[rows],
            trials=part(self.trials),
            weights=part(self.weights),
            offset=part(self.offset),
            groups=None
            if self.groups is None
            else np.unique(self.groups[rows], return_inverse=True)[1],
            index=self.index[rows],
            positions=np.flatnonzero(rows) if self.positions is None else self.positions[rows],
        )
