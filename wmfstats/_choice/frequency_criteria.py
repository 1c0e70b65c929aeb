"""Criteria that choose among the most frequent models of each size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wmfstats._choice.published import published_size, wmf_scores
from wmfstats._choice.record import Choice
from wmfstats._choice.safeguard import predictive_size, safeguard_scores, safeguarded_size
from wmfstats._common import Floats
from wmfstats._options import Options
from wmfstats._resampling.evidence import Evidence, SizeTable

MARGIN = 3  # sizes that must have been followed beyond the choice


def _log(scores: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(scores)


def _with_enough_sizes(evidence: Evidence, rule: Callable[[SizeTable], Choice]) -> Choice:
    """Apply the rule, following the same resamples further while its choice is near the limit."""
    limit, largest = evidence.first_limit(), evidence.recipe.largest_size
    while True:
        choice = rule(evidence.size_table(limit))
        if limit == largest or max(choice.size, choice.published_size or 0) + MARGIN <= limit:
            return replace(choice, limit=limit)
        limit = min(2 * limit, largest)


def maximum_frequency(evidence: Evidence, options: Options) -> Choice:
    def rule(table: SizeTable) -> Choice:
        mf = table.frequencies.mf
        return Choice(
            table.frequencies.best(published_size(mf, table, evidence.problem.n_units)), _log(mf)
        )

    return _with_enough_sizes(evidence, rule)


def weighted_maximum_frequency(evidence: Evidence, options: Options) -> Choice:
    def rule(table: SizeTable) -> Choice:
        wmf = wmf_scores(table, options.c)
        published = published_size(wmf, table, evidence.problem.n_units)
        if not options.safeguard:
            return Choice(table.frequencies.best(published), _log(wmf))
        scores = safeguard_scores(evidence.problem, table)
        size = safeguarded_size(scores, published, evidence.problem.n_units)
        predictive = predictive_size(evidence, table, size)
        if predictive is None:
            return Choice(table.frequencies.best(size), scores, published_size=published)
        # The most frequent model would be a fluke of the seed. The CV errors are the path's.
        units = evidence.path.model(evidence.path.last_knot(predictive))
        return Choice(units, scores, published_size=published, by_prediction=True)

    return _with_enough_sizes(evidence, rule)
