"""The sentences under the summary: what the reader must know before quoting the table."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from wmfstats._common import counted, listing
from wmfstats._design.subjects import Subjects
from wmfstats._families.negative_binomial import POISSON_THETA
from wmfstats._report.cautions import (
    data_cautions,
    failed_assumption,
    model_cautions,
    resampling_trouble,
    short_paths,
)
from wmfstats._report.dropped import dropped_rows
from wmfstats._report.summary.choice_notes import choice_notes
from wmfstats._report.terms import Terms
from wmfstats._report.validity import (
    ALPHA,
    Validity,
    beside_shrunk,
    exposure_dispersions,
    has_adjustments,
    has_kept_terms,
    is_prespecified,
    own_dispersions,
    sampling_units,
    selective_rule,
    shrunk_exposure_models,
    validity,
)
from wmfstats._result.records import FittedSelection

NOTABLE_SHORT_PATHS = 0.03  # share of resamples


def _reason_for(fitted: FittedSelection, column: int) -> str:
    """Say why a design column is in the model."""
    design = fitted.design
    name = design.columns[column]
    if design.is_of_exposure[column]:
        return "exposure"
    if design.is_of_modifier[column]:
        return "modifier"
    if name in design.roles.confounders:
        return f"predicts {design.roles.confounders[name]}"
    return "kept" if fitted.is_kept[column] else "predicts the outcome"


def _reasons(fitted: FittedSelection) -> str:
    by_reason: dict[str, list[str]] = {}
    for column in fitted.estimates.columns[int(fitted.design.has_intercept) :]:
        by_reason.setdefault(_reason_for(fitted, column), []).append(fitted.design.columns[column])
    del by_reason["exposure"]
    terms = Terms(fitted.design)
    parts = [f"{listing(terms.named(names), 8)} ({reason})" for reason, names in by_reason.items()]
    return f"Adjusted for {'; '.join(parts)}." if parts else "No adjustment was selected."


def _left_some_out(fitted: FittedSelection) -> bool:
    return fitted.choice.size < fitted.data.columns.n_offered


def _modification(fitted: FittedSelection) -> Iterator[str]:
    design = fitted.design
    names = fitted.column_names(design.exposure_columns)
    modifiers = listing(dict.fromkeys(own for name in names for own in design.modifiers_in(name)))
    if not modifiers:
        return
    text = (
        f"The effect of {design.roles.exposure} may differ with {modifiers}, so no one "
        "coefficient is that effect: effects() gives it by subgroup. The crude model keeps the "
        "modifiers."
    )
    slopes = fitted.estimates.columns[int(design.has_intercept) :]
    if not (design.is_of_exposure | design.is_of_modifier)[slopes].all():
        text += (
            " If a confounder's own effect may differ too, the formula must offer its "
            "interaction with the modifier."
        )
    yield text


def _exposure(fitted: FittedSelection) -> Iterator[str]:
    design = fitted.design
    if design.roles.exposure is None:
        if np.count_nonzero(design.kept) > design.has_intercept and _left_some_out(fitted):
            yield (
                "A kept term is adjusted only for what predicts the outcome, so its coefficient "
                "may be confounded. If its effect is the question, use exposure=."
            )
        return
    method = (
        " This is double selection: the columns that predict the exposure are in every model, and "
        "those that predict the outcome were selected beside them."
    )
    yield _reasons(fitted) + ("" if is_prespecified(fitted) else method)
    yield from _modification(fitted)
    yield (
        f"The effect of {design.roles.exposure} is causal only if every confounder is among the "
        "candidates, and no candidate is a consequence of the exposure. The data cannot show that."
        + " The other coefficients are adjustments, and not effects."
        * has_adjustments(fitted)
    )
    yield from shrunk_exposure_models(fitted)
    yield from own_dispersions(fitted, exposure_dispersions(fitted))
    if fitted.fully_adjusted is None:
        yield "There are too few rows for a fully adjusted model."


def _set_aside(fitted: FittedSelection) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in fitted.set_aside.items():
        by_reason.setdefault(reason, []).append(name)
    terms = Terms(fitted.design)
    for reason, names in by_reason.items():
        yield from (f"{name} ({reason})" for name in terms.named(names))


def _data(fitted: FittedSelection) -> Iterator[str]:
    """Say which rows and columns were left out, or imputed."""
    design = fitted.design
    if dropped := dropped_rows(fitted):
        yield dropped
    if fitted.set_aside:
        yield f"Set aside, and never selected: {listing(_set_aside(fitted), 4)}."
    yield from design.history.notes
    if design.imputations.are_several:
        imputed = ""
        if (incomplete := design.imputations.incomplete) is not None:
            gaps = [(n, name) for name, n in incomplete.n_gaps.items()]
            # Where the follow-up is split, a bare count would pass for one of subjects.
            size = partial(counted, noun="row") if Subjects(design).are_split else "{:,}".format
            largest = (f"{name} ({size(n)})" for n, name in sorted(gaps, reverse=True) if n)
            imputed = f" of {listing(largest, 4)}"
        count = design.imputations.count
        how = "model was fitted to" if is_prespecified(fitted) else "resamples were spread over"
        yield (
            f"The {how} {count} imputations{imputed}, and "
            "the refits pooled by Rubin's rules. FMI is the fraction of missing information."
        )


def _standard_errors(fitted: FittedSelection) -> Iterator[str]:
    """Say what the estimates and their errors rest on."""
    design = fitted.model.design
    estimates = fitted.inference.model.estimates
    selects = not is_prespecified(fitted)
    if estimates.overdispersed:
        who = "selection and the standard errors" if selects else "standard errors"
        yield (
            f"The response is {'over' if estimates.dispersion > 1 else 'under'}dispersed (Pearson "
            f"dispersion {estimates.dispersion:.3g}). The {who} allow for it."
            + fitted.family.overdispersion_advice
            * (estimates.dispersion > 1)
        )
    if (estimates.shape or 0.0) >= POISSON_THETA:
        yield "The counts vary no more than Poisson counts, so theta is at its upper limit."
    if fitted.is_shrunk:
        yield (
            "The best of so many columns look stronger than they are, so params and predict() are "
            f"shrunk by a normal prior worth {fitted.estimates.prior_rows:.0f} rows: see 'shrunk'. "
            f"The table's other figures are about the estimates in 'coef', which "
            f"{beside_shrunk(fitted)}."
        )
    if design.has_sampling_weights:
        yield (
            "The weights are sampling weights, so only their ratios matter; counts of identical "
            "rows go in freq_weights. Standard errors are design-based, as in R's survey package, "
            f"with {sampling_units(design)}."
        )
    elif design.groups is not None:
        yield f"Standard errors are cluster-robust, over {design.groups.max() + 1:,} groups."
    elif estimates.robust:
        yield (
            "The response is 0 or 1, so the ratios are risk ratios, and the standard errors are "
            "robust (Zou's modified Poisson regression)."
        )
    elif design.weights is not None:
        yield (
            "Weights are precision weights, as in R's lm and glm"
            + "; the selection uses only their ratios" * selects
            + ". If they are sampling weights, pass them as sampling_weights instead."
        )


def _adjusted_p(fitted: FittedSelection) -> str:
    text = " 'adj. P' allows for it, as does inference='selective'."
    return text if fitted.selective_inference.shares else ""


def _validity(fitted: FittedSelection) -> Iterator[str]:
    kind = validity(fitted)
    is_said = fitted.estimates.is_penalized or kind is Validity.SELECTIVE  # by a warning, or below
    if fitted.inference.is_profiled and not is_said:
        yield "Intervals and p-values come from the likelihood's profile, as Wald's fail here."
    if kind is Validity.HELD_OUT:
        yield (
            f"The model was selected on {fitted.data.n_cases:,} rows and estimated on the "
            f"other {fitted.model.design.y.size:,}. So its p-values and intervals are valid for "
            "this model's coefficients, which are not adjusted for the columns that were left out."
        )
    elif kind is Validity.SELECTIVE:
        yield (
            f"The {fitted.inference.tests.name} intervals and 'adj. P' are selective. "
            f"{selective_rule(fitted, ALPHA)} The apparent fit flatters the model; see validate()."
        )
    elif kind is Validity.DOUBLE_SELECTION:
        others = " The other intervals and the apparent fit do not." * has_adjustments(fitted)
        yield f"The exposure's interval allows for the selection.{others}{_adjusted_p(fitted)}"
    elif kind is Validity.NAIVE:
        yield (
            "The intervals, plain p-values and apparent fit ignore the selection, so are "
            f"optimistic; see validate().{_adjusted_p(fitted)}"
        )
    elif kind is Validity.PRESPECIFIED:
        yield "There was no candidate to select, so this is an ordinary fit of the terms given."
    elif has_kept_terms(fitted):
        yield "No candidate was selected, so the p-values are those of the kept terms alone."


def notes(fitted: FittedSelection) -> list[str]:
    """Return all the summary's notes in order, beginning with the warnings."""
    trouble, serious = resampling_trouble(fitted)
    is_worth_a_note = short_paths(fitted) > NOTABLE_SHORT_PATHS * fitted.choice.n_boot
    return [
        *(text for _, text in (*data_cautions(fitted), *model_cautions(fitted))),
        *_exposure(fitted),
        *failed_assumption(fitted),
        *choice_notes(fitted),
        *fitted.model.own_notes(),
        *([trouble] if is_worth_a_note and not serious else []),
        *_data(fitted),
        *_standard_errors(fitted),
        *_validity(fitted),
    ]
