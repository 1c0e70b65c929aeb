"""The path on the full data, with a row for every transition point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._paths.batch import Batch, GramBatch, Samples, make_batch
from wmfstats._paths.kernels.knots import NOT_CONVERGED, Reach
from wmfstats._paths.problem import CELLS_PER_BLOCK, Problem
from wmfstats._paths.trace import EXACT, Recipe, as_paths, penalty_factors, solve


@dataclass(frozen=True, eq=False)
class FullPath:
    units: Ints  # the units that passed screening
    positions: Ints
    coefs: Floats  # knots × positions
    members: Bools  # knots × units
    lambdas: Floats
    loss: Floats  # mean deviance at each knot, on the problem's scale
    converged: bool

    @property
    def sizes(self) -> Ints:
        return self.members.sum(axis=1)

    def model(self, knot: int) -> Ints:
        return self.units[self.members[knot]]

    def last_knot(self, size: int) -> int:
        """Return the last step of this size or, if the path skips it, of the next size down."""
        sizes = self.sizes
        return int(np.flatnonzero(sizes == sizes[sizes <= size].max())[-1])


def mean_deviance(problem: Problem, positions: Ints, coefs: Floats, rows: Ints) -> Floats:
    """Return each model's weighted mean deviance over these rows."""
    total, length = np.zeros(len(coefs)), max(256, CELLS_PER_BLOCK // len(coefs))
    for start in range(0, rows.size, length):
        chunk = rows[start : start + length]
        eta = problem.linear_predictors(positions, coefs, chunk)
        total += problem.family.deviance(problem.y[chunk], eta) @ problem.weights[chunk]
    return np.maximum(total, 0.0) / problem.weights[rows].sum()


def training_loss(batch: Batch, coefs: Floats) -> Floats:
    """Return each model's mean deviance on the full data, which `batch` must hold."""
    if isinstance(batch, GramBatch):
        fitted_squares = ((coefs @ batch.grams[0, :-1, :-1]) * coefs).sum(axis=1)
        return np.maximum(
            batch.y_squares[0] - 2.0 * coefs @ batch.products[0] + fitted_squares, 0.0
        )
    return mean_deviance(batch.problem, batch.positions[0], coefs, np.arange(batch.problem.n_rows))


def follow(batch: Batch, recipe: Recipe, factors: Floats, precision: float = EXACT) -> FullPath:
    reach = Reach(recipe.largest_size, 0.0, precision, True)
    paths = as_paths(batch, solve(batch, recipe, factors, reach))
    reached = paths.reached[0].copy()
    reached[0] = True
    coefs = paths.coefs[0, reached]
    # Terms may be so wide that a model of the largest size leaves no degree of freedom.
    refittable = np.count_nonzero(coefs, axis=1) <= max(
        batch.problem.n_rows - 1, batch.problem.n_kept
    )
    return FullPath(
        units=batch.units[0],
        positions=batch.positions[0],
        coefs=coefs[refittable],
        members=paths.members[0, reached][refittable],
        lambdas=paths.lambdas[0, reached][refittable],
        loss=training_loss(batch, coefs[refittable]),
        converged=bool(paths.status[0] != NOT_CONVERGED),
    )


def penalized_estimate(problem: Problem, recipe: Recipe, path: FullPath, units: Ints) -> Floats:
    """Return the penalised coefficients of a model, at `problem.positions_of(units)`.

    The most frequent model need not lie on the full-data path. It is then fitted alone, with
    the full-data weights, at the λ where that path has as many units; λ is halved until all of
    its units are in.
    """
    positions = problem.positions_of(units)
    for knot in np.flatnonzero(path.sizes == units.size)[::-1]:
        if np.array_equal(path.model(knot), units):
            return path.coefs[knot, np.searchsorted(path.positions, positions)]
    batch = make_batch(problem, Samples.full(problem), np.union1d(path.units, units)[None])
    inside = np.isin(batch.positions[0], positions)
    factors = np.where(inside, penalty_factors(batch, recipe, EXACT), np.inf)
    lam = float(path.lambdas[path.last_knot(units.size)])
    for _ in range(60):
        knots = solve(batch, recipe, factors, Reach(units.size, lam, EXACT, False), end_only=True)
        if as_paths(batch, knots).members.sum() == units.size or lam == 0.0:
            break
        lam /= 2.0
    return knots.coefs[0, 0, inside]
