"""Find the exposure among a formula's terms."""

from __future__ import annotations

from wmfstats._common import brief, did_you_mean, listing
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Term, columns_behind, term_label
from wmfstats.errors import FormulaError, OptionError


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


def parse_exposure(exposure: object, formula: Formula) -> Term | None:
    """Return the term that `exposure` names. No other term may depend on its variables."""
    if exposure is None:
        return None
    if not isinstance(exposure, str):
        raise OptionError(
            f"exposure={brief(exposure)} is not valid. Name one term of the formula. Each exposure "
            "has its own confounders, so several need a fit each."
        )
    term = _named_term(exposure, formula)
    sharing = [
        term_label(other)
        for other in formula.terms
        if other != term and _variables(other) & _variables(term)
    ]
    if sharing:
        raise FormulaError(
            f"The exposure {term_label(term)} is also in {listing(sharing)}, so its effect is not "
            "that of one term. Remove those. For a curve, make a spline or poly() the exposure; "
            "for an effect that differs by group, fit each group."
        )
    return term
