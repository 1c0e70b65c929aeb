"""Evaluate the Python expression in a term, such as `log(x)` or `bs(x, df=4)`.

The expression is rewritten so that every call passes through `_Calls.run`. In the fit, that records
what the call *learnt* from the rows, such as a spline's knots or a mean. On new data, it uses the
record and learns nothing.
"""

from __future__ import annotations

import ast
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, counted
from wmfstats._design.data.columns import is_numeric, is_time, read_labels, to_floats
from wmfstats._design.formula.functions import FUNCTIONS
from wmfstats._design.formula.transforms import as_transform
from wmfstats._labels import Labels, Values

Learned = dict[str, Any]  # by the number of the call in the expression

PLACEHOLDER = re.compile(r"\b_column(\d+)_\b")
_WARNING_FILTERS = threading.RLock()  # two threads must not swap the filters at once
_TAKES_LABELS = {"C", "factor", "relevel", "strata"}
_TEXT_METHODS = {"str", "map", "replace", "isin"}
_TAKES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "isfinite", "nan_to_num"}
_TAKES_MISSING |= {"combine_first", "replace", "ffill", "bfill"}


def placeholder(position: int) -> str:
    return f"_column{position}_"


@dataclass(frozen=True)
class Expression:
    """A factor that is computed from columns. `label` is its name in the results."""

    code: str  # with a placeholder for each of `columns`
    columns: tuple[str, ...]
    label: str = field(compare=False)

    def __str__(self) -> str:
        return self.label

    @property
    def is_offset(self) -> bool:
        return self.code.startswith("offset(")

    @property
    def is_strata(self) -> bool:
        return self.code.startswith("strata(")

    @property
    def is_sum(self) -> bool:
        outermost = ast.parse(self.code, mode="eval").body
        return isinstance(outermost, ast.BinOp) and isinstance(outermost.op, ast.Add)

    @property
    def gap_handlers(self) -> set[int]:
        """The positions of the columns that pass through a call such as `fillna` or `isna`."""
        positions: set[int] = set()
        for node in ast.walk(ast.parse(self.code)):
            if isinstance(node, ast.Call) and _name_of(node.func) in _TAKES_MISSING:
                positions.update(map(int, PLACEHOLDER.findall(ast.unparse(node))))
        return positions

    def uses(self, column: str) -> set[str]:
        """How the column is used: as a "factor", as "text", or "plain"."""
        return _uses(self.code)[placeholder(self.columns.index(column))]

    def variable_names(self) -> set[str]:
        return {name for name, _ in free_names(ast.parse(self.code, mode="eval"))}

    def evaluate(
        self, inputs: list[pd.Series], variables: Mapping[str, Any], learned: Learned | None = None
    ) -> tuple[Values, Learned]:
        """The values, and what the calls learnt. With `learned` given, nothing learns anew."""
        n_rows = len(inputs[0])
        gaps = _HiddenGaps(n_rows)
        calls = _Calls(learned, gaps)
        hooks = {"_call_": calls.run, "_count_": _count, "_compared_": gaps.watch}
        columns = {placeholder(i): series for i, series in enumerate(inputs)}
        names = {**FUNCTIONS, **variables, **hooks, **columns}
        handled = self._rows_with_handled_gaps(inputs)  # first: the code may alter its inputs
        # Undefined results are found and counted by row, which says more than NumPy's warning.
        with _WARNING_FILTERS, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = eval(_compile(self.code), names)
            values = _as_values(result, n_rows, self.label)
        return gaps.blank(values, unless=handled), calls.learned

    def _rows_with_handled_gaps(self, inputs: list[pd.Series]) -> Bools:
        """Mark the rows that have gaps, but only in columns that are among `gap_handlers`."""
        handlers = self.gap_handlers
        handled = np.zeros(len(inputs[0]), dtype=bool)
        unhandled = np.zeros_like(handled)
        for position, series in enumerate(inputs):
            if position in handlers:
                handled |= series.isna().to_numpy()
            else:
                unhandled |= series.isna().to_numpy()
        return handled & ~unhandled


def free_names(tree: ast.AST) -> Iterator[tuple[str, bool]]:
    """Each name that must come from outside, and whether it is called."""
    nodes = list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    for node in names:
        if node.id not in bound and not PLACEHOLDER.fullmatch(node.id):
            yield node.id, node in called


@lru_cache(maxsize=1024)
def _uses(code: str) -> dict[str, set[str]]:
    """For each name in the code, the ways in which it is used."""
    uses: dict[str, set[str]] = {}
    for parent in ast.walk(ast.parse(code, mode="eval")):
        for child in ast.iter_child_nodes(parent):
            if isinstance(child, ast.Name):
                uses.setdefault(child.id, set()).add(_use_within(parent))
    return uses


def _use_within(parent: ast.AST) -> str:
    if isinstance(parent, ast.Compare):
        sides = [parent.left, *parent.comparators]
        has_text = any(isinstance(getattr(side, "value", None), str) for side in sides)
        return "text" if has_text else "plain"
    name = _name_of(parent.func if isinstance(parent, ast.Call) else parent)
    if name in _TAKES_LABELS:
        return "factor"
    return "text" if name in _TEXT_METHODS else "plain"


def _name_of(node: ast.AST) -> str | None:
    """The last name in `np.log` or `log`, or None for any other kind of node."""
    return getattr(node, "attr", None) or getattr(node, "id", None)


class _Calls:
    """Runs each call of an expression, so that transforms and summaries keep what they learnt."""

    def __init__(self, learned: Learned | None, gaps: _HiddenGaps) -> None:
        self.gaps = gaps
        self.is_learning = learned is None
        self.learned: Learned = learned or {}

    def run(self, key: str, function: Any, /, *args: Any, **options: Any) -> Any:
        if transform := as_transform(function):
            result, state = transform.run(self.learned.get(key), args, options)
            if self.is_learning:
                self.learned[key] = state
            return pd.Series(result) if result.ndim == 1 else result
        if key in self.learned:
            return self.learned[key]
        if self.is_learning and isinstance(function, np.ufunc) and len(args) > function.nin:
            raise TypeError(f"{function.__name__} takes {counted(function.nin, 'argument')}")
        result = function(*args, **options)
        self.gaps.watch_call(function, args, result)
        # One value from a column, as in x - x.mean(), must not be computed again from new rows.
        if self.is_learning and pd.api.types.is_scalar(result):
            self.learned[key] = result
        return result


class _HiddenGaps:
    """Finds the rows in which a missing value became an ordinary one by accident.

    NaN > 0 is False in NumPy and missing in R, so log(x) > 0 must not hide a negative x. Nor can
    the booleans, whole numbers or text that a call returns show that its input was missing.
    """

    def __init__(self, n_rows: int) -> None:
        self.undefined = np.zeros(n_rows, dtype=bool)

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
        elif not can_show_gaps and getattr(function, "__name__", "") not in _TAKES_MISSING:
            owner = getattr(function, "__self__", None)
            for values in (getattr(owner, "_parent", owner), *args):  # `.str` has a parent
                self.watch(values)

    def blank(self, values: Values, unless: Bools) -> Values:
        """Make the values missing in the rows noted, except those marked in `unless`."""
        undefined = self.undefined & ~unless
        if isinstance(values, Labels):
            return replace(values, codes=np.where(undefined, -1, values.codes))
        return np.where(undefined, np.nan, values.T).T


def _count(value: Any) -> Any:
    """True + True is 2 in R, where NumPy makes it True."""
    return value.astype(float) if getattr(value, "dtype", None) == np.bool_ else value


class _Rewriter(ast.NodeTransformer):
    """Routes calls through `_Calls.run`. Saved results rely on the order of their numbers."""

    def __init__(self) -> None:
        self.n_calls = 0

    def visit(self, node: ast.AST) -> Any:
        # The calls in these run once for each element, so they have no single state.
        if isinstance(node, ast.Lambda) or hasattr(node, "generators"):
            return node
        return super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        self.n_calls += 1
        arguments = [ast.Constant(str(self.n_calls)), node.func, *node.args]
        return ast.Call(ast.Name("_call_", ast.Load()), arguments, node.keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = _through("_count_", node.left)
            node.right = _through("_count_", node.right)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.Compare:
        self.generic_visit(node)
        node.left = _through("_compared_", node.left)
        node.comparators = [_through("_compared_", side) for side in node.comparators]
        return node


def _through(function: str, node: ast.expr) -> ast.expr:
    """The node for `function(node)`."""
    return ast.Call(ast.Name(function, ast.Load()), [node], [])


@lru_cache(maxsize=1024)
def _compile(code: str) -> CodeType:
    tree = _Rewriter().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _as_values(result: Any, n_rows: int, label: str) -> Values:
    """Check what an expression gave, and read it as numbers, a matrix or labels."""
    has_rows = isinstance(result, Labels) or np.ndim(result) in (1, 2)
    if not has_rows or len(result) != n_rows:
        raise ValueError("it must give one value for each row")
    if isinstance(result, Labels):
        return result
    is_labelled = isinstance(result, pd.Series | pd.DataFrame)
    if is_labelled and not result.index.equals(pd.RangeIndex(n_rows)):
        raise ValueError("it must leave the rows in their order")
    if np.ndim(result) == 2:
        matrix = np.asarray(result, dtype=np.float64)
        return matrix[:, 0] if matrix.shape[1] == 1 else matrix
    series = pd.Series(result).infer_objects()
    if is_time(series) or series.dtype.kind == "c":
        raise ValueError("it must give real numbers or labels, and not dates or complex numbers")
    return to_floats(series) if is_numeric(series) else read_labels(series, label)
