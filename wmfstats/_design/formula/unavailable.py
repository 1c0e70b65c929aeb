"""What to write instead of a function that formulas do not have."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from wmfstats.errors import FormulaError

_SPLINE = (
    "Penalised smooths are not supported. For a spline with fixed degrees of freedom, write "
    "ns(x, 4), rcs(x, 4) or bs(x, df=4)."
)
_RANDOM = (
    "Random effects are not supported. For errors that allow for clustered rows, write cluster(g) "
    "or pass groups=; in a Cox model, strata(g) gives each group its own baseline hazard."
)

REMEDIES = {
    **dict.fromkeys(["s", "pspline", "lo", "pb"], _SPLINE),
    **dict.fromkeys(["ti", "t2"], "For a smooth of two variables, write te(cr(x, 3), cr(z, 3))."),
    **dict.fromkeys(["frailty", "Error"], _RANDOM),
    "tt": (
        "For an effect that changes with time, split each row's follow-up into periods, and write "
        "Surv(start, stop, event) ~ x * C(period) + cluster(id). check_assumptions() tests "
        "whether an effect changes."
    ),
    "ridge": (
        "Write the columns as ordinary terms. penalty='adaptive_enet' adds a ridge penalty to the "
        "selection, and keep= holds a term in every model."
    ),
    "nsk": "ns(x, 4) gives the same natural splines, with other coefficients.",
    "pol": "Write poly(x, 2, raw=True).",
    "lsp": "For a linear spline with a knot at 50, write x + pmax(x - 50, 0).",
    "strat": "Write strata(g).",
    "catg": "Write C(g).",
    "scored": "Write C(g), or ordered(g).",
    "interaction": "Write a:b.",
    "Q": "Write the column's name in backticks.",
}
_CLOSE = 0.8  # difflib's usual 0.6 takes one real function for another


def unavailable(name: str) -> FormulaError:
    """The error for a function in `REMEDIES`, or one of its variants such as frailty.gamma."""
    return FormulaError(f"{name}() is not available. {REMEDIES[name.partition('.')[0]]}")


def undefined(name: str, functions: Iterable[str]) -> FormulaError:
    """The error for an unknown function. It suggests another only for a likely slip of the hand."""
    by_folded = {function.casefold(): function for function in functions}
    folded = name.casefold()
    nearest = [known for known in by_folded if sorted(known) == sorted(folded)]
    nearest += difflib.get_close_matches(folded, by_folded, n=1, cutoff=_CLOSE)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return FormulaError(
        f"The function {name!r} is not defined.{hint} Define or import it before the call."
    )
