"""The path on the full data, with a row for every transition point."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.knots import NOT_CONVERGED, PathLimits
from wmfstats._kernels.likelihood import SampleRows
from wmfstats._paths.batch import BATCH_BYTES, Batch, Samples
from wmfstats._paths.fused import fused_points
from wmfstats._paths.matrix import CELLS_PER_BLOCK
from wmfstats._paths.quadratic import shortlist
from wmfstats._paths.runs import RunData
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, as_paths, penalty_factors, screened_batch, solve
from wmfstats._tolerances import EXACT, HELD_OUT

EARLY_SLACK = 5  # sizes


@dataclass(frozen=True, eq=False)
class FullPath:
    candidates: Ints  # the candidates that passed screening
    solver_columns: Ints
    coefs: Floats  # knots × solver columns
    members: Bools  # knots × candidates
    lambdas: Floats
    loss: Floats  # mean deviance at each knot, on the standardised scale
    converged: bool

    @property
    def sizes(self) -> Ints:
        return self.members.sum(axis=1)

    def model(self, knot: int) -> Ints:
        """Return the candidates that are in at a knot."""
        return self.candidates[self.members[knot]]

    def last_knot(self, size: int) -> int:
        """Return the last step of this size or, if the path skips it, of the next size down."""
        sizes = self.sizes
        return int(np.flatnonzero(sizes == sizes[sizes <= size].max())[-1])


def mean_deviance(
    data: StandardizedData,
    solver_columns: Ints,
    coefs: Floats,
    rows: Ints,
    beside: Bools | None = None,
) -> Floats:
    """Return each model's weighted mean deviance over these rows.

    Where rows share risk sets, it is what they add to the deviance of the rows `beside` them
    (Verweij and van Houwelingen, 1993).
    """
    family = data.family
    total = np.zeros(len(coefs))
    if family.has_times:
        eta = data.linear_predictors(solver_columns, coefs, slice(None))
        weights = np.zeros(data.n_rows) if beside is None else data.weights * beside
        total -= 0.0 if beside is None else family.deviance(data.y, eta, weights)
        weights[rows] = data.weights[rows]
        total += family.deviance(data.y, eta, weights)
    else:
        length = max(256, CELLS_PER_BLOCK // len(coefs)) * data.rows_per_case
        for chunk in np.split(rows, range(length, rows.size, length)):
            eta = data.linear_predictors(solver_columns, coefs, chunk)
            total += family.deviance(data.y[chunk], eta, data.weights[chunk])
    return np.maximum(total, 0.0) / data.weights[rows].sum()


def training_loss(batch: Batch, coefs: Floats) -> Floats:
    """Return each model's mean deviance on the full data, which `batch` must hold."""
    if batch.gram is not None:
        fitted_squares = ((coefs @ batch.gram[:-1, :-1]) * coefs).sum(axis=1)
        return np.maximum(
            batch.gram[-1, -1] - 2.0 * coefs @ batch.gram[-1, :-1] + fitted_squares, 0.0
        )
    data = batch.data
    rows = batch.content
    if isinstance(rows, SampleRows) and coefs.shape[0] * data.n_rows <= BATCH_BYTES:
        eta = coefs @ rows.z[0, :, : data.n_rows] + data.offset
        return np.maximum(data.family.deviance(data.y, eta, data.weights), 0.0)
    return mean_deviance(data, batch.solver_columns[0], coefs, np.arange(data.n_rows))


def follow(
    batch: Batch, settings: PathSettings, factors: Floats, precision: float = EXACT
) -> FullPath:
    """Follow the path of a batch that holds the full data, keeping every transition."""
    limits = PathLimits(max_size=settings.largest_size, precision=precision, every_knot=True)
    paths = as_paths(batch, solve(batch, settings, factors, limits))
    reached = paths.reached[0].copy()
    reached[:-1] &= paths.lambdas[0, :-1] != paths.lambdas[0, 1:]  # tied transitions are one
    reached[0] = True
    coefs = paths.coefs[0, reached]
    # Terms may be so wide that a model of the largest size leaves no degree of freedom.
    refittable = np.count_nonzero(coefs, axis=1) <= max(
        batch.data.n_rows - batch.data.rows_per_case, batch.data.n_kept
    )
    refittable &= paths.members[0, reached].sum(axis=1) <= settings.largest_size  # with parents
    return FullPath(
        candidates=batch.candidates[0],
        solver_columns=batch.solver_columns[0],
        coefs=coefs[refittable],
        members=paths.members[0, reached][refittable],
        lambdas=paths.lambdas[0, reached][refittable],
        loss=training_loss(batch, coefs[refittable]),
        converged=bool(paths.status[0] != NOT_CONVERGED),
    )


def _fused_path(data: RunData, settings: PathSettings) -> FullPath:
    models, coefs, lambdas, status = fused_points(data, data.gram, settings.largest_size)
    runs = np.unique(np.concatenate(models))
    every = np.arange(data.column_order.size)
    members = np.array([np.isin(runs, model) for model in models])
    loss = mean_deviance(data, every, coefs, np.arange(data.n_rows))
    return FullPath(runs, every, coefs, members, lambdas, loss, status != NOT_CONVERGED)


def full_path(data: StandardizedData, settings: PathSettings) -> FullPath:
    """Screen, weight and follow the path on all the rows."""
    if isinstance(data, RunData):
        return _fused_path(data, settings)
    batch = screened_batch(data, settings, Samples.full(data))
    return follow(batch, settings, penalty_factors(batch, settings, EXACT))


def early_path(data: StandardizedData, settings: PathSettings, gram: Floats) -> FullPath:
    """Follow a tall GLM's path only as far as BIC would go on its quadratic model, and a little."""
    rough = Batch(data, Samples.of_grams(gram[None]), np.arange(data.n_candidates)[None])
    path = follow(rough, settings, penalty_factors(rough, settings, EXACT), HELD_OUT)
    values = data.n_trials * path.loss + math.log(data.n_trials) * path.sizes
    size = int(path.sizes[np.argmin(values)]) + EARLY_SLACK
    batch, factors = shortlist(data, settings, gram, Samples.full(data), size)
    return follow(batch, replace(settings, largest_size=min(size, settings.largest_size)), factors)


def penalized_estimate(
    data: StandardizedData, settings: PathSettings, path: FullPath, candidates: Ints
) -> Floats:
    """Return the penalised coefficients of a model, at `data.solver_columns_of(candidates)`.

    The most frequent model need not lie on the full-data path. It is then fitted alone, with
    the full-data weights, at the λ where that path has as many candidates; λ is halved until all of
    its candidates are in.
    """
    solver_columns = data.solver_columns_of(candidates)
    for knot in np.flatnonzero(path.sizes == candidates.size)[::-1]:
        if np.array_equal(path.model(knot), candidates):
            return path.coefs[knot, np.searchsorted(path.solver_columns, solver_columns)]
    if isinstance(data, RunData):  # the path's estimate of that size, averaged over each run
        ties = data.ties(candidates)
        by_run = path.coefs[path.last_knot(candidates.size)] @ ties / ties.sum(axis=0)
        return (ties @ by_run)[solver_columns]
    batch = Batch(
        data, Samples.full(data), np.union1d(path.candidates, candidates)[None], settings.solver
    )
    inside = np.isin(batch.solver_columns[0], solver_columns)
    factors = np.where(inside, penalty_factors(batch, settings, EXACT), np.inf)
    lam = float(path.lambdas[path.last_knot(candidates.size)])
    for _ in range(60):
        knots = solve(
            batch,
            settings,
            factors,
            PathLimits(max_size=candidates.size, precision=EXACT, lambda_min=lam),
            end_only=True,
        )
        if as_paths(batch, knots).members.sum() == candidates.size or lam == 0.0:
            break
        lam /= 2.0
    return knots.coefs[0, 0, inside]
