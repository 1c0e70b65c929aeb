"""Settle, on the full data, what every resample shares: screening, the ridge, and λ₂."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from wmfstats._options import Options
from wmfstats._paths.batch import Batch, Samples, make_batch
from wmfstats._paths.full_path import follow
from wmfstats._paths.likelihood_scale import (
    degrees_of_freedom,
    fitted_means,
    minus_two_log_likelihood,
    pearson_dispersion,
)
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.problem import Problem
from wmfstats._paths.ridge import gcv_strength
from wmfstats._paths.screening import screen
from wmfstats._paths.trace import (
    COUNTING,
    EXACT,
    Recipe,
    counting_precision,
    plain_weights,
    screened_batch,
)

L2_GRID = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)
GENEROUS_SCREEN = 100


def is_wide(problem: Problem) -> bool:
    return problem.layout.size - problem.has_intercept >= problem.n_rows


def _screened_units(problem: Problem, options: Options) -> int | None:
    if options.screen is False or (options.screen == "auto" and not is_wide(problem)):
        return None
    n_rows, wanted = problem.n_rows, options.screen
    if wanted == "auto":
        # The usual n / log n can be filled by one block of correlated columns, so keep more.
        wanted = min(n_rows // 2, max(GENEROUS_SCREEN, int(n_rows / math.log(n_rows))))
    return int(wanted) if int(wanted) < problem.n_units else None


def _largest_size(problem: Problem, options: Options, n_screened: int | None) -> int:
    """Leave every model a residual degree of freedom, and wide data half of theirs."""
    room = problem.n_rows - problem.n_kept - 1
    wanted = options.max_size
    if wanted is None:
        wanted = max(1, room // 2) if is_wide(problem) else room
    return max(0, min(wanted, room, n_screened or problem.n_units))


def _untuned_recipe(problem: Problem, options: Options) -> Recipe:
    """Fit the kept columns alone."""
    family, coefs = problem.family, np.zeros(problem.layout.size)
    if problem.has_intercept and not family.is_gaussian:
        level = family.link(np.array(problem.weights @ problem.y))
        coefs[0] = level - problem.weights @ problem.offset
    kept = np.arange(problem.n_kept)
    if problem.n_kept > problem.has_intercept or (kept.size and problem.offset.any()):
        batch = make_batch(problem, Samples.full(problem), np.zeros((1, 0), np.int64))
        # The faint ridge keeps this starting point finite if the kept columns separate the classes.
        ridge = np.where(kept >= problem.has_intercept, 1e-6, 0.0)
        coefs[kept] = batch.smooth_fit(np.zeros((1, kept.size)), ridge, coefs[None, kept], EXACT)[0]
    mean = fitted_means(problem, kept, coefs[kept])
    n_screened = _screened_units(problem, options)
    return Recipe(
        penalty=PENALTIES[options.penalty],
        gamma=options.gamma,
        l2=options.l2 or 0.0,
        pilot_strength=0.0,
        n_screened=n_screened,
        largest_size=_largest_size(problem, options, n_screened),
        null_coefs=coefs,
        null_mean=mean,
        null_variance=float(problem.weights @ family.variance(mean)),
        pilot_start=coefs,
    )


def _with_ridge_pilot(batch: Batch, recipe: Recipe) -> Recipe:
    problem = batch.problem
    if problem.family.is_gaussian:
        return replace(recipe, pilot_strength=gcv_strength(batch))
    # A standard normal prior on each standardised coefficient: finite even under separation.
    strength, start = 1.0 / problem.n_trials, recipe.null_coefs
    if recipe.n_screened is None:
        start = batch.ridge_fit(strength, start[None], COUNTING)[0]
    return replace(recipe, pilot_strength=strength, pilot_start=start)


def _with_elastic_net(batch: Batch, recipe: Recipe, grid: tuple[float, ...]) -> Recipe:
    """Choose λ₂ and the pilot's λ₁ together, by the BIC of the plain elastic net."""
    problem, factors = batch.problem, batch.factors(plain_weights(batch))
    precision = counting_precision(problem, recipe)
    paths = [follow(batch, replace(recipe, l2=l2), factors, precision) for l2 in grid]
    dispersion = pearson_dispersion(problem, paths[0].positions, paths[0].coefs[-1])
    best, chosen, cost = math.inf, recipe, math.log(problem.n_trials)
    for l2, path in zip(grid, paths, strict=True):
        misfit = minus_two_log_likelihood(problem, path.loss, dispersion)
        for knot in range(misfit.size):
            price = cost * degrees_of_freedom(batch, path, l2, knot)
            if misfit[knot] + price < best:
                best = misfit[knot] + price
                chosen = replace(recipe, l2=l2, pilot_strength=float(path.lambdas[knot]))
            if misfit.min() + price > best + 2.0 * cost:
                break  # even the best fit could not pay for so many columns
    return chosen


def tune(problem: Problem, options: Options) -> tuple[Problem, Recipe, Batch]:
    """Return the problem (cut down if screened once), its recipe, and the full data as a batch."""
    recipe, full = _untuned_recipe(problem, options), Samples.full(problem)
    if recipe.n_screened is not None and not options.rescreen:
        units = screen(problem, full, recipe.null_mean, recipe.n_screened)[0]
        coefs = recipe.null_coefs[problem.positions_of(units)]
        problem = problem.with_units(units)
        recipe = replace(recipe, n_screened=None, null_coefs=coefs, pilot_start=coefs)
    batch = screened_batch(problem, recipe, full)
    if recipe.penalty.pilot == "ridge":
        recipe = _with_ridge_pilot(batch, recipe)
    elif recipe.penalty.pilot == "enet" or (recipe.penalty.has_l2 and options.l2 is None):
        recipe = _with_elastic_net(batch, recipe, L2_GRID if options.l2 is None else (options.l2,))
    return problem, recipe, batch
