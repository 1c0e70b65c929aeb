"""The conditions that merit a warning. Each is given at the fit, and repeated in the summary.

A failed assumption is only a note, since enough rows reject any assumption.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from wmfstats._common import counted, listing
from wmfstats._refit.estimates import bulk_shares
from wmfstats._refit.few_groups import LEAST_GROUPS
from wmfstats._refit.influence import rows_dominating_the_response
from wmfstats._report.findings import has_probabilities
from wmfstats._report.probabilities import sampling_trouble
from wmfstats._report.terms import Terms
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataWarning, ResamplingWarning, SeparationWarning, WMFWarning

Caution = tuple[type[WMFWarning], str]
TOLERATED_SHORT_PATHS = 0.1  # share of resamples
EXTREME_BULK_SHARE = 1e-12  # of the variance, so a millionth of the SD
CLEAR_FAILURE = 0.001  # the p-value at which a failed assumption gets a note
SUSPECT_TERM = 0.01  # the p-value at which that note names a term
MOST_NAMED = 200  # coefficients that the warning about few groups lists


def data_cautions(fitted: FittedSelection) -> list[Caution]:
    """Return the warnings that arose while the data were read and checked."""
    study = fitted.study
    return [(DataWarning, text) for text in (*study.design.history.cautions, *study.cautions)]


def short_paths(fitted: FittedSelection) -> int:
    """Count the resamples whose path has no model of the selected size."""
    choice = fitted.choice
    # With hierarchy a path skips sizes by design, and a legacy choice does not rest on its MF.
    if choice.limit is None or choice.legacy is not None or fitted.data.columns.parent_columns:
        return 0
    frequencies = fitted.frequencies
    return frequencies.n_boot - int(frequencies.counts[fitted.choice.size].sum())


def _unconverged(fitted: FittedSelection) -> int:
    """Count the paths behind this criterion that stopped early."""
    evidence = fitted.evidence
    rests_on = fitted.criterion.rests_on
    count = int(not fitted.evidence.path_for(fitted.options).converged)
    if rests_on == "bootstrap":
        count += fitted.frequencies.n_unconverged
    if fitted.options.is_published:
        count += fitted.cv.n_unconverged
    if rests_on == "folds":
        count += evidence.cv_of_every_size().n_unconverged
    if rests_on == "half-samples":
        count += evidence.stability_shares().n_unconverged
    return count


def resampling_trouble(fitted: FittedSelection) -> tuple[str, bool]:
    """Describe any trouble in the resamples, and say whether it is enough for a warning."""
    unconverged = _unconverged(fitted)
    short = short_paths(fitted)
    parts = []
    if unconverged:
        parts.append(
            f"The solver stopped early on {counted(unconverged, 'path')}, of which only the "
            "converged part was used."
        )
    if short:
        parts.append(
            f"{short:,} of {fitted.choice.n_boot:,} resamples had no model of size "
            f"{fitted.choice.size} (separation, ties or constant columns), which lowers "
            "every frequency at that size."
        )
    serious = unconverged > 0 or short > TOLERATED_SHORT_PATHS * fitted.choice.n_boot
    if serious:
        parts.append("Merging rare levels or dropping near-duplicate columns may help.")
    return " ".join(parts), serious


def _few_groups(fitted: FittedSelection) -> Iterator[Caution]:
    """Warn of coefficients whose cluster-robust errors rest on very few groups."""
    if names := fitted.column_names(fitted.model.columns_on_few_groups):
        names = Terms(fitted.design).named(names)
        units = "groups" if fitted.design.has_clusters else "rows"
        yield (
            DataWarning,
            f"The coefficients of {listing(names, MOST_NAMED)} rest on fewer than {LEAST_GROUPS} "
            f"{units}, so their cluster-robust standard errors are far too small. Do not quote "
            "their p-values.",
        )


def _dominant_rows(fitted: FittedSelection) -> Iterator[Caution]:
    """Warn of rows that alone dominate the response or the refit."""
    design = fitted.design
    in_fit = fitted.estimates.dominant_rows
    in_response = rows_dominating_the_response(fitted.family, design.y, design.prior_weights)
    labels = design.index[in_response]
    if in_fit is not None:
        labels = labels.append(fitted.model.design.index[in_fit]).unique()
    if len(labels):
        names = listing(map(repr, labels.tolist()), 5)
        or_weight = " or weight" * design.has_sampling_weights
        yield (
            DataWarning,
            f"{'Row' if len(labels) == 1 else 'Each of the rows'} {names} alone dominates the fit. "
            f"Check for a row of totals or a mistyped value{or_weight}, and compare a fit "
            "without it.",
        )


def failed_assumption(fitted: FittedSelection) -> Iterator[str]:
    """Yield a note if the model's assumption, such as proportional hazards, is clearly rejected.

    It is rejected by the overall test, or by one term's test after Bonferroni's correction.
    """
    check = fitted.model.assumption_check
    if check is None:
        return
    table = check.table
    chi2 = table["chi2"].to_numpy() / max(check.design_effect, 1.0)
    *of_terms, overall = np.nan_to_num(chdtrc(table["df"].to_numpy(), chi2), nan=1.0)
    if min(overall, len(of_terms) * min(of_terms)) >= CLEAR_FAILURE:
        return
    bound = max(SUSPECT_TERM, min(of_terms))
    suspects = [table.index[k] for k in np.argsort(of_terms) if of_terms[k] <= bound]
    yield (
        f"The assumption of {check.name} clearly fails, above all for {listing(suspects, 5)}; see "
        f"check_assumptions(). {check.remedy}"
    )


def _outliers_under_the_prior(fitted: FittedSelection) -> Iterator[Caution]:
    """Warn of columns so extreme that the weak prior may not have been scaled to their bulk."""
    columns = fitted.estimates.columns
    is_extreme = bulk_shares(fitted.model.design, columns) < EXTREME_BULK_SHARE
    if names := fitted.column_names(columns[is_extreme]):
        yield (
            DataWarning,
            f"The largest values of {listing(names, MOST_NAMED)} are over a million times their "
            "usual spread. The prior can then hide an effect among the other rows. Take logs, or "
            "correct any stray values.",
        )


def _kept_but_not_estimable(fitted: FittedSelection) -> Iterator[Caution]:
    """Warn of kept columns that only the imputed values made redundant."""
    design = fitted.model.design
    if not design.imputations.are_several:
        return
    kept = np.flatnonzero(design.is_held)
    if names := fitted.column_names(np.setdiff1d(kept, fitted.estimates.columns)):
        yield (
            DataWarning,
            f"In spite of keep, these columns are left out: {listing(names, MOST_NAMED)}. In some "
            "imputations they are constant, or are combinations of other columns.",
        )


def model_cautions(fitted: FittedSelection) -> Iterator[Caution]:
    """Yield the warnings about the selected model's refit, and about the resamples or sampler."""
    if fitted.estimates.firth:
        yield (
            SeparationWarning,
            "The selected model shows separation, so it has no maximum-likelihood estimate. The "
            "refit uses Firth's bias reduction, with profile-likelihood intervals and p-values.",
        )
    if fitted.estimates.prior == "separation":
        yield (
            SeparationWarning,
            "The likelihood of the selected model rises without bound (separation, or a monotone "
            f"likelihood). The refit has a normal prior of {fitted.model.weak_prior_sd:.1f} for "
            "each SD of a column, with profile-likelihood intervals and p-values.",
        )
        yield from _outliers_under_the_prior(fitted)
    if fitted.estimates.perfect:
        yield (
            DataWarning,
            "The selected model fits the response perfectly, so its standard errors mean "
            "nothing. Check whether the response was computed from these columns.",
        )
    yield from _kept_but_not_estimable(fitted)
    yield from _dominant_rows(fitted)
    yield from _few_groups(fitted)
    trouble, serious = resampling_trouble(fitted)
    if serious:
        yield ResamplingWarning, trouble
    if has_probabilities(fitted):
        yield from ((ResamplingWarning, text) for text in sampling_trouble(fitted))
