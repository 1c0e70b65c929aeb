"""The notes on the choice itself: how sure it is, and what another rule would choose."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from wmfstats._choice.record import Comparison
from wmfstats._choice.safeguard import PRIOR_FREQUENCY, temperature
from wmfstats._common import counted, listing
from wmfstats._report.validity import has_candidates, has_kept_terms
from wmfstats._result.records import FittedSelection

Names = tuple[str, ...]

LOW_FREQUENCY = 0.2
FEW_RESAMPLES = 100
LARGE_MODEL = 8  # from this size on, a model seldom recurs even if most of its columns are sure
SURE_INCLUSION = 0.8
CLOSE_SCORE = 0.5  # of the best


def describe_change(names: Names, reference: Names, most: int = 4) -> str:
    """Write a model as the reference model plus and minus some names."""
    added = [f"+{name}" for name in names if name not in reference]
    return listing(added + [f"-{name}" for name in reference if name not in names], most)


def published_choice(fitted: FittedSelection, published: Names | None) -> Iterator[str]:
    """Say how the paper's rule differs, given its model; or how to ask, given None."""
    if not has_candidates(fitted):
        return
    if not fitted.options.has_safeguard:
        if fitted.options.is_published and fitted.data.columns.n_candidates == 1:
            yield "The published rule has no choice to make with one candidate, so it was taken."
        return
    if published is None:
        yield "The paper's own rule is slow on data of this size: call select(safeguard=False)."
        return
    change = describe_change(published, fitted.model_names(fitted.choice.candidates))
    if not change:
        yield "The paper's own rule (safeguard=False) selects the same model."
    else:
        size = counted(len(published), fitted.layout.unit)
        yield f"The paper's own rule (safeguard=False) selects {size}: {change}."


def _in_doubt(fitted: FittedSelection, compared: Comparison) -> tuple[Names, Names]:
    """Return the selected candidates that are in doubt, and those left out that are.

    Either the resamples disagree about them, or a model that scores nearly as well does.
    """
    selected = fitted.choice.candidates
    frequencies = fitted.frequencies
    models = frequencies.models[selected.size]
    counts = fitted.data.columns.inclusion(models, frequencies.counts[selected.size])
    is_selected = np.isin(np.arange(counts.size), selected)
    agreeing = np.where(is_selected, counts, frequencies.n_boot - counts) / frequencies.n_boot
    is_doubtful = agreeing < SURE_INCLUSION
    for k in np.flatnonzero(compared.scores >= compared.scores.max() + math.log(CLOSE_SCORE)):
        is_doubtful[np.setxor1d(compared.models[k], selected)] = True
    inside = fitted.model_names(np.flatnonzero(is_doubtful & is_selected))
    outside = fitted.model_names(np.flatnonzero(is_doubtful & ~is_selected))
    return inside, outside


def _always_in(fitted: FittedSelection) -> str:
    return "the kept terms" if fitted.design.exposure is None else "the exposure's model"


def _recurrence(fitted: FittedSelection) -> str:
    """Say how often the resamples gave the selected model."""
    choice = fitted.choice
    unit = fitted.unit
    if choice.size == 0 and has_kept_terms(fitted):
        return (
            f"No other {unit} adds enough to {_always_in(fitted)} to pay its price. Weak effects "
            "may still exist."
        )
    if choice.size == 0:
        return f"No {unit} predicts well enough to pay its price. Weak effects may still exist."
    if choice.size == fitted.data.columns.n_candidates:
        screened = " that passed the screening" * fitted.data.columns.screened_once
        return (
            f"Every {unit}{screened} was selected, so the resamples had no other model of "
            "this size."
        )
    count = fitted.frequencies.count(choice.candidates)
    text = (
        f"Asked for {counted(choice.size, unit)}, {count:,} of {choice.n_boot:,} resamples "
        f"({count / choice.n_boot:.0%}) gave exactly this model"
    )
    if count >= LOW_FREQUENCY * choice.n_boot:
        return f"{text}."
    if choice.size >= LARGE_MODEL:
        return f"{text}. That is usual for so large a model: judge each {unit} by its inclusion."
    return f"{text}, so treat it as one of many; models() lists the others."


def _doubtful_candidates(fitted: FittedSelection, compared: Comparison) -> str:
    inside, outside = _in_doubt(fitted, compared)
    parts = []
    if inside:
        parts.append(f"{listing(inside, 5)} (selected)")
    if outside:
        parts.append(f"{listing(outside, 5)} (left out)")
    if parts:
        return f"In doubt: {'; '.join(parts)}."
    choice = fitted.choice
    is_rare = fitted.frequencies.count(choice.candidates) < LOW_FREQUENCY * choice.n_boot
    # The other notes tell of a runner-up, of many rivals, or of an empty model that scored better.
    has_rivals = choice.rival is not None or is_rare or choice.joint_p_value is not None
    return "" if has_rivals else "No other model comes close."


def _earlier_safeguard(fitted: FittedSelection) -> Iterator[str]:
    """Explain a choice that was saved before format 3, and that its own table does not show."""
    choice = fitted.choice
    if choice.by_prediction:
        yield (
            "No model recurs in the resamples, because many columns can stand in for one another. "
            "This is the full-data path's model at the size that cross-validates best."
        )
    if choice.start is not None:
        selected = fitted.model_names(choice.candidates)
        change = describe_change(selected, fitted.model_names(choice.start))
        yield (
            f"The resamples favoured a model of size {choice.start.size}. An earlier release's "
            f"search changed it ({change}); select() applies the present rule."
        )


def _runner_up(fitted: FittedSelection) -> Iterator[str]:
    choice = fitted.choice
    if choice.rival is None:
        return
    rival = fitted.model_names(choice.rival)
    change = describe_change(rival, fitted.model_names(choice.candidates))
    verdict = "fits about as well, so the data cannot tell the two apart"
    if choice.is_unsettled:
        verdict = "ties with this model within bootstrap error, so another seed may choose it"
    yield f"The runner-up (size {choice.rival.size}: {change}) {verdict}."


def _weak_evidence(fitted: FittedSelection) -> Iterator[str]:
    p_value = fitted.choice.joint_p_value
    if p_value is None:
        return
    opening, ruled_out = "No", "the empty model"
    if has_kept_terms(fitted):
        opening, ruled_out = f"Beside {_always_in(fitted)}, no", "selecting none"
    yield (
        f"{opening} {fitted.unit} stands out alone, but together they do predict the response "
        f"(p = {p_value:.1g}), so {ruled_out} was ruled out. This is the best of the rest; the "
        "evidence for it is weak."
    )


def doubts(fitted: FittedSelection) -> Iterator[str]:
    """Say how far the resamples agree, and name any close rival."""
    choice = fitted.choice
    if choice.plan is None or not has_candidates(fitted):
        return
    yield from _weak_evidence(fitted)
    yield from _earlier_safeguard(fitted)
    if choice.n_boot < FEW_RESAMPLES:
        yield f"With n_boot={choice.n_boot} the frequencies are rough. Use 500 or more."
    if own := fitted.model.own_doubts():
        yield from own
    elif choice.comparison is not None:
        yield f"{_recurrence(fitted)} {_doubtful_candidates(fitted, choice.comparison)}".rstrip()
    else:
        yield _recurrence(fitted)
    yield from _runner_up(fitted)


def score_key(fitted: FittedSelection) -> Iterator[str]:
    """Explain the table of compared models."""
    if fitted.choice.comparison is not None and has_candidates(fitted):
        divisor = temperature(fitted.evidence.problem.settings)
        left_out = "row" if fitted.design.groups is None else "group"
        yield (
            f"A model's score is (frequency + {PRIOR_FREQUENCY:g}) x exp(-(CV deviance + price) / "
            f"{divisor:g}), shown against the best. CV leaves out one {left_out} at a time."
        )
