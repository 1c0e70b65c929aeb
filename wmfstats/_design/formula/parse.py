"""Parse a formula into its response, terms and offsets, and find those that options name."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

from wmfstats._common import listing
from wmfstats._design.data.columns import quoted
from wmfstats._design.formula.expression import Expression, placeholder
from wmfstats._design.formula.front import RightSide, read_terms, read_terms_among
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, Term, columns_behind, identity, term_label
from wmfstats._design.formula.tokens import Token, after_brackets, is_dot, tokenize
from wmfstats.errors import FormulaError, OptionError

_DEPTH_CHANGE = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_CLUSTER_CALLS = {
    f"cluster({form.format(placeholder(0))})" for form in ("{}", "C({})", "factor({})")
}


@dataclass(frozen=True)
class Formula:
    """A formula with `.` and all products written out as terms."""

    text: str
    response: Factor
    terms: list[Term]
    has_intercept: bool
    offsets: list[Factor]
    strata: list[Factor]
    dot: list[str]  # the columns that `.` stands for
    named: set[Factor]  # the factors that are written out
    cluster: str | None = None  # the column in cluster(...)

    @property
    def factors(self) -> list[Factor]:
        """The factors of the terms, each once, in order of first appearance."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def without(self, columns: list[str]) -> str:
        """The formula with some columns taken out of every `.`."""
        tokens = tokenize(self.text)
        smaller = " - ".join([".", *map(quoted, columns)])
        text = self.text
        for i in reversed(range(len(tokens))):
            if is_dot(tokens, i):
                before = tokens[i - 1].text
                after = tokens[i + 1].text  # "" at the end
                is_summand = before in ("~", "+", "(") and after in ("+", "-", ")", "")
                replacement = smaller if is_summand else f"({smaller})"
                start = tokens[i].start
                text = text[:start] + replacement + text[start + 1 :]
        return text


def parse_formula(text: str, scope: Scope, reserved: Collection[str]) -> Formula:
    """Parse `response ~ terms`. The `reserved` columns are left out of `.`."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be a string such as 'y ~ .', not {type(text).__name__}. "
            "It comes first, before the data."
        )
    tokens = tokenize(text)
    # Inside brackets, ~ is Python's "not". A bracket that is never closed is reported later.
    depths = list(accumulate(_DEPTH_CHANGE.get(token.text, 0) for token in tokens))
    tildes = [i for i, token in enumerate(tokens) if token.text == "~"]
    tildes = [i for i in tildes if depths[i] == 0] or tildes
    if not tildes or tildes[0] == 0:
        raise FormulaError(
            f"The formula {text!r} has no response. Write it as 'response ~ terms', as in 'y ~ .'."
        )
    try:
        # As in R, signs before the ~ are arithmetic: `post - pre ~ .` models the difference.
        response = scope.factor(tokens[: tildes[0]])
        right = tokens[tildes[0] + 1 :]
        taken = {*reserved, *columns_behind(response), *_special_columns(right, scope)}
        dot = [name for name in scope.table.names if name not in taken]
        found = read_terms(right, scope, dot)
    except FormulaError as error:
        raise FormulaError(f"{error}{_backtick_hint(text, scope)}") from None
    except RecursionError:
        raise FormulaError("The formula's brackets are nested too deeply. Simplify it.") from None
    terms, specials = _without_specials(found, scope)
    if response in found.named and any(response in term for term in terms):
        raise FormulaError(f"The response {response} is also a predictor. Remove it after the ~.")
    return Formula(
        text=text,
        response=response,
        terms=terms,
        has_intercept=found.has_intercept,
        offsets=[call for call in specials if call.is_offset],
        strata=[call for call in specials if call.is_strata],
        dot=found.dot,
        named=found.named,
        cluster=_cluster_column([call for call in specials if _is_cluster(call, scope)]),
    )


def parse_keep(keep: object, formula: Formula, scope: Scope) -> set[object]:
    """The identities of the terms that `keep` names."""
    if keep is None:
        return set()
    entries = [keep] if isinstance(keep, str | int) else keep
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
        terms = [by_label[entry]] if entry in by_label else _kept_terms(entry, formula, scope)
        for term in terms:
            if identity(term) not in available:
                raise _not_in_formula(term, formula)
            kept.add(identity(term))
    return kept


def _kept_terms(entry: str, formula: Formula, scope: Scope) -> list[Term]:
    """Read an entry of `keep` as a column's name, or else as a formula's right side.

    `.` is what it is in the formula, less what that subtracts. If it has none, it is every term.
    """
    if entry in scope.table:
        return [(entry,)]
    try:
        if formula.dot:
            found = _read_with_dot(tokenize(entry), formula, scope)
        else:
            found = read_terms_among(tokenize(entry), scope, formula.terms)
    except FormulaError as error:
        raise FormulaError(f"keep={entry!r} is not a term of the formula. {error}") from None
    # Subtracting x where the formula has log(x) would silently keep log(x).
    added = {factor for term in found.terms for factor in term}
    if unknown := found.named - added - {*formula.factors, *formula.dot}:
        raise FormulaError(
            f"keep={entry!r} subtracts {listing(sorted(map(str, unknown)))}, which is not a term "
            f"of the formula. Its terms are {listing(map(term_label, formula.terms))}."
        )
    return found.terms


def _read_with_dot(tokens: list[Token], formula: Formula, scope: Scope) -> RightSide:
    """Read an entry of `keep` for a formula that has a `.`.

    A column that is no term by itself, as under `. - a` or `.:g`, brings only those terms that the
    formula has. Any other term that the formula lacks stays, to be refused.
    """
    available = {identity(term) for term in formula.terms}
    main_effects = [name for name in formula.dot if name in available]
    found = read_terms(tokens, scope, formula.dot)
    if not found.dot or main_effects == formula.dot:
        return found
    terms = read_terms(tokens, scope, main_effects).terms
    terms += [term for term in found.terms if identity(term) in available]
    if not terms and not main_effects:  # as under `(. - g):g`, where `.` can only mean every term
        return read_terms_among(tokens, scope, formula.terms)
    return found._replace(terms=terms)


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


def _backtick_hint(text: str, scope: Scope) -> str:
    """A sentence to add to an error, if the formula has an unquoted name that needs backticks."""
    odd = [
        name
        for name in scope.table.names
        if len(name) > 2 and name in text and quoted(name) not in text
    ]
    if not odd:
        return ""
    return f" A name with spaces or signs needs backticks: {quoted(max(odd, key=len))}."


def _special_columns(tokens: list[Token], scope: Scope) -> list[str]:
    """The columns inside offset(...), strata(...) and cluster(...), which `.` must leave out."""
    columns: list[str] = []
    for i, token in enumerate(tokens):
        if token.text in ("offset", "strata", "cluster") and tokens[i + 1].text == "(":
            call = scope.factor(tokens[i : after_brackets(tokens, i + 1)])
            if isinstance(call, Expression) and _is_special(call, scope):
                columns += call.columns
    return columns


def _is_special(call: Expression, scope: Scope) -> bool:
    return call.is_offset or call.is_strata or _is_cluster(call, scope)


def _is_cluster(call: Expression, scope: Scope) -> bool:
    """Whether this calls our cluster(), and not a function of the caller's with that name."""
    return call.code.startswith("cluster(") and "cluster" not in scope.variables


def _cluster_column(calls: list[Expression]) -> str | None:
    if not calls:
        return None
    if len(calls) > 1 or calls[0].code not in _CLUSTER_CALLS:
        raise FormulaError(
            f"A formula takes one cluster(...) of one column, not {listing(calls)}. Make a column "
            "that labels the clusters; where they are nested, use the outermost."
        )
    return calls[0].columns[0]


def _without_specials(found: RightSide, scope: Scope) -> tuple[list[Term], list[Expression]]:
    """Separate the ordinary terms from the calls of offset(), strata() and cluster()."""
    calls = {f for f in found.named if isinstance(f, Expression) and _is_special(f, scope)}
    if not calls:
        return found.terms, []
    terms = []
    specials: list[Expression] = []
    for term in found.terms:
        inside = [f for f in term if isinstance(f, Expression) and f in calls]
        if not inside:
            terms.append(term)
        elif len(term) == 1:
            specials.extend(inside)
        else:
            name = inside[0].code.partition("(")[0]
            raise FormulaError(
                f"{name}(...) cannot be in an interaction. Add it as a term of its own."
            )
    return terms, specials
