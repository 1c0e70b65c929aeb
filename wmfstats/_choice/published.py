"""The rules of Liu and Rao: maximum frequency, and its prediction-weighted form."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats
from wmfstats._resampling.resampling import SizeTable
from wmfstats._tolerances import PERFECT


def prediction_weights(table: SizeTable, c: float) -> Floats:
    """Return softmax(−T / (c σ²)) over the sizes from 1, with σ² = min T. Size 0 gets no weight."""
    errors = table.cv.error[1:]
    if errors.size == 0:
        return np.zeros(1)
    weights = np.exp(-(errors - errors.min()) / (c * max(errors.min(), PERFECT)))
    return np.concatenate([[0.0], weights / weights.sum()])


def wmf_scores(table: SizeTable, c: float) -> Floats:
    return table.frequencies.mf * prediction_weights(table, c)


def published_size(scores: Floats, table: SizeTable, n_candidates: int) -> int:
    """Maximise over sizes 1 to p − 1, a tie going to the larger. A lone candidate is taken."""
    sizes = np.flatnonzero(table.frequencies.mf[1 : max(n_candidates, 2)]) + 1
    return int(sizes[::-1][np.argmax(scores[sizes][::-1])]) if sizes.size else 0
