"""Parse a formula into its response, terms and offsets.

patsy's parser has no `.`, backticks or R's `^`, and recurses once for each term.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from wmfstats._common import listing
from wmfstats._design.columns import quoted
from wmfstats._design.expression import Expression
from wmfstats._design.scope import Scope
from wmfstats._design.terms import (
    Factor,
    Term,
    TermSet,
    columns_behind,
    identity,
    interact,
    nest,
    power,
    term_label,
)
from wmfstats._design.tokens import Token, after_brackets, tokenize
from wmfstats.errors import FormulaError, OptionError


@dataclass(frozen=True)
class Formula:
    text: str
    response: Factor
    terms: list[Term]
    has_intercept: bool
    offsets: list[Factor]
    dot: list[str]  # the columns that `.` stands for
    named: set[Factor]  # the factors that are written out

    def without(self, columns: list[str]) -> str:
        """The formula with some columns taken out of every `.`."""
        tokens = tokenize(self.text)
        smaller = " - ".join([".", *map(quoted, columns)])
        text = self.text
        for i in reversed(range(len(tokens))):
            if _is_dot(tokens, i):
                alone = tokens[i - 1].text in ("~", "+", "(") and tokens[i + 1].text in "+-)"
                start = tokens[i].start
                text = text[:start] + (smaller if alone else f"({smaller})") + text[start + 1 :]
        return text


def parse_formula(text: str, scope: Scope, reserved: Collection[str]) -> Formula:
    """Parse `response ~ terms`. The `reserved` columns are left out of `.`."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be a string such as 'y ~ .', not {type(text).__name__}. "
            "It comes first, before the data."
        )
    tokens = tokenize(text)
    tildes = [i for i, token in enumerate(tokens) if token.text == "~"]
    if not tildes or tildes[0] == 0:
        raise FormulaError(
            f"The formula {text!r} has no response. Write it as 'response ~ terms', as in 'y ~ .'."
        )
    try:
        # As in R, signs before the ~ are arithmetic: `post - pre ~ .` models the difference.
        response = scope.factor(tokens[: tildes[0]])
        parser = _Parser(tokens[tildes[0] + 1 :], scope)
        taken = {*reserved, *columns_behind(response), *parser.offset_columns()}
        parser.dot = [name for name in scope.table.names if name not in taken]
        found = parser.parse()
    except FormulaError as error:
        raise FormulaError(f"{error}{_backtick_hint(text, scope)}") from None
    except RecursionError:
        raise FormulaError("The formula's brackets are nested too deeply. Simplify it.") from None
    offsets = _take_offsets(found, parser.named)
    if response in parser.named and response in found.factors():
        raise FormulaError(f"The response {response} is also a predictor. Remove it after the ~.")
    dot = parser.dot if parser.saw_dot else []
    terms = list(found.terms.values())
    return Formula(text, response, terms, found.intercept is not False, offsets, dot, parser.named)


def parse_keep(keep: object, formula: Formula, scope: Scope) -> set[object]:
    """The identities of the terms that `keep` names."""
    entries = [keep] if isinstance(keep, str | int) else () if keep is None else keep
    if not isinstance(entries, Collection):
        raise OptionError(f"keep={keep!r} is not valid. Give a term or a list of terms.")
    if len(entries) == 0:
        return set()
    available = {identity(term) for term in formula.terms}
    by_label = {term_label(term): term for term in formula.terms}
    kept = set()
    for entry in map(str, entries):
        if entry == "Intercept" and formula.has_intercept:
            continue
        for term in [by_label[entry]] if entry in by_label else _kept_terms(entry, formula, scope):
            if identity(term) not in available:
                raise _not_in_formula(term, formula)
            kept.add(identity(term))
    return kept


def _kept_terms(entry: str, formula: Formula, scope: Scope) -> list[Term]:
    if entry in scope.table:
        return [(entry,)]
    parser = _Parser(tokenize(entry), scope)
    parser.dot = formula.dot
    try:
        return list(parser.parse().terms.values())
    except FormulaError as error:
        raise FormulaError(f"keep={entry!r} is not a term of the formula. {error}") from None


def _not_in_formula(term: Term, formula: Formula) -> FormulaError:
    related = [
        repr(term_label(other))
        for other in formula.terms
        if any(term[0] in columns_behind(factor) for factor in other)
    ]
    spelling = ":".join(quoted(f) if isinstance(f, str) else str(f) for f in term)
    instead = f", or keep {listing(related)} instead" if related else ""
    return FormulaError(
        f"keep names {term_label(term)!r}, which is not a term of the formula. "
        f"Add '+ {spelling}' to the formula{instead}."
    )


def _is_dot(tokens: list[Token], i: int) -> bool:
    return tokens[i].text == "." and tokens[i + 1].kind != "name"


def _backtick_hint(text: str, scope: Scope) -> str:
    odd = [
        name
        for name in scope.table.names
        if len(name) > 2 and name in text and quoted(name) not in text
    ]
    if not odd:
        return ""
    return f" A name with spaces or signs needs backticks: {quoted(max(odd, key=len))}."


def _take_offsets(found: TermSet, named: set[Factor]) -> list[Factor]:
    calls = {factor for factor in named if isinstance(factor, Expression) and factor.is_offset}
    if not calls:
        return []
    offsets = [found.terms.pop(key)[0] for key in list(found.terms) if key in calls]
    if calls.intersection(found.factors()):
        raise FormulaError("offset(...) cannot be in an interaction. Add it as a term of its own.")
    return offsets


class _Parser:
    """Recursive descent with R's precedence: ^, then :, %in%, * and /, + and -."""

    def __init__(self, tokens: list[Token], scope: Scope) -> None:
        self.tokens = tokens
        self.scope = scope
        self.n_rows = scope.table.n_rows
        self.at = 0
        self.dot: list[str] = []
        self.saw_dot = False
        self.named: set[Factor] = set()

    def offset_columns(self) -> list[str]:
        return [
            column
            for i, token in enumerate(self.tokens)
            if token.text == "offset" and self.tokens[i + 1].text == "("
            for column in columns_behind(
                self.scope.factor(self.tokens[i : after_brackets(self.tokens, i + 1)])
            )
        ]

    def parse(self) -> TermSet:
        found = self._sum()
        if self.tokens[self.at].kind != "end":
            raise self._unexpected("a sign such as +")
        return found

    def _accept(self, *signs: str) -> str:
        text = self.tokens[self.at].text
        if text not in signs:
            return ""
        self.at += 1
        return text

    def _sum(self) -> TermSet:
        total = TermSet()
        while True:
            negative = False
            while sign := self._accept("+", "-"):
                negative ^= sign == "-"
            (total.remove if negative else total.add)(self._product())
            if self.tokens[self.at].text not in ("+", "-"):
                return total

    def _product(self) -> TermSet:
        left = self._nesting()
        while sign := self._accept("*", "/"):
            right = self._nesting()
            if sign == "*":
                both = interact(left, right, self.n_rows)
                left.add(right).add(both)
            else:
                left.add(nest(left, right, self.n_rows))
        return left

    def _nesting(self) -> TermSet:
        left = self._interaction()
        while self._accept("%in%"):
            outer = self._interaction()
            left = interact(left, TermSet.of([outer.factors()] if outer.terms else []), self.n_rows)
        return left

    def _interaction(self) -> TermSet:
        left = self._power()
        while self._accept(":"):
            left = interact(left, self._power(), self.n_rows)
        return left

    def _power(self) -> TermSet:
        is_single_factor = self.tokens[self.at].kind in ("name", "quoted")
        base = self._atom()
        while self._accept("^", "**"):
            degree = self.tokens[self.at].text
            if not (degree.isdecimal() and int(degree) > 0):
                raise self._unexpected("a positive whole number (for arithmetic, write I(...))")
            self.at += 1
            if is_single_factor and int(degree) > 1:
                # R and patsy both read x^2 as x, which is never what was meant.
                label = term_label(base.factors())
                raise FormulaError(
                    f"In a formula {label}^{degree} means interactions, so it is just {label}. "
                    f"For the power, write I({label}^{degree})."
                )
            base = power(base, int(degree), self.n_rows)
        return base

    def _atom(self) -> TermSet:
        if self._accept("("):
            inner = self._sum()
            if not self._accept(")"):
                raise self._unexpected("')'")
            return inner
        if number := self._accept("0", "1"):
            return TermSet(intercept=number == "1")
        if _is_dot(self.tokens, self.at):
            self.at += 1
            self.saw_dot = True
            return TermSet({name: (name,) for name in self.dot})
        if self.tokens[self.at].kind not in ("name", "quoted"):
            raise self._unexpected("a term")
        start, self.at = self.at, self._end_of_factor()
        factor = self.scope.factor(self.tokens[start : self.at])
        self.named.add(factor)
        return TermSet({factor: (factor,)})

    def _end_of_factor(self) -> int:
        end = self.at + 1
        while True:
            if self.tokens[end].text in ("(", "["):
                end = after_brackets(self.tokens, end)
            elif self.tokens[end].text == "." and not _is_dot(self.tokens, end):
                end += 2
            else:
                return end

    def _unexpected(self, expected: str) -> FormulaError:
        token = self.tokens[self.at]
        if token.text == "|":
            return FormulaError(
                "Random effects such as (1 | g) are not supported. For clustered rows, use groups=."
            )
        if token.kind == "end":
            return FormulaError(f"The formula ends where it needs {expected}.")
        return FormulaError(
            f"The formula has {token.text!r} at character {token.start + 1}, "
            f"where it needs {expected}."
        )
