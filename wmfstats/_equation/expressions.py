"""Turn the code of a factor such as `rcs(log(x))` into trees, with its fitted knots and centres.

A function is recognised by its identity and not by its name, so the caller's own `log` is refused.
"""

from __future__ import annotations

import ast
import inspect
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from wmfstats._design import Encoder
from wmfstats._design.formula.expression import PLACEHOLDER, Expression
from wmfstats._design.formula.functions import FUNCTIONS
from wmfstats._design.formula.transforms import TRANSFORMS, as_transform
from wmfstats._equation.curves import CURVES, basis_curves
from wmfstats._equation.levels import column_levels, number_levels
from wmfstats._equation.tree import (
    LENIENT,
    Interval,
    Node,
    Tree,
    Unwritable,
    all_of,
    any_of,
    as_condition,
    as_number,
    chain,
    if_finite,
    minus,
    negation,
    node,
    walk,
)
from wmfstats._labels import Labels, Level, as_level

Products = dict[tuple[Tree, ...], float]  # a sum of products, each with its coefficient

_UNARY = ["log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "floor", "ceil"]
_UNARY += ["sin", "cos", "tan"]
_OURS = ["C", "factor", "relevel", "I", "log", "ifelse", "pmin", "pmax", "cbind", "ordered"]
_NUMPY_SPELLINGS = {"where": "ifelse", "minimum": "pmin", "maximum": "pmax", "isnan": "isna"}
_NUMPY_SPELLINGS |= {"logical_and": "all", "logical_or": "any", "logical_not": "~", "power": "**"}
_NUMPY_SPELLINGS |= {name: name for name in [*_UNARY, "square", "clip", "isin"]}
_NAMES: list[tuple[Any, str]] = [
    *((FUNCTIONS[name], name) for name in [*_OURS, *TRANSFORMS]),
    *((getattr(np, spelling), name) for spelling, name in _NUMPY_SPELLINGS.items()),
    (abs, "abs"),
    (pow, "**"),
]
_METHODS = {name: name for name in ["isin", "isna", "notna", "fillna", "abs", "clip", "between"]}
_METHODS |= {"isnull": "isna", "notnull": "notna", "astype": "astype"}
_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_OPERATORS |= {ast.Pow: "**", ast.Mod: "%", ast.FloorDiv: "//", ast.USub: "neg", ast.UAdd: "I"}
_OPERATORS |= {ast.BitAnd: "&", ast.BitOr: "|", ast.Invert: "~", ast.Eq: "==", ast.NotEq: "!="}
_OPERATORS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TESTS |= {"==": operator.eq, "!=": operator.ne}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_KEYWORDS = {"log": ["x", "base"], "ifelse": ["test", "yes", "no"], "fillna": ["x", "value"]}
_KEYWORDS |= {"clip": ["x", "lower", "upper"]}
_FACTOR_MAKERS = ("C", "factor", "ordered", "relevel")


def multiplied(left: Products, right: Products) -> Products:
    """Multiply out two sums of products."""
    return {a + b: first * second for a, first in left.items() for b, second in right.items()}


def add_into(total: Products, products: Products, weight: float) -> None:
    """Add `weight` × `products` to `total`, in place."""
    for factors, coef in products.items():
        total[factors] = total.get(factors, 0.0) + weight * coef


def _calls_in_order(code: ast.AST) -> Iterator[ast.Call]:
    """Yield the calls in the code, inner ones first, as `Fitted.learned` numbers them."""
    if isinstance(code, ast.Lambda) or hasattr(code, "generators"):
        return
    for child in ast.iter_child_nodes(code):
        yield from _calls_in_order(child)
    if isinstance(code, ast.Call):
        yield code


class Translator:
    """Reads one expression as numeric columns, or as a condition for each of its levels."""

    def __init__(self, expression: Expression, encoder: Encoder) -> None:
        fitted = encoder.factors[expression]
        if not fitted.row_wise:
            raise Unwritable("a row's value depends on the other rows")
        self.code = ast.parse(expression.code, mode="eval").body
        self.requirements: list[Tree] = []
        self._columns = expression.columns
        self._readings = dict(zip(expression.columns, fitted.readings, strict=True))
        self._with_handled_gaps = {expression.columns[k] for k in expression.gap_handlers}
        self._scope = {**FUNCTIONS, **encoder.variables_for(expression)}
        self._learned: dict[ast.AST, Any] = {
            call: fitted.learned[str(number)]
            for number, call in enumerate(_calls_in_order(self.code), start=1)
            if str(number) in fitted.learned
        }

    # What the code is

    def _unwritable(self, code: ast.expr) -> Unwritable:
        name = ast.unparse(code.func) if isinstance(code, ast.Call) else ""
        if self._scope.get(name) is not FUNCTIONS.get(name):
            return Unwritable(f"{name} is not one of the built-in functions")
        part = PLACEHOLDER.sub(lambda found: self._columns[int(found[1])], ast.unparse(code))
        return Unwritable(f"there is no formula for {part}")

    def _column(self, code: ast.expr) -> str | None:
        """Return the name of the data's column if the code is just that column, or else None."""
        found = PLACEHOLDER.fullmatch(code.id) if isinstance(code, ast.Name) else None
        if found is None:
            return None
        name = self._columns[int(found[1])]
        if self._readings[name].kind == "time":
            raise Unwritable(f"{name} holds dates or times")
        return name

    def _text_column(self, code: ast.expr) -> str | None:
        name = self._column(code)
        return name if name and self._readings[name].kind in ("label", "category") else None

    def _is_constant(self, code: ast.expr) -> bool:
        """Whether it has no column, or is a summary such as mean(x) that the fit recorded."""
        if code in self._learned:
            return not isinstance(self._learned[code], dict)
        if isinstance(code, ast.BinOp) and any(own in self._learned for own in ast.walk(code)):
            return False  # so that its parts come from the record, and are not computed again
        return not any(PLACEHOLDER.fullmatch(getattr(own, "id", "")) for own in ast.walk(code))

    def _constant(self, code: ast.expr) -> Any:
        if not self._is_constant(code):
            raise self._unwritable(code)
        if code in self._learned:
            return self._learned[code]
        return eval(compile(ast.Expression(code), "<formula>", "eval"), dict(self._scope))

    def _operation(self, code: ast.expr) -> tuple[str | None, list[ast.expr]]:
        """Return our name for an operator, a function or a method, and its arguments."""
        match code:
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return _OPERATORS.get(type(op)), [left, right]
            case ast.UnaryOp(op, operand):
                return _OPERATORS.get(type(op)), [operand]
            case ast.Call(function, args) if self._is_constant(function):
                called = self._constant(function)
                called = as_transform(called) or called
                name = next((name for known, name in _NAMES if known is called), None)
                args = list(args)
            case ast.Call(ast.Attribute(owner, method), args):
                name = _METHODS.get(method)
                args = [owner, *args]
            case _:
                return None, []
        if name in TRANSFORMS or name in _FACTOR_MAKERS:
            return (name if args else None), args
        options = {keyword.arg: keyword.value for keyword in code.keywords}
        for keyword in _KEYWORDS.get(str(name), [])[len(args) :]:
            args.append(options.pop(keyword, ast.Constant(None, lineno=1, col_offset=0)))
        return (None if options else name), args

    # Numeric columns

    def columns(self, code: ast.expr) -> list[Products]:
        """Return each column of a numeric factor."""
        name, args = self._operation(code)
        if name == "I":
            return self.columns(args[0])
        if name == "cbind":
            return [column for argument in args for column in self.columns(argument)]
        if name == "te":
            return self._tensor_product([self.columns(own) for own in args], self._learned[code])
        if name not in CURVES:
            return [{(self.number(code),): 1.0}]
        x = self.number(args[0])
        state = self._learned[code]
        if name == "poly" and "centres" not in state:
            powers = [node("pow", x, float(k)) for k in range(2, state["degree"] + 1)]
            return [{(power,): 1.0} for power in [x, *powers]]
        return [{(curve,): 1.0} for curve in basis_curves(name, state, x)]

    @staticmethod
    def _tensor_product(margins: list[list[Products]], state: dict[str, Any]) -> list[Products]:
        """Return the columns of te(), as sums of products of its margins' columns.

        It is linear in each margin, so its values at unit vectors are the products' weights.
        """
        picks = np.array(list(itertools.product(*(range(len(own)) for own in margins))))
        units = [np.eye(len(own))[pick] for own, pick in zip(margins, picks.T, strict=True)]
        weights = np.asarray(TRANSFORMS["te"].apply(*units, **state))
        columns: list[Products] = [{} for _ in weights.T]
        for pick, shares in zip(picks, weights.tolist(), strict=True):
            product: Products = {(): 1.0}
            for margin, j in zip(margins, pick, strict=True):
                product = multiplied(product, margin[j])
            for column, share in zip(columns, shares, strict=True):
                if share:
                    add_into(column, product, share)
        return columns

    def number(self, code: ast.expr) -> Tree:
        return as_number(self._value(code))

    def _value(self, code: ast.expr) -> Tree:
        """Return a number or a condition."""
        if self._is_constant(code):
            value = self._constant(code)
            if isinstance(value, bool | np.bool_):
                return bool(value)
            if value is None or isinstance(value, Real):
                return math.nan if value is None else float(value)
        elif column := self._column(code):
            if not self._text_column(code):
                return node("column", column)
        else:
            name, args = self._operation(code)
            found = self._arithmetic(name, args, code)
            found = self._logic(name, args) if found is None else found
            if found is not None:
                return found
        raise self._unwritable(code)

    def _arithmetic(self, name: str | None, args: list[ast.expr], code: ast.expr) -> Tree | None:
        """Return the tree of a numeric operation, or None if it is not one that can be written."""
        match name, args:
            case "I", [x]:
                return self._value(x)
            case "+" | "*", [a, b]:
                return chain(str(name), self.number(a), self.number(b))
            case "-", [a, b]:
                return minus(self.number(a), self.number(b))
            # NumPy takes the root, which differs from the power at −∞.
            case "**", [a, b] if self._is_constant(b) and self.number(b) == 0.5:
                return node("sqrt", self.number(a))
            case "/" | "**", [a, b]:
                return node("/" if name == "/" else "pow", self.number(a), self.number(b))
            case "square", [x]:
                return node("pow", self.number(x), 2.0)
            # Languages disagree on the remainder by a fraction.
            case "//" | "%", [a, b] if self._is_constant(b) and self._constant(b) % 1 == 0:
                times = node("floor", node("/", if_finite(self.number(a)), self.number(b)))
                whole = node("*", self.number(b), times)
                return times if name == "//" else minus(self.number(a), whole)
            case "log", [x, base] if not self._is_none(base):
                return node("/", node("log", self.number(x)), node("log", self.number(base)))
            case "sin" | "cos" | "tan", [x] if not self._is_boolean(x):
                return node(str(name), if_finite(self.number(x)))
            case _, [x, *_] if name in (*_UNARY, "neg"):
                # Booleans are refused: NumPy would use half precision, and pandas reads − as ~.
                return None if self._is_boolean(x) else node(str(name), self.number(x))
            case "pmin" | "pmax", [_, _, *_]:
                return node(str(name)[1:], *map(self.number, args))
            case "clip", [x, low, high]:
                value = self.number(x)
                for op, limit in [("max", low), ("min", high)]:
                    value = value if self._is_none(limit) else node(op, value, self.number(limit))
                return value
            case "astype", [x, kind] if self._constant(kind) in (float, "float", int, "int"):
                is_exact = self._constant(kind) in (float, "float") or self._is_boolean(x)
                return self.number(x) if is_exact else None
            case "center" | "scale" | "standardize", [x, *_]:
                value = if_finite(self.number(x))
                shift, divisor = (float(self._learned[code][key]) for key in ("shift", "divisor"))
                value = minus(value, shift) if shift else value
                return value if divisor == 1.0 else node("/", value, divisor)
            case "cut", [x, *_] if self._learned[code]["names"] is None:
                numbered = enumerate(self._intervals(x, self._learned[code]), start=1)
                return node("case", *(part for k, own in numbered for part in (own, float(k))))
            case "fillna", [x, filling] if self._column(x):
                absent = self._absent(x)
                return node("case", absent, self.number(filling), True, self.number(x))
            case "ifelse", [test, yes, no]:
                holds = as_condition(self._value(test))
                return _choice(holds, self.number(yes), self.number(no))
        return None

    def _is_none(self, code: ast.expr) -> bool:
        return isinstance(code, ast.Constant) and code.value is None

    def _is_boolean(self, code: ast.expr) -> bool:
        column = self._column(code)
        if column:
            return self._readings[column].kind == "boolean"
        name, _ = self._operation(code)
        return name in (*_TESTS, "&", "|", "~", "all", "any", "isin", "between", "isna", "notna")

    # Conditions

    def _logic(self, name: str | None, args: list[ast.expr]) -> Tree | None:
        """Return the tree of a logical operation, or None if it is not one that can be written."""
        match name, args:
            case "&" | "|", [a, b]:
                sides = as_condition(self._value(a)), as_condition(self._value(b))
                return chain("and" if name == "&" else "or", *sides)
            case "all" | "any", [_, _]:  # unlike & and |, these need both sides
                count = node("+", *(as_number(as_condition(self._value(own))) for own in args))
                return node(">=", count, 2.0 if name == "all" else 1.0)
            case "~", [x]:
                return negation(as_condition(self._value(x)))
            case "isna" | "notna", [x] if self._column(x):
                return self._absent(x) if name == "isna" else negation(self._absent(x))
            case "between", [x, low, high]:
                return all_of(self._compared(">=", x, low), self._compared("<=", x, high))
            case "isin", [x, values]:
                return self._with_gaps(self._among(x, list(self._constant(values))), False)
            case _, [a, b] if name in _TESTS:
                return self._compared(str(name), a, b)
        return None

    def _absent(self, code: ast.expr) -> Node:
        reading = "label" if self._text_column(code) else "column"
        return node("absent", node(reading, self._column(code)))

    def _compared(self, op: str, a: ast.expr, b: ast.expr) -> Tree:
        if self._text_column(b) and not self._text_column(a):
            return self._compared(_MIRRORED.get(op, op), b, a)
        name = self._text_column(a)
        if name is None:
            found: Tree = node(op, self.number(a), self.number(b))
        elif op in ("==", "!="):
            found = self._among(a, [self._constant(b)])
            found = found if op == "==" else negation(found)
        elif order := self._readings[name].order:
            limit = order.index(self._constant(b))
            found = self._among(a, [own for k, own in enumerate(order) if _TESTS[op](k, limit)])
        else:
            raise Unwritable(f"it compares {name} by the alphabet")
        return self._with_gaps(found, op == "!=")

    def _among(self, code: ast.expr, values: list[Any]) -> Tree:
        """Return the condition that the code has one of these values."""
        name = self._text_column(code)
        if name is None:
            numbers = [float(own) for own in values if isinstance(own, Real | np.bool_)]
            return node("in", self.number(code), tuple(x for x in numbers if math.isfinite(x)))
        order = self._readings[name].order
        if order is None:
            texts = [own for own in values if isinstance(own, str) and as_level(own) == own]
            chosen = column_levels(name, texts, respell=False)
        else:
            each = column_levels(name, order)
            self.requirements.append(any_of([self._absent(code), any_of(each)]))
            chosen = [own for own, level in zip(each, order, strict=True) if level in values]
        return any_of(chosen) if chosen else node("is", node("label", name), ())

    def _with_gaps(self, test: Tree, at_a_gap: bool) -> Tree:
        """Make a test give `at_a_gap`, as NumPy does, in the gaps that the expression handles."""
        reads = [own for own in walk(test, skipping=LENIENT) if own.op in ("column", "label")]
        gaps = [node("absent", own) for own in reads if own.args[0] in self._with_handled_gaps]
        return any_of([*gaps, test]) if at_a_gap else all_of(*map(negation, gaps), test)

    # Levels

    def levels(self, code: ast.expr, levels: Sequence[Level], respell: bool = True) -> list[Tree]:
        """Return the condition under which the code has each of these levels."""
        if self._is_constant(code):
            return _named([(as_level(self._constant(code)), True)], levels)
        if column := self._text_column(code):
            order = self._readings[column].order
            if order is None:
                return column_levels(column, [str(level) for level in levels], respell)
            return _named(list(zip(order, column_levels(column, order), strict=True)), levels)
        name, args = self._operation(code)
        if name == "I":
            return self.levels(args[0], levels, respell)
        if name in _FACTOR_MAKERS:
            given = self._levels_and_labels(name, code)
            if given.get("levels") is None:
                return self.levels(args[0], levels, respell)
            sources = [as_level(own) for own in given["levels"]]
            labels = sources if given.get("labels") is None else map(as_level, given["labels"])
            each = self.levels(args[0], sources, respell=False)  # type: ignore[arg-type]
            return _named(list(zip(labels, each, strict=True)), levels)
        if name == "cut" and (names := self._learned[code]["names"]) is not None:
            each = self._intervals(args[0], self._learned[code])
            return _named(list(zip(names, each, strict=True)), levels)
        if name == "ifelse":
            holds = as_condition(self._value(args[0]))
            return self._either(holds, args[1], args[2], levels, respell)
        if name == "fillna" and self._text_column(args[0]):
            return self._either(self._absent(args[0]), args[1], args[0], levels, respell)
        return number_levels(self._value(code), levels)

    def _either(
        self, holds: Tree, yes: ast.expr, no: ast.expr, levels: Sequence[Level], respell: bool
    ) -> list[Tree]:
        """Return the levels' conditions for a choice between two factors."""
        pairs = zip(
            self.levels(yes, levels, respell), self.levels(no, levels, respell), strict=True
        )
        return [any_of([all_of(holds, a), all_of(negation(holds), b)]) for a, b in pairs]

    def _levels_and_labels(self, name: str, code: Any) -> dict[str, Any]:
        if name == "ordered":
            return self._learned[code]
        options = {keyword.arg: keyword.value for keyword in code.keywords}
        given = inspect.signature(FUNCTIONS[name]).bind(*code.args, **options).arguments
        return {key: self._constant(given[key]) for key in ("levels", "labels") if key in given}

    def _intervals(self, code: ast.expr, state: dict[str, Any]) -> list[Tree]:
        """Return, for each bin of a fitted cut(), the condition that the code lies in it."""
        right = state["right"]
        limits = itertools.pairwise(state["limits"].tolist())
        bins = [Interval(low, high, not right, right) for low, high in limits]
        if state["include_lowest"]:
            bins[0] = bins[0]._replace(has_low=True)
            bins[-1] = bins[-1]._replace(has_high=True)
        x = self.number(code)
        return [node("within", x, interval) for interval in bins]


def _choice(holds: Tree, yes: Tree, no: Tree) -> Node:
    """Return ifelse(holds, yes, no) as a case.

    A case within `no` is merged into it, so that a long chain is not deeply nested.
    """
    later = list(no.args) if isinstance(no, Node) and no.op == "case" else [True, no]
    later[::2] = [all_of(negation(holds), condition) for condition in later[::2]]
    return node("case", holds, yes, *later)


def _named(cases: list[tuple[Any, Tree]], levels: Sequence[Level]) -> list[Tree]:
    """Return the condition for each level, given the name that each condition leads to."""
    positions = Labels(np.empty(0, np.int64), tuple(name for name, _ in cases)).positions_in(levels)
    found: list[list[Tree]] = [[] for _ in levels]
    for position, (name, condition) in zip(positions, cases, strict=True):
        if position >= 0 and name is not None:
            found[position].append(condition)
    return [any_of(conditions) for conditions in found]
