"""The notes on the choice itself: how sure it is, what it left out, and what limited it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wmfstats._choice.stability import false_selection_bound
from wmfstats._common import Ints, counted, listing
from wmfstats._compat.saved_choices import legacy_notes
from wmfstats._report.findings import has_probabilities
from wmfstats._report.probabilities import sampling_trouble
from wmfstats._report.summary.changes import against_selected
from wmfstats._report.summary.doubts import discovery_rate, in_doubt
from wmfstats._report.terms import Terms
from wmfstats._report.validity import has_candidates, has_kept_terms
from wmfstats._result.records import FittedSelection

LOW_FREQUENCY = 0.2
FEW_RESAMPLES = 100
LARGE_MODEL = 8  # from this size on, a model seldom recurs even if most of its columns are sure


def _terms(fitted: FittedSelection, candidates: Ints) -> str:
    return listing(Terms(fitted.design).named(fitted.model_names(candidates)), 5)


def _given_size(fitted: FittedSelection) -> Iterator[str]:
    options = fitted.options
    if options.size is not None:
        how = "best scored" if options.safeguard else "most frequent"
        yield (
            f"The size was given, and not chosen from the data. This is the {how} model of "
            f"{counted(options.size, fitted.unit)}; select() gives the rule's own choice."
        )


def _lone_candidate(fitted: FittedSelection) -> Iterator[str]:
    is_lone = fitted.data.columns.n_candidates == 1
    if fitted.options.is_published and fitted.options.size is None and is_lone:
        yield "The published rule has no choice to make with one candidate, so it was taken."


def _always_in(fitted: FittedSelection) -> str:
    return "the kept terms" if fitted.design.roles.exposure is None else "the exposure's model"


def _is_rare(fitted: FittedSelection) -> bool:
    choice = fitted.choice
    return fitted.frequencies.count(choice.candidates) < LOW_FREQUENCY * choice.n_boot


def _recurrence(fitted: FittedSelection) -> Iterator[str]:
    """Yield a note if the selected model is empty, is full, or was rare among the resamples."""
    choice = fitted.choice
    unit = fitted.unit
    if choice.size == 0 and has_kept_terms(fitted):
        yield (
            f"No other {unit} adds enough to {_always_in(fitted)} to pay its price. Weak effects "
            "may still exist."
        )
    elif choice.size == 0:
        yield f"No {unit} predicts well enough to pay its price. Weak effects may still exist."
    elif choice.size == fitted.data.columns.n_candidates:
        screened = " that passed the screening" * fitted.data.columns.screened_once
        yield f"Every {unit}{screened} was selected, so the frequency and 'incl.' say nothing."
    elif _is_rare(fitted):
        count = fitted.frequencies.count(choice.candidates)
        text = f"This model was the best of its size in {count:,} of {choice.n_boot:,} resamples"
        if choice.size >= LARGE_MODEL:
            yield f"{text}. That is usual for so large a model: judge each {unit} by its inclusion."
        else:
            yield f"{text}, so treat it as one of many; models() lists the others."


def _doubtful_terms(fitted: FittedSelection) -> Iterator[str]:
    """Name the terms that are unsure, and say if the seed could decide."""
    if sentences := [*in_doubt(fitted), *_runner_up(fitted)]:
        yield " ".join(sentences)
    yield from sampling_trouble(fitted)


def _runner_up(fitted: FittedSelection) -> Iterator[str]:
    choice = fitted.choice
    if choice.rival is None:
        return
    (change,) = against_selected(fitted, [fitted.model_names(choice.rival)])
    verdict = "ties, so another seed may choose it" if choice.is_unsettled else "fits about as well"
    yield f"The runner-up ({change}) {verdict}."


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


def _doubts(fitted: FittedSelection) -> Iterator[str]:
    """Say how far the resamples agree, and name any close rival."""
    choice = fitted.choice
    if not has_candidates(fitted):
        return
    if has_probabilities(fitted):
        yield discovery_rate(fitted)
        yield from filter(None, [" ".join(in_doubt(fitted))])
    if choice.plan is None:
        return
    yield from _weak_evidence(fitted)
    yield from legacy_notes(fitted)
    if choice.n_boot < FEW_RESAMPLES:
        yield f"With n_boot={choice.n_boot} the frequencies are rough. Use 500 or more."
    if choice.is_rough:
        yield (
            "The frequencies and 'incl.' are rough: they rest on a quadratic model of the "
            "deviance, which fits these data poorly. bootstrap='pairs' refits each resample "
            "exactly, but will take minutes or more."
        )
    own = fitted.model.own_doubts()
    if fitted.options.size != 0:
        yield from own or _recurrence(fitted)
    if choice.comparison is None or not fitted.has_posterior:
        yield from _runner_up(fitted)
    else:
        yield from _doubtful_terms(fitted)


def _omitted(fitted: FittedSelection) -> Iterator[str]:
    candidates = fitted.choice.omitted
    if candidates is not None and candidates.size:
        yield (
            "Left out, though significant beside the selected model, even allowing for "
            f"the {fitted.data.columns.n_offered:,} tried: {_terms(fitted, np.sort(candidates))}."
        )


def _search(fitted: FittedSelection) -> Iterator[str]:
    """Say what limited the models that were tried."""
    if not has_candidates(fitted):
        return
    data = fitted.data
    settings = fitted.evidence.problem.settings
    options = fitted.options
    total = counted(data.columns.n_offered, fitted.unit)
    rests_on = fitted.criterion.rests_on
    if settings.n_screened is not None and rests_on == "path":
        yield f"The {total} were screened down to {settings.n_screened}."
    elif settings.n_screened is not None and rests_on != "sampler":
        yield f"Each resample and fold screened the {total} down to its own {settings.n_screened}."
    elif data.columns.screened_once:
        yield (
            f"The {total} were screened once, down to {data.columns.n_candidates}. That makes "
            "frequencies and CV errors look better than they are."
        )
    if 0 < fitted.choice.size == settings.largest_size < data.columns.n_candidates:
        yield "No larger size was followed: raise max_size or screen to see further."
    if data.has_sampling_weights:
        if fitted.options.criterion in ("cp", "gcv"):
            yield "This criterion has no design effects, so with sampling weights it is only rough."
    elif data.groups is not None and rests_on == "path":
        yield "This criterion takes the rows for independent, so with groups it selects too much."
    if options.criterion == "stability":
        evidence = fitted.evidence
        yield (
            f"Selected: in at least {options.threshold:.0%} of the half-samples, each of which "
            f"took {counted(evidence.stability_shares().q, fitted.unit)}. Meinshausen and "
            "Bühlmann's bound on the expected number of false selections is "
            f"{false_selection_bound(fitted.evidence, options):.2g}."
        )


def _split_terms(fitted: FittedSelection) -> Iterator[str]:
    """Point out terms of which only some columns were selected."""
    design = fitted.design
    chosen = fitted.data.cases.columns.design_columns_of(fitted.choice.candidates)
    # The adjustment for an exposure may hold some of a term's columns, and the criterion others.
    in_model = np.union1d(chosen, np.flatnonzero(fitted.is_kept))
    terms, counts = np.unique(design.term_of_column[in_model], return_counts=True)
    widths = np.bincount(design.term_of_column, ~design.is_aliased).astype(int)
    by_data = {*design.term_of_column[chosen], *design.term_of_column[design.is_confounder]}
    partial = [
        f"{design.terms[term]} ({count} of {widths[term]})"
        for term, count in zip(terms, counts, strict=True)
        if term in by_data and count < widths[term]
    ]
    if partial:
        yield (
            f"Only some levels or columns of these terms were selected: {listing(partial, 5)}. "
            "A level is compared with all those left out; unit='term' selects whole terms."
        )


def choice_notes(fitted: FittedSelection) -> Iterator[str]:
    yield from _given_size(fitted)
    yield from _doubts(fitted)
    yield from _lone_candidate(fitted)
    yield from _omitted(fitted)
    yield from _split_terms(fitted)
    yield from _search(fitted)
