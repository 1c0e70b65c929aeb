"""Spell a formula of placeholders so that patsy can read it, and have patsy give its terms.

patsy lacks `%in%` and a leading minus, recurses once for each sign, and expands a product of any
size. So each bracket is respelled when it closes, and its products are counted first.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from patsy import ModelDesc

from wmfstats._common import check_memory
from wmfstats._design.formula.words import PRODUCT_SIGNS, SUM_SIGNS
from wmfstats.errors import FormulaError

_BYTES_PER_TERM = 400  # its names and records, which outweigh the numbers when rows are few
_LONGEST_SUM = 100  # signs in a row, which keeps patsy well within Python's recursion limit
_NOTHING = "(none - none)"  # no terms; a 0 would change the intercept

TermOfNames = tuple[str, ...]


class _Operand(NamedTuple):
    text: str
    sets_intercept: bool = False  # it holds a 0 or a 1


def terms_of(words: list[str], n_rows: int) -> list[TermOfNames]:
    """Return the terms, less the intercept. Every operand in `words` is a name, "0" or "1"."""
    brackets: list[list[str | _Operand]] = [[]]  # the words so far in each one that is open
    for word in words:
        if word == "(":
            brackets.append([])
        elif word == ")":
            inside = brackets.pop()
            brackets[-1].append(_sum(inside, n_rows))
        elif word in ("0", "1"):
            brackets[-1].append(_Operand(_NOTHING, sets_intercept=True))
        else:
            brackets[-1].append(_Operand(word) if word.isidentifier() else word)
    return _ask_patsy(_sum(brackets[0], n_rows).text)


def _ask_patsy(text: str) -> list[TermOfNames]:
    if text.isidentifier():
        return [(text,)]
    try:
        terms = ModelDesc.from_formula(text).rhs_termlist
    except AssertionError as error:  # how patsy meets the tokenizer's limit of 200 brackets
        raise RecursionError from error
    return [tuple(factor.code for factor in term.factors) for term in terms if term.factors]


def _sum(words: list[str | _Operand], n_rows: int) -> _Operand:
    """Return the contents of one bracket, as a single operand."""
    summands: list[tuple[str, _Operand]] = []
    sign = "+"
    for is_sign, group in itertools.groupby(words, SUM_SIGNS.__contains__):
        stretch = list(group)
        if is_sign:
            sign = "-" if stretch.count("-") % 2 else "+"
        else:
            summands.append((sign, _product(stretch, n_rows)))
    text = _NOTHING
    for number, (sign, alike) in enumerate(itertools.groupby(summands, lambda pair: pair[0]), 1):
        text += f" {sign} {_shallow_sum([operand.text for _, operand in alike])}"
        if number % _LONGEST_SUM == 0:
            text = _shallow_sum([":".join(term) for term in _ask_patsy(text)])
    return _Operand(f"({text})", any(operand.sets_intercept for _, operand in summands))


def _shallow_sum(parts: list[str]) -> str:
    """Write a long sum as a sum of short ones."""
    if len(parts) > _LONGEST_SUM:
        starts = range(0, len(parts), _LONGEST_SUM)
        return _shallow_sum([_shallow_sum(parts[k : k + _LONGEST_SUM]) for k in starts])
    if len(parts) > 1:
        return f"({' + '.join(parts)})"
    return parts[0] if parts else _NOTHING


def _product(words: list[str | _Operand], n_rows: int) -> _Operand:
    """Return operands that are joined by :, %in%, * and /, or raised to powers, as one."""
    if len(words) == 1 and isinstance(words[0], _Operand):
        return words[0]
    spelled: list[str] = []
    count = _TermCount()
    is_outer = False  # on the right of %in%
    for word in words:
        if isinstance(word, _Operand):
            terms = _ask_patsy(word.text)
            if word.sets_intercept and not (is_outer and terms):
                raise FormulaError(
                    "0 and 1 stand for the intercept, so they can only be added or subtracted. "
                    "For arithmetic on a column, write I(...), as in I(1 / x)."
                )
            if is_outer and terms:  # as in R, a %in% (b + c) is a:b:c
                terms = [tuple(dict.fromkeys(itertools.chain(*terms)))]
                word = _Operand(f"({':'.join(terms[0])})")
            count.cross(terms)
            spelled.append(word.text)
        elif word in PRODUCT_SIGNS:
            is_outer = word == "%in%" or (is_outer and word == ":")
            spelled.append(":" if is_outer else word)
            count.join(spelled[-1])
            if word == "/" and count.before == 0:  # patsy would nest the rest in the intercept
                spelled += [_NOTHING, ":"]
                count.cross([])
        else:
            count.raise_to(int(word.removeprefix("**")))
            spelled.append(word)
    count.check(n_rows)
    return _Operand(" ".join(spelled))


class _TermCount:
    """Counts an upper bound on a product's terms. Powers bind first, then `:`, then * and /."""

    def __init__(self) -> None:
        self.before = 0  # to the left of the last * or /
        self.sign = "*"
        self.crossed: list[int] = []  # in each operand to its right
        self.names: set[str] = set()

    def cross(self, terms: list[TermOfNames]) -> None:
        self.crossed.append(len(terms))
        self.names.update(*terms)

    def raise_to(self, degree: int) -> None:
        # Past degree 60 the count is over any limit, and would soon overflow a float.
        degrees = range(1, min(degree, 60) + 1)
        self.crossed[-1] = sum(math.comb(self.crossed[-1], k) for k in degrees)

    def join(self, sign: str) -> None:
        if sign != ":":
            self.before = self.total()
            self.sign = sign
            self.crossed = []

    def total(self) -> int:
        """Return the count so far.

        a * b has the terms of a, b and a:b. a / b has those of a, and one for each of b.
        """
        after = math.prod(self.crossed)
        return self.before + after + (self.before * after if self.sign == "*" else 0)

    def check(self, n_rows: int) -> None:
        n_subsets = 2 ** min(len(self.names), 200)  # a term is a subset of the factors
        count = min(self.total(), n_subsets)
        check_memory(
            count * (8.0 * n_rows + _BYTES_PER_TERM),
            f"The formula expands to {count:,} terms on {n_rows:,} rows, which",
            "Write fewer interactions",
        )
