"""The knots that a formula's splines learnt from the rows."""

from __future__ import annotations

from typing import Any

from wmfstats._design.matrix.encoder import Encoder


def with_boundaries(state: dict[str, Any]) -> list[float]:
    """Return all the knots of a fitted spline, including its two boundary knots."""
    knots = list(state["knots"])
    if "lower_bound" in state:  # patsy's splines hold their boundaries apart
        knots = [state["lower_bound"], *knots, state["upper_bound"]]
    return [float(knot) for knot in knots]


def spline_knots(encoder: Encoder) -> dict[str, list[float]]:
    """Return each spline's knots by its name. A tensor product has an entry for each margin."""
    found = {}
    for factor, fitted in encoder.factors.items():
        states = [own for own in fitted.learned.values() if isinstance(own, dict)]
        splines = [state for state in states if "knots" in state]
        for number, state in enumerate(splines, start=1):
            name = str(factor) if len(splines) == 1 else f"{factor}, margin {number}"
            found[name] = with_boundaries(state)
    return found
