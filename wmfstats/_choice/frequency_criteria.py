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
from wmfstats._resampling.resampling import Resampling, SizeTable

MARGIN = 3  # sizes that must have been followed beyond the choice


def _log(scores: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(scores)


def _with_enough_sizes(
    resampling: Resampling, rule: Callable[[SizeTable], Choice], every_size: bool
) -> Choice:
    """Apply the rule, following the same resamples further while its choice is near the limit."""
    largest = resampling.settings.largest_size
    limit = largest if every_size else resampling.first_limit()
    while True:
        choice = rule(resampling.size_table(limit))
        if limit == largest or max(choice.size, choice.published_size or 0) + MARGIN <= limit:
            return replace(choice, limit=limit)
        limit = min(2 * limit, largest)


def maximum_frequency(resampling: Resampling, options: Options) -> Choice:
    def rule(table: SizeTable) -> Choice:
        mf = table.frequencies.mf
        return Choice(
            table.frequencies.best(published_size(mf, table, resampling.data.n_candidates)),
            _log(mf),
        )

    return _with_enough_sizes(resampling, rule, every_size=True)


def weighted_maximum_frequency(resampling: Resampling, options: Options) -> Choice:
    def rule(table: SizeTable) -> Choice:
        wmf = wmf_scores(table, options.c)
        published = published_size(wmf, table, resampling.data.n_candidates)
        if not options.safeguard:
            return Choice(table.frequencies.best(published), _log(wmf))
        scores = safeguard_scores(resampling.data, table)
        size = safeguarded_size(scores, published, resampling.data.n_candidates)
        predictive = predictive_size(resampling, table, size)
        if predictive is None:
            return Choice(table.frequencies.best(size), scores, published_size=published)
        # The most frequent model would be a fluke of the seed. The CV errors are the path's.
        candidates = resampling.path.model(resampling.path.last_knot(predictive))
        return Choice(candidates, scores, published_size=published, by_prediction=True)

    return _with_enough_sizes(resampling, rule, every_size=not options.safeguard)
