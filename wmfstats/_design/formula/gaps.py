"""Missing values inside an expression, which follow R's rules and not NumPy's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Bools
from wmfstats._design.formula.functions import FUNCTIONS
from wmfstats._labels import Labels, Values

TAKES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "isfinite", "nan_to_num"}
TAKES_MISSING |= {"combine_first", "replace", "ffill", "bfill"}


class Operand(NamedTuple):
    """A value whose hidden gaps count only in the rows in which it is needed."""

    value: Any
    undefined: Bools


class HiddenGaps:
    """Finds the rows in which a missing value became an ordinary one by accident.

    NaN > 0 is False in NumPy and missing in R, so log(x) > 0 must not hide a negative x. Nor can
    the booleans, whole numbers or text that a call returns show that its input was missing.
    """

    def __init__(self, n_rows: int) -> None:
        self.undefined = np.zeros(n_rows, dtype=bool)

    def begin(self) -> Bools:
        """Start a separate record of one operand's gaps. Return the record that `end` restores."""
        before = self.undefined
        self.undefined = np.zeros_like(before)
        return before

    def end(self, before: Bools, value: Any) -> Operand:
        operand = Operand(value, self.undefined)
        self.undefined = before
        return operand

    def branch(self, test: Any, operand: Any, when: bool) -> Any:
        """Return a branch of `ifelse`, and note its gaps in the rows that take it."""
        if not isinstance(operand, Operand):
            return operand
        self.undefined |= operand.undefined & self._rows_where(test, when)
        return operand.value

    def logic(self, is_or: bool, left: Operand, right: Operand) -> Any:
        """Return `left | right` or `left & right`. As in R, one side may decide it alone."""
        left, right = self._as_flag(left), self._as_flag(right)
        settled = np.zeros_like(self.undefined)
        for side in (left, right):
            settled |= ~side.undefined & self._rows_where(side.value, is_or)
        self.undefined |= (left.undefined | right.undefined) & ~settled
        return left.value | right.value if is_or else left.value & right.value

    def _as_flag(self, side: Operand) -> Operand:
        """Turn 0, 1 and NaN into booleans with noted gaps, since pandas would take NaN as false."""
        values = np.asarray(side.value)
        if values.dtype.kind != "f" or values.shape != self.undefined.shape:
            return side
        gaps = np.isnan(values)
        if not np.isin(values[~gaps], (0.0, 1.0)).all():
            return side
        return Operand(side.value == 1.0, side.undefined | gaps)

    def _rows_where(self, values: Any, truth: bool) -> Bools:
        """Mark the rows in which a condition has this value. For a matrix, mark them all."""
        if np.shape(values) not in ((), self.undefined.shape):
            return np.ones_like(self.undefined)
        return np.broadcast_to(np.asarray(values, dtype=bool) == truth, self.undefined.shape)

    def watch(self, values: Any) -> Any:
        """Note the gaps in a value that has one entry for each row, and pass it on."""
        if getattr(values, "shape", None) == self.undefined.shape:
            self.undefined |= np.asarray(pd.isna(values))
        return values

    def watch_call(self, function: Any, args: tuple[Any, ...], result: Any) -> None:
        """Note the gaps in a call's inputs, if its result could hide them."""
        can_show_gaps = getattr(getattr(result, "dtype", None), "kind", "f") in "fmM"
        if function is np.where or function is FUNCTIONS["ifelse"]:
            self.watch(args[0] if args else None)  # a gap in the branch not taken is no loss
        elif not can_show_gaps and getattr(function, "__name__", "") not in TAKES_MISSING:
            owner = getattr(function, "__self__", None)
            for values in (getattr(owner, "_parent", owner), *args):  # `.str` has a parent
                self.watch(values)

    def blank(self, values: Values, unless: Bools) -> Values:
        """Make the values missing in the rows noted, except those marked in `unless`."""
        undefined = self.undefined & ~unless
        if isinstance(values, Labels):
            return replace(values, codes=np.where(undefined, -1, values.codes))
        return np.where(undefined, np.nan, values.T).T
