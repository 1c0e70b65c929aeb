"""Tell the cells of a table from a sample of individuals."""

from __future__ import annotations

import numpy as np

from wmfstats._design.record import Design


def is_cross_classified(design: Design) -> bool:
    """Whether each row has its own combination of the terms' values, and half of those occur."""
    n_rows = design.y.size
    cell = np.zeros(n_rows, np.int64)
    n_possible = 1
    for term in range(int(design.has_intercept), len(design.terms)):
        values = design.take(np.flatnonzero(design.term_of_column == term))
        level = np.unique(values, axis=0, return_inverse=True)[1].ravel()
        finer = np.unique(cell * n_rows + level, return_inverse=True)[1]
        if finer.max() == cell.max():  # such as an interaction, or a power
            continue
        n_levels = int(level.max()) + 1
        n_possible *= n_levels
        if n_levels == n_rows or n_possible > 2 * n_rows:  # a measurement, or too many terms
            return False
        cell = finer
    return bool(cell.max() + 1 == n_rows)
