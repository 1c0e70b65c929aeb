"""Stability selection (Meinshausen and Bühlmann, 2010)."""

from __future__ import annotations

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._options import Options
from wmfstats._resampling.evidence import Evidence


def stability_selection(evidence: Evidence, options: Options) -> Choice:
    return Choice(np.flatnonzero(evidence.stability_shares().shares >= options.threshold))


def false_selection_bound(evidence: Evidence, options: Options) -> float:
    """Return Meinshausen and Bühlmann's bound on the expected number of false selections."""
    q = evidence.stability_shares().q
    p = max(evidence.data.columns.n_candidates, 1)
    return q**2 / ((2.0 * options.threshold - 1.0) * p)
