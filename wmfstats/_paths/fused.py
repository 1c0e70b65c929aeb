"""The fused lasso (Tibshirani and others, 2005), whose models are runs of neighbouring columns.

Its penalty is λ (Σ |βⱼ₊₁ − βⱼ| + SPARSITY Σ |βⱼ|). Any β is a stack of level intervals, and its
penalty is the least total of their heights times their own penalties. So its exact path is that
of a lasso on the sums of every interval of columns, which LARS follows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._kernels import compiled
from wmfstats._kernels.knots import NOT_CONVERGED, Knots, PathLimits
from wmfstats._kernels.samples import INTERVALS
from wmfstats._options import Options
from wmfstats._paths import tuning
from wmfstats._paths.averaging import Member, sizes_to_try
from wmfstats._paths.batch import Samples
from wmfstats._paths.columns import Columns
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.problem import LARGEST_SLOW_BATCH, PenalizedProblem
from wmfstats._paths.ridge import partial_out
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import Paths, PathSettings
from wmfstats._tolerances import EXACT, NEGLIGIBLE

SPARSITY = 0.3
MOST_RUNS = 15  # unless max_size says otherwise


@dataclass(frozen=True, eq=False)
class Runs(Columns):
    """Columns in the formula's order. A model lists a code for each of its runs."""

    def code(self, start: Any, stop: Any) -> Any:
        """Return the integer that identifies the run from `start` up to, but without, `stop`."""
        return start * (self.n_candidates + 1) + stop

    def spans(self, codes: Any) -> tuple[Ints, Ints]:
        """Return where each run starts and stops, counting from the first column not kept."""
        return np.divmod(np.asarray(codes, np.int64), self.n_candidates + 1)

    def ties(self, codes: Any) -> Floats:
        """Return solver columns × (kept columns and runs): 1 where a column is in one."""
        kept = np.arange(self.n_kept)
        run_starts, run_stops = self.spans(codes)
        starts = np.append(kept, self.n_kept + run_starts)
        stops = np.append(kept + 1, self.n_kept + run_stops)
        columns = np.arange(self.count)[:, None]
        return ((columns >= starts) & (columns < stops)).astype(float)

    def solver_columns_of(self, candidates: Ints) -> Ints:
        return np.flatnonzero(self.ties(candidates).any(axis=1))

    def inclusion(self, models: Ints, counts: Ints) -> Floats:
        """Return, for each column not kept, the total count of the models that cover it."""
        starts, stops = self.spans(models.ravel())
        by_run = counts.repeat(models.shape[1])
        opened = np.bincount(starts, by_run, self.n_candidates + 1)
        closed = np.bincount(stops, by_run, self.n_candidates + 1)
        return np.cumsum(opened - closed, dtype=float)[:-1]


def runs_of(data: StandardizedData) -> Runs:
    """Return the columns of a fused lasso's data, typed as `Runs`."""
    assert isinstance(data.columns, Runs)
    return data.columns


def summed(values: Floats, axis: int) -> Floats:
    """Return sums from the start along an axis, led by zeros, so that a run's is a difference."""
    return np.insert(np.cumsum(values, axis=axis), 0, 0.0, axis=axis)


class _Points(NamedTuple):
    """One sample's path, at the last point with each number of intervals."""

    models: list[Ints]
    coefs: Floats
    lambdas: Floats
    status: int


def _interval_path(gram: Floats, max_intervals: int) -> tuple[Floats, Floats, int]:
    """Return the slopes and λ at each point, and the status. The response is last in `gram`."""
    n_columns = len(gram) - 1
    starts, stops = np.triu_indices(n_columns + 1, 1)
    n_jumps = (starts > 0).astype(float) + (stops < n_columns)  # none at either end of the row
    factors = (n_jumps + SPARSITY * (stops - starts))[None]
    sums = summed(summed(gram[:-1, :-1], 0), 1)
    response_sums = summed(gram[-1, :-1], 0)
    products = response_sums[stops] - response_sums[starts]
    out = Knots(
        coefs=np.zeros((1, max_intervals + 1, starts.size)),
        lambdas=np.full((1, max_intervals + 1), np.nan),
        status=np.zeros(1, np.int64),
    )
    limits = PathLimits(max_size=max_intervals, precision=EXACT)
    compiled.lars_paths(
        sums[None], INTERVALS, products[None], factors, np.zeros_like(factors), limits, out
    )

    n_points = np.isfinite(out.lambdas[0]).sum()
    order = np.argsort(-out.lambdas[0])[:n_points]
    slopes = np.zeros((max(n_points, 1), n_columns))
    for row, heights in zip(slopes, out.coefs[0, order], strict=False):
        for interval in np.flatnonzero(heights):
            row[starts[interval] : stops[interval]] += heights[interval]
    lambdas = out.lambdas[0, order] if n_points else np.zeros(1)
    return slopes, lambdas, int(out.status[0])


def _level_stretches(runs: Runs, slopes: Floats) -> Ints:
    """Return the codes of the stretches over which the slopes are level and not zero."""
    starts = np.flatnonzero(np.abs(np.diff(slopes, prepend=np.inf)) > NEGLIGIBLE)
    stops = np.append(starts[1:], slopes.size)[: starts.size]
    return runs.code(starts, stops)[np.abs(slopes[starts]) > NEGLIGIBLE]


def _points(runs: Runs, gram: Floats, max_size: int) -> _Points:
    """Follow the path, and keep its models of at most `max_size` runs."""
    rest, kept_slopes = partial_out(gram, runs.n_kept)
    slopes, lambdas, status = _interval_path(rest, 2 * max_size + 2)
    kept_coefs = kept_slopes[:, -1] - slopes @ kept_slopes[:, :-1].T
    coefs = np.hstack([kept_coefs, slopes])
    models = [_level_stretches(runs, row) for row in slopes]
    small = [k for k, model in enumerate(models) if model.size <= max_size]
    return _Points([models[k] for k in small], coefs[small], lambdas[small], status)


class FusedProblem(PenalizedProblem):
    """The fused lasso's problem, whose models are made of runs."""

    @classmethod
    def tuned(cls, data: StandardizedData, options: Options) -> PenalizedProblem:
        """Tune without screening, since every column has its place in the order."""
        largest = tuning.largest_size(data, options.max_size, None)
        if options.max_size is None:
            largest = min(largest, MOST_RUNS)
        n_columns = data.columns.n_candidates
        check_memory(
            16.0 * (2 * largest + 8) * n_columns**2 / 2,
            f"The fused lasso on {n_columns:,} columns",
            "Average neighbouring columns, lower max_size",
        )
        return cls(*tuning.tune(data, options, None, largest))

    def _follow_full_path(self) -> FullPath:
        data = self.data
        points = _points(runs_of(data), data.gram, self.settings.largest_size)
        codes = np.unique(np.concatenate(points.models))
        every_column = np.arange(data.columns.count)
        return FullPath(
            candidates=codes,
            solver_columns=every_column,
            coefs=points.coefs,
            members=np.array([np.isin(codes, model) for model in points.models]),
            lambdas=points.lambdas,
            loss=data.mean_deviance(every_column, points.coefs, np.arange(data.n_solver_rows)),
            converged=points.status != NOT_CONVERGED,
        )

    def _estimate_off_the_path(self, path: FullPath, candidates: Ints) -> Floats:
        """Average the path's estimate of that size over each run."""
        runs = runs_of(self.data)
        ties = runs.ties(candidates)
        by_run = path.coefs[path.last_knot(candidates.size)] @ ties / ties.sum(axis=0)
        return (ties @ by_run)[runs.solver_columns_of(candidates)]

    def path_degrees_of_freedom(self) -> Floats:
        return self.path.sizes.astype(float)

    def liberal_size(self) -> int:
        return self.settings.largest_size

    @property
    def has_cross_products(self) -> bool:
        return False

    def by_size(self, samples: Samples, max_size: int, models_only: bool = False) -> Paths:
        """Return each sample's model of every size. A size k has k places of its own for codes."""
        data = self.data
        n_paths = len(samples)
        sizes = np.arange(max_size + 1)
        places_of_size = sizes.repeat(sizes) == sizes[:, None]
        codes = np.zeros((n_paths, places_of_size.shape[1]), np.int64)
        coefs = np.zeros((n_paths, sizes.size, data.columns.count))
        lambdas = np.full((n_paths, sizes.size), np.nan)
        status = np.zeros(n_paths, np.int64)
        for b, weights in enumerate(samples.weights(data)):
            grams = data.matrix.grams(
                data.columns.order[None], samples.y, weights[None], np.float64
            )
            points = _points(runs_of(data), grams[0], max_size)
            status[b] = points.status
            for model, point, lam in zip(points.models, points.coefs, points.lambdas, strict=True):
                codes[b, places_of_size[model.size]] = model
                coefs[b, model.size] = point
                lambdas[b, model.size] = lam
        members = places_of_size & np.isfinite(lambdas)[:, :, None]
        every_column = np.tile(np.arange(data.columns.count), (n_paths, 1))
        return Paths(codes, every_column, coefs, members, lambdas, status)

    def path_work(self) -> float:
        return super().path_work() + 40.0 * self.data.columns.count**3

    def _largest_batch(self) -> int:
        return LARGEST_SLOW_BATCH

    def to_average(self, largest_size: int) -> list[PenalizedProblem]:
        """Return only the fused lasso, since other penalties would ignore the columns' order."""
        largest = min(self.settings.largest_size, largest_size)
        return [FusedProblem(self.data, replace(self.settings, largest_size=largest))]

    def fits_to_average(self, penalties: list[PathSettings], samples: Samples) -> list[Member]:
        """Return the penalised fits alone. The solvers cannot tie columns, so cannot refit."""
        (settings,) = penalties
        sizes = sizes_to_try(settings)
        paths = self.by_size(samples, int(sizes[-1]), models_only=True)
        return [Member(paths.solver_columns, paths.coefs_of_every_size()[:, sizes])]
