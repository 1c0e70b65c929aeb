"""The search for the highest of the maxima that Firth's likelihood can have.

Its penalty rewards information, and near separation only the few rows whose η is near 0 have any.
Each choice of those rows may give a maximum of its own. Let vᵢ be the variance of row i's fitted
ηᵢ. Moving that to 0 costs about ηᵢ² / vᵢ in deviance, and adds to log det I about

    log(1 + vᵢ × the information that the row gains).

Of the rows that would double the determinant, the cheapest and those that gain most are moved to 0
in turn. If that passes the information to other rows, the descent starts again from there, and from
multiples of β. An outlier can hold a slope near 0 by its information alone, far from those starts.
So the estimate is also sought from points on the plain likelihood's way to infinity.

It is a search, and no proof that nothing is higher.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wmfstats._common import Floats
from wmfstats._newton import minimise
from wmfstats._refit.descent import Deviance, Held, Iterate, Minimum, descend, linear
from wmfstats._refit.glm import Glm
from wmfstats._tolerances import JITTER

MOST_CHEAP = 4  # rows to move
MOST_GAINING = 2
LEAST_HANDED_OVER = 0.5
SCALINGS = (0.0, 4.0)
PLAIN_STEPS = (4, 4, 4, 8)  # of Newton's method, from one start to the next
LAST_STEPS = 20  # of the same, after a descent. Beside an outlier they may never settle
DISTINCT = 1e-4  # in deviance: minima that are nearer than this are one


def _handed_over(glm: Glm, beta: Floats, move: Floats) -> float:
    """Return the share of the information along a move that it passes to other rows.

    The rows of a level without events move together, so they pass on little.
    """
    squares = (glm.z @ move) ** 2
    before, after = (glm.score_and_information(own)[1] * squares for own in (beta, beta - move))
    return float(np.abs(after / after.sum() - before / before.sum()).sum() / 2.0)


def _other_starts(glm: Glm, beta: Floats, held: Floats) -> list[Floats]:
    """Return further starting points for the search, as the module's docstring describes.

    `held` has the directions, as rows, along which a row's move to η = 0 must not go.
    """
    eta = glm.linear_predictor(beta)
    now = glm.score_and_information(beta)[1]
    at_zero = glm.family.score_and_information(glm.y, np.zeros(eta.size), glm.weights)[1]
    if (factored := glm.row_products.factored(now)) is None:
        return []
    inverse_root, variances = factored
    gains = variances * (at_zero - now)
    rows = np.flatnonzero(gains > 1.0)
    fixed = np.linalg.qr((held @ inverse_root).T)[0]
    free_variances = variances[rows] - ((glm.z[rows] @ (inverse_root @ fixed)) ** 2).sum(axis=1)
    steps = eta[rows] / np.maximum(free_variances, JITTER * variances[rows])
    cheapest = np.argsort(steps * eta[rows])[:MOST_CHEAP]
    picked = np.union1d(cheapest, np.argsort(-gains[rows])[:MOST_GAINING])
    whitened = glm.z[rows[picked]] @ inverse_root
    moves = (whitened - whitened @ fixed @ fixed.T) @ inverse_root.T * steps[picked, None]
    starts = [beta - move for move in moves if _handed_over(glm, beta, move) > LEAST_HANDED_OVER]
    return [*starts, *(scaling * beta for scaling in SCALINGS)] if starts else []


def lowest_minimum(
    glm: Glm, deviance: Deviance, found: Minimum, held: Held, values: Floats
) -> Minimum:
    """Return `found` itself, or a lower minimum. A point begins with the coefficients of `glm`."""
    size = glm.z.shape[1]
    if not glm.firth:  # then the deviance is convex
        return found
    best = found
    for start in _other_starts(glm, found.point.beta[:size], found.directions[:, :size]):
        beta = np.append(start, found.point.beta[size:])
        value, gradient = deviance(beta)
        if np.isfinite(value):
            other = descend(
                deviance, Iterate(beta, value, gradient, found.point.inverse), held, values
            )
            best = other if other.deviance < best.deviance - DISTINCT else best
    return found if best is found else lowest_minimum(glm, deviance, best, held, values)


def _plain_path(glm: Glm, beta: Floats) -> Iterator[Floats]:
    """Yield points of Newton's method without the penalty, until it ends."""
    plain = replace(glm, firth=False)
    for steps in PLAIN_STEPS:
        beta, settled = minimise(plain, beta, steps)
        yield beta
        if settled:
            return


def highest_maximum(glm: Glm, beta: Floats) -> Floats:
    """Search from the local maximum `beta` for the highest maximum of Firth's likelihood."""
    nothing = np.zeros((0, beta.size))
    free = (linear(nothing), np.zeros(0))

    def descended(start: Floats) -> Minimum | None:
        if (factored := glm.row_products.factored(glm.score_and_information(start)[1])) is None:
            return None
        inverse = factored.inverse_root @ factored.inverse_root.T
        point = Iterate(start, *glm.value_and_gradient(start), inverse)
        return descend(glm.value_and_gradient, point, *free)

    best = descended(beta)
    if best is None:
        return beta
    for other in map(descended, _plain_path(glm, beta)):
        best = other if other and other.deviance < best.deviance - DISTINCT else best
    best = lowest_minimum(glm, glm.value_and_gradient, best, *free)
    is_higher = best.deviance < glm.value(beta) - DISTINCT
    return minimise(glm, best.point.beta, LAST_STEPS)[0] if is_higher else beta
