"""What merits a warning. Each is given once, at the fit, and repeated in the summary."""

from __future__ import annotations

from collections.abc import Iterator

from wmfstats._common import counted, listing
from wmfstats._result.estimates import effective_groups
from wmfstats._result.findings import Findings
from wmfstats.errors import DataWarning, ResamplingWarning, SeparationWarning, WMFWarning

Caution = tuple[type[WMFWarning], str]
TOLERATED_SHORT_PATHS = 0.1  # share of resamples
LEAST_GROUPS = 4


def data_cautions(findings: Findings) -> list[Caution]:
    study = findings.study
    return [(DataWarning, text) for text in (*study.design.cautions, *study.cautions)]


def short_paths(findings: Findings) -> int:
    """Count the resamples whose path has no model of the selected size."""
    if findings.choice.limit is None or findings.choice.by_prediction:
        return 0
    frequencies = findings.table.frequencies
    return frequencies.n_boot - int(frequencies.counts[findings.choice.size].sum())


def _unconverged(findings: Findings) -> int:
    evidence, rests_on = findings.study.evidence, findings.criterion.rests_on
    count = int(not evidence.path.converged)
    if rests_on == "bootstrap":
        count += findings.table.frequencies.n_unconverged + findings.table.cv.n_unconverged
    if rests_on == "folds":
        count += evidence.cv_of_every_size().n_unconverged
    if rests_on == "half-samples":
        count += evidence.stability_shares().n_unconverged
    return count


def resampling_trouble(findings: Findings) -> tuple[str, bool]:
    """Describe any trouble in the resamples, and say whether it is enough for a warning."""
    unconverged, short = _unconverged(findings), short_paths(findings)
    parts = []
    if unconverged:
        parts.append(
            f"The solver stopped early on {counted(unconverged, 'path')}, of which only the "
            "converged part was used."
        )
    if short:
        parts.append(
            f"{short} of {findings.options.n_boot} resamples had no model of size "
            f"{findings.choice.size} (separation, ties or constant columns); they count against MF."
        )
    serious = unconverged > 0 or short > TOLERATED_SHORT_PATHS * findings.options.n_boot
    if serious:
        parts.append("Merging rare levels or dropping near-duplicate columns may help.")
    return " ".join(parts), serious


def _few_groups(findings: Findings) -> Iterator[Caution]:
    design, estimates = findings.study.estimation_design, findings.estimates
    if design.groups is None:
        return
    frail = estimates.columns[effective_groups(design, findings.family, estimates) < LEAST_GROUPS]
    if names := findings.column_names(frail[frail >= design.has_intercept]):
        yield (
            DataWarning,
            f"The coefficients of {listing(names, 5)} rest on fewer than {LEAST_GROUPS} groups, so "
            "their cluster-robust standard errors are far too small. Do not quote their p-values.",
        )


def model_cautions(findings: Findings) -> Iterator[Caution]:
    if findings.estimates.firth:
        yield (
            SeparationWarning,
            "The selected model shows separation, so it has no maximum-likelihood estimate. The "
            "refit uses Firth's bias reduction; its Wald intervals are rough.",
        )
    if findings.estimates.perfect:
        yield (
            DataWarning,
            "The selected model fits the response perfectly, so its standard errors mean "
            "nothing. Check whether the response was computed from these columns.",
        )
    yield from _few_groups(findings)
    trouble, serious = resampling_trouble(findings)
    if serious:
        yield ResamplingWarning, trouble
