"""The terms through which an exposure acts, and the modifiers that it interacts with."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

from wmfstats._common import brief, did_you_mean, listing
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor, Term, columns_behind, identity, term_label
from wmfstats.errors import FormulaError, OptionError


class Exposure(NamedTuple):
    """The terms that `exposure=` keeps in every model. The examples are for x * g + I(x^2)."""

    named: Term  # x
    curve: list[Term]  # the other terms of its variable alone: I(x^2)
    interactions: list[Term]  # x:g
    modifiers: list[Term]  # g

    @property
    def terms(self) -> list[Term]:
        """The terms that change with the exposure."""
        return [self.named, *self.curve, *self.interactions]


def _variables(term: Term) -> set[str]:
    return {name for factor in term for name in columns_behind(factor)}


def _squeezed(text: str) -> str:
    return "".join(text.replace("`", "").split())


def _named_term(exposure: str, formula: Formula) -> Term:
    """Return the term of that spelling, or else the first that is made of that variable alone."""
    spelt_alike = [t for t in formula.terms if _squeezed(term_label(t)) == _squeezed(exposure)]
    made_of_it = [t for t in formula.terms if _variables(t) == {exposure}]
    for term in (*spelt_alike, *made_of_it):
        return term
    nearest = did_you_mean(exposure, [term_label(term) for term in formula.terms])
    raise FormulaError(
        f"exposure={exposure!r} is not a term of the formula.{nearest} Name one term, and add it "
        "to the formula."
    )


def _own_factors(named: Term, sharing: list[Term]) -> set[Factor]:
    """Return the factors that change with the exposure, and with nothing else."""
    variables = _variables(named)
    label = term_label(named)
    if len(named) > 1 and sharing:
        raise FormulaError(
            f"The exposure {label} is a product, whose parts are also in "
            f"{listing(map(term_label, sharing))}. Name one part, as in exposure="
            f"{str(named[0])!r}: its interactions are then estimated with it."
        )
    own = {factor for term in sharing for factor in term if _variables((factor,)) & variables}
    if mixed := [f for f in own - {*named} if len(variables | _variables((f,))) > 1]:
        raise FormulaError(
            f"The exposure {label} is also in {listing(sorted(map(str, mixed)))}, so it cannot "
            "change while the other terms stay as they are. Remove those. For an effect that "
            f"depends on another variable, write {label} * that variable."
        )
    return own


def _modifying_terms(interactions: list[Term], own: set[Factor], formula: Formula) -> list[Term]:
    """Return the terms within the exposure's interactions that are free of it."""
    in_formula = {identity(term): term for term in formula.terms}
    found: dict[Term, None] = {}
    for term in interactions:
        label = term_label(term)
        if not formula.named.issuperset(set(term) - own):
            raise FormulaError(
                f"The exposure interacts with every column of '.', as in {label}. Its interactions "
                "are in every model, so none of those columns could be left out. Name the "
                "modifiers, as in 'y ~ a * b + .'. To search for them, use keep= in place of "
                "exposure=, with inference='selective'."
            )
        within = [part for size in range(1, len(term)) for part in combinations(term, size)]
        if absent := [term_label(part) for part in within if identity(part) not in in_formula]:
            raise FormulaError(
                f"The formula has the exposure's interaction {label} without {listing(absent)}, "
                "whose effect would be mistaken for a part of the interaction. Write "
                f"{' * '.join(map(str, term))}, also if strata() has the modifier."
            )
        found |= {in_formula[identity(part)]: None for part in within if own.isdisjoint(part)}
    return list(found)


def parse_exposure(exposure: object, formula: Formula) -> Exposure | None:
    """Find the term that `exposure` names, and the others that have its variable."""
    if exposure is None:
        return None
    if not isinstance(exposure, str):
        raise OptionError(
            f"exposure={brief(exposure)} is not valid. Name one term of the formula. Each exposure "
            "has its own confounders, so several need a fit each."
        )
    named = _named_term(exposure, formula)
    sharing = [t for t in formula.terms if t != named and _variables(t) & _variables(named)]
    own = _own_factors(named, sharing)
    curve = [term for term in sharing if own.issuperset(term)]
    interactions = [term for term in sharing if term not in curve]
    return Exposure(named, curve, interactions, _modifying_terms(interactions, own, formula))
