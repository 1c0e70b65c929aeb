"""Stop following, under the paper's rule, the large sizes that can no longer win.

After b of the B resamples, a size whose best model has come c times can score at most

    weight × (c + B − b) / B

Once that is below a smaller size's final score, no more resamples need to follow it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from wmfstats._common import Floats
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.frequencies import Frequencies, Plan, count_models

ROUND = 50  # resamples between two looks at the bounds
# A size's model is the path's last of that size, and a path can shed columns and so come back to
# it. So paths go on for this many sizes, and a quarter more, beyond any that still counts.
LEAST_MARGIN = 5
WORTH_IT = 0.7  # the share of all the sizes above which the small ones save too little


def _with_margin(size: int, plan: Plan) -> int:
    return min(size + LEAST_MARGIN + size // 4, plan.limit)


def _largest_in_the_running(so_far: Frequencies, weights: Floats, n_boot: int, best: float) -> int:
    counts = so_far.mf * so_far.n_boot
    bounds = weights[: counts.size] * (counts + n_boot - so_far.n_boot) / n_boot
    return int(np.flatnonzero(bounds >= best * (1.0 - 1e-9)).max(initial=0))


def deciding_plan(evidence: Evidence, plan: Plan, weights: Floats) -> tuple[Plan, int]:
    """Count only the sizes that could win. Return their plan, and the largest such size.

    `weights` multiply the frequencies by size, and are zero where a size is not eligible. Only a
    table of all the resamples is stored.
    """
    if evidence.has_counted(plan) or plan.n_boot <= ROUND or _with_margin(1, plan) == plan.limit:
        return plan, plan.limit
    count = partial(count_models, evidence.search, evidence.scheme(plan.scheme))
    so_far = count(plan._replace(n_boot=ROUND), evidence.options)

    # Finish the sizes up to the early leader, which gives a score to beat.
    leader = int(np.argmax(weights * so_far.mf))
    small = plan._replace(limit=_with_margin(leader, plan))
    best = 0.0
    if small.limit < WORTH_IT * plan.limit:
        finished = evidence.frequencies(small, so_far)
        best = (weights[: leader + 1] * finished.mf[: leader + 1]).max()

    # Follow the larger sizes round by round, for as long as they could beat it.
    last = plan.limit
    while True:
        last = min(last, _largest_in_the_running(so_far, weights, plan.n_boot, best))
        if best and last <= leader:
            return small, leader
        rest = plan._replace(limit=_with_margin(last, plan))
        if not best or so_far.n_boot + ROUND >= plan.n_boot:
            evidence.frequencies(rest, so_far)
            return rest, last
        so_far = count(rest._replace(n_boot=so_far.n_boot + ROUND), evidence.options, so_far)
