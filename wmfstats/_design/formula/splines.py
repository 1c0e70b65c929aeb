"""Spline bases. `learn_x` finds the knots from the fitted rows, and `x` computes the basis.

What patsy's splines learn is kept as the public arguments that reproduce them. patsy has no public
way to ask for their knots or constraints, so private attributes are read, but only when fitting.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import patsy

from wmfstats._common import Floats, check_memory, listing
from wmfstats._design.formula.remarks import CAUTION, remark
from wmfstats._tolerances import ROUNDED

State = dict[str, Any]
SMALL_BASIS = 100
WIDEST_BASIS = 1000
PILE = 0.05  # the share of the rows at one value that changes where rcs() puts its knots


def _trained(function: Any, *args: Any, **options: Any) -> Any:
    """The object behind one of patsy's transforms, after it has seen the values."""
    learner = function.__patsy_stateful_transform__()
    learner.memorize_chunk(*args, **options)
    learner.memorize_finish()
    return learner


def _knot_arguments(knots: Floats, repeats: int) -> State:
    """patsy's arguments for a sequence of knots that has each boundary `repeats` times."""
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
    """Return the knots and degree of bs(). It takes patsy's arguments, or R's names for them."""
    include_intercept = include_intercept or intercept
    bounds = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    if knots is not None:
        knots = np.ravel(knots)
    elif df is None:  # as in R, no inner knots; patsy would refuse
        knots = []
    check_size(x, df, degree, np.size(knots))
    learner = _trained(patsy.bs, x, df, knots, degree, include_intercept, *bounds)
    shape = {"degree": degree, "include_intercept": include_intercept}
    state = _knot_arguments(learner._all_knots, degree + 1)
    if knots is None:
        state["knots"] = _off_boundaries(state["knots"], x, *learner._all_knots[[0, -1]])
    return state | shape


def _off_boundaries(knots: Floats, x: Floats, low: float, high: float) -> Floats:
    """Move inner knots off the boundary knots, where a pile of values puts their quantiles.

    As in R from version 4.3, they go an eighth of the way to the next inner knot. Where there is
    none, R has no basis of full rank, and we take the quantiles of the values between the piles.
    """
    if not np.isin(knots, (low, high)).any():
        return knots
    if (knots == low).all() or (knots == high).all():
        between = x[(x > low) & (x < high)]
        if not between.size:
            raise ValueError("a curve needs over two different values; use the column as it is")
        moved = np.unique(_quantiles(between, knots.size))
    else:
        moved = knots.copy()
        moved[moved == low] += (moved[moved > low].min() - low) / 8
        moved[moved == high] -= (high - moved[moved < high].max()) / 8
    remark(
        CAUTION,
        "tied values put knots on the boundary, so the inner knots were moved to "
        f"{listing(f'{knot:g}' for knot in moved)}. Give knots= to choose them",
    )
    return moved


def _quantiles(x: Floats, n_knots: int) -> Floats:
    """Return `n_knots` knots at equally spaced quantiles of the values."""
    return np.quantile(x, np.linspace(0, 1, n_knots + 2)[1:-1])


def rounding_slack(lower: float, upper: float) -> float:
    """How far beyond its boundaries bs() still takes a value."""
    return float(ROUNDED * (upper - lower) + 4 * np.spacing(max(abs(lower), abs(upper))))


def bs(x: Floats, **state: Any) -> Floats:
    """patsy's B-splines, for which a value outside the range by a rounding error is inside."""
    lower = state["lower_bound"]
    upper = state["upper_bound"]
    slack = rounding_slack(lower, upper)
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
        n_columns = df or 1
        n_inner = max(n_columns - 1 - int(intercept), 0)
        within = x[(x >= low) & (x <= high)]
        knots = _off_boundaries(_quantiles(within, n_inner), x, low, high)
    knots = np.array([low, *np.sort(np.ravel(knots)), high], dtype=float)
    are_inside = knots[0] < knots[1] <= knots[-1] and knots[-2] < knots[-1]
    if not are_inside:
        raise ValueError("the knots must lie strictly inside the range; lower df or give knots=")
    return {"knots": knots, "intercept": bool(intercept)}


def ns(x: Floats, knots: Floats, intercept: bool) -> Floats:
    """Cubic B-splines with no curvature at the boundary knots, and straight beyond them.

    As in R's ns(), the basis is B(x) N, where N spans the null space of B″ at the two boundaries.
    """
    from scipy.interpolate import BSpline

    degree = 3
    padded = np.pad(knots, degree, mode="edge")
    coefficients = np.eye(padded.size - degree - 1)  # a column for each B-spline
    if not intercept:
        coefficients = coefficients[:, 1:]
    splines = BSpline(padded, coefficients, degree)
    inside = x.clip(knots[0], knots[-1])
    overshoot = (x - inside)[:, None]
    basis = splines(inside) + overshoot * splines(inside, nu=1)
    curvature_at_ends = splines(knots[[0, -1]], nu=2)
    q, _ = np.linalg.qr(curvature_at_ends.T, mode="complete")
    null_space = q[:, 2:]
    return basis @ null_space


def learn_rcs(x: Floats, parms: Any = 5) -> State:
    """Return the knots of rcs(). `parms` is the knots themselves, or their number."""
    knots = np.ravel(parms).astype(float)
    n_asked = knots.size
    if knots.size == 1:
        check_size(x, knots[0])
        n_asked = int(knots[0])
        knots = _harrells_knots(np.sort(x), n_asked) if n_asked >= 3 else knots
    knots = np.unique(knots)
    if knots.size < 3:
        raise ValueError("it needs at least 3 different knots; give them as rcs(x, c(...))")
    if knots.size != n_asked:
        remark(
            CAUTION,
            f"tied values leave {knots.size} knots ({listing(f'{knot:g}' for knot in knots)}) and "
            f"so {knots.size - 1} columns, where {n_asked} knots were asked for. To choose them, "
            "write rcs(x, c(...))",
        )
    return {"knots": knots}


def _harrells_knots(ordered: Floats, n_knots: int) -> Floats:
    """Knots where `rcspline.eval` in R's Hmisc puts them: at quantiles, with rules for ties.

    A pile of values at either end, if there is none in between, gets one knot just inside it. The
    other knots are then placed among the remaining values.
    """
    distinct, counts = np.unique(ordered, return_counts=True)
    if distinct.size - 2 <= n_knots:
        return distinct[1:-1]
    is_pile = counts / ordered.size >= PILE
    low = distinct[1:2] if is_pile[0] and not is_pile[1:-1].any() else distinct[:0]
    high = distinct[-2:-1] if is_pile[-1] and not is_pile[1:-1].any() else distinct[:0]
    rest = ordered[(ordered > low.max(initial=-np.inf)) & (ordered < high.min(initial=np.inf))]
    n_free = n_knots - low.size - high.size
    if n_free == 1:
        return np.concatenate([low, [np.median(rest)], high])
    outer = _outer_share(n_knots)
    knots = np.quantile(rest, np.linspace(0.5 if n_free == 2 else outer, 1 - outer, n_free))
    if np.unique(knots).size < min(n_free, 3):  # ties: try twice as many quantiles
        knots = np.quantile(rest, np.linspace(outer, 1 - outer, 2 * n_free))
    if 5 <= rest.size < 100:  # in a small sample, the fifth value from each end
        if not low.size:
            knots[0] = rest[4]
        if not high.size:
            knots[n_free - 1] = rest[-5]
    return np.concatenate([low, knots, high])


def _outer_share(n_knots: float) -> float:
    """The share of the values that lies beyond each outer knot."""
    if n_knots <= 3:
        return 0.1
    if n_knots <= 6:
        return 0.05
    return 0.025


def rcs(x: Floats, knots: Floats) -> Floats:
    """The restricted cubic spline: x, and truncated cubes that cancel beyond the last knot.

    With knots t[1] < ... < t[k], there is a column for each j ≤ k − 2:

        c[j] − s[j] c[k−1] + (s[j] − 1) c[k],
        c[j] = max(x − t[j], 0)³ / (t[k] − t[1])²,    s[j] = (t[k] − t[j]) / (t[k] − t[k−1]).

    See Harrell (2015), Regression Modeling Strategies, section 2.4.5. The divisor, as in R's rms,
    puts the columns on the scale of x.
    """
    cubes = np.maximum(x[:, None] - knots, 0.0) ** 3 / (knots[-1] - knots[0]) ** 2
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    next_to_last = cubes[:, -2:-1]
    last = cubes[:, -1:]
    bends = cubes[:, :-2] - next_to_last * share + last * (share - 1.0)
    return np.column_stack([x, bends])


def learn_cubic(function: Any, x: Floats, *args: Any, **options: Any) -> State:
    """The knots and constraints of patsy's cr() or cc(), whichever `function` is."""
    df = args[0] if args else options.get("df")
    n_knots = np.size(options.get("knots", ()))
    check_size(x, df, n_knots)
    learner = _trained(function, x, *args, **options)
    return _knot_arguments(learner._all_knots, 1) | {"constraints": learner._constraints}


def learn_te(*bases: Floats, **options: Any) -> State:
    """The constraints of patsy's tensor product of bases."""
    widths = [basis.size // len(basis) for basis in bases]
    check_size(bases[0], math.prod(widths))
    return {"constraints": _trained(patsy.te, *bases, **options)._constraints}


def check_size(x: Floats, *counts: Any) -> None:
    """Refuse, before anything is computed, a basis that the rows could never support."""
    width = int(max(count or 0 for count in counts))
    if width > max(len(x), SMALL_BASIS):
        raise ValueError(f"{width:,} columns are more than the {len(x):,} rows; lower df or degree")
    if width > WIDEST_BASIS:
        raise ValueError(f"a basis has at most {WIDEST_BASIS:,} columns; lower df or degree")
    check_memory(8.0 * width * (len(x) + 6 * width), f"a basis of {width:,} columns", "Lower df")
