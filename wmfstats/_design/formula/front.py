"""Respell a formula's right side for patsy, whose algebra gives the terms.

patsy lacks `.`, backticks, `^` and `%in%`, and its parser recurses once for each sign. So it sees
placeholders for the factors, and long sums as balanced trees. The intercept is settled here,
because patsy, unlike R, overlooks a 0 in brackets.
"""

from __future__ import annotations

import itertools
import math
import re
from typing import NamedTuple

from patsy import ModelDesc

from wmfstats._common import check_memory
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, Term
from wmfstats._design.formula.tokens import Token, after_factor, is_dot, unexpected
from wmfstats.errors import FormulaError

_BYTES_PER_TERM = 400  # its names and records, which outweigh the numbers when rows are few
_DEEPEST_SUM = 50  # changes of sign after which a sum is worked out and written afresh
_NOTHING = "(none - none)"  # no terms; subtracting a 0 would add the intercept
_PRODUCT_SIGNS = (":", "%in%", "*", "/")


class RightSide(NamedTuple):
    terms: list[Term]
    has_intercept: bool
    dot: list[str]  # the columns that `.` stands for, if it is used
    named: set[Factor]  # the factors that are written out


def read_terms(tokens: list[Token], scope: Scope, dot: list[str]) -> RightSide:
    """Return the terms in patsy's order. `.` is written out only if it is in an interaction."""
    front = _Front(tokens, scope)
    for runs in (front.runs_in(dot), [[name] for name in dot]):
        text, intercept = front.respell(runs)
        terms = [[front.meanings[name] for name in term] for term in _expand(text)]
        if all(len(term) == 1 or all(len(run) == 1 for run in term) for term in terms):
            break
    found = [product for term in terms for product in itertools.product(*term)]
    return RightSide(found, intercept is not False, dot * front.saw_dot, front.named)


def _expand(text: str) -> list[list[str]]:
    """Have patsy work out the terms, each as a list of placeholders."""
    terms = ModelDesc.from_formula(text).rhs_termlist
    return [[factor.code for factor in term.factors] for term in terms if term.factors]


def _balanced_sum(parts: list[str]) -> str:
    if len(parts) < 2:
        return parts[0] if parts else _NOTHING
    middle = len(parts) // 2
    return f"({_balanced_sum(parts[:middle])} + {_balanced_sum(parts[middle:])})"


def _count_terms(text: str) -> int:
    return 1 if text.isidentifier() else len(_expand(text))


def _refuse_intercept(intercept: bool | None) -> None:
    if intercept is not None:
        raise FormulaError(
            "0 and 1 stand for the intercept, so they can only be added or subtracted. "
            "For arithmetic on a column, write I(...), as in I(1 / x)."
        )


class _Front:
    """Each method reads on, and returns patsy's text and what was said about the intercept."""

    def __init__(self, tokens: list[Token], scope: Scope) -> None:
        self.tokens = tokens
        self.scope = scope
        self.at = 0
        self.meanings: dict[str, tuple[Factor, ...]] = {}  # a placeholder's factor, or its run
        self.placeholders: dict[tuple[Factor, ...], str] = {}
        self.named: set[Factor] = set()
        self.saw_dot = False

    def runs_in(self, dot: list[str]) -> list[list[str]]:
        """Cut `.` at the columns that are named, and halve the rest so that `.:.` shows."""
        self.respell([])
        runs = []
        for is_named, group in itertools.groupby(dot, self.named.__contains__):
            names = list(group)
            step = 1 if is_named else (len(names) + 1) // 2
            runs += [names[start : start + step] for start in range(0, len(names), step)]
        return runs

    def respell(self, runs: list[list[str]]) -> tuple[str, bool | None]:
        self.at, self.dot = 0, _balanced_sum([self._placeholder(*run) for run in runs])
        found = self._sum()
        if self.tokens[self.at].kind != "end":
            raise unexpected(self.tokens[self.at], "a sign such as +")
        return found

    def _placeholder(self, *factors: Factor) -> str:
        name = self.placeholders.setdefault(factors, f"f{len(self.placeholders)}")
        self.meanings.setdefault(name, factors)
        return name

    def _accept(self, *signs: str) -> str:
        text = self.tokens[self.at].text
        self.at += text in signs
        return text if text in signs else ""

    def _sum(self) -> tuple[str, bool | None]:
        parts: list[tuple[bool, str]] = []
        intercept = None
        while not parts or self.tokens[self.at].text in ("+", "-"):
            negative = "".join(iter(lambda: self._accept("+", "-"), "")).count("-") % 2 == 1
            text, said = self._product()
            intercept = intercept if said is None else said != negative
            parts.append((negative, text))
        total = _NOTHING
        for depth, (negative, run) in enumerate(itertools.groupby(parts, lambda p: p[0]), 1):
            total += (" - " if negative else " + ") + _balanced_sum([text for _, text in run])
            if depth % _DEEPEST_SUM == 0:
                total = _balanced_sum([":".join(term) for term in _expand(total)])
        return f"({total})", intercept

    def _product(self) -> tuple[str, bool | None]:
        operands = [self._power()]
        signs = ["*"]
        while sign := self._accept(*_PRODUCT_SIGNS):
            operands.append(self._power())
            signs.append(sign)
        if len(operands) == 1:
            return operands[0]
        text = ""
        is_outer = False
        before = 0  # terms on each side of the last * or /, at most
        crossing = "*"
        last = 0
        for sign, (operand, intercept) in zip(signs, operands, strict=True):
            is_outer = sign == "%in%" or (is_outer and sign == ":")
            _refuse_intercept(None if is_outer and _count_terms(operand) else intercept)
            if is_outer:
                factors = dict.fromkeys(name for term in _expand(operand) for name in term)
                sign = ":"
                operand = ":".join(factors) or _NOTHING
            if sign == "/" and not _count_terms(text[3:]):
                operand = _NOTHING  # patsy would nest it in the intercept
            if sign != ":":
                before = _most_terms(before, last, crossing)
                crossing = sign
                last = 1
            last *= _count_terms(operand)
            text += f" {sign} {operand}"
        self._check_size(_most_terms(before, last, crossing), text)
        return f"({text[3:]})", None

    def _power(self) -> tuple[str, bool | None]:
        text, intercept = self._operand()
        while self._accept("^", "**"):
            token = self.tokens[self.at]
            if not (token.text.isdecimal() and (degree := int(token.text)) > 0):
                raise unexpected(token, "a positive whole number (for arithmetic, write I(...))")
            self.at += 1
            _refuse_intercept(intercept)
            if text.isidentifier() and degree > 1:
                # R and patsy both read x^2 as x, which is never what was meant.
                (label,) = self.meanings[text]
                raise FormulaError(
                    f"In a formula {label}^{degree} means interactions, so it is just {label}. "
                    f"For the power, write I({label}^{degree})."
                )
            count = _count_terms(text)
            # Past degree 60 the count is over any limit, and would soon overflow a float.
            self._check_size(sum(math.comb(count, k + 1) for k in range(min(degree, 60))), text)
            text = f"({text} ** {degree})"
        return text, intercept

    def _operand(self) -> tuple[str, bool | None]:
        if self._accept("("):
            inner = self._sum()
            if not self._accept(")"):
                raise unexpected(self.tokens[self.at], "')'")
            return inner
        if number := self._accept("0", "1"):
            return _NOTHING, number == "1"
        if is_dot(self.tokens, self.at):
            self.at = self.at + 1
            self.saw_dot = True
            return f"({self.dot})", None
        if self.tokens[self.at].kind not in ("name", "quoted"):
            raise unexpected(self.tokens[self.at], "a term")
        start = self.at
        self.at = after_factor(self.tokens, self.at)
        factor = self.scope.factor(self.tokens[start : self.at])
        self.named.add(factor)
        return self._placeholder(factor), None

    def _check_size(self, count: int, text: str) -> None:
        """Refuse a product before patsy expands it."""
        count = min(count, 2 ** min(len(set(re.findall(r"f\d+", text))), 200))
        n_rows = self.scope.table.n_rows
        check_memory(
            count * (8.0 * n_rows + _BYTES_PER_TERM),
            f"The formula expands to {count:,} terms on {n_rows:,} rows, which",
            "Write fewer interactions",
        )


def _most_terms(left: int, right: int, sign: str) -> int:
    return left + right + (left * right if sign == "*" else 0)
