"""The best model of a size that the caller gives, by the same resamples as the rule's own choice.

Where no model has that size, the next smaller is taken, so that a fold with fewer usable
candidates can still be fitted.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._choice.safeguard import best_of_size
from wmfstats._resampling.evidence import Evidence


def of_given_size(evidence: Evidence, free: Choice, size: int) -> Choice:
    """Return the best scored model of this size, or without the safeguard the most frequent.

    `free` is the rule's own choice, made with no size given.
    """
    assert free.plan is not None
    problem = evidence.problem
    if free.comparison is not None:
        limit = free.plan.limit
        if free.is_pruned:  # to the sizes that `sizes` shows
            limit = problem.limit_above(evidence.search.likely_size())
        if size > limit:
            limit = problem.limit_above(size)
        return best_of_size(evidence, free, size, limit)

    plan = free.plan._replace(limit=problem.settings.largest_size)
    frequencies = evidence.frequencies(plan)
    found = int(np.flatnonzero(frequencies.mf[: size + 1]).max(initial=0))
    return replace(
        free,
        candidates=frequencies.best(found),
        limit=plan.limit,
        rival=None,
        is_unsettled=False,
        is_pruned=False,
    )
