"""The sentences under the summary: what the reader must know before quoting the table."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from wmfstats._choice.stability import false_selection_bound
from wmfstats._common import counted, listing
from wmfstats._paths.likelihood_scale import minus_two_log_likelihood
from wmfstats._report.cautions import data_cautions, model_cautions, resampling_trouble
from wmfstats._result.records import FittedSelection

LOW_FREQUENCY = 0.2
FEW_RESAMPLES = 100


def describe_model(names: tuple[str, ...]) -> str:
    return listing(names) or "the empty model"


def _safeguard(fitted: FittedSelection) -> Iterator[str]:
    published = fitted.choice.published_size
    if published is not None and fitted.choice.overruled:
        names = fitted.model_names(fitted.table.frequencies.best(published))
        yield (
            f"The safeguard overruled the published WMF rule, which chose size {published} "
            f"({describe_model(names)}). safeguard=False gives that choice."
        )
    elif fitted.choice.limit is not None and fitted.data.n_candidates == 1 and published is None:
        yield "The published rule has no choice to make with one candidate, so it was taken."


def _within_bootstrap_error(
    log_ratio: float, count: int, rival_count: int, n_boot: int, same_size: bool
) -> bool:
    """Compare a gap in log scores with two standard errors of the log frequencies behind it."""
    variance = 1 / count + 1 / rival_count - (0 if same_size else 2 / n_boot)
    return log_ratio <= 2.0 * math.sqrt(max(variance, 0.0))


def _runner_up(fitted: FittedSelection) -> tuple[str, ...] | None:
    """Return a model that other resamples could well have chosen instead."""
    choice, frequencies = fitted.choice, fitted.table.frequencies
    counts, n_boot = frequencies.counts[choice.size], frequencies.n_boot
    if counts.size > 1 and _within_bootstrap_error(
        math.log(counts[0] / counts[1]), counts[0], counts[1], n_boot, True
    ):
        return fitted.model_names(frequencies.models[choice.size][1])
    assert choice.scores is not None
    leads = choice.scores[choice.size] - choice.scores
    safeguarded, n_candidates = choice.published_size is not None, fitted.data.n_candidates
    for size in np.argsort(leads).tolist():
        eligible = (
            size != choice.size
            and frequencies.mf[size] > 0
            and (safeguarded or 0 < size < n_candidates)
        )
        if eligible and _within_bootstrap_error(
            leads[size], counts[0], frequencies.counts[size][0], n_boot, False
        ):
            return fitted.model_names(frequencies.best(size))
    return None


def describe_change(names: tuple[str, ...], reference: tuple[str, ...], most: int = 4) -> str:
    """Write a model as the reference model plus and minus some names."""
    added = [f"+{name}" for name in names if name not in reference]
    return listing(added + [f"-{name}" for name in reference if name not in names], most)


def _uncertainty(fitted: FittedSelection) -> Iterator[str]:
    choice = fitted.choice
    if choice.limit is None:
        return
    if choice.by_prediction:
        yield (
            "No model recurs in the resamples, because many columns can stand in for one another. "
            "This is the full-data path's model at the size that cross-validates best. Use it to "
            "predict; its columns are one set among many, and inclusion shows the others."
        )
        return
    frequencies = fitted.table.frequencies
    if frequencies.n_boot < FEW_RESAMPLES:
        yield f"With n_boot={frequencies.n_boot} the frequencies are rough. Use 500 or more."
    if frequencies.mf[choice.size] < LOW_FREQUENCY:
        yield (
            f"Only {frequencies.counts[choice.size][0]} of {frequencies.n_boot} resamples gave "
            "exactly this model, so treat it as one of many. Trust the columns whose inclusion "
            f"is high; models({choice.size}) lists the rivals."
        )
    if (rival := _runner_up(fitted)) is not None:
        change = describe_change(rival, fitted.model_names(choice.candidates))
        yield (
            f"The runner-up (size {len(rival)}: {change}) is within bootstrap error of this "
            "model, so another seed may choose it."
        )


def _diffuse_signal(fitted: FittedSelection) -> Iterator[str]:
    """Stop an empty model being read as "no effects" when the columns jointly predict."""
    resampling, data = fitted.resampling, fitted.data
    path, n_columns = resampling.path, data.column_order.size - data.n_kept
    # The χ² test needs the whole model, many rows for each column, and independent rows.
    testable = path.sizes[-1] == data.n_offered and 0 < n_columns <= data.n_rows / 10
    if fitted.choice.size == 0 and testable and data.groups is None:
        misfit = minus_two_log_likelihood(data, path.loss, resampling.path_dispersion())
        if (p_value := chdtrc(n_columns, misfit[0] - misfit[-1])) < 0.01:
            yield (
                f"Together the candidates do predict the response (p = {p_value:.1g}), but no set "
                "of them stands out. compare() shows what more liberal criteria choose."
            )


def _search(fitted: FittedSelection) -> Iterator[str]:
    data, settings, options = fitted.data, fitted.resampling.settings, fitted.options
    total = counted(data.n_offered, options.unit)
    if settings.n_screened is not None:
        yield f"Each resample and fold screened the {total} down to its own {settings.n_screened}."
    elif data.screened_once:
        yield (
            f"The {total} were screened once, down to {data.n_candidates}. That makes frequencies "
            "and CV errors look better than they are."
        )
    if 0 < fitted.choice.size == settings.largest_size < data.n_candidates:
        yield "No larger size was followed: raise max_size or screen to see further."
    if data.groups is not None and fitted.criterion.rests_on == "path":
        yield "This criterion takes the rows for independent, so with groups it selects too much."
    if options.criterion == "stability":
        resampling = fitted.resampling
        yield (
            f"Selected: in at least {options.threshold:.0%} of the half-samples, each of which "
            f"took {counted(resampling.stability_shares().q, options.unit)}. Meinshausen and "
            "Bühlmann's bound on the expected number of false selections is "
            f"{false_selection_bound(resampling, options):.2g}."
        )


def _split_terms(fitted: FittedSelection) -> Iterator[str]:
    design = fitted.design
    chosen = Counter(
        design.term_of_column[fitted.data.design_columns_of(fitted.choice.candidates)].tolist()
    )
    widths = np.bincount(design.term_of_column)
    partial = [
        f"{design.terms[t]} ({k} of {widths[t]})" for t, k in chosen.items() if k < widths[t]
    ]
    if partial:
        yield (
            f"Only some levels or columns of these terms were selected: {listing(partial, 5)}. "
            "That depends on how they are coded; unit='term' selects whole terms."
        )


def _data(fitted: FittedSelection) -> Iterator[str]:
    design = fitted.design
    if design.rows_dropped:
        causes = listing(
            (f"{cause} ({count:,})" for cause, count in design.rows_dropped.items()), 5
        )
        yield f"Rows dropped: {causes}."
    if design.set_aside:
        columns = listing((f"{name} ({reason})" for name, reason in design.set_aside.items()), 4)
        yield f"Set aside, and never selected: {columns}."
    yield from design.notes


def _standard_errors(fitted: FittedSelection) -> Iterator[str]:
    design, estimates = fitted.estimation_design, fitted.estimates
    if estimates.overdispersed:
        yield (
            f"The response is {'over' if estimates.dispersion > 1 else 'under'}dispersed (Pearson "
            f"dispersion {estimates.dispersion:.3g}). "
            "The selection and the standard errors allow for it."
        )
    if design.groups is not None:
        yield f"Standard errors are cluster-robust, over {design.groups.max() + 1:,} groups."
    elif design.weights is not None:
        yield (
            "Weights are precision weights, as in R's lm and glm; the selection uses only their "
            "ratios. With sampling weights, pass groups for valid standard errors."
        )
    if fitted.study.selecting is not None:
        yield (
            f"The model was selected on {fitted.data.n_rows:,} rows and estimated on the "
            f"other {design.y.size:,}, so its p-values and intervals are valid after selection."
        )
    else:
        yield (
            "P-values and intervals ignore the selection, so they overstate the evidence. "
            "inference='split' gives valid ones."
        )


def notes(fitted: FittedSelection) -> list[str]:
    trouble, serious = resampling_trouble(fitted)
    return [
        *(text for _, text in (*data_cautions(fitted), *model_cautions(fitted))),
        *_safeguard(fitted),
        *_uncertainty(fitted),
        *_diffuse_signal(fitted),
        *_split_terms(fitted),
        *_search(fitted),
        *([trouble] if trouble and not serious else []),
        *_data(fitted),
        *_standard_errors(fitted),
    ]
