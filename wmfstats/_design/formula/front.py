"""Give patsy a formula's right side, with placeholders for `.` and for the factors.

patsy takes a tenth of a millisecond for each name, and a formula can have tens of thousands. So a
*run* of neighbours in a sum, which the formula never names singly, is first tried as just two
placeholders: one for its first factor and one for the rest.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wmfstats._design.formula.for_patsy import TermOfNames, terms_of
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, Term
from wmfstats._design.formula.tokens import Token
from wmfstats._design.formula.words import SUM_SIGNS, Word, has_intercept, read_words


class RightSide(NamedTuple):
    terms: list[Term]
    has_intercept: bool
    dot: list[str]  # the columns that `.` stands for, if it is used
    named: set[Factor]  # the factors that are written out


def read_terms(tokens: list[Token], scope: Scope, dot: list[str]) -> RightSide:
    """Return the terms in patsy's order, where `.` stands for the columns `dot`."""
    words = read_words(tokens, scope)
    dot = list(dot) if Word(".") in words else []
    terms = _terms_by_runs(words, dot, scope.table.n_rows)
    if terms is None:
        terms = _terms(words, [(name,) for name in dot], scope.table.n_rows)
    return RightSide(terms, has_intercept(words), dot, set(_named(words)))


def read_terms_among(tokens: list[Token], scope: Scope, every: list[Term]) -> RightSide:
    """As `read_terms`, but `.` stands for these terms, which may be interactions."""
    words = read_words(tokens, scope)
    terms = _terms(words, every, scope.table.n_rows)
    return RightSide(terms, has_intercept(words), [], set(_named(words)))


def _named(words: list[Word]) -> list[Factor]:
    return [word.factor for word in words if word.text == "factor"]


class _Placeholders:
    """Names that patsy can read, each for one factor or for the rest of a run."""

    def __init__(self) -> None:
        self.names: dict[tuple[Factor, ...], str] = {}
        self.rest_after: dict[str, str] = {}  # for each run, from its first name to its second

    def name(self, *factors: Factor) -> str:
        return self.names.setdefault(factors, f"f{len(self.names)}")

    def words_of_term(self, term: Term) -> list[str]:
        return _joined(":", [[self.name(factor)] for factor in term])

    def words_of_run(self, run: list[Factor]) -> list[str]:
        first = self.name(run[0])
        if len(run) == 1:
            return [first]
        self.rest_after[first] = self.name(*run[1:])
        return ["(", first, "+", self.rest_after[first], ")"]

    def runs_stay_whole(self, terms: list[TermOfNames]) -> bool:
        """Whether each term of a run's first factor is followed at once by that of the rest.

        That is so in `. * a`, but not in `.^2`, where a run's factors are crossed with each other.
        """
        rests = set(self.rest_after.values())
        expected = []
        for term in filter(rests.isdisjoint, terms):
            expected.append(term)
            if not self.rest_after.keys().isdisjoint(term):
                expected.append(tuple(self.rest_after.get(name, name) for name in term))
        n_runs = [sum(name in self.rest_after for name in term) for term in terms]
        return expected == terms and max(n_runs, default=0) <= 1

    def written_out(self, terms: list[TermOfNames]) -> list[Term]:
        factors = {name: own for own, name in self.names.items()}
        products = (itertools.product(*(factors[name] for name in term)) for term in terms)
        return list(itertools.chain.from_iterable(products))


def _joined(sign: str, parts: Iterable[list[str]]) -> list[str]:
    return [word for part in parts for word in (sign, *part)][1:]


def _terms(words: list[Word], dot: list[Term], n_rows: int) -> list[Term]:
    names = _Placeholders()
    spelled = []
    for word in words:
        if word.text == ".":
            spelled += ["(", *_joined("+", map(names.words_of_term, dot)), ")"]
        else:
            spelled.append(names.name(word.factor) if word.text == "factor" else word.text)
    return names.written_out(terms_of(spelled, n_rows))


def _terms_by_runs(words: list[Word], dot: list[str], n_rows: int) -> list[Term] | None:
    """Return what `_terms` would, or None if the formula treats a run's factors differently."""
    names = _Placeholders()
    times_named = Counter(_named(words))
    runs_of_dot: list[list[Factor]] = []
    for is_named, group in itertools.groupby(dot, times_named.__contains__):
        columns: list[Factor] = list(group)
        runs_of_dot += [[name] for name in columns] if is_named else [columns]
    named_once = {factor for factor, count in times_named.items() if count == 1}.difference(dot)
    spelled = []
    for part in _with_runs(words, named_once):
        if isinstance(part, list):
            spelled += names.words_of_run(part)
        elif part == ".":
            spelled += ["(", *_joined("+", map(names.words_of_run, runs_of_dot)), ")"]
        else:
            spelled.append(part)
    terms = terms_of(spelled, n_rows)
    return names.written_out(terms) if names.runs_stay_whole(terms) else None


def _with_runs(words: list[Word], named_once: set[Factor]) -> Iterator[str | list[Factor]]:
    """Yield the signs, and the factors as runs. Neighbours that are simply added share a run."""
    padded = [Word("("), *words, Word(")")]

    def is_simply_added(k: int) -> bool:
        is_added = padded[k - 1].text in ("(", "+") and padded[k - 2].text not in SUM_SIGNS
        is_single = padded[k].text == "factor" and padded[k].factor in named_once
        return is_single and is_added and not padded[k + 1].multiplies

    k = 1
    while k <= len(words):
        run = [padded[k].factor]
        while is_simply_added(k) and padded[k + 1].text == "+" and is_simply_added(k + 2):
            k += 2
            run.append(padded[k].factor)
        yield run if padded[k].text == "factor" else padded[k].text
        k += 1
