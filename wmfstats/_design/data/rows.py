"""Which rows are used, and the weights, offset and groups that go with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, counted, listing
from wmfstats._design.data.columns import is_missing, read_labels, read_numbers
from wmfstats._design.data.table import DataTable
from wmfstats._labels import Labels
from wmfstats.errors import DataError


class RowFilter:
    """The rows that are still in use, and the causes for which the others were dropped."""

    def __init__(self, n_rows: int, may_drop_missing: bool, n_weightless: int = 0) -> None:
        """`n_weightless` more rows were taken out beforehand."""
        self.used: Bools = np.ones(n_rows, dtype=bool)
        self.n_given = n_rows + n_weightless
        self.dropped: dict[str, int] = {"zero weight": n_weightless} if n_weightless else {}
        self.positions: dict[str, Ints] = {}  # of the rows that each cause dropped
        self.may_drop_missing = may_drop_missing
        self._incomplete: list[str] = []

    @property
    def n_used(self) -> int:
        return int(self.used.sum())

    @property
    def incomplete(self) -> Bools:
        """Mark the rows that have a missing or undefined value."""
        marked = np.zeros_like(self.used)
        for cause in self._incomplete:
            marked[self.positions[cause]] = True
        return marked

    def drop(self, cause: str, positions: Ints) -> None:
        if len(positions):
            self.used[positions] = False
            self.dropped[cause] = len(positions)
            self.positions[cause] = positions

    def drop_incomplete(self, cause: str, positions: Ints) -> None:
        """Drop rows for a missing or undefined value, which `check` may then refuse."""
        self.drop(cause, positions)
        if len(positions) and cause not in self._incomplete:
            self._incomplete.append(cause)

    def check(self) -> None:
        """Raise if rows are incomplete and may not be dropped, or if too few are left."""
        if self._incomplete and not self.may_drop_missing:
            raise DataError(
                f"missing='raise', and rows are incomplete: {self.counts_of(self._incomplete)}. "
                "Fill them in, or use missing='drop' or missing='impute'."
            )
        if self.n_used < 2:
            causes = f" ({self.counts_of(list(self.dropped))})" if self.dropped else ""
            raise DataError(
                f"A fit needs more rows than the {self.n_used} of {self.n_given:,} that can be "
                f"used{causes}. Give more complete rows."
            )

    def counts_of(self, causes: list[str]) -> str:
        causes = sorted(causes, key=lambda cause: -self.dropped[cause])
        return listing(f"{cause} in {counted(self.dropped[cause], 'row')}" for cause in causes)

    def selector(self) -> Bools | slice:
        """Return an index of the rows used: a slice, which copies nothing, if that is all."""
        return self.used if self.positions else slice(None)


@dataclass(frozen=True, eq=False)
class Extras:
    """The weights, frequency weights, offset and groups, for all the table's rows."""

    weights: Floats | None
    counts: Floats | None
    offset: Floats | None
    groups: Labels | None
    columns: dict[str, str]  # argument to the column that it names


def read_extras(table: DataTable, rows: RowFilter, **arguments: Any) -> Extras:
    """Read the weights, counts, offset and groups, and drop the rows that they rule out."""
    found: dict[str, Any] = dict.fromkeys(arguments)
    columns = {}
    for argument, given in arguments.items():
        if given is None:
            continue
        name = table.named_column(argument, given)
        if name is not None:
            columns[argument] = name
        series = table.vector(argument, given) if name is None else table.column(name)
        read = read_labels if argument == "groups" else read_numbers
        found[argument] = read(series, name or argument)
        gaps = np.flatnonzero(is_missing(found[argument]))
        rows.drop_incomplete(f"missing {name or argument}", gaps)
    kind = "weights" if found.get("sampling_weights") is None else "sampling_weights"
    weights = found.get(kind)
    if weights is not None:
        if (weights < 0).any():
            raise DataError(
                f"{kind} cannot be negative, but the smallest is {np.nanmin(weights):g}. "
                "Correct it, or give a row the weight 0 to drop it."
            )
        rows.drop("zero weight", np.flatnonzero(weights == 0))
    counts = found.get("freq_weights")
    if counts is not None:
        rows.drop("zero count", np.flatnonzero(counts.round() == 0))
    return Extras(weights, counts, found.get("offset"), found["groups"], columns)


def cluster_codes(groups: Labels) -> Ints:
    """Number the clusters 0, 1, ... in order of first appearance."""
    codes, distinct = pd.factorize(groups.codes)
    if len(distinct) < 2:
        raise DataError(
            "groups puts all the rows used in one cluster. Give each row its cluster's label, "
            "or leave groups out."
        )
    return codes.astype(np.int64)
