"""The method itself: draw resamples, follow their paths, exchange, and count the models."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.schemes import Scheme
from wmfstats._scoring.codings import plainest_by_size
from wmfstats._scoring.exact_exchanges import ExactExchanges
from wmfstats._scoring.exchanges import Exchanges
from wmfstats._scoring.search import Search

BLOCK_BATCH = 50
EXACT_BATCH = 25  # Ctrl-C waits for a batch to end


class Plan(NamedTuple):
    """Which resamples a table counts, and how far their paths are followed."""

    scheme: str
    n_boot: int
    limit: int
    is_searched: bool = False  # whether the models are the safeguard's, or the paths' own
    # Whether its exchanges refit exactly, in place of using a quadratic model.
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class Frequencies:
    """How often each model occurred in the resamples.

    The lists are indexed by size. Each entry has that size's distinct models, most frequent first.
    """

    n_boot: int
    models: list[Ints]  # models × size: sorted candidates
    counts: list[Ints]
    n_unconverged: int

    @property
    def max_size(self) -> int:
        return len(self.models) - 1

    @property
    def mf(self) -> Floats:
        """The maximum frequency by size: the share of resamples that gave its commonest model."""
        return np.array([counts[0] if counts.size else 0 for counts in self.counts]) / self.n_boot

    def best(self, size: int) -> Ints:
        """Return the most frequent model, which is empty if no resample had this size."""
        return self.models[size][:1].ravel().astype(np.int64)

    def count(self, candidates: Ints) -> int:
        """Return how many resamples gave exactly this model."""
        is_same = (self.models[candidates.size] == candidates).all(axis=1)
        return int(self.counts[candidates.size][is_same].sum())


class _Drawn(NamedTuple):
    """The models of some resamples, before they are counted."""

    by_size: list[Ints]  # resamples that reached the size × their sorted candidates
    n_unconverged: int


def count_models(
    search: Search, scheme: Scheme, plan: Plan, options: Options, earlier: Frequencies | None = None
) -> Frequencies:
    """Count the models of the plan's resamples. `earlier` may hold the counts of the first few."""
    check_bootstrap_memory(plan.n_boot, plan.limit)
    problem = search.problem
    exchanges: Exchanges | ExactExchanges | None = search.exchanges if plan.is_searched else None
    batch_size = problem.batch_size(plan.limit)
    if plan.is_exact:
        exchanges = search.exact_exchanges
        batch_size = min(batch_size, EXACT_BATCH)
    if scheme.of_grams:  # these take less time than it would to send them anywhere
        batch_size = BLOCK_BATCH
        options = replace(options, n_jobs=1)

    task = partial(_resample, problem, scheme, exchanges, plan)
    first = 0 if earlier is None else earlier.n_boot
    batches = map_batches(task, plan.n_boot, batch_size, options, "resamples", first)
    if earlier is not None:
        batches.append(_uncounted(earlier))

    tallies = [
        tally(np.concatenate([batch.by_size[size] for batch in batches]))
        for size in range(plan.limit + 1)
    ]
    return Frequencies(
        n_boot=plan.n_boot,
        models=[models for models, _ in tallies],
        counts=[counts for _, counts in tallies],
        n_unconverged=sum(batch.n_unconverged for batch in batches),
    )


def _resample(
    problem: PenalizedProblem,
    scheme: Scheme,
    exchanges: Exchanges | ExactExchanges | None,
    plan: Plan,
    numbers: range,
) -> _Drawn:
    """Find the model of each size in these numbered resamples. This may run on any worker."""
    problem, samples = problem.imputed_for(scheme(numbers), numbers)
    if exchanges is not None:  # these also give each model its plainest coding
        models = exchanges.best_models(problem, samples, plan.limit)
    else:
        models = problem.by_size(samples, plan.limit, models_only=True).models()
        if plan.is_searched:  # the paper's rules do not recode
            models = plainest_by_size(problem.data, models)
    return _Drawn([models.of_size(size) for size in range(plan.limit + 1)], models.n_unconverged)


def _uncounted(table: Frequencies) -> _Drawn:
    """List each model as often as it was counted."""
    pairs = zip(table.models, table.counts, strict=True)
    return _Drawn([models.repeat(counts, axis=0) for models, counts in pairs], table.n_unconverged)


def tally(drawn: Ints) -> tuple[Ints, Ints]:
    """Return the distinct rows of `drawn` and their counts, most frequent first.

    A tie goes to the model whose candidates are more often included at this size, and then to
    the one with the higher-ranked candidates.
    """
    if drawn.size == 0:
        return drawn[:1], np.full(min(1, len(drawn)), len(drawn))
    # Big-endian bytes sort as the numbers do, and sorting bytes is much quicker than sorting rows.
    keys = drawn.astype(">u4").view(f"V{4 * drawn.shape[1]}").ravel()
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    models = drawn[firsts]
    inclusions = np.bincount(drawn.ravel())
    order = np.lexsort((-inclusions[models].sum(axis=1), -counts))
    return models[order], counts[order]


def check_bootstrap_memory(n_boot: int, max_size: int) -> None:
    """Refuse a bootstrap whose resamples' models would not fit in memory."""
    check_memory(
        n_boot * 8.0 * (max_size + 1) * (max_size / 2 + 2),
        f"Keeping n_boot={n_boot:,} resamples' models of sizes up to {max_size}",
        "Lower n_boot or max_size",
    )
