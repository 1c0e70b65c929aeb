"""Ordered columns, whose models are runs of neighbours that share one coefficient."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.standardized import StandardizedData


@dataclass(frozen=True, eq=False)
class RunData(StandardizedData):
    """The columns keep the formula's order and one scale. A model lists its runs' codes."""

    def code(self, start: Any, stop: Any) -> Any:
        return start * (self.n_candidates + 1) + stop

    def spans(self, codes: Any) -> tuple[Ints, Ints]:
        """Return where each run starts and stops, counting from the first free column."""
        return np.divmod(np.asarray(codes, np.int64), self.n_candidates + 1)

    def ties(self, codes: Any) -> Floats:
        """Return solver columns × (kept columns and runs): 1 where a column is in one."""
        starts, stops = (
            np.append(np.arange(self.n_kept) + k, self.n_kept + ends)
            for k, ends in enumerate(self.spans(codes))
        )
        columns = np.arange(self.column_order.size)[:, None]
        return 1.0 * ((columns >= starts) & (columns < stops))

    def solver_columns_of(self, candidates: Ints) -> Ints:
        return np.flatnonzero(self.ties(candidates).any(axis=1))

    def shares_by_column(self, models: Ints, shares: Floats) -> Floats:
        """Return, for each free column, the total share of the models in which a run covers it."""
        steps = (
            np.bincount(ends.ravel(), shares.repeat(models.shape[1]), self.n_candidates + 1)
            for ends in self.spans(models)
        )
        return np.cumsum(next(steps) - next(steps))[:-1].round(12).clip(0.0, 1.0)


def as_runs(data: StandardizedData) -> RunData:
    """Put the free columns on their common scale: the root of their mean variance."""
    free = data.column_order[data.n_kept :]
    scale = data.matrix.scale.copy()
    scale[free] = np.sqrt(np.mean(scale[free] ** 2)) if free.size else 1.0
    matrix: Any = data.matrix
    shared = {item.name: getattr(data, item.name) for item in fields(data)}
    return RunData(**shared | {"matrix": replace(matrix, scale=scale)})


def summed(values: Floats, axis: int) -> Floats:
    """Return sums from the start along an axis, led by zeros, so that a run's is a difference."""
    return np.insert(np.cumsum(values, axis=axis), 0, 0.0, axis=axis)
