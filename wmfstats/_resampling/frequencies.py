"""Bootstrap the path, and count the models of each size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.schemes import Scheme
from wmfstats._scoring.search import ModelFinder

BLOCK_BATCH = 50


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The distinct models of each size, most frequent first. Lists are indexed by size."""

    n_boot: int
    models: list[Ints]  # models × size: sorted candidates
    counts: list[Ints]
    n_unconverged: int

    @property
    def max_size(self) -> int:
        return len(self.models) - 1

    @cached_property
    def mf(self) -> Floats:
        return np.array([counts[0] if counts.size else 0 for counts in self.counts]) / self.n_boot

    def best(self, size: int) -> Ints:
        """Return the most frequent model, which is empty if no resample had this size."""
        return self.models[size][:1].ravel().astype(np.int64)

    def up_to(self, max_size: int) -> Frequencies:
        return replace(self, models=self.models[: max_size + 1], counts=self.counts[: max_size + 1])

    def count(self, candidates: Ints) -> int:
        """Return how many resamples gave exactly this model."""
        is_same = (self.models[candidates.size] == candidates).all(axis=1)
        return int(self.counts[candidates.size][is_same].sum())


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


def _models_by_size(
    problem: PenalizedProblem, scheme: Scheme, finder: ModelFinder, max_size: int, numbers: range
) -> tuple[list[Ints], int]:
    """Return a batch's models for each size, and how many of its paths stopped early."""
    models = finder(*problem.imputed_for(scheme(numbers), numbers), max_size)
    return [models.of_size(size) for size in range(max_size + 1)], models.n_unconverged


def check_bootstrap_memory(n_boot: int, max_size: int) -> None:
    check_memory(
        n_boot * 8.0 * (max_size + 1) * (max_size / 2 + 2),
        f"Keeping n_boot={n_boot:,} resamples' models of sizes up to {max_size}",
        "Lower n_boot or max_size",
    )


def bootstrap(
    problem: PenalizedProblem,
    scheme: Scheme,
    finder: ModelFinder,
    max_size: int,
    n_boot: int,
    options: Options,
    earlier: Frequencies | None = None,
) -> Frequencies:
    """Count the models of `n_boot` resamples, of which the first may be counted in `earlier`."""
    check_bootstrap_memory(n_boot, max_size)
    task = partial(_models_by_size, problem, scheme, finder, max_size)
    size = problem.batch_size(max_size)
    first = earlier.n_boot if earlier else 0
    if scheme.of_grams:  # these take less time than it would to send them anywhere
        size = BLOCK_BATCH
        options = replace(options, n_jobs=1)
    batches = map_batches(task, n_boot, size, options, "resamples", first)
    if earlier is not None:
        drawn = [m.repeat(c, axis=0) for m, c in zip(earlier.models, earlier.counts, strict=True)]
        batches.append((drawn, earlier.n_unconverged))
    tallies = [tally(np.concatenate(drawn)) for drawn in zip(*(b[0] for b in batches), strict=True)]
    return Frequencies(
        n_boot=n_boot,
        models=[models for models, _ in tallies],
        counts=[counts for _, counts in tallies],
        n_unconverged=sum(unconverged for _, unconverged in batches),
    )
