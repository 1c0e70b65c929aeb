"""The sentences under the summary: what the reader must know before quoting the table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wmfstats._choice.stability import false_selection_bound
from wmfstats._common import counted, listing
from wmfstats._families.negative_binomial import POISSON_THETA
from wmfstats._report.cautions import (
    data_cautions,
    failed_assumption,
    model_cautions,
    resampling_trouble,
    short_paths,
)
from wmfstats._report.dropped import dropped_rows
from wmfstats._report.exposure import exposure_notes
from wmfstats._report.summary.doubts import Names, doubts, omitted, published_choice
from wmfstats._report.terms import Terms
from wmfstats._report.validity import (
    Validity,
    beside_shrunk,
    has_adjustments,
    has_candidates,
    has_kept_terms,
    selective_rule,
    validity,
)
from wmfstats._result.records import FittedSelection

ALPHA = 0.05  # of the summary's intervals
NOTABLE_SHORT_PATHS = 0.03  # share of resamples


def _prediction(fitted: FittedSelection) -> Iterator[str]:
    if fitted.larger_predicts_better:
        yield (
            "A larger model would predict clearly better. For prediction use "
            "predict(model='averaged'); validate() compares the two."
        )


def _search(fitted: FittedSelection) -> Iterator[str]:
    """Say what limited the models that were tried."""
    if not has_candidates(fitted):
        return
    data = fitted.data
    settings = fitted.evidence.problem.settings
    options = fitted.options
    total = counted(data.columns.n_offered, fitted.unit)
    if settings.n_screened is not None and fitted.criterion.rests_on == "path":
        yield f"The {total} were screened down to {settings.n_screened}."
    elif settings.n_screened is not None:
        yield f"Each resample and fold screened the {total} down to its own {settings.n_screened}."
    elif data.columns.screened_once:
        yield (
            f"The {total} were screened once, down to {data.columns.n_candidates}. That makes "
            "frequencies and CV errors look better than they are."
        )
    if 0 < fitted.choice.size == settings.largest_size < data.columns.n_candidates:
        yield "No larger size was followed: raise max_size or screen to see further."
    if data.groups is not None and fitted.criterion.rests_on == "path":
        yield "This criterion takes the rows for independent, so with groups it selects too much."
    if options.criterion == "stability":
        resampling = fitted.evidence.resampling
        yield (
            f"Selected: in at least {options.threshold:.0%} of the half-samples, each of which "
            f"took {counted(resampling.stability_shares().q, fitted.unit)}. Meinshausen and "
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
    is_confounder = np.isin(design.columns, list(design.confounders))
    by_data = {*design.term_of_column[chosen], *design.term_of_column[is_confounder]}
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
    yield from design.notes
    if design.other_imputations:
        imputed = ""
        if design.incomplete is not None:
            gaps = zip(
                np.isnan(design.incomplete.values).sum(axis=0), design.incomplete.names, strict=True
            )
            largest = (f"{name} ({n:,})" for n, name in sorted(gaps, reverse=True) if n)
            imputed = f" of {listing(largest, 4)}"
        count = len(design.other_imputations) + 1
        yield (
            f"The resamples were spread over {count} imputations{imputed}, and "
            "the refits pooled by Rubin's rules. FMI is the fraction of missing information."
        )


def _standard_errors(fitted: FittedSelection) -> Iterator[str]:
    """Say what the estimates and their errors rest on."""
    design = fitted.model.design
    estimates = fitted.inference.model.estimates
    if estimates.overdispersed:
        yield (
            f"The response is {'over' if estimates.dispersion > 1 else 'under'}dispersed (Pearson "
            f"dispersion {estimates.dispersion:.3g}). The selection and the standard errors allow "
            "for it." + fitted.family.overdispersion_advice * (estimates.dispersion > 1)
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
    if design.groups is not None:
        yield f"Standard errors are cluster-robust, over {design.groups.max() + 1:,} groups."
    elif estimates.robust:
        yield (
            "The response is 0 or 1, so the ratios are risk ratios, and the standard errors are "
            "robust (Zou's modified Poisson regression)."
        )
    elif design.weights is not None:
        yield (
            "Weights are precision weights, as in R's lm and glm; the selection uses only their "
            "ratios. With sampling weights, pass groups for valid standard errors."
        )


def _adjusted_p(fitted: FittedSelection) -> str:
    text = " 'adj. P' allows for it, as does inference='selective'."
    return text if fitted.selective_inference.shares else ""


def _validity(fitted: FittedSelection) -> Iterator[str]:
    kind = validity(fitted)
    # Under Firth's correction, the warning has said so.
    if fitted.inference.is_profiled and not (fitted.estimates.firth or kind is Validity.SELECTIVE):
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


def notes(fitted: FittedSelection, published: Names | None) -> list[str]:
    """`published` is the model of the paper's rule, if that has been found."""
    trouble, serious = resampling_trouble(fitted)
    is_worth_a_note = short_paths(fitted) > NOTABLE_SHORT_PATHS * fitted.choice.n_boot
    return [
        *(text for _, text in (*data_cautions(fitted), *model_cautions(fitted))),
        *exposure_notes(fitted),
        *failed_assumption(fitted),
        *doubts(fitted),
        *fitted.model.own_notes(),
        *published_choice(fitted, published),
        *omitted(fitted),
        *_prediction(fitted),
        *_split_terms(fitted),
        *_search(fitted),
        *([trouble] if is_worth_a_note and not serious else []),
        *_data(fitted),
        *_standard_errors(fitted),
        *_validity(fitted),
    ]
