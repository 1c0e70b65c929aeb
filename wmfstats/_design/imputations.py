"""What a design holds about the gaps in its data, and the ways in which they were filled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints
from wmfstats._labels import Level


@dataclass(frozen=True, eq=False)
class Incomplete:
    """The variables that have gaps, on the rows used: numbers or codes, with NaN in the gaps."""

    names: list[str]
    levels: list[list[Level] | None]  # None for numbers
    values: Floats  # rows × variables
    # What else it takes to compute their terms, as it was given: z for x:z, or for x:z.isna().
    beside: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def n_gaps(self) -> dict[str, int]:
        """The number of missing values in each variable."""
        return dict(zip(self.names, np.isnan(self.values).sum(axis=0).tolist(), strict=True))

    def subset(self, rows: Ints) -> Incomplete:
        beside = {name: s.iloc[rows].reset_index(drop=True) for name, s in self.beside.items()}
        return replace(self, values=self.values[rows], beside=beside)


@dataclass(frozen=True, eq=False)
class Imputations:
    """A design's multiple imputations. The first is `Design.x`, and complete data have no other."""

    others: tuple[Floats, ...] = ()  # each is rows × columns, like `Design.x`
    incomplete: Incomplete | None = None  # None if there are no gaps, or the caller imputed them

    @property
    def count(self) -> int:
        return 1 + len(self.others)

    @property
    def are_several(self) -> bool:
        return bool(self.others)

    @property
    def can_be_drawn(self) -> bool:
        """Whether the gaps are known, so that we can fill them afresh."""
        return self.incomplete is not None

    def subset(self, rows: Ints) -> Imputations:
        """Return the imputations of the numbered rows."""
        incomplete = None if self.incomplete is None else self.incomplete.subset(rows)
        return Imputations(tuple(rows_of(x, rows) for x in self.others), incomplete)


NOT_IMPUTED = Imputations()


def rows_of(x: Any, rows: Ints) -> Any:
    """Return some rows of a dense or sparse matrix. A dense one stays in Fortran order."""
    return x.T.take(rows, axis=1).T if isinstance(x, np.ndarray) else x[rows]
