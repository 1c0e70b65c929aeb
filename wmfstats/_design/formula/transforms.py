"""Stateful transforms, such as scale() and bs(). The state that they learn is plain data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from wmfstats._common import Floats
from wmfstats._compat.saved_designs import ticks_in_a_day
from wmfstats._design.data.columns import is_missing
from wmfstats._design.data.dates import (
    argument_in_days,
    as_numbers,
    as_times,
    date_texts,
    in_days,
    zone_of,
)
from wmfstats._design.formula import splines
from wmfstats._design.formula.cut import cut, learn_cut
from wmfstats._design.formula.remarks import NOTE, remark

State = dict[str, Any]

_IN_DAYS = "in_days"  # marks a state that was learnt from dates or durations


@dataclass(frozen=True)
class Transform:
    """A function in a formula whose state, such as its knots, is learnt from the fitted rows.

    `learn` takes the formula's arguments and returns the state. `apply` takes values and the state.
    """

    learn: Callable[..., State]
    apply: Callable[..., Any]
    takes_many: bool = False  # every positional argument is a column, as in te(a, b)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.run(None, args, options)[0]

    def run(self, state: State | None, args: Any, options: Any) -> tuple[Any, State]:
        """Return the values and what was learnt. Dates and durations are counted in days."""
        count = len(args) if self.takes_many else 1
        times = next((own for own in map(as_times, args[:count]) if own is not None), None)
        if times is None:
            return self._run(state, args, options)
        if state is None:
            args, options = self._arguments_in_days(times, args, options)
        elif _IN_DAYS not in state:
            ticks = in_days(times) * ticks_in_a_day(state, times.dtype)
            return self._run(state, [ticks, *args[1:]], options)
        else:
            state = {name: value for name, value in state.items() if name != _IN_DAYS}
        columns = [as_numbers(values) for values in args[:count]]
        result, state = self._run(state, [*columns, *args[count:]], options)
        return result, state | {_IN_DAYS: True}

    def _arguments_in_days(self, times: pd.Series, args: Any, options: Any) -> tuple[Any, Any]:
        """The arguments, with the knots, bounds or centre among them in days."""
        since = " since 1970-01-01" if times.dtype.kind == "M" else ""
        remark(NOTE, f"time is counted in days{since}")
        if self.takes_many:
            return args, options
        rest = [argument_in_days(value, times) for value in args[1:]]
        named = {name: argument_in_days(value, times) for name, value in options.items()}
        return [args[0], *rest], named

    def _run(self, state: State | None, args: Any, options: Any) -> tuple[Any, State]:
        """Transform the rows that are finite, and leave the others NaN."""
        count = len(args) if self.takes_many else 1
        inputs = [np.asarray(values, dtype=np.float64) for values in args[:count]]
        finite = ~is_missing(np.column_stack(inputs))
        if not finite.any():
            return np.full(len(finite), np.nan), state or {}
        inputs = [values[finite] for values in inputs]
        if state is None:
            state = self.learn(*inputs, *args[count:], **options)
        found = np.asarray(self.apply(*inputs, **state))
        result = np.full((len(finite), *found.shape[1:]), np.nan)
        result[finite] = found
        return result, state


class FactorTransform(Transform):
    """A transform that makes a factor, and sees its column as it is, gaps included."""

    def run(self, state: State | None, args: Any, options: Any) -> tuple[Any, State]:
        if state is None:
            state = self.learn(*args, **options)
        return self.apply(args[0], **state), state


class _Cut(Transform):
    """cut(), which sees its column's gaps too, and names intervals of dates by their dates."""

    def _arguments_in_days(self, times: pd.Series, args: Any, options: Any) -> tuple[Any, Any]:
        options = dict(options)
        breaks = args[1] if len(args) > 1 else options.pop("breaks", ())
        if times.dtype.kind == "M":
            options["as_texts"] = partial(date_texts, zone=zone_of(times))
        else:
            remark(NOTE, "time is counted in days")
        return [args[0], argument_in_days(breaks, times), *args[2:]], options

    def _run(self, state: State | None, args: Any, options: Any) -> tuple[Any, State]:
        if state is None:
            state = self.learn(*args, **options)
        return self.apply(args[0], **state), state


def _learn_standardize(
    x: Floats, center: bool = True, rescale: bool = True, ddof: int = 0
) -> State:
    """patsy's standardize(), except that a constant column is divided by 1."""
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=ddof), 1.0)
    return {"shift": x.mean(axis=0) if center else 0.0, "divisor": spread if rescale else 1.0}


def _learn_center(x: Floats) -> State:
    return _learn_standardize(x, rescale=False)


def _learn_scale(x: Floats, center: Any = True, scale: Any = True) -> State:
    """R's scale(), which divides by the root mean square about the centre, with n - 1.

    As in R, `center` and `scale` are each True, False or the number to use.
    """
    if center is True:
        shift = x.mean(axis=0)
    elif center is False:
        shift = 0.0
    else:
        shift = center
    divisor: Any
    if scale is True:
        sum_of_squares = ((x - shift) ** 2).sum(axis=0)
        spread = np.sqrt(sum_of_squares / max(1, len(x) - 1))
        divisor = np.where(spread > 0, spread, 1.0)
    elif scale is False:
        divisor = 1.0
    else:
        divisor = scale
    return {"shift": shift, "divisor": divisor}


def _shift_and_divide(x: Floats, shift: Any, divisor: Any) -> Floats:
    return (x - shift) / divisor


def _learn_poly(x: Floats, degree: int = 1, raw: bool = False) -> State:
    """The three-term recurrence of the polynomials that are orthonormal on x, as in R.

    From p[−1] = 0 and p[0] = 1 / √n,

        norms[k+1] p[k+1] = (x − centres[k]) p[k] − norms[k] p[k−1],

    where centres[k] = Σ x p[k]², and norms[k+1] gives p[k+1] the length 1. See Forsythe (1957),
    Journal of the Society for Industrial and Applied Mathematics 5, 74–88.
    """
    if x.ndim != 1 or np.ndim(degree) or degree < 1 or degree != int(degree):
        raise ValueError("poly takes one column and a positive whole degree")
    if degree >= len(np.unique(x)):
        raise ValueError("the degree must be less than the number of distinct values")
    splines.check_size(x, degree)
    if raw:
        return {"degree": int(degree)}
    centres = []
    norms = [np.sqrt(len(x))]
    previous = np.zeros(len(x))
    current = np.full(len(x), 1 / norms[0])
    for _ in range(int(degree)):
        centres.append(x @ current**2)
        following = (x - centres[-1]) * current - norms[-1] * previous
        norms.append(np.linalg.norm(following))
        previous = current
        current = following / norms[-1]
    return {"degree": int(degree), "centres": np.array(centres), "norms": np.array(norms)}


def _poly(x: Floats, degree: int, centres: Any = None, norms: Any = None) -> Floats:
    """p[1] to p[degree] by the recurrence of `_learn_poly`, or raw powers if there is none."""
    if centres is None:
        return x[:, None] ** np.arange(1, degree + 1)
    previous = np.zeros(len(x))
    current = np.full(len(x), 1 / norms[0])
    columns = []
    for k in range(degree):
        following = (x - centres[k]) * current - norms[k] * previous
        previous = current
        current = following / norms[k + 1]
        columns.append(current)
    return np.column_stack(columns)


TRANSFORMS = {
    "center": Transform(_learn_center, _shift_and_divide),
    "standardize": Transform(_learn_standardize, _shift_and_divide),
    "scale": Transform(_learn_scale, _shift_and_divide),
    "poly": Transform(_learn_poly, _poly),
    "bs": Transform(splines.learn_bs, splines.bs),
    "ns": Transform(splines.learn_ns, splines.ns),
    "rcs": Transform(splines.learn_rcs, splines.rcs),
    "cr": Transform(partial(splines.learn_cubic, patsy.cr), patsy.cr),
    "cc": Transform(partial(splines.learn_cubic, patsy.cc), patsy.cc),
    "cut": _Cut(learn_cut, cut),
    "te": Transform(splines.learn_te, patsy.te, takes_many=True),
}
_FOR_PATSY = {
    getattr(patsy, name): transform
    for name, transform in TRANSFORMS.items()
    if hasattr(patsy, name)
}
_FOR_PATSY[patsy.standardize] = TRANSFORMS["standardize"]  # patsy.scale is the same function


def as_transform(function: Any) -> Transform | None:
    """Our transform for a function, also where the formula spells it `patsy.bs`."""
    if isinstance(function, Transform):
        return function
    return _FOR_PATSY.get(function) if hasattr(function, "__patsy_stateful_transform__") else None
