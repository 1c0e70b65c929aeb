"""Criteria that choose among the most frequent models of each size."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wmfstats._choice.published import published_size, wmf_scores
from wmfstats._choice.record import Choice
from wmfstats._choice.safeguard import safeguarded_choice
from wmfstats._common import Floats, Ints
from wmfstats._options import Options
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.resampling import Plan, Resampling, SizeTable


def _published_plan(resampling: Resampling, options: Options) -> Plan:
    """The paper's rules follow every size."""
    scheme = resampling.scheme_for(replace(options, safeguard=False))
    return Plan(scheme, options.fixed_n_boot, resampling.settings.largest_size)


def _runner_up(
    frequencies: Frequencies, scores: Floats, size: int, n_candidates: int
) -> Ints | None:
    """Return a model whose log score is within two standard errors of the chosen one's."""
    counts = frequencies.counts[size]
    if counts.size > 1 and math.log(counts[0] / counts[1]) <= 2 * math.sqrt(np.sum(1 / counts[:2])):
        return frequencies.models[size][1].astype(np.int64)
    for other in np.argsort(-scores).tolist():
        if other != size and frequencies.mf[other] > 0 and 0 < other < n_candidates:
            variance = 1 / counts[0] + 1 / frequencies.counts[other][0] - 2 / frequencies.n_boot
            if scores[size] - scores[other] <= 2 * math.sqrt(max(variance, 0.0)):
                return frequencies.best(other)
    return None


def _published_choice(
    resampling: Resampling, options: Options, score: Callable[[SizeTable], Floats]
) -> Choice:
    """Choose the size of greatest score, as the paper does."""
    plan = _published_plan(resampling, options)
    n_candidates = resampling.data.n_candidates
    table = resampling.size_table(plan)
    size = published_size(score(table), table, n_candidates)
    with np.errstate(divide="ignore"):
        scores = np.log(score(table))
    rival = _runner_up(table.frequencies, scores, size, n_candidates) if size else None
    return Choice(
        table.frequencies.best(size), scores, *plan, rival=rival, is_unsettled=rival is not None
    )


def maximum_frequency(resampling: Resampling, options: Options) -> Choice:
    return _published_choice(resampling, options, lambda table: table.frequencies.mf)


def weighted_maximum_frequency(resampling: Resampling, options: Options) -> Choice:
    """Apply the published rule or, by default, the safeguard."""
    published = partial(_published_choice, resampling, options, partial(wmf_scores, c=options.c))
    if not options.safeguard:
        return published()
    choice = safeguarded_choice(resampling, options)
    data = resampling.data
    # The paper's choice is reported only if a fit with safeguard=False would count this table.
    same_candidates = not data.aliased_columns and (
        options.hierarchy is True or not data.parent_columns
    )
    if same_candidates and choice.plan == _published_plan(resampling, options):
        return replace(choice, published_size=published().size)
    return choice
