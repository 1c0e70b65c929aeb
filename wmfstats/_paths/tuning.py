"""Settle, on the full data, what every resample shares: screening, the ridge, and λ₂."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from wmfstats._options import Options
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.full_path import follow
from wmfstats._paths.likelihood_scale import (
    degrees_of_freedom,
    deviance_divisor,
    minus_two_log_likelihood,
)
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.quadratic import is_tall, ridge_estimate
from wmfstats._paths.ridge import gcv_strength
from wmfstats._paths.screening import screen
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, plain_weights, screened_batch
from wmfstats._tolerances import COUNTING, EXACT, HELD_OUT

L2_GRID = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)
GENEROUS_SCREEN = 100
LARGEST_SCREEN = 300


def screening_size(data: StandardizedData, options: Options) -> int | None:
    """Return how many candidates screening keeps, or None if it keeps all."""
    if options.screen is False or (options.screen == "auto" and not data.is_wide):
        return None
    wanted = options.screen
    if wanted == "auto":
        # The usual n / log n can be filled by one block of correlated columns, so keep more.
        usual = int(data.n_cases / math.log(data.n_cases))
        wanted = min(max(usual, GENEROUS_SCREEN), data.n_cases // 2, LARGEST_SCREEN)
    return int(wanted) if int(wanted) < data.columns.n_candidates else None


def largest_size(data: StandardizedData, wanted: int | None, n_screened: int | None) -> int:
    """Return the largest model size to follow.

    Every model keeps a residual degree of freedom. By default, in wide data, it keeps half of them.
    """
    room = data.n_cases - data.cases.columns.n_kept - 1
    if wanted is None:
        wanted = max(1, room // 2) if data.is_wide else room
    return max(0, min(wanted, room, n_screened or data.columns.n_candidates))


def _untuned_settings(
    data: StandardizedData, options: Options, n_screened: int | None, largest: int
) -> PathSettings:
    """Fit the kept columns alone."""
    family = data.family
    coefs = np.zeros(data.columns.count)
    if data.columns.has_intercept and not family.is_least_squares:
        coefs[0] = family.null_intercept(data.y, data.weights, data.offset)
    kept = np.arange(data.columns.n_kept)
    if data.columns.n_kept > data.columns.has_intercept or (kept.size and data.offset.any()):
        batch = Batch(data, Samples.full(data), np.zeros((1, 0), np.int64), options.solver)
        # The faint ridge keeps this starting point finite if the kept columns separate the classes.
        ridge = np.where(kept >= data.columns.has_intercept, 1e-6, 0.0)
        coefs[kept] = batch.smooth_fit(np.zeros((1, kept.size)), ridge, coefs[None, kept], EXACT)[0]
    scores, information = data.score_and_information(
        data.linear_predictors(kept, coefs[None, kept], slice(None))[0]
    )
    return PathSettings(
        penalty=PENALTIES[options.penalty],
        gamma=options.gamma,
        l2=options.l2 or 0.0,
        pilot_strength=0.0,
        n_screened=n_screened,
        largest_size=largest,
        null_coefs=coefs,
        null_mean=data.y - scores / data.weights,
        null_variance=float(information.sum()),
        pilot_start=coefs,
        solver=options.solver,
        shape=family.shape,
        follows_every_size=options.max_size is not None,
    )


def _with_ridge_pilot(data: StandardizedData, settings: PathSettings) -> PathSettings:
    """Settle the strength of the ridge behind the adaptive weights, and a start for it."""
    batch = partial(screened_batch, data, settings, Samples.full(data))
    if data.family.is_least_squares:
        return replace(settings, pilot_strength=gcv_strength(batch()))
    # A standard normal prior on each standardised coefficient: finite even under separation.
    strength = 1.0 / data.effective_trials
    start = settings.null_coefs
    if settings.n_screened is None and is_tall(data):
        start = ridge_estimate(data, strength, start)
    elif settings.n_screened is None:
        start = batch().ridge_fit(strength, start[None], COUNTING)[0]
    return replace(settings, pilot_strength=strength, pilot_start=start)


def _with_elastic_net(
    batch: Batch, settings: PathSettings, grid: tuple[float, ...]
) -> PathSettings:
    """Choose λ₂ and the pilot's λ₁ together, by the BIC of the plain elastic net."""
    data = batch.data
    factors = batch.factors(plain_weights(batch))
    paths = [follow(batch, replace(settings, l2=l2), factors, HELD_OUT) for l2 in grid]
    dispersion = deviance_divisor(data, paths[0].solver_columns, paths[0].coefs[-1])
    best = math.inf
    chosen = settings
    cost = math.log(data.sample_size)
    for l2, path in zip(grid, paths, strict=True):
        misfit = minus_two_log_likelihood(data, path.loss, dispersion)
        for knot in range(misfit.size):
            price = cost * degrees_of_freedom(batch, path, l2, knot)
            if misfit[knot] + price < best:
                best = misfit[knot] + price
                chosen = replace(settings, l2=l2, pilot_strength=float(path.lambdas[knot]))
            if misfit.min() + price > best + 2.0 * cost:
                break  # even the best fit could not pay for so many columns
    return chosen


def tune(
    data: StandardizedData, options: Options, n_screened: int | None, largest: int
) -> tuple[StandardizedData, PathSettings]:
    """Return the data, with fewer candidates if screened once, and the tuned path settings."""
    settings = _untuned_settings(data, options, n_screened, largest)
    full = Samples.full(data)
    if settings.n_screened is not None and not options.rescreen:
        candidates = screen(data, full, settings.null_mean, settings.n_screened)[0]
        coefs = settings.null_coefs[data.columns.solver_columns_of(candidates)]
        data = data.with_columns(data.cases.columns.restricted_to(candidates))
        settings = replace(settings, n_screened=None, null_coefs=coefs, pilot_start=coefs)
    if settings.penalty.pilot == "ridge":
        settings = _with_ridge_pilot(data, settings)
    elif settings.penalty.pilot == "enet" or (settings.penalty.has_l2 and options.l2 is None):
        settings = _with_elastic_net(
            screened_batch(data, settings, full),
            settings,
            L2_GRID if options.l2 is None else (options.l2,),
        )
    return data, settings
