"""Write an equation as one SQL expression, in what DuckDB and SQLite have in common.

Every number is a double, since integers divide and overflow otherwise. A function is called only
within its domain, since DuckDB raises outside it. Names and levels enter only through `_quoted`.
Infinity is written 9e999.
"""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from typing import Any

from wmfstats._design import Encoder
from wmfstats._design.formula.terms import columns_behind
from wmfstats._equation.tree import (
    COMPARISONS,
    LENIENT,
    Interval,
    MeanEquation,
    Node,
    Piece,
    may_be_infinite,
    minus,
    names_in,
    node,
)
from wmfstats.errors import OptionError

_LONGEST_CHAIN = 50  # each operator is one more level, and both engines stop at 1,000
_BLANKS = " \t\n\r\xa0\u3000"
_TEMPLATES = {
    # These two keep the sign of a zero, which decides the sign of 1/0.
    "/": "CASE WHEN {1} = 0 THEN {0} * POWER({1}, -1) ELSE {0} / {1} END",
    "neg": "(-1e0 * {0})",
    "finite": "CASE WHEN ABS({0}) < 9e999 THEN {0} END",
    "not": "(NOT {0})",
    "absent": "({0} IS NULL)",
    "indicator": "CAST({0} AS DOUBLE)",
    "sqrt": "CASE WHEN {0} >= 0 THEN SQRT({0}) END",
    "log": "CASE WHEN {0} > 0 THEN LN({0}) WHEN {0} = 0 THEN -9e999 END",
    "log2": "CASE WHEN {0} > 0 THEN LOG2({0}) WHEN {0} = 0 THEN -9e999 END",
    "log10": "CASE WHEN {0} > 0 THEN LOG10({0}) WHEN {0} = 0 THEN -9e999 END",
    # Near zero, two terms of the series keep the digits that 1 + x would lose.
    "log1p": "CASE WHEN ABS({0}) < 1e-5 THEN {0} * (1 - {0} / 2) "
    "WHEN {0} > -1 THEN LN(1 + {0}) WHEN {0} = -1 THEN -9e999 END",
    "expm1": "CASE WHEN ABS({0}) < 1e-5 THEN {0} * (1 + {0} / 2) ELSE EXP({0}) - 1 END",
    "pow": "CASE WHEN {0} >= 0 OR {0} = -9e999 OR {0} < 0 AND {1} = FLOOR({1}) "
    "THEN POWER({0}, {1}) END",
}
_MEANS = {"identity": "{0}", "log": "EXP({0})", "logit": "1 / (1 + EXP(-{0}))"}


def as_sql(equation: MeanEquation, encoder: Encoder) -> str:
    """Return a CASE expression for the mean, which is NULL for a row that cannot be predicted."""
    trees = [equation.eta, *equation.requirements]
    _refuse_alike(names_in(trees, "column") + names_in(trees, "label"), encoder)
    # A column whose missing value always makes the result NULL is checked once, not at each use.
    needed = names_in(trees, "column", skipping=LENIENT)
    writer = _SqlWriter(set(needed))
    lines = [line for name in needed for line in _unless_a_number(name)]
    lines += [f"WHEN {writer.code(own)} IS NOT TRUE THEN NULL" for own in equation.requirements]
    eta = _chained([writer.code(term) for term in equation.eta.args], "\n    + ")
    mean = _MEANS[equation.link]
    lines.append(f"WHEN NOT ABS({eta}) <= {_literal(sys.float_info.max)} THEN NULL")
    for op, limit in zip("<>", equation.limits, strict=True):
        if math.isfinite(limit):
            lines.append(f"WHEN {eta} {op} {_literal(limit)} THEN {mean.format(_literal(limit))}")
    lines.append(f"ELSE {mean.format(eta)}")
    return "\n  ".join(["CASE", *lines]) + "\nEND"


def _refuse_alike(used: list[str], encoder: Encoder) -> None:
    """Refuse column names that differ only in case, since SQL would read one column for both."""
    behind = (name for factor in encoder.factors for name in columns_behind(factor))
    plain = (name for name in encoder.columns if name not in encoder.specs)
    by_letters = defaultdict(set)
    for name in [*used, *behind, *plain]:
        by_letters[name.encode().lower()].add(name)
    for name in used:
        if others := by_letters[name.encode().lower()] - {name}:
            raise OptionError(
                f"SQL cannot tell the column {name!r} from {min(others)!r}. Rename one of them "
                "and fit again, or use language='python'."
            )


def _quoted(text: str, mark: str = "'") -> str:
    if "\0" in text:
        raise OptionError(f"SQL cannot hold the null character in {text!r}. Use language='python'.")
    return mark + text.replace(mark, 2 * mark) + mark


def _literal(number: float) -> str:
    """Write a number with an exponent, so that DuckDB reads a double and not a decimal."""
    if math.isnan(number):
        return "CAST(NULL AS DOUBLE)"
    text = repr(number).replace("inf", "9e999")
    text = text if "e" in text else f"{text}e0"
    return f"({text})" if text.startswith("-") else text


def _unless_a_number(name: str) -> list[str]:
    """Return the branches that give NULL for text, which SQLite would read as 0, and for NaN.

    NaN, Inf and every word for a missing number have an n, which no number or boolean has. Other
    text differs from its number. So may an integer beyond 2⁵³, which is let through.
    """
    column = _quoted(name, '"')
    text = f"CAST({column} AS TEXT)"
    number = f"CAST({column} AS DOUBLE)"
    return [
        f"WHEN INSTR(LOWER({text}), 'n') > 0 OR TRIM({text}) = '' THEN NULL",
        f"WHEN {number} <> {column} AND ABS({number}) < 9e15 THEN NULL",
    ]


def _chained(parts: list[str], operator: str) -> str:
    """Join the parts by an operator, in bracketed groups of at most `_LONGEST_CHAIN`."""
    while len(parts) > _LONGEST_CHAIN:
        starts = range(0, len(parts), _LONGEST_CHAIN)
        parts = [_chained(parts[k : k + _LONGEST_CHAIN], operator) for k in starts]
    return f"({operator.join(parts)})" if len(parts) > 1 else parts[0]


def _is_in(value: str, members: list[str]) -> str:
    return f"({value} IN ({', '.join(members)}))" if members else f"({value} <> {value})"


def _within(x: str, interval: Interval) -> str:
    above = f"{x} {'>=' if interval.has_low else '>'} {_literal(interval.low)}"
    below = f"{x} {'<=' if interval.has_high else '<'} {_literal(interval.high)}"
    return f"({above} AND {below})"


class _SqlWriter:
    """Writes trees as SQL. The `checked` columns are already known to hold numbers."""

    def __init__(self, checked: set[str]) -> None:
        self._checked = checked

    def code(self, tree: Any) -> str:
        if not isinstance(tree, Node):
            return str(tree).upper() if isinstance(tree, bool) else _literal(tree)
        op, args = tree
        match op:
            case "column":
                number = "CAST({} AS DOUBLE)".format(_quoted(args[0], '"'))
                if args[0] in self._checked:
                    return number
                return f"CASE {' '.join(_unless_a_number(args[0]))} ELSE {number} END"
            case "label":
                return "NULLIF(TRIM(CAST({} AS TEXT), '{}'), '')".format(
                    _quoted(args[0], '"'), _BLANKS
                )
            case "is":
                label = self.code(args[0])
                exact = [_quoted(text) for level in args[1] for text in level.exact]
                lowered = [_quoted(level.level.lower()) for level in args[1] if level.in_any_case]
                tests = [_is_in(label, exact)] if exact or not lowered else []
                tests += [_is_in(f"LOWER({label})", lowered)] if lowered else []
                return _chained(tests, " OR ")
            case "in":
                return _is_in(self._compared(args[0]), [_literal(number) for number in args[1]])
            case "within":
                return _within(self._compared(args[0]), args[1])
            case "curve":
                x = args[0]
                pieces = [(node("within", x, own.interval), _powers(x, own)) for own in args[1]]
                return self.code(node("case", *(part for piece in pieces for part in piece)))
        write = self._compared if op in (*COMPARISONS, "min", "max", "pow") else self.code
        parts = [write(argument) for argument in args]
        match op:
            case "+" | "*" | "and" | "or":
                return _chained(parts, f" {op.upper()} ")
            case "case":
                pairs = zip(parts[::2], parts[1::2], strict=True)
                branches = "".join(f"\n      WHEN {test} THEN {value}" for test, value in pairs)
                return f"CASE{branches} END"
            case "min" | "max":  # LEAST and GREATEST skip a NULL, and SQLite lacks them
                sign = "<=" if op == "min" else ">="
                tests = [
                    " AND ".join(f"{own} {sign} {other}" for other in parts[:k] + parts[k + 1 :])
                    for k, own in enumerate(parts)
                ]
                pairs = zip(tests, parts, strict=True)
                return f"CASE {' '.join(f'WHEN {test} THEN {own}' for test, own in pairs)} END"
            case "/" if isinstance(args[1], float) and args[1]:
                return f"({parts[0]} / {parts[1]})"
            case "pow" if isinstance(args[1], float) and args[1] >= 0 and args[1].is_integer():
                return f"POWER({parts[0]}, {parts[1]})"
        if op in COMPARISONS:
            return f"({parts[0]} {op.replace('==', '=').replace('!=', '<>')} {parts[1]})"
        return _TEMPLATES.get(op, op.upper() + "({0})").format(*parts)

    def _compared(self, tree: Any) -> str:
        """Write a number with NULL for NaN, such as ∞ − ∞, which DuckDB ranks above all others."""
        code = self.code(tree)
        return f"NULLIF({code}, 9e999 - 9e999)" if may_be_infinite(tree) else code


def _powers(x: Node, piece: Piece) -> Node:
    """Return a piece's polynomial as a flat sum of powers.

    Horner's form would nest more brackets than SQLite's parser allows.
    """
    distance = minus(x, piece.origin)
    powers = [distance, *(node("pow", distance, float(k)) for k in range(2, len(piece.coefs)))]
    terms = [node("*", coef, power) for coef, power in zip(piece.coefs[1:], powers, strict=False)]
    return node("+", piece.coefs[0], *terms)
