"""The sentences on how probable the terms are, which an analyst can quote."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wmfstats._common import Ints, listing
from wmfstats._posterior.sets import LEVEL, CredibleSet
from wmfstats._report.probabilities import candidate_names, probability_text
from wmfstats._result.records import FittedSelection

MOST_NAMED = 5


def _either(names: list[str]) -> str:
    if len(names) > MOST_NAMED:
        return f"{', '.join(names[:2])} or {len(names) - 2} others"
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _with_probability(fitted: FittedSelection, candidate: int, more: str = "") -> str:
    (name,) = candidate_names(fitted, [candidate])
    return f"{name} ({probability_text(fitted.posterior.probabilities[candidate])}{more})"


def _with_stand_ins(fitted: FittedSelection, own: CredibleSet) -> str:
    first, *stand_ins = own.members
    if not stand_ins:
        return _with_probability(fitted, first)
    selected = [other for other in stand_ins if other in fitted.choice.candidates]
    left_out = [other for other in stand_ins if other not in selected]
    labels = [f"the selected {name}" for name in candidate_names(fitted, selected)]
    names = _either([*labels, *candidate_names(fitted, left_out)])
    more = f"; {probability_text(own.probability)} if {names} may stand in"
    return _with_probability(fitted, first, more)


def _likely_but_left_out(fitted: FittedSelection, named: set[int]) -> Ints:
    """Return the unselected candidates whose probability exceeds both 0.5 and their prior.

    Beside k of p candidates, a further one has the prior odds (k + 1) / (p − k). So once nearly all
    are in, even plain noise is more likely than not.
    """
    probabilities = fitted.posterior.probabilities
    n_tried = fitted.data.columns.n_offered
    by_prior = (fitted.choice.size + 1) / (n_tried + 1)
    likely = np.flatnonzero(probabilities > max(0.5, by_prior))
    likely = np.setdiff1d(likely, [*named, *fitted.choice.candidates]).astype(np.int64)
    return likely[np.argsort(-probabilities[likely], kind="stable")]


def in_doubt(fitted: FittedSelection) -> Iterator[str]:
    """Name the unsure selected terms and the likely ones left out, and any that may be nothing."""
    sets = fitted.credible_sets(LEVEL)
    unsure = [own for own in sets if fitted.posterior.probabilities[own.members[0]] < LEVEL]
    likely = _likely_but_left_out(fitted, {member for own in sets for member in own.members})
    texts = [_with_stand_ins(fitted, own) for own in unsure]
    left_out = [_with_probability(fitted, own, "; left out") for own in likely.tolist()]
    if parts := [listing(own, MOST_NAMED) for own in (texts, left_out) if own]:
        yield f"In doubt, with the probability of a real effect: {'; '.join(parts)}."
    if names := candidate_names(fitted, [own.members[0] for own in unsure if not own.is_credible]):
        yield (
            f"No set of close stand-ins reaches {LEVEL} for {_either(names)}, so "
            f"{'it' if len(names) == 1 else 'each'} may have no effect at all."
        )


def discovery_rate(fitted: FittedSelection) -> str:
    """Say what a selection by the false-discovery rate promises."""
    chosen = fitted.posterior.probabilities[fitted.choice.candidates]
    if not chosen.size:
        return (
            f"No {fitted.unit} has a chance of being false as low as q={fitted.options.q:g}. "
            "Weak effects may still exist, and so may one that correlated columns share."
        )
    limit = ", up to max_size," * (chosen.size == fitted.options.max_size)
    return (
        f"Selected: the most {fitted.unit}s{limit} whose mean chance of being false is at most "
        f"q={fitted.options.q:g}; here it is {probability_text(1.0 - chosen.mean())}. 'prob.' is "
        "each one's probability of a real effect."
    )
