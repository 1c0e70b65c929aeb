"""Say in the formula's words what is wrong with the arguments of one of our functions."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from wmfstats._design.formula.functions import FUNCTIONS
from wmfstats._design.formula.transforms import Transform

# Python's complaints, which name the function behind ours, and what we say instead.
_COMPLAINTS = {
    r"got multiple values for argument ('\w+')": "is given {} twice, by position and by name",
    r"got an unexpected keyword argument ('\w+')": "has no argument {}",
    r"missing \d+ required .*arguments?: (.*)": "needs {}",
    r"takes .* positional arguments? but": "is given too many arguments",
}


def _name_in_formulas(function: Any) -> str | None:
    return next((name for name, own in FUNCTIONS.items() if own is function), None)


def refuse_second_column(transform: Transform, args: tuple[Any, ...], n_rows: int) -> None:
    """Refuse a call such as poly(a, b), which would take b for a degree, knots or a centre."""
    has_second = any(isinstance(own, pd.Series) and len(own) == n_rows for own in args[1:])
    if has_second and not transform.takes_many:
        name = _name_in_formulas(transform)
        raise ValueError(
            f"{name}() takes one column. Give each column its own, and join them by + or by *, as "
            f"in {name}(a, ...) * {name}(b, ...)"
        )


@contextmanager
def explaining_arguments(function: Any) -> Iterator[None]:
    """Reword the error of a call whose arguments do not fit, if the function is one of ours."""
    try:
        yield
    except TypeError as error:
        name = _name_in_formulas(function)
        for complaint, wording in _COMPLAINTS.items():
            if name and (found := re.search(complaint, str(error))):
                cause = wording.format(*found.groups())
                raise TypeError(f"{name}() {cause}{_usage(function)}") from error
        raise


def _usage(function: Any) -> str:
    """A sentence that lists the arguments, unless the function takes any number of them."""
    behind = function.learn if isinstance(function, Transform) else function
    if not inspect.isfunction(behind):
        return ""
    found = inspect.getfullargspec(behind)
    return "" if found.varargs else f". Its arguments are {', '.join(found.args)}"
