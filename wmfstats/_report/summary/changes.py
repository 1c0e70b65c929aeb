"""Other models, written as changes from the selected one: "+age, -bmi"."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from wmfstats._report.terms import Terms
from wmfstats._result.records import FittedSelection

Names = tuple[str, ...]

MOST_CHANGES = 4


def _steps(names: Names, reference: Names, named: Callable[[Iterable[str]], list[str]]) -> Names:
    added = named(name for name in names if name not in reference)
    dropped = named(name for name in reference if name not in names)
    return (*(f"+{name}" for name in added), *(f"-{name}" for name in dropped))


def _abridged(steps: Names, alike: Iterable[Names] = ()) -> str:
    """Write the first few changes, and enough others to tell the model from those in `alike`."""
    shown = list(steps[:MOST_CHANGES])
    for other in alike:
        if set(shown) <= set(other):
            shown += [step for step in steps if step not in other][:1]
    n_hidden = len(steps) - len(shown)
    return ", ".join(shown) + f" and {n_hidden} more" * (n_hidden > 0)


def changes(terms: Terms, models: Sequence[Names], reference: Names) -> list[str]:
    """Write each model as the reference plus and minus some terms, so that no two read alike."""
    by_term = {model: _steps(model, reference, terms.named) for model in models}
    listed = list(by_term.values())
    # Two different parts of one spline can be told apart only by their columns.
    steps = {
        model: own if listed.count(own) == 1 else _steps(model, reference, list)
        for model, own in by_term.items()
    }
    texts = []
    for model in models:
        own = steps[model]
        alike = [other for other in steps.values() if _abridged(other) == _abridged(own)]
        texts.append(_abridged(own, alike))
    return texts


def against_selected(fitted: FittedSelection, models: Sequence[Names]) -> list[str]:
    """Write each model as a change from the selected one; "" for that one itself."""
    return changes(Terms(fitted.design), models, fitted.model_names(fitted.choice.candidates))
