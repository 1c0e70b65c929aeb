"""Splines and orthogonal polynomials, as a polynomial between each pair of knots.

d + 1 points determine a polynomial of degree d. So each piece is found by evaluating the fitted
basis itself, and nothing here depends on how a basis is computed.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from wmfstats._design.formula.splines import rounding_slack
from wmfstats._design.formula.transforms import TRANSFORMS
from wmfstats._design.knots import with_boundaries
from wmfstats._equation.tree import Interval, Node, Piece, Tree, minus, node

CURVES = ("poly", "bs", "ns", "rcs", "cr", "cc")

# A piece's interval, origin and degree, and two points between which to evaluate the basis.
_Plan = tuple[Interval, float, int, float, float]


def basis_curves(name: str, state: dict[str, Any], x: Tree) -> list[Node]:
    """Return a piecewise polynomial in `x` for each column of a fitted spline or poly() basis."""
    if name == "cc":
        low = float(state["lower_bound"])
        period = float(state["upper_bound"]) - low
        turns = node("floor", node("/", minus(x, low), period))
        x = minus(x, node("*", period, turns))
    pieces = []
    for interval, origin, degree, start, stop in _plans(name, state):
        chebyshev = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
        points = (start + stop) / 2 + (stop - start) / 2 * chebyshev
        values = np.asarray(TRANSFORMS[name].apply(points, **state))
        unit = (stop - start) or 1.0
        powers = np.vander((points - origin) / unit, increasing=True)
        coefs = np.linalg.lstsq(powers, values, rcond=None)[0].T / unit ** np.arange(degree + 1)
        pieces.append([Piece(interval, origin, tuple(own)) for own in coefs.tolist()])
    return [node("curve", x, column) for column in zip(*pieces, strict=True)]


def _plans(name: str, state: dict[str, Any]) -> Iterator[_Plan]:
    """Yield the plan of each polynomial piece of the basis, from left to right."""
    if name == "poly":
        middle = float(np.mean(state["centres"]))
        reach = 2.0 * float(np.max(state["norms"][1:]))  # about half of the fitted range
        yield Interval(-inf, inf), middle, state["degree"], middle - reach, middle + reach
        return
    knots = sorted(set(with_boundaries(state)))
    low = knots[0]
    high = knots[-1]
    if name == "cc":  # x is brought within the knots, but for a rounding error
        ends = [-inf, *knots[1:-1], inf]
        for interval, (start, stop) in zip(pairwise(ends), pairwise(knots), strict=True):
            yield Interval(*interval), start, 3, start, stop
        return
    if name == "bs":  # it ends at its boundaries, but for a rounding error
        slack = rounding_slack(low, high)
        yield Interval(low - slack, low), low, 0, low, low
    else:  # natural splines are linear beyond their boundary knots
        yield Interval(-inf, low), low, 1, low - (high - low), low
    for start, stop in pairwise(knots):
        yield Interval(start, stop), start, state.get("degree", 3), start, stop
    if name == "bs":
        yield Interval(high, high + slack, has_high=True), high, 0, high, high
    else:
        yield Interval(high, inf), high, 1, high, high + (high - low)


def weighted_sum(curves: list[tuple[float, Node]]) -> Node:
    """Add up multiples of curves that have the same argument and knots."""
    weights = np.array([weight for weight, _ in curves])
    pieces = []
    for alike in zip(*(curve.args[1] for _, curve in curves), strict=True):
        coefs = weights @ np.array([piece.coefs for piece in alike])
        pieces.append(alike[0]._replace(coefs=tuple(coefs.tolist())))
    return node("curve", curves[0][1].args[0], tuple(pieces))
