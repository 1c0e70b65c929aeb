"""Respell a formula's right side for patsy, whose algebra gives the terms.

patsy lacks `.`, backticks, `^` and `%in%`, and its parser recurses once for each sign. So it sees
placeholders for the factors, and long sums as balanced trees. The intercept is settled here,
because patsy, unlike R, overlooks a 0 in brackets.

`.` can stand for thousands of columns. Unless it is in an interaction, one placeholder stands for
a whole *run* of neighbouring columns, which keeps patsy's work small.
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

_Run = tuple[Factor, ...]  # what a placeholder stands for: one factor, or neighbours in `.`


class RightSide(NamedTuple):
    terms: list[Term]
    has_intercept: bool
    dot: list[str]  # the columns that `.` stands for, if it is used
    named: set[Factor]  # the factors that are written out


class _Piece(NamedTuple):
    """A part of the formula, respelled."""

    text: str
    intercept: bool | None = None  # whether it adds or removes the intercept; None if neither


def read_terms(tokens: list[Token], scope: Scope, dot: list[str]) -> RightSide:
    """Return the terms in patsy's order. `.` is written out only if it is in an interaction."""
    front = _Front(tokens, scope)
    whole = front.respell(front.runs_in(dot))
    terms_of_runs = front.terms_in(whole.text)
    if any(map(_crosses_a_run, terms_of_runs)):
        whole = front.respell([[name] for name in dot])
        terms_of_runs = front.terms_in(whole.text)
    terms: list[Term] = []
    for runs in terms_of_runs:
        terms.extend(itertools.product(*runs))
    return RightSide(
        terms=terms,
        has_intercept=whole.intercept is not False,
        dot=list(dot) if front.saw_dot else [],
        named=front.named,
    )


def read_terms_among(tokens: list[Token], scope: Scope, every: list[Term]) -> RightSide:
    """As `read_terms`, but `.` stands for these terms, which may be interactions."""
    front = _Front(tokens, scope)
    whole = front.respell_with(every)
    terms = [tuple(run[0] for run in runs) for runs in front.terms_in(whole.text)]
    return RightSide(terms, whole.intercept is not False, dot=[], named=front.named)


def _crosses_a_run(term: list[_Run]) -> bool:
    """Whether this is an interaction in which a placeholder stands for several columns."""
    return len(term) > 1 and any(len(run) > 1 for run in term)


def _expand(text: str) -> list[list[str]]:
    """Have patsy work out the terms, each as a list of placeholders."""
    terms = ModelDesc.from_formula(text).rhs_termlist
    return [[factor.code for factor in term.factors] for term in terms if term.factors]


def _balanced_sum(parts: list[str]) -> str:
    """Write a + b + c + d as ((a + b) + (c + d)), whose depth grows only as the logarithm."""
    if len(parts) < 2:
        return parts[0] if parts else _NOTHING
    middle = len(parts) // 2
    return f"({_balanced_sum(parts[:middle])} + {_balanced_sum(parts[middle:])})"


class _Summand(NamedTuple):
    sign: str
    text: str


def _shallow_sum(summands: list[_Summand]) -> str:
    """Write a sum with any number of signs so that patsy's parser does not recurse deeply."""
    total = _NOTHING
    stretches = itertools.groupby(summands, lambda summand: summand.sign)
    for depth, (sign, stretch) in enumerate(stretches, start=1):
        texts = [summand.text for summand in stretch]
        total += f" {sign} {_balanced_sum(texts)}"
        if depth % _DEEPEST_SUM == 0:
            total = _balanced_sum([":".join(term) for term in _expand(total)])
    return f"({total})"


def _all_factors_crossed(text: str) -> str:
    """One term with every factor of the text: as in R, a %in% (b + c) is a:b:c."""
    factors = dict.fromkeys(name for term in _expand(text) for name in term)
    return ":".join(factors) or _NOTHING


def _count_terms(text: str) -> int:
    return 1 if text.isidentifier() else len(_expand(text))


def _refuse_intercept(intercept: bool | None) -> None:
    if intercept is not None:
        raise FormulaError(
            "0 and 1 stand for the intercept, so they can only be added or subtracted. "
            "For arithmetic on a column, write I(...), as in I(1 / x)."
        )


class _Front:
    """A recursive-descent parser, whose methods each read one rule and return it respelled.

    sum      = products joined by + or -
    product  = powers joined by :, %in%, * or /
    power    = an operand, perhaps raised to whole numbers by ^ or **
    operand  = a sum in brackets, 0, 1, `.` or a factor
    """

    def __init__(self, tokens: list[Token], scope: Scope) -> None:
        self.tokens = tokens
        self.scope = scope
        self.at = 0  # the position of the next token
        self.dot = _NOTHING  # `.`, respelled
        self.meanings: dict[str, _Run] = {}
        self.placeholders: dict[_Run, str] = {}
        self.named: set[Factor] = set()
        self.saw_dot = False

    def runs_in(self, dot: list[str]) -> list[list[str]]:
        """Cut `.` at the columns that are named, and halve the rest so that `.:.` shows."""
        self.respell([])  # a first reading, to find the named factors
        runs = []
        for is_named, group in itertools.groupby(dot, self.named.__contains__):
            names = list(group)
            step = 1 if is_named else (len(names) + 1) // 2
            runs += [names[start : start + step] for start in range(0, len(names), step)]
        return runs

    def respell(self, runs: list[list[str]]) -> _Piece:
        """Read the whole right side, with `.` as the sum of these runs."""
        return self._respell([self._placeholder(*run) for run in runs])

    def respell_with(self, terms: list[Term]) -> _Piece:
        """Read the whole right side, with `.` as the sum of these terms."""
        return self._respell([":".join(map(self._placeholder, term)) for term in terms])

    def _respell(self, summands_of_dot: list[str]) -> _Piece:
        self.at = 0
        self.dot = _balanced_sum(summands_of_dot)
        whole = self._sum()
        if self.tokens[self.at].kind != "end":
            raise unexpected(self.tokens[self.at], "a sign such as +")
        return whole

    def terms_in(self, text: str) -> list[list[_Run]]:
        """The terms of a respelled text, with each placeholder replaced by its meaning."""
        return [[self.meanings[name] for name in term] for term in _expand(text)]

    def _placeholder(self, *factors: Factor) -> str:
        name = self.placeholders.setdefault(factors, f"f{len(self.placeholders)}")
        self.meanings.setdefault(name, factors)
        return name

    def _accept(self, *signs: str) -> str:
        """Read the next token and return it if it is one of `signs`. Otherwise return ""."""
        text = self.tokens[self.at].text
        if text not in signs:
            return ""
        self.at += 1
        return text

    def _accept_signs(self) -> str:
        """Read any number of + and -, and return the one sign that they amount to."""
        is_negative = False
        while sign := self._accept("+", "-"):
            if sign == "-":
                is_negative = not is_negative
        return "-" if is_negative else "+"

    def _sum(self) -> _Piece:
        summands: list[_Summand] = []
        intercept = None
        while not summands or self.tokens[self.at].text in ("+", "-"):
            sign = self._accept_signs()
            product = self._product()
            if product.intercept is not None:  # the last word counts, and - 0 is + 1
                intercept = product.intercept if sign == "+" else not product.intercept
            summands.append(_Summand(sign, product.text))
        return _Piece(_shallow_sum(summands), intercept)

    def _product(self) -> _Piece:
        operands = [self._power()]
        signs = []
        while sign := self._accept(*_PRODUCT_SIGNS):
            signs.append(sign)
            operands.append(self._power())
        if not signs:
            return operands[0]
        return _Piece(self._join_product(operands, signs))

    def _join_product(self, operands: list[_Piece], signs: list[str]) -> str:
        """Put the signs between the operands, while counting the terms that can result."""
        _refuse_intercept(operands[0].intercept)
        text = operands[0].text
        # `:` binds first, so the terms are counted on each side of the last * or /.
        n_left = 0
        crossing = "*"
        n_right = _count_terms(text)
        is_outer = False  # on the right of %in%
        for sign, (operand, intercept) in zip(signs, operands[1:], strict=True):
            is_outer = sign == "%in%" or (is_outer and sign == ":")
            if not (is_outer and _count_terms(operand)):
                _refuse_intercept(intercept)
            if is_outer:
                sign = ":"
                operand = _all_factors_crossed(operand)
            if sign == "/" and not _count_terms(text):
                operand = _NOTHING  # patsy would nest it in the intercept
            if sign != ":":
                n_left = _most_terms(n_left, n_right, crossing)
                crossing = sign
                n_right = 1
            n_right *= _count_terms(operand)
            text += f" {sign} {operand}"
        self._check_size(_most_terms(n_left, n_right, crossing), text)
        return f"({text})"

    def _degree(self) -> int:
        token = self.tokens[self.at]
        if not token.text.isdecimal() or int(token.text) == 0:
            raise unexpected(token, "a positive whole number (for arithmetic, write I(...))")
        self.at += 1
        return int(token.text)

    def _power(self) -> _Piece:
        text, intercept = self._operand()
        while self._accept("^", "**"):
            degree = self._degree()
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
            degrees = range(1, min(degree, 60) + 1)
            self._check_size(sum(math.comb(count, k) for k in degrees), text)
            text = f"({text} ** {degree})"
        return _Piece(text, intercept)

    def _operand(self) -> _Piece:
        if self._accept("("):
            inner = self._sum()
            if not self._accept(")"):
                raise unexpected(self.tokens[self.at], "')'")
            return inner
        if number := self._accept("0", "1"):
            return _Piece(_NOTHING, intercept=number == "1")
        if is_dot(self.tokens, self.at):
            self.at += 1
            self.saw_dot = True
            return _Piece(f"({self.dot})")
        if self.tokens[self.at].kind not in ("name", "quoted"):
            raise unexpected(self.tokens[self.at], "a term")
        start = self.at
        self.at = after_factor(self.tokens, self.at)
        factor = self.scope.factor(self.tokens[start : self.at])
        self.named.add(factor)
        return _Piece(self._placeholder(factor))

    def _check_size(self, count: int, text: str) -> None:
        """Refuse a product before patsy expands it."""
        n_factors = len(set(re.findall(r"f\d+", text)))
        n_subsets = 2 ** min(n_factors, 200)  # a term is a subset of the factors
        count = min(count, n_subsets)
        n_rows = self.scope.table.n_rows
        check_memory(
            count * (8.0 * n_rows + _BYTES_PER_TERM),
            f"The formula expands to {count:,} terms on {n_rows:,} rows, which",
            "Write fewer interactions",
        )


def _most_terms(left: int, right: int, sign: str) -> int:
    """The most terms that * or / can make from so many on each side."""
    if sign == "*":
        return left + right + left * right
    return left + right
