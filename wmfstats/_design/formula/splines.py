"""Spline bases. What patsy's learn is kept as the public arguments that reproduce them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import patsy

from wmfstats._common import Floats, check_memory
from wmfstats._tolerances import ROUNDED

State = dict[str, Any]
SMALL_BASIS = 100


def _trained(function: Any, *args: Any, **options: Any) -> Any:
    learner = function.__patsy_stateful_transform__()
    learner.memorize_chunk(*args, **options)
    learner.memorize_finish()
    return learner


def _knot_arguments(knots: Floats, repeats: int) -> State:
    return {"knots": knots[repeats:-repeats], "lower_bound": knots[0], "upper_bound": knots[-1]}


def learn_bs(
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> State:
    """patsy's arguments, and after them R's names for the same things."""
    include_intercept = include_intercept or intercept
    bounds = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    knots = [] if df is None and knots is None else None if knots is None else np.ravel(knots)
    check_size(x, df, degree, np.size(knots))
    learner = _trained(patsy.bs, x, df, knots, degree, include_intercept, *bounds)
    shape = {"degree": degree, "include_intercept": include_intercept}
    return _knot_arguments(learner._all_knots, degree + 1) | shape


def bs(x: Floats, **state: Any) -> Floats:
    lower = state["lower_bound"]
    upper = state["upper_bound"]
    slack = ROUNDED * (upper - lower) + 4 * np.spacing(max(abs(lower), abs(upper)))
    outside = x[(x < lower - slack) | (x > upper + slack)]
    if len(outside):
        raise ValueError(
            f"{outside[0]:g} is outside the spline's range, {lower:g} to {upper:g}; "
            "fit with a wider lower_bound= and upper_bound=, or with cr(), which extrapolates"
        )
    return patsy.bs(x.clip(lower, upper), **state)


def learn_ns(
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> State:
    """R's ns(): inner knots at the quantiles of the values between the boundary knots."""
    check_size(x, df, np.size(knots))
    low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
    if knots is None:
        shares = np.linspace(0, 1, max((df or 1) - 1 - intercept, 0) + 2)[1:-1]
        knots = np.quantile(x[(x >= low) & (x <= high)], shares)
    knots = np.array([low, *np.sort(np.ravel(knots)), high], dtype=float)
    if not knots[0] < knots[1] <= knots[-1] > knots[-2]:
        raise ValueError("the knots must lie strictly inside the range; lower df or give knots=")
    return {"knots": knots, "intercept": bool(intercept)}


def ns(x: Floats, knots: Floats, intercept: bool) -> Floats:
    """Cubic B-splines with no curvature at the boundary knots, and straight beyond them."""
    from scipy.interpolate import BSpline

    padded = np.pad(knots, 3, mode="edge")
    splines = BSpline(padded, np.eye(padded.size - 4)[:, 1 - intercept :], 3)
    inside = x.clip(knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    return basis @ np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]


def learn_rcs(x: Floats, parms: Any = 5) -> State:
    """Knots, or their number, at the quantiles of Harrell's Regression Modeling Strategies."""
    knots = np.sort(np.ravel(parms)).astype(float)
    if knots.size == 1:
        check_size(x, parms)
        outer = 0.1 if parms <= 3 else 0.05 if parms <= 6 else 0.025
        knots = np.quantile(x, np.linspace(outer, 1 - outer, int(parms)))
        if 10 < len(x) < 100:  # in a small sample, the fifth value from each end
            knots[[0, -1]] = np.sort(x)[[4, -5]]
    knots = np.unique(knots)
    if knots.size < 3:
        raise ValueError("it needs at least 3 different knots; give them as rcs(x, c(...))")
    return {"knots": knots}


def rcs(x: Floats, knots: Floats) -> Floats:
    """The line, and truncated cubes that cancel beyond the last knot, scaled as in R's rms."""
    cubes = np.maximum(x[:, None] - knots, 0.0) ** 3 / (knots[-1] - knots[0]) ** 2
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    bends = cubes[:, :-2] - cubes[:, -2:-1] * share + cubes[:, -1:] * (share - 1.0)
    return np.column_stack([x, bends])


def learn_cubic(function: Any, x: Floats, *args: Any, **options: Any) -> State:
    check_size(x, args[0] if args else options.get("df"), np.size(options.get("knots", ())))
    learner = _trained(function, x, *args, **options)
    return _knot_arguments(learner._all_knots, 1) | {"constraints": learner._constraints}


def learn_te(*bases: Floats, **options: Any) -> State:
    check_size(bases[0], math.prod(basis.size // len(basis) for basis in bases))
    return {"constraints": _trained(patsy.te, *bases, **options)._constraints}


def check_size(x: Floats, *counts: Any) -> None:
    """Refuse, before anything is computed, a basis that the rows could never support."""
    width = int(max(count or 0 for count in counts))
    if width > max(len(x), SMALL_BASIS):
        raise ValueError(f"{width:,} columns are more than the {len(x):,} rows; lower df or degree")
    check_memory(8.0 * width * (len(x) + 6 * width), f"a basis of {width:,} columns", "Lower df")
