"""Screen, estimate the adaptive weights, and follow the path: the same steps for every sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._paths.batch import BATCH_BYTES, Batch, Samples, make_batch, uses_gram
from wmfstats._paths.kernels.descent import L1
from wmfstats._paths.kernels.knots import Knots, Reach
from wmfstats._paths.penalties import Penalty
from wmfstats._paths.problem import Problem
from wmfstats._paths.screening import screen

EXACT = 1e-9  # precision of the full-data path
COUNTING = 1e-3  # of a resample's: enough to order its transitions, as a last step refines it
DESCENT_COUNTING = 1e-4  # coordinate descent has no such last step
LARGEST_BATCH = 256
LARGEST_DESCENT_BATCH = 8  # its paths take longer, and Ctrl-C waits for a batch to end


@dataclass(frozen=True, eq=False)
class Recipe:
    """What is settled once, on the full data, and shared by every resample and fold."""

    penalty: Penalty
    gamma: float
    l2: float
    pilot_strength: float  # the ridge's strength, or the pilot elastic net's λ
    n_screened: int | None  # units that each sample keeps
    largest_size: int
    null_coefs: Floats  # by position: the fit of the kept columns alone
    null_mean: Floats  # its fitted means
    null_variance: float  # their mean variance: the loss's curvature in a standardised column
    pilot_start: Floats  # by position


@dataclass(frozen=True, eq=False)
class Paths:
    """A batch of paths, with a slot for each size or for each transition point."""

    units: Ints  # samples × the units that the sample could choose from
    positions: Ints  # samples × columns
    coefs: Floats  # samples × slots × columns, rescaled if the penalty asks for it
    members: Bools  # samples × slots × units
    lambdas: Floats  # samples × slots; NaN where the path has no such model
    status: Ints

    @property
    def reached(self) -> Bools:
        return ~np.isnan(self.lambdas)


def _uses_descent(problem: Problem, recipe: Recipe) -> bool:
    return problem.is_grouped or recipe.penalty.shape != L1


def batch_size(problem: Problem, recipe: Recipe, max_size: int) -> int:
    """Size batches to the processor's cache. The result must not depend on the number of jobs."""
    width, screening = problem.layout.size, 0
    if recipe.n_screened is not None:
        if problem.is_grouped:
            return 1
        width, screening = problem.n_kept + recipe.n_screened, problem.layout.size
    held = width * (width if uses_gram(problem, width) else problem.n_rows)
    cells = held + width * (max_size + 8) + 2 * problem.n_rows + screening
    largest = LARGEST_DESCENT_BATCH if _uses_descent(problem, recipe) else LARGEST_BATCH
    return int(np.clip(BATCH_BYTES // (8 * cells), 1, largest))


def screened_batch(problem: Problem, recipe: Recipe, samples: Samples) -> Batch:
    if recipe.n_screened is None:
        return make_batch(problem, samples, np.arange(problem.n_units)[None])
    return make_batch(
        problem, samples, screen(problem, samples, recipe.null_mean, recipe.n_screened)
    )


def plain_weights(batch: Batch) -> Floats:
    """Weight a unit by the root of its width, so that wide and narrow noise enter alike."""
    return np.sqrt(batch.widths).repeat(batch.widths)


def solve(
    batch: Batch, recipe: Recipe, factors: Floats, reach: Reach, end_only: bool = False
) -> Knots:
    """Follow the recipe's penalty, and undo the elastic net's double shrinkage."""
    problem = batch.problem
    knots = batch.paths(
        factors,
        problem.family.ridge_curvature * recipe.l2 * batch.spread**2,
        batch.at_positions(recipe.null_coefs),
        reach,
        shape=recipe.penalty.shape,
        curvature=recipe.null_variance,
        end_only=end_only,
    )
    if recipe.l2 > 0.0:
        slopes = knots.coefs[:, :, problem.n_kept :]
        if problem.has_intercept:  # rescale about the sample's own means
            shift = slopes @ batch.means[:, problem.n_kept :, None]
            knots.coefs[:, :, 0] -= recipe.l2 * shift[:, :, 0]
        slopes *= 1.0 + recipe.l2
    return knots


def pilot_estimate(batch: Batch, recipe: Recipe, precision: float) -> Floats:
    if recipe.penalty.pilot == "ridge":
        start = batch.at_positions(recipe.pilot_start)
        return batch.ridge_fit(recipe.pilot_strength, start, precision)
    reach = Reach(recipe.largest_size, recipe.pilot_strength, precision, False)
    return solve(batch, recipe, batch.factors(plain_weights(batch)), reach, end_only=True).coefs[
        :, 0
    ]


def penalty_factors(batch: Batch, recipe: Recipe, precision: float) -> Floats:
    weights = plain_weights(batch)
    if recipe.penalty.pilot is not None and recipe.gamma > 0.0:
        pilot = pilot_estimate(batch, recipe, precision)
        magnitude = np.sqrt(batch.unit_means(pilot**2)) * batch.spread
        floor = 1.0 / batch.problem.n_rows if recipe.penalty.pilot == "enet" else 1e-15
        weights = weights * (magnitude + floor) ** -recipe.gamma
    return batch.factors(weights)


def as_paths(batch: Batch, knots: Knots) -> Paths:
    n_kept, n_paths = batch.problem.n_kept, len(knots.status)
    members = knots.coefs[:, :, n_kept:] != 0.0
    if batch.problem.is_grouped:
        members = np.logical_or.reduceat(members, batch.starts[n_kept:-1] - n_kept, axis=2)
    units, positions = (
        np.broadcast_to(a, (n_paths, a.shape[1])) for a in (batch.units, batch.positions)
    )
    return Paths(units, positions, knots.coefs, members, knots.lambdas, knots.status)


def counting_precision(problem: Problem, recipe: Recipe) -> float:
    return DESCENT_COUNTING if _uses_descent(problem, recipe) else COUNTING


def trace_by_size(
    problem: Problem, recipe: Recipe, samples: Samples, max_size: int, models_only: bool = False
) -> Paths:
    """Return each sample's estimate at its last step of every size up to `max_size`."""
    batch, precision = screened_batch(problem, recipe, samples), counting_precision(problem, recipe)
    factors = penalty_factors(batch, recipe, precision)
    return as_paths(
        batch, solve(batch, recipe, factors, Reach(max_size, 0.0, precision, False, models_only))
    )
