"""Spare the paper's rule the large sizes that cannot win.

After b of the B resamples, a size whose best model has come c times can score at most

    weight × (c + B − b) / B

Once that is below a smaller size's final score, no more resamples need to follow it.
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.resampling import Plan
from wmfstats._scoring.search import path_models

ROUND = 50  # resamples between two looks at the bounds
# A size's model is the path's last of that size, and a path can shed columns and so come back to
# it. So paths go on for this many sizes, and a quarter more, beyond any that still counts.
LEAST_MARGIN = 5
WORTH_IT = 0.7  # the share of all the sizes above which the small ones save too little


def _with_margin(size: int, plan: Plan) -> int:
    return min(size + LEAST_MARGIN + size // 4, plan.limit)


def _largest_in_the_running(partial: Frequencies, weights: Floats, n_boot: int, best: float) -> int:
    counts = partial.mf * partial.n_boot
    bounds = weights[: counts.size] * (counts + n_boot - partial.n_boot) / n_boot
    return int(np.flatnonzero(bounds >= best * (1.0 - 1e-9)).max(initial=0))


def deciding_plan(evidence: Evidence, plan: Plan, weights: Floats) -> tuple[Plan, int]:
    """Count as much of the plan as decides. Return that part, and the last size that can win.

    `weights` multiply the frequencies by size, and are zero where a size is not eligible.
    """
    resampling = evidence.resampling
    if plan in resampling.counts or plan.n_boot <= ROUND or _with_margin(1, plan) == plan.limit:
        return plan, plan.limit
    partial = resampling.count(plan._replace(n_boot=ROUND), path_models)
    leader = int(np.argmax(weights * partial.mf))
    small = plan._replace(limit=_with_margin(leader, plan))
    best = 0.0
    if small.limit < WORTH_IT * plan.limit:
        complete = resampling.count(small, path_models, earlier=partial)
        best = (weights[: leader + 1] * complete.mf[: leader + 1]).max()

    last = plan.limit
    while True:
        last = min(last, _largest_in_the_running(partial, weights, plan.n_boot, best))
        if best and last <= leader:
            return small, leader
        n_boot = min(partial.n_boot + ROUND, plan.n_boot) if best else plan.n_boot
        following = plan._replace(n_boot=n_boot, limit=_with_margin(last, plan))
        partial = resampling.count(following, path_models, earlier=partial)
        if n_boot == plan.n_boot:
            return following, last
