"""Write a model as text for a paper's appendix."""

from __future__ import annotations

import json
import math
import re
from itertools import groupby
from typing import Any

import numpy as np

from wmfstats._equation.predictor import ColumnTrees
from wmfstats._equation.tree import COMPARISONS, Interval, Node, Piece, minus, op_of, walk
from wmfstats._labels import as_level
from wmfstats._refit.fitted_model import FittedModel

_DIGITS = 6
_WIDTH = 90
_NOISE = 1e-11  # relative to a curve's usual size
_SIGNS = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "*": "×"}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
# How tightly each operator binds. Whatever is not here needs no brackets.
_BINDING = {"or": 0, "and": 1, "+": 3, "neg": 3, "*": 4, "/": 4, "pow": 5}
_BINDING |= dict.fromkeys([*COMPARISONS, "not", "in", "is", "within", "absent"], 2)


def as_text(model: FittedModel) -> str:
    predictors = ColumnTrees(model)
    coefs = model.linear_coefs()
    trees = {name: predictors.tree(own) for name, own in coefs.items()}
    writer = _TextWriter(_digits_for(model))
    blocks = [
        [f"Response: {model.response_label()}", f"Family: {model.family.name}"],
        model.prediction_lines(writer.coefficient),
        *(writer.predictor(name, tree) for name, tree in trees.items()),
    ]
    blocks += [writer.curve(name, pieces) for pieces, name in writer.curves.items()]
    conditions = [f"  {writer.text(own)}" for own in predictors.requirements]
    if conditions:
        blocks.append(["The model applies only where", *conditions])
    ops = {own.op for tree in trees.values() for own in walk(tree)}
    keys = {
        "indicator": "[A] is 1 if A is true, and 0 if it is false.",
        "log": "log is the natural logarithm.",
    }
    blocks.append([sentence for op, sentence in keys.items() if op in ops])
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _digits_for(model: FittedModel) -> int:
    """Return how many significant digits the coefficients are written with.

    Terms that are far larger than the spread of their sum, as year² is, need more than usual.
    """
    x = model.design.take_mean(model.estimates.columns)
    ratio = 1.0
    for coefs in model.linear_coefs().values():
        if spread := np.std((x - x[0]) @ coefs):
            ratio = max(ratio, np.abs(x * coefs).max() / spread)
    return min(_DIGITS + max(int(math.log10(ratio)) - 1, 0), 17)


def _signed(number: str) -> str:
    return re.sub(r"^-", "−", number)


def _constant(number: float) -> str:
    """Write a knot or a centre, whose decimals matter however large it is."""
    whole_digits = len(f"{abs(number):.0f}")
    return _signed(f"{number + 0.0:.{min(max(whole_digits + _DIGITS, 8), 15)}g}")


def _exact(number: float) -> str:
    """Write a level or a limit, at which rounding would put a row on the wrong side."""
    return _signed(repr(number + 0.0).removesuffix(".0"))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _sum(terms: list[str]) -> list[str]:
    """Put a sign before each term but the first."""
    return [terms[0], *(f"− {own[1:]}" if own[0] == "−" else f"+ {own}" for own in terms[1:])]


def _wrapped(start: str, words: list[str], indent: int) -> list[str]:
    lines = [start + words[0]]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < _WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(" " * indent + word)
    return lines


def _interval(x: str, interval: Interval, write: Any) -> str:
    low, high, has_low, has_high = interval
    if math.isinf(high):
        return f"{x} is known" if math.isinf(low) else f"{x} {'≥' if has_low else '>'} {write(low)}"
    below = f"{x} {'≤' if has_high else '<'} {write(high)}"
    return below if math.isinf(low) else f"{write(low)} {'≤' if has_low else '<'} {below}"


class _TextWriter:
    def __init__(self, digits: int) -> None:
        self._digits = digits
        self.curves: dict[tuple[Piece, ...], str] = {}  # named as they are met

    def coefficient(self, number: float) -> str:
        return _signed(f"{number + 0.0:.{self._digits}g}")

    def predictor(self, name: str, tree: Node) -> list[str]:
        """Write a linear predictor, with a line for each coefficient.

        Neighbouring terms with the same coefficient, as in a fused lasso's run, share a line.
        """
        terms = []
        for coef, group in groupby(tree.args, key=lambda term: term.args[0]):
            products = [" × ".join(self.text(own, 5) for own in term.args[1:]) for term in group]
            if coef == 1.0 or "" in products:
                factor = self.coefficient(coef)
                terms += [own if own and coef == 1.0 else _times(factor, own) for own in products]
            elif len(products) == 1:
                terms.append(_times(self.coefficient(coef), products[0]))
            else:
                lines = _wrapped(f"{self.coefficient(coef)} × (", _sum(products), indent=8)
                terms.append("\n".join(lines) + ")")
        terms = [term for term in terms if term != "0"] or ["0"]
        first, *rest = _sum(terms)
        return [f"{name} = {first}", *(f"    {term}" for term in rest)]

    def curve(self, name: str, pieces: tuple[Piece, ...]) -> list[str]:
        """Write the lines that define a piecewise polynomial, as a function of u."""
        if math.isfinite(pieces[0].interval.low):
            pieces = _without_slack(pieces)
        lines = []
        for piece in _without_noise(pieces):
            distance = self.text(minus(Node("column", ("u",)), piece.origin), 6)
            distance = distance if piece.origin else "u"
            powers = ["", distance, *(f"{distance}^{k}" for k in range(2, len(piece.coefs)))]
            terms = [
                _times(self.coefficient(coef), power)
                for coef, power in zip(piece.coefs, powers, strict=False)
                if coef
            ]
            if len(pieces) > 1 or math.isfinite(piece.interval.low):
                lines.append(f"  if {_interval('u', piece.interval, _constant)}:")
            lines += _wrapped("      ", _sum(terms or ["0"]), indent=8)
        return [f"{name}(u) =", *lines]

    def text(self, tree: Any, binding: int = 0) -> str:
        """Write a tree, in brackets if its operator's precedence is below `binding`."""
        if not isinstance(tree, Node):
            text = "missing" if math.isnan(tree) else _constant(tree)
            return f"({text})" if tree < 0 and binding > 3 else text
        if tree.op == "finite":
            return self.text(tree.args[0], binding)
        text = self._bare(*tree)
        return f"({text})" if _BINDING.get(tree.op, 9) < binding else text

    def _bare(self, op: str, args: tuple[Any, ...], is_denied: bool = False) -> str:
        """Write one operation without outer brackets. `is_denied` writes a test's negation."""
        match op:
            case "column" | "label":
                return args[0] if re.fullmatch(r"[^\W\d][\w.]*", args[0]) else _name(args[0])
            case "curve":
                name = self.curves.setdefault(args[1], f"f{len(self.curves) + 1}")
                return f"{name}({self.text(args[0])})"
            case "indicator":
                return f"[{self.text(args[0])}]"
            case "+":
                return " ".join(_sum([self.text(own, 3 + (op_of(own) == "+")) for own in args]))
            case "neg":
                return f"−{self.text(args[0], 4)}"
            case "*" | "/" | "and" | "or":
                first = self.text(args[0], _BINDING[op] + (op == "or") * 2)
                rest = [self.text(own, max(_BINDING[op] + 1, 2)) for own in args[1:]]
                return f" {_SIGNS.get(op, op)} ".join([first, *rest])
            case "pow":
                return f"{self.text(args[0], 6)}^{self.text(args[1], 6)}"
            case "not" if op_of(args[0]) in (*COMPARISONS, "in", "is", "absent"):
                return self._bare(*args[0], is_denied=True)  # type: ignore[misc]
            case "not":
                return f"not ({self.text(args[0])})"
            case "absent":
                return f"{self.text(args[0])} is {'known' if is_denied else 'missing'}"
            case "within":
                return _interval(self.text(args[0]), args[1], _exact)
            case "in" | "is":
                texts = (_quoted(x.level) if op == "is" else str(as_level(x)) for x in args[1])
                members = list(dict.fromkeys(map(_signed, texts)))  # 0.1 may be there as a float32
                if len(members) == 1:
                    return f"{self.text(args[0])} {'≠' if is_denied else '='} {members[0]}"
                verb = "is none of" if is_denied else "is one of"
                return f"{self.text(args[0])} {verb} {{{', '.join(members)}}}"
            case "case":
                branches = [
                    self.text(value) + (" otherwise" if test is True else f" if {self.text(test)}")
                    for test, value in zip(args[::2], args[1::2], strict=True)
                ]
                return f"({'; '.join(branches)})"
        if op in COMPARISONS:
            op = _OPPOSITES[op] if is_denied else op
            sides = [self.text(own) if isinstance(own, Node) else _exact(own) for own in args]
            return f" {_SIGNS.get(op, op)} ".join(sides)
        return f"{op}({', '.join(map(self.text, args))})"


def _name(column: str) -> str:
    return "`" + _quoted(column)[1:-1].replace('\\"', '"').replace("`", "\\`") + "`"


def _times(coefficient: str, product: str) -> str:
    return f"{coefficient} × {product}" if product else coefficient


def _without_slack(pieces: tuple[Piece, ...]) -> tuple[Piece, ...]:
    """Drop the tiny constant pieces that let bs() accept a rounding error beyond its boundaries.

    If the curve jumps at its upper boundary, its value there stays as a piece of one point.
    """
    _, *inner, last, beyond = pieces
    end = last.interval.high
    at_end = np.polynomial.polynomial.polyval(end - last.origin, last.coefs)
    size = max(abs(piece.coefs[0]) for piece in pieces)
    if abs(at_end - beyond.coefs[0]) > 10.0**-_DIGITS * size:
        return (*inner, last, beyond._replace(interval=Interval(end, end, has_high=True)))
    return (*inner, last._replace(interval=last.interval._replace(has_high=True)))


def _without_noise(pieces: tuple[Piece, ...]) -> list[Piece]:
    """Zero the coefficients that are rounding errors, such as a natural spline's end curvature."""
    span = pieces[-1].origin - pieces[0].origin
    if not span:
        return list(pieces)
    widths = [min(piece.interval.high - piece.interval.low, span) for piece in pieces]
    sizes = [
        np.abs(piece.coefs) * width ** np.arange(len(piece.coefs))
        for piece, width in zip(pieces, widths, strict=True)
    ]
    noise = _NOISE * np.median([own.max() for own in sizes])
    return [
        piece._replace(coefs=tuple(np.where(own > noise, piece.coefs, 0.0).tolist()))
        for piece, own in zip(pieces, sizes, strict=True)
    ]
