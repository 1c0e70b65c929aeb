"""Evaluate the Python expression in a term, such as `log(x)` or `bs(x, df=4)`.

The expression is rewritten so that every call passes through `_Calls.run`. In the fit, that records
what the call *learnt* from the rows, such as a spline's knots or a mean. On new data, it uses the
record and learns nothing.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, counted
from wmfstats._design.data.columns import is_numeric, is_time, read_labels, to_floats
from wmfstats._design.formula.durations import arguments_in_days, as_days
from wmfstats._design.formula.functions import FUNCTIONS
from wmfstats._design.formula.gaps import TAKES_MISSING, HiddenGaps
from wmfstats._design.formula.misuse import explaining_arguments, refuse_second_column
from wmfstats._design.formula.remarks import collecting_remarks
from wmfstats._design.formula.transforms import as_transform
from wmfstats._labels import Labels, Values

Learned = dict[str, Any]  # by the number of the call in the expression, and any remarks

PLACEHOLDER = re.compile(r"\b_column(\d+)_\b")
_TAKES_LABELS = {"C", "factor", "ordered", "relevel", "strata"}
_TEXT_METHODS = {"str", "map", "replace", "isin"}
_MISSING_VALUE = re.compile(r"\b(?:nan|NA|None)\b")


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
            if isinstance(node, ast.Call) and _name_of(node.func) in TAKES_MISSING:
                positions.update(map(int, PLACEHOLDER.findall(ast.unparse(node))))
        return positions

    @property
    def reads_gaps_of(self) -> frozenset[str]:
        """The columns whose gaps have a meaning here, and so must not be filled first."""
        return frozenset(self.columns[position] for position in _gap_readers(self.code))

    def uses(self, column: str) -> set[str]:
        """How the column is used: as a "factor", as "text", or "plain"."""
        return _uses(self.code)[placeholder(self.columns.index(column))]

    def variable_names(self) -> set[str]:
        return {name for name, _ in free_names(ast.parse(self.code, mode="eval"))}

    def evaluate(
        self, inputs: list[pd.Series], variables: Mapping[str, Any], learned: Learned | None = None
    ) -> tuple[Values, Learned]:
        """Return the values for `inputs`, one Series for each column, and what the calls learnt.

        With `learned` given, its knots and summaries are used, and none is fitted again.
        """
        n_rows = len(inputs[0])
        gaps = HiddenGaps(n_rows)
        calls = _Calls(learned, gaps)
        hooks: dict[str, Any] = {
            "_call_": calls.run,
            "_count_": _count,
            "_not_": _not,
            "_codes_": _codes,
        }
        hooks |= {"_compared_": gaps.watch, "_logic_": gaps.logic}
        hooks |= {"_begin_": gaps.begin, "_end_": gaps.end}
        columns = {placeholder(i): series for i, series in enumerate(inputs)}
        names = {**FUNCTIONS, **variables, **hooks, **columns}
        handled = self._rows_with_handled_gaps(inputs)  # first: the code may alter its inputs
        # Undefined results are found and counted by row, which says more than NumPy's warning.
        with np.errstate(all="ignore"), collecting_remarks() as remarks:
            result = eval(_compile(self.code), names)
            values = _as_values(result, n_rows, self.label)
        if calls.is_learning:
            calls.learned.update(remarks)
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
def _gap_readers(code: str) -> set[int]:
    """As `gap_handlers`, but `replace` counts only if a missing value is what it replaces."""
    positions: set[int] = set()
    for node in ast.walk(ast.parse(code)):
        if not (isinstance(node, ast.Call) and _name_of(node.func) in TAKES_MISSING):
            continue
        if _name_of(node.func) == "replace" and node.args:
            replaced = getattr(node.args[0], "keys", node.args[:1])
            if not any(_MISSING_VALUE.search(ast.unparse(old)) for old in replaced):
                continue
        positions.update(map(int, PLACEHOLDER.findall(ast.unparse(node))))
    return positions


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
    if name in _TAKES_LABELS or name == "cat":
        return "factor"
    return "text" if name in _TEXT_METHODS else "plain"


def _name_of(node: ast.AST) -> str | None:
    """The last name in `np.log` or `log`, or None for any other kind of node."""
    return getattr(node, "attr", None) or getattr(node, "id", None)


class _Calls:
    """Runs each call of an expression, so that transforms and summaries keep what they learnt."""

    def __init__(self, learned: Learned | None, gaps: HiddenGaps) -> None:
        self.gaps = gaps
        self.is_learning = learned is None
        self.learned: Learned = learned or {}

    def run(self, key: str, function: Any, /, *args: Any, **options: Any) -> Any:
        if len(args) == 3:  # perhaps ifelse, whose branches come with their gaps
            test, yes, no = args
            args = (test, self.gaps.branch(test, yes, True), self.gaps.branch(test, no, False))
        if transform := as_transform(function):
            if self.is_learning:
                refuse_second_column(transform, args, self.gaps.undefined.size)
            with explaining_arguments(transform):
                result, state = transform.run(self.learned.get(key), args, options)
            if self.is_learning:
                self.learned[key] = state
            is_vector = not isinstance(result, Labels) and result.ndim == 1
            return pd.Series(result) if is_vector else result
        if key in self.learned:
            return self.learned[key]
        if self.is_learning and isinstance(function, np.ufunc) and len(args) > function.nin:
            raise TypeError(f"{function.__name__} takes {counted(function.nin, 'argument')}")
        args = arguments_in_days(function, args)
        with explaining_arguments(function):
            result = function(*args, **options)
        self.gaps.watch_call(function, args, result)
        # One value from a column, as in x - x.mean(), must not be computed again from new rows.
        if self.is_learning and pd.api.types.is_scalar(result):
            self.learned[key] = result
        return result


def _count(value: Any) -> Any:
    """Turn booleans into floats before + or −, so that True + True is 2, as in R."""
    return value.astype(float) if getattr(value, "dtype", None) == np.bool_ else value


def _not(value: Any) -> Any:
    """`~x` is true where x is false or 0, and missing where x is."""
    if np.asarray(value).dtype.kind != "f":
        return ~value if np.ndim(value) else not value
    is_present = ~np.isnan(value)
    if not np.isin(value[is_present], (0.0, 1.0)).all():
        raise ValueError("~ needs true and false, or 0 and 1; write a comparison such as x == 2")
    return value == 0.0 if is_present.all() else 1.0 - value


def _codes(codes: pd.Series) -> pd.Series:
    """Return `.cat.codes` as floats that cannot overflow, with NaN for a missing level's −1."""
    return codes.astype(float).mask(codes < 0)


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
        is_choice = ast.unparse(node.func) in ("ifelse", "np.where", "numpy.where")
        if is_choice and len(node.args) == 3:
            node.args[1:] = map(_apart, node.args[1:])
        arguments = [ast.Constant(str(self.n_calls)), node.func, *node.args]
        return ast.Call(ast.Name("_call_", ast.Load()), arguments, node.keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            is_or = ast.Constant(isinstance(node.op, ast.BitOr))
            return _through("_logic_", is_or, _apart(node.left), _apart(node.right))
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = _through("_count_", node.left)
            node.right = _through("_count_", node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _through("_not_", node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.generic_visit(node)
        are_codes = node.attr == "codes" and _name_of(node.value) == "cat"
        return _through("_codes_", node) if are_codes else node

    def visit_Compare(self, node: ast.Compare) -> ast.Compare:
        self.generic_visit(node)
        node.left = _through("_compared_", node.left)
        node.comparators = [_through("_compared_", side) for side in node.comparators]
        return node


def _through(function: str, *nodes: ast.expr) -> ast.expr:
    """The node for `function(*nodes)`."""
    return ast.Call(ast.Name(function, ast.Load()), list(nodes), [])


def _apart(node: ast.expr) -> ast.expr:
    """The node that gives an `Operand`: the value of `node`, with the gaps that it hid."""
    return _through("_end_", _through("_begin_"), node)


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
    series = as_days(pd.Series(result).infer_objects())
    if is_time(series) or series.dtype.kind == "c":
        raise ValueError("it must give real numbers or labels, and not dates or complex numbers")
    return to_floats(series) if is_numeric(series) else read_labels(series, label)
