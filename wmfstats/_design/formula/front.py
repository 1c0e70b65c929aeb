"""Read a formula's right side into a tree, and have patsy's algebra give its terms.

patsy's own parser lacks `.`, backticks, `^` and `%in%`, and recurses once for each sign. The
intercept is settled here too, because patsy, unlike R, overlooks a 0 in brackets.

`.` can stand for thousands of columns. Unless it is in an interaction, patsy sees a whole *run* of
neighbouring columns as one factor, which keeps its work small.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import patsy
from patsy.desc import Evaluator, IntermediateExpr
from patsy.infix_parser import ParseNode
from patsy.infix_parser import Token as PatsyToken

from wmfstats._common import check_memory
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, Term
from wmfstats._design.formula.tokens import Token, after_factor, is_dot, unexpected
from wmfstats.errors import FormulaError

_BYTES_PER_TERM = 400  # its names and records, which outweigh the numbers when rows are few
_PRODUCT_SIGNS = (":", "%in%", "*", "/")

_Terms = Sequence[patsy.Term]  # each of whose factors is a run: a tuple of our factors


class RightSide(NamedTuple):
    terms: list[Term]
    has_intercept: bool
    dot: list[str]  # the columns that `.` stands for, if it is used
    named: set[Factor]  # the factors that are written out


def read_terms(tokens: list[Token], scope: Scope, dot: list[str]) -> RightSide:
    """Return the terms in patsy's order. `.` is written out only if it is in an interaction."""
    parser = _Parser(tokens, scope)
    tree = parser.whole()
    dot = list(dot) if parser.saw_dot else []
    n_rows = scope.table.n_rows
    terms = _expand(tree, [patsy.Term([run]) for run in _runs(dot, parser.named)], n_rows)
    if any(map(_crosses_a_run, terms)):
        terms = _expand(tree, [_patsy_term([name]) for name in dot], n_rows)
    return RightSide(_our_terms(terms), tree.intercept is not False, dot, parser.named)


def read_terms_among(tokens: list[Token], scope: Scope, every: list[Term]) -> RightSide:
    """As `read_terms`, but `.` stands for these terms, which may be interactions."""
    parser = _Parser(tokens, scope)
    tree = parser.whole()
    terms = _expand(tree, [_patsy_term(term) for term in every], scope.table.n_rows)
    return RightSide(_our_terms(terms), tree.intercept is not False, [], parser.named)


def _runs(dot: list[str], named: set[Factor]) -> list[tuple[str, ...]]:
    """Cut `.` at the columns that are named, and halve the rest so that `.:.` shows."""
    runs = []
    for is_named, group in itertools.groupby(dot, named.__contains__):
        names = tuple(group)
        step = 1 if is_named else (len(names) + 1) // 2
        runs += [names[start : start + step] for start in range(0, len(names), step)]
    return runs


def _crosses_a_run(term: patsy.Term) -> bool:
    """Whether this is an interaction in which one factor stands for several columns."""
    return len(term.factors) > 1 and any(len(run) > 1 for run in term.factors)


def _patsy_term(factors: Iterable[Factor]) -> patsy.Term:
    return patsy.Term([(factor,) for factor in factors])


def _our_terms(terms: _Terms) -> list[Term]:
    return [ours for term in terms for ours in itertools.product(*term.factors)]


# From tokens to a tree


@dataclass(frozen=True)
class _Node:
    kind: str  # "factor", ".", "sum", "product", "power", or "outer" for the right of %in%
    operands: Sequence[_Node] = ()
    signs: Sequence[str] = ()  # before each operand of a sum or a product
    factor: Factor = ""
    degree: int = 1
    intercept: bool | None = None  # whether it adds or removes the intercept; None if neither


def _refuse_intercept(node: _Node) -> None:
    if node.intercept is not None:
        raise FormulaError(
            "0 and 1 stand for the intercept, so they can only be added or subtracted. "
            "For arithmetic on a column, write I(...), as in I(1 / x)."
        )


class _Parser:
    """A recursive-descent parser, whose methods each read one rule.

    sum      = products joined by + or -
    product  = powers joined by :, %in%, * or /
    power    = an operand, perhaps raised to whole numbers by ^ or **
    operand  = a sum in brackets, 0, 1, `.` or a factor
    """

    def __init__(self, tokens: list[Token], scope: Scope) -> None:
        self.tokens = tokens
        self.scope = scope
        self.at = 0  # the position of the next token
        self.named: set[Factor] = set()
        self.saw_dot = False

    def whole(self) -> _Node:
        tree = self._sum()
        if self.tokens[self.at].kind != "end":
            raise unexpected(self.tokens[self.at], "a sign such as +")
        return tree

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

    def _sum(self) -> _Node:
        operands: list[_Node] = []
        signs = []
        intercept = None
        while not operands or self.tokens[self.at].text in ("+", "-"):
            sign = self._accept_signs()
            product = self._product()
            if product.intercept is not None:  # the last word counts, and - 0 is + 1
                intercept = product.intercept if sign == "+" else not product.intercept
            operands.append(product)
            signs.append(sign)
        return _Node("sum", operands, signs, intercept=intercept)

    def _product(self) -> _Node:
        operands = [self._power()]
        signs = ["*"]
        while sign := self._accept(*_PRODUCT_SIGNS):
            signs.append(sign)
            operands.append(self._power())
        if len(operands) == 1:
            return operands[0]
        is_outer = False
        for k, (sign, operand) in enumerate(zip(signs, operands, strict=True)):
            is_outer = sign == "%in%" or (is_outer and sign == ":")
            if not (is_outer and self._names_a_term(operand)):
                _refuse_intercept(operand)
            if is_outer:
                operands[k] = _Node("outer", [operand])
                signs[k] = ":"
        return _Node("product", operands, signs)

    def _names_a_term(self, node: _Node) -> bool:
        return bool(_expand(node, [], self.scope.table.n_rows))

    def _degree(self) -> int:
        token = self.tokens[self.at]
        if not token.text.isdecimal() or int(token.text) == 0:
            raise unexpected(token, "a positive whole number (for arithmetic, write I(...))")
        self.at += 1
        return int(token.text)

    def _power(self) -> _Node:
        node = self._operand()
        while self._accept("^", "**"):
            degree = self._degree()
            _refuse_intercept(node)
            if node.kind == "factor" and degree > 1:
                # R and patsy both read x^2 as x, which is never what was meant.
                label = node.factor
                raise FormulaError(
                    f"In a formula {label}^{degree} means interactions, so it is just {label}. "
                    f"For the power, write I({label}^{degree})."
                )
            node = _Node("power", [node], degree=degree)
        return node

    def _operand(self) -> _Node:
        if self._accept("("):
            inner = self._sum()
            if not self._accept(")"):
                raise unexpected(self.tokens[self.at], "')'")
            return inner
        if number := self._accept("0", "1"):
            return _Node("sum", intercept=number == "1")
        if is_dot(self.tokens, self.at):
            self.at += 1
            self.saw_dot = True
            return _Node(".")
        if self.tokens[self.at].kind not in ("name", "quoted"):
            raise unexpected(self.tokens[self.at], "a term")
        start = self.at
        self.at = after_factor(self.tokens, self.at)
        factor = self.scope.factor(self.tokens[start : self.at])
        self.named.add(factor)
        return _Node("factor", factor=factor)


# From the tree to terms

# patsy evaluates one sign at a time, between leaves that hold terms already worked out.
_ALGEBRA = Evaluator()
_ALGEBRA.add_op("TERMS", 0, lambda _, leaf: IntermediateExpr(False, None, False, leaf.token.extra))


def _by_patsy(sign: str, left: _Terms, right: _Terms | int) -> _Terms:
    """Return the terms of `left sign right`."""
    kinds = ("TERMS", "NUMBER" if isinstance(right, int) else "TERMS")
    leaves = [
        ParseNode(kind, PatsyToken(kind, None, value), [], None)
        for kind, value in zip(kinds, (left, right), strict=True)
    ]
    return list(_ALGEBRA.eval(ParseNode(sign, None, leaves, None)).terms)


def _expand(node: _Node, dot: _Terms, n_rows: int) -> _Terms:
    """Return a node's terms, where `.` stands for `dot`."""
    if node.kind == "factor":
        return [_patsy_term([node.factor])]
    if node.kind == ".":
        return dot
    operands = [_expand(operand, dot, n_rows) for operand in node.operands]
    if node.kind == "sum":
        return _sum(node.signs, operands)
    if node.kind == "product":
        return _product(node.signs, operands, n_rows)
    (terms,) = operands
    if node.kind == "power":
        # Past degree 60 the count is over any limit, and would soon overflow a float.
        count = sum(math.comb(len(terms), k) for k in range(1, min(node.degree, 60) + 1))
        _check_size(count, operands, n_rows)
        return _by_patsy("**", terms, node.degree)
    if not terms:
        _refuse_intercept(node.operands[0])
        return []
    # As in R, a %in% (b + c) is a:b:c.
    return [patsy.Term([run for term in terms for run in term.factors])]


def _sum(signs: Sequence[str], operands: list[_Terms]) -> _Terms:
    """Neighbours of one sign go to patsy together, or a long sum would take quadratic time."""
    total: _Terms = []
    for sign, stretch in itertools.groupby(zip(signs, operands, strict=True), lambda pair: pair[0]):
        total = _by_patsy(sign, total, [term for _, terms in stretch for term in terms])
    return total


def _product(signs: Sequence[str], operands: list[_Terms], n_rows: int) -> _Terms:
    """`:` binds first, and then * and / from the left."""
    chains: list[tuple[str, list[_Terms]]] = []  # operands joined by `:`, with the sign before
    for sign, terms in zip(signs, operands, strict=True):
        if sign != ":":
            chains.append((sign, []))
        chains[-1][1].append(terms)

    most_terms = 0
    for sign, chain in chains:
        count = math.prod(map(len, chain))
        if sign == "*":
            most_terms += count + most_terms * count
        elif most_terms:
            most_terms += count
    _check_size(most_terms, operands, n_rows)

    total: _Terms = []
    for sign, chain in chains:
        if total or sign == "*":  # patsy would take an empty left of / for the intercept
            total = _by_patsy(sign, total, reduce(partial(_by_patsy, ":"), chain))
    return total


def _check_size(count: int, operands: list[_Terms], n_rows: int) -> None:
    """Refuse a product of at most so many terms before patsy expands it."""
    n_factors = len({run for terms in operands for term in terms for run in term.factors})
    n_subsets = 2 ** min(n_factors, 200)  # a term is a subset of the factors
    count = min(count, n_subsets)
    check_memory(
        count * (8.0 * n_rows + _BYTES_PER_TERM),
        f"The formula expands to {count:,} terms on {n_rows:,} rows, which",
        "Write fewer interactions",
    )
