"""Tests and intervals from the profile of a likelihood, which may have Firth's penalty.

Near separation the likelihood is far from quadratic, and Wald's interval is far too wide on the
side of zero (Heinze and Schemper, 2002). Let D(b) be the least deviance with a parameter, or
a weighted sum of them, held at b:

    r(b) = sign(b − estimate) √((D(b) − D(estimate)) / c)

is about standard normal at the true value, or Student's t if a variance was estimated. c is the
factor by which clusters or overdispersion inflate the parameter's variance. Several imputations'
tail probabilities are averaged (Heinze, Ploner and Beyea, 2013).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtri, stdtr

from wmfstats._common import Floats
from wmfstats._refit.estimates import Estimates, Regression
from wmfstats._refit.glm import Glm
from wmfstats._threads import single_threaded_blas
from wmfstats._tolerances import TINY

PRECISION = 1e-5  # of a bound, in standard errors; and of a gradient, in its own
MOST_DOUBLINGS = 30  # of the distance, in the search for a value beyond a bound


def variances(contrasts: Floats, cov: Floats) -> Floats:
    """Return c'Vc for each row c."""
    return np.asarray(np.abs(np.einsum("ij,ij->i", contrasts @ cov, contrasts)))


def _merged(glm: Glm) -> Glm:
    """Make equal rows one, with their total weight. A factor alone then has only a few."""
    if not glm.family.is_separable:
        return glm
    rows = np.column_stack([glm.z, glm.y, glm.offset])
    _, firsts, merged = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(merged.ravel(), glm.weights).astype(float)
    return replace(
        glm, z=glm.z[firsts], y=glm.y[firsts], weights=weights, offset=glm.offset[firsts]
    )


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood of one imputation, about its maximum."""

    regression: Regression
    estimates: Estimates
    df: float

    @cached_property
    def _glm(self) -> Glm:
        return _merged(replace(self.regression.glm, firth=self.estimates.firth))

    @cached_property
    def _maximum(self) -> Floats:
        return np.linalg.solve(self.regression.to_params, self.estimates.params)

    @cached_property
    def _least(self) -> float:
        return self._glm.value(self._maximum)

    @cached_property
    def _axes(self) -> Floats:
        """Directions, as columns, along which the deviance rises by about the squared distance."""
        return np.linalg.inv(self._glm.root_precision(self._maximum))

    def _inflation(self, contrasts: Floats) -> float:
        """A sandwich vanishes under separation, so only a dispersion may make c less than 1."""
        estimates = self.estimates
        ratios = variances(contrasts, estimates.cov) / variances(contrasts, estimates.unscaled_cov)
        ratio = float(ratios.mean())
        return ratio if estimates.overdispersed else max(ratio, 1.0)

    def rise(self, contrasts: Floats, values: Floats) -> float:
        """Return (D − D(estimate)) / c, with these contrasts of the parameters held fixed."""
        from scipy.linalg import null_space
        from scipy.optimize import minimize

        held = contrasts @ self.regression.to_params
        scales = np.sqrt(variances(contrasts, self.estimates.unscaled_cov))
        constraints = held @ self._axes / scales[:, None]
        free = self._axes @ null_space(constraints)
        onto_constraints = self._axes @ np.linalg.pinv(constraints) / scales
        # Under separation the other coefficients move in proportion, and not along the axes.
        estimate = contrasts @ self.estimates.params
        proportion = max(float(values @ estimate) / max(float(estimate @ estimate), TINY), 0.0)
        guesses = (self._maximum, proportion * self._maximum, self.regression.start)
        starts = [guess + onto_constraints @ (values - held @ guess) for guess in guesses]

        def half_deviance(point: Floats) -> tuple[float, Floats]:
            value, gradient = self._glm.value_and_gradient(start + free @ point)
            return value / 2.0, -gradient @ free

        with np.errstate(all="ignore"), single_threaded_blas:
            start = min(starts, key=self._glm.value)
            if free.shape[1] == 0:
                least = self._glm.value(start)
            else:
                origin = np.zeros(free.shape[1])
                least = 2.0 * minimize(half_deviance, origin, jac=True, tol=PRECISION).fun
        return max(least - self._least, 0.0) / self._inflation(contrasts)

    def tail(self, contrast: Floats, value: float, side: float) -> float:
        """Return the chance of a root beyond r(value): above it for the side 1, below for −1."""
        distance = math.sqrt(self.rise(contrast[None], np.array([value])))
        root = math.copysign(distance, value - contrast @ self.estimates.params)
        return float(stdtr(self.df, -side * root))


def _tail(profiles: Sequence[Profile], contrast: Floats, value: float, side: float) -> float:
    return float(np.mean([profile.tail(contrast, value, side) for profile in profiles]))


def profile_p_value(profiles: Sequence[Profile], contrast: Floats) -> float:
    """Test that a weighted sum of the parameters is zero."""
    total = sum(contrast @ own.estimates.params for own in profiles)
    away_from_estimate = -math.copysign(1.0, total)
    tail = _tail(profiles, contrast, 0.0, away_from_estimate)
    return 2.0 * min(tail, 1.0 - tail)


def profile_bound(
    profiles: Sequence[Profile], contrast: Floats, alpha: float, side: float
) -> float:
    """Return the value beyond which, on this side, lies a tail of α / 2."""
    from scipy.optimize import brentq

    centre = np.mean([contrast @ own.estimates.params for own in profiles])
    error = math.sqrt(np.mean([contrast @ own.estimates.cov @ contrast for own in profiles]))
    wanted = -float(ndtri(alpha / 2.0))

    @cache
    def excess(distance: float) -> float:
        """On the normal scale, this is about a straight line."""
        tail = _tail(profiles, contrast, centre + side * distance * error, side)
        return -float(ndtri(max(tail, TINY))) - wanted

    inside = -wanted
    outside = wanted
    for _ in range(MOST_DOUBLINGS):
        if excess(outside) >= 0.0:
            break
        inside = outside
        outside *= 2.0
    else:
        return side * math.inf
    if inside < 0.0 and excess(0.0) < 0.0:
        inside = 0.0
    return float(centre + side * error * brentq(excess, inside, outside, xtol=PRECISION))
