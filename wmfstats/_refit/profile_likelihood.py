"""Tests and intervals from the profile of a likelihood, with Firth's penalty or the weak prior.

Near separation the likelihood is far from quadratic, and Wald's interval is far too wide on the
side of zero (Heinze and Schemper, 2002). Let D(b) be the least penalised deviance with a quantity
held at b:

    r(b) = sign(b − estimate) √((D(b) − D(estimate)) / c)

is about standard normal at the true value, or Student's t if a variance was estimated. c is the
factor by which clusters or overdispersion inflate the quantity's variance. Several imputations'
tail probabilities are averaged (Heinze, Ploner and Beyea, 2013).

That fails for a quantity that only the weak prior keeps finite. The separated rows are fitted
perfectly, so their likelihood at b is itself the chance of so extreme an outcome:

    tail = min(½, exp(−r² / 2)),   or (1 + r² / df)^(−df / 2) in place of the exponential for t.

With no events where e are expected, r² is nearly 2e and the tail is exp(−e), as in an exact test.
The normal tail would be significant from e = 2, where 0.13 of data sets have no events by chance.

A *quantity* is a function of the parameters and of one further number u, which is standard normal
and adds u² to D. It carries an error from outside the likelihood, such as a baseline hazard's.

An average over rows is not linear, so its profile can have several branches: a level's mean rises
with a steep slope of either sign. The descent then starts again along the axes of its curvature.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtr

from wmfstats._common import Floats
from wmfstats._refit.descent import Held, Iterate, Minimum, descend, linear
from wmfstats._refit.estimates import Estimates, Regression, errors_at, maximised_like
from wmfstats._refit.firth_maxima import lowest_minimum
from wmfstats._refit.glm import Glm
from wmfstats._tolerances import TINY

AS_INFINITE = 1e10  # degrees of freedom. Far beyond, the F tail of old SciPy jumps to 1
NEAR = 1e-3  # on the normal scale: from here, Newton's step to a bound errs by about the square
LOST = 0.05  # on the same scale: a failed descent that misses by this much is at no bound
MOST_TRIALS = 60  # in the search for a bound
MOST_GROWTH = 4.0  # of the distance from the estimate, in one trial
WEAKENING = 100.0  # the prior's precision is divided by this, to see what rests on it
# A quantity rests on the prior if that weakening multiplies its variance by this.
LEAST_WIDENING = 10.0
LEAST_BEND = 0.1  # a quantity's second derivative, with it and the coefficients in standard errors
MOST_AXES = 3
ASIDE = 3.0  # standard errors along an axis, to another start


def variances(contrasts: Floats, cov: Floats) -> Floats:
    """Return c'Vc for each row c."""
    return np.asarray(np.abs(np.einsum("ij,ij->i", contrasts @ cov, contrasts)))


def tail_of_chi_squared(chi2: float, size: int, df: float) -> float:
    """Return the upper tail of χ² on `size` df, or of F if the variance was estimated."""
    return float(chdtrc(size, chi2) if df > AS_INFINITE else fdtrc(size, df, chi2 / size))


def weighted_sums(contrasts: Floats) -> Held:
    """Return the quantities c'β, for each row c."""
    return linear(np.pad(contrasts, ((0, 0), (0, 1))))


def _merged(glm: Glm) -> Glm:
    """Make equal rows one, with their total weight. A factor alone then has only a few."""
    if not glm.family.is_separable:
        return glm
    rows = np.column_stack([glm.z, glm.y, glm.offset])
    _, firsts, merged = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(merged.ravel(), glm.weights).astype(float)
    z = np.asfortranarray(glm.z[firsts])
    return replace(glm, z=z, y=glm.y[firsts], weights=weights, offset=glm.offset[firsts])


def _variance_under_a_weaker_prior(glm: Glm, start: Floats) -> Floats:
    weaker = replace(glm, ridge=glm.ridge / WEAKENING)
    inverse_root = np.linalg.inv(weaker.root_precision(weaker.estimate(start)[0]))
    return inverse_root @ inverse_root.T


class Profile:
    """The likelihood of one imputation, about its maximum. A point's last coordinate is u."""

    def __init__(
        self, regression: Regression, estimates: Estimates, dispersion: float | None = None
    ) -> None:
        """`dispersion` is given if it is not this model's own."""
        from scipy.linalg import block_diag

        maximum = maximised_like(regression, estimates)
        errors = errors_at(regression.design, maximum, is_near_separation=True)
        self._glm = _merged(maximum.glm)
        self._to_params = block_diag(regression.to_params, 1.0)
        self._origin = np.append(regression.origin + np.zeros(len(regression.to_params)), 0.0)
        self._cov = block_diag(errors.cov if dispersion is None else dispersion * errors.bread, 1.0)
        beta = np.append(maximum.beta, 0.0)
        self.top = Iterate(beta, *self._deviance(beta), block_diag(errors.bread, 1.0))
        self._weaker_cov = self.top.inverse
        if maximum.prior:
            weaker_cov = _variance_under_a_weaker_prior(self._glm, maximum.beta)
            self._weaker_cov = block_diag(weaker_cov, 1.0)

    def _deviance(self, beta: Floats) -> tuple[float, Floats]:
        value, gradient = self._glm.value_and_gradient(beta[:-1])
        return value + beta[-1] ** 2, np.append(gradient, -beta[-1])

    def on_coefficients(self, quantities: Held) -> Held:
        """Turn functions of the parameters into functions of a point's coordinates."""

        def held(beta: Floats) -> tuple[Floats, Floats]:
            values, gradients = quantities(self._origin + self._to_params @ beta)
            return values, gradients @ self._to_params

        return held

    def variances(self, directions: Floats) -> Floats:
        return variances(directions, self._cov)

    def inflation(self, directions: Floats) -> float:
        """Return c; for several quantities, the mean of theirs."""
        return float(np.mean(self.variances(directions) / variances(directions, self.top.inverse)))

    def rests_on_the_prior(self, directions: Floats) -> bool:
        """Whether, without the weak prior, the likelihood would rise for ever along a quantity."""
        weaker = variances(directions, self._weaker_cov)
        return bool(weaker[0] > LEAST_WIDENING * variances(directions, self.top.inverse)[0])

    def nearest(self, start: Iterate, held: Held, values: Floats) -> Minimum:
        """Return the local minimum of D that is reached from `start`, with `held` at `values`."""
        return descend(self._deviance, start, held, values)

    def lowest(self, found: Minimum, held: Held, values: Floats) -> Minimum:
        """Return `found` itself, unless Firth's penalty has a lower minimum at these values."""
        return lowest_minimum(self._glm, self._deviance, found, held, values)

    def starts_aside(self, held: Held) -> list[Iterate]:
        """Return points on either side of the top, along the axes where a quantity bends most.

        With W = L L' and the quantity's gradient a and Hessian H, the axes are L v, for the
        eigenvectors v of L' H L / |L' a|. H L is taken from the gradients one standard error away.
        """
        top = self.top
        squares, rotation = np.linalg.eigh(top.inverse)
        root = rotation * np.sqrt(np.abs(squares))
        gradient = held(top.beta)[1][0]
        changes = np.array([held(top.beta + step)[1][0] - gradient for step in root.T]) @ root
        changes = np.nan_to_num(changes / np.linalg.norm(gradient @ root), posinf=0.0, neginf=0.0)
        bends, axes = np.linalg.eigh((changes + changes.T) / 2.0)
        most = np.argsort(-np.abs(bends))[: min(MOST_AXES, np.sum(np.abs(bends) > LEAST_BEND))]
        moves = ASIDE * (root @ axes[:, most]).T
        starts = (top.beta + move for move in (*moves, *-moves))
        points = (Iterate(beta, *self._deviance(beta), top.inverse) for beta in starts)
        return [point for point in points if math.isfinite(point.deviance)]

    def rise(self, found: Minimum) -> float:
        """Return (D − D(estimate)) / c."""
        return max(found.deviance - self.top.deviance, 0.0) / self.inflation(found.directions)

    def chi_squared(self, contrasts: Floats, nulls: Floats | float = 0.0) -> float:
        """Return the likelihood-ratio statistic for all of these contrasts equalling `nulls`."""
        held = self.on_coefficients(weighted_sums(contrasts))
        values = np.zeros(len(contrasts)) + nulls
        found = self.lowest(self.nearest(self.top, held, values), held, values)
        return self.rise(found) if math.isfinite(found.deviance) else math.nan


class Walk:
    """One quantity's profile in one imputation. A descent starts from the nearest known point.

    A quantity that is not linear has a `null`: one with the same sign, on a scale where zero is
    easy to reach. All that share a null have the same test.
    """

    def __init__(
        self, profile: Profile, df: float, quantity: Held, null: Held | None = None
    ) -> None:
        self._profile = profile
        self._df = df
        self._held = profile.on_coefficients(quantity)
        self._null = profile.on_coefficients(null or quantity)
        values, directions = self._held(profile.top.beta)
        self.estimate = float(values[0])
        self.variance = float(profile.variances(directions)[0])
        self._known = {self.estimate: profile.top}
        self._is_curved = null is not None
        self._other_starts = profile.starts_aside(self._null) if null else []

    def _arrive(self, value: float, found: Minimum) -> None:
        self._value = value
        self._found = found
        if np.isfinite(found.slopes).all():
            self._known[value] = found.point

    def go_to(self, value: float) -> None:
        start = self._known[min(self._known, key=lambda known: abs(known - value))]
        self._arrive(value, self._profile.nearest(start, self._held, np.array([value])))

    @cached_property
    def _at_zero(self) -> Minimum:
        """The null's minimum, with its slope turned into the quantity's."""
        found = self._profile.nearest(self._profile.top, self._null, np.zeros(1))
        found = self._likeliest(found, self._null, 0.0)
        directions = self._held(found.point.beta)[1]
        stretch = np.linalg.norm(directions) / np.linalg.norm(found.directions)
        return found._replace(slopes=found.slopes / stretch)

    def go_to_zero(self) -> bool:
        """Move to where the quantity is zero, and return whether that was reached."""
        self._arrive(0.0, self._at_zero)
        return math.isfinite(self._found.deviance)

    def _likeliest(self, found: Minimum, held: Held, value: float) -> Minimum:
        """Return `found` itself, or the minimum at this value that has the largest tail."""
        profile = self._profile
        values = np.array([value])
        starts = self._other_starts
        if self._is_curved and min(self.estimate, 0.0) < value < max(self.estimate, 0.0):
            starts = [*starts, self._at_zero.point]
        for start in starts:
            other = profile.nearest(start, held, values)
            tails = [self._outer_tail(own, profile.rise(own)) for own in (found, other)]
            found = other if tails[1] > (1.0 + NEAR) * tails[0] else found
        return profile.lowest(found, held, values)

    def finds_a_likelier_branch(self) -> bool:
        """Look for another minimum at the present value, and go on from it if it is likelier."""
        found = self._likeliest(self._found, self._held, self._value)
        if found is self._found:
            return False
        self._known = {self.estimate: self._profile.top}
        self._arrive(self._value, found)
        return True

    def _outer_tail(self, found: Minimum, rise: float) -> float:
        if self._profile.rests_on_the_prior(found.directions):
            return min(tail_of_chi_squared(rise, 2, self._df), 0.5)
        return float(stdtr(self._df, -np.sqrt(rise)))

    def tail(self, side: float, shift: float = 0.0) -> float:
        """Return the chance of a root beyond r: above it for the side 1, below for −1.

        A `shift` of the value is taken along the tangent, r' = D' / (2 c r).
        """
        found = self._found
        root = np.copysign(np.sqrt(self._profile.rise(found)), self._value - self.estimate)
        if shift:
            slope = found.slopes[0] / (2.0 * self._profile.inflation(found.directions) * root)
            root += shift * slope
        outer = self._outer_tail(found, root**2)
        return outer if side * root > 0.0 else 1.0 - outer


def _normal_deviate(walks: Sequence[Walk], side: float, shift: float = 0.0) -> float:
    """Put the mean tail on the normal scale, where it is about a straight line in the value."""
    tail = np.mean([walk.tail(side, shift) for walk in walks])
    return -float(ndtri(np.maximum(tail, TINY)))


def profile_p_value(walks: Sequence[Walk]) -> float:
    """Test that the quantity is zero. If no descent gets there, there is no test."""
    if not all(walk.go_to_zero() for walk in walks):
        return math.nan
    return 2.0 * float(min(np.mean([walk.tail(side) for walk in walks]) for side in (-1.0, 1.0)))


def _bound(walks: Sequence[Walk], alpha: float, side: float) -> float:
    """Return the value beyond which, on this side, lies a tail of α / 2.

    It is found by Newton's method on the distance in standard errors, kept within a bracket.
    Zero is one end of the bracket, so the interval excludes it just when the test does.
    It is infinite if the information underflows on the way, as it can with very unequal weights;
    or next to zero, if that is known to be outside.
    """
    centre = float(np.mean([walk.estimate for walk in walks]))
    unit = side * math.sqrt(np.mean([walk.variance for walk in walks]))
    wanted = -float(ndtri(alpha / 2.0))
    inside = -wanted
    outside = limit = math.inf
    to_zero = -centre / unit
    is_at_zero = to_zero > 0.0 and all(walk.go_to_zero() for walk in walks)
    if is_at_zero and _normal_deviate(walks, side) > wanted:
        outside = limit = to_zero
    elif is_at_zero:
        inside = to_zero
    # From near a bound, zero is the best start: a branch through it may not show further in.
    is_at_zero = is_at_zero and wanted / 2.0 < _normal_deviate(walks, side) < 2.0 * wanted
    distance = to_zero if is_at_zero else min(max(inside, 0.0) + wanted, outside / 2.0)
    for _ in range(MOST_TRIALS):
        if not is_at_zero:
            for walk in walks:
                walk.go_to(centre + distance * unit)
        is_at_zero = False
        excess = _normal_deviate(walks, side) - wanted
        is_near = abs(excess) < NEAR or outside - inside < NEAR * distance
        if is_near and sum(walk.finds_a_likelier_branch() for walk in walks):
            excess = _normal_deviate(walks, side) - wanted
            outside = limit
            is_near = False
        if excess < 0.0:
            inside = distance
        else:
            outside = distance
        slope = (_normal_deviate(walks, side, NEAR * unit) - wanted - excess) / NEAR
        newton = distance - excess / slope if slope > 0.0 else math.inf
        is_bracketed = inside <= newton <= outside and math.isfinite(newton)
        if is_near and abs(excess) > LOST and not slope > 0.0:
            break
        if is_near:
            return centre + (newton if is_bracketed else distance) * unit
        # Far outside, the deviance grows exponentially, and Newton's steps would be short.
        trial = newton if is_bracketed and excess < wanted else (inside + outside) / 2.0
        distance = min(trial, MOST_GROWTH * max(distance, wanted))
    return side * math.inf if math.isinf(limit) else side * -TINY


def profile_bounds(walks: Sequence[Walk], alpha: float) -> Floats:
    """Return the lower and the upper limit of the profile-likelihood interval."""
    return np.array([_bound(walks, alpha, side) for side in (-1.0, 1.0)])
