"""Durations inside an expression, which count in days wherever they are used as numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wmfstats._design.data.dates import as_times, in_days
from wmfstats._design.formula.functions import FUNCTIONS
from wmfstats._design.formula.remarks import NOTE, remark

# These return one of their arguments. Beside a duration, NumPy reads a number in its resolution.
_CHOOSERS = [FUNCTIONS[name] for name in ("pmin", "pmax", "ifelse")]
_CHOOSERS += [np.minimum, np.maximum, np.fmin, np.fmax, np.where, np.clip]


def as_days(value: Any) -> Any:
    """Return one or several durations as days, and anything else as it is."""
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    times = as_times(value) if kind in "mO" else None
    if times is None or times.dtype.kind != "m":
        return value
    remark(NOTE, "time is counted in days")
    days = in_days(times)
    return pd.Series(days, index=times.index) if np.ndim(value) else days[0]


def arguments_in_days(function: Any, args: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a call's arguments, with durations as days if the function needs numbers."""
    if any(function is chooser for chooser in _CHOOSERS):
        is_choice = function is np.where or function is FUNCTIONS["ifelse"]
        needs_numbers = any(map(_needs_a_unit, args[1:] if is_choice else args))
    elif isinstance(function, np.ufunc):
        needs_numbers = not any("m" in types for types in function.types)
    else:
        needs_numbers = function is FUNCTIONS["log"]
    return tuple(map(as_days, args)) if needs_numbers else args


def _needs_a_unit(value: Any) -> bool:
    """Whether these are numbers, other than a single 0 or NA, which are the same in any unit."""
    is_numeric = np.asarray(value).dtype.kind in "iuf"
    return is_numeric and bool(np.ndim(value) or abs(value) > 0)
