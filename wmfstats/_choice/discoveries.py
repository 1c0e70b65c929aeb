"""Selection at a Bayesian false-discovery rate (Newton and others, 2004)."""

from __future__ import annotations

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._options import Options
from wmfstats._posterior.posterior import posterior_of, q_values
from wmfstats._resampling.evidence import Evidence


def discoveries(evidence: Evidence, options: Options) -> Choice:
    """Select the most candidates whose mean chance of being false is at most q."""
    probabilities = posterior_of(evidence).probabilities
    found = np.flatnonzero(q_values(probabilities) <= options.q)
    if options.max_size is not None:  # a parent has the shorter lineage, so it wins a tie
        n_needed = (evidence.data.columns.lineage[found] != found[:, None]).sum(axis=1)
        found = np.sort(found[np.lexsort((n_needed, -probabilities[found]))[: options.max_size]])
    return Choice(found)
