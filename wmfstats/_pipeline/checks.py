"""Whether the data are enough for a selection, and on a sensible scale."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, counted
from wmfstats._design.record import Design
from wmfstats._families import FAMILIES
from wmfstats._families.dispersion import effective_rows
from wmfstats._families.response import is_fraction
from wmfstats._options import Options
from wmfstats._resampling.clusters import LEAST_CLUSTERS, find_clusters
from wmfstats.errors import DataError

FEW_CLUSTERS = 15
FEW_EVENTS = 10
MOST_CLASSES = 50  # the time grows faster than their square


def _check_classes(design: Design, options: Options) -> None:
    n_classes = len(design.classes or ())
    if n_classes > MOST_CLASSES:
        raise DataError(
            f"{design.response} has {n_classes:,} classes, and family={options.family!r} takes at "
            f"most {MOST_CLASSES}. Merge classes, or for an amount use family='gaussian'."
        )


def check_folds_can_be_fitted(design: Design, options: Options) -> None:
    """Refuse to cross-validate with too few rows or groups, or too few of one outcome.

    A fit whose terms are all kept skips `check_enough`'s limits, so it can have such data.
    """
    clusters = find_clusters(design.family(options.family), design.y, design.groups)
    if len(clusters) < LEAST_CLUSTERS or clusters.rarer_outcome < 2:
        noun = "groups" if design.has_clusters else "rows"
        raise DataError(
            f"Cross-validation needs at least {LEAST_CLUSTERS} {noun}, and at least 2 with each "
            "outcome. Validate on new data instead."
        )


def check_enough(design: Design, options: Options) -> list[str]:
    """Refuse data that are too few for a selection, and return cautions if it is unreliable."""
    _check_classes(design, options)
    has_every_outcome = design.family(options.family).outcomes(design.y).any(axis=1).all()
    if design.kept.all() and options.inference != "split" and has_every_outcome:
        return []  # nothing is selected, and the refit refuses what it cannot estimate
    return _check_resampling(design, options)


def _check_resampling(design: Design, options: Options) -> list[str]:
    clusters = find_clusters(design.family(options.family), design.y, design.groups)
    noun = "group" if design.has_clusters else "row"
    remedy = "Collect more data, or fit a model chosen in advance, with keep='.'."
    if design.trials is not None and design.groups is None:
        remedy = (
            "To resample the trials, give each outcome a row, with its count in freq_weights=. "
            "Or fit a model chosen in advance, with keep='.'."
        )
    where = ""
    if options.inference == "split":
        where = " in one half of the split"
        remedy = "Collect more data, or use inference='selective'."
    if len(clusters) < LEAST_CLUSTERS:
        raise DataError(
            f"Selection needs at least {LEAST_CLUSTERS} {noun}s to resample, and there are only "
            f"{len(clusters)}{where}. {remedy}"
        )
    n_kept = int(design.kept.sum())
    if n_kept + 2 > design.y.size:
        raise DataError(
            f"The {n_kept} kept columns use up the {design.y.size} rows{where}, so nothing can "
            "be selected. Keep fewer terms."
        )
    rare = clusters.rarer_outcome
    cautions = []
    outcome = FAMILIES[options.family].event_words
    verb = "has" if rare == 1 else "have"
    few_events = f"Only {counted(rare, noun)}{where} {verb} {outcome} of {design.response}"
    if rare < 2:
        raise DataError(f"{few_events}, and cross-validation needs at least 2. {remedy}")
    if rare <= FEW_EVENTS and rare < len(clusters):
        cautions.append(f"{few_events}: too few events for a reliable selection.")
    if len(clusters) < FEW_CLUSTERS:
        cautions.append(
            f"There are only {len(clusters)} {noun}s{where}: too few for a reliable selection."
        )
    return cautions


def _look_like_counts(weights: Floats | None) -> bool:
    return weights is not None and weights.max() > 1 and not is_fraction(weights).any()


def _uneven_weights(design: Design) -> list[str]:
    """Return a caution if unequal sampling weights make the effective sample size very small."""
    assert design.groups is not None and design.weights is not None
    n_units = int(design.groups.max()) + 1
    worth = effective_rows(np.bincount(design.groups, design.weights).astype(float))
    if worth >= min(FEW_CLUSTERS, n_units / 2):
        return []
    noun = "group" if design.has_clusters else "row"
    return [
        f"The sampling weights are so unequal that the {counted(n_units, noun)} count for about "
        f"{worth:.0f}, which is too few for reliable standard errors or probabilities. Check the "
        "largest weights, and consider trimming them."
    ]


def check_scales(design: Design, options: Options) -> list[str]:
    """Return cautions if the weights or the offset seem to be on the wrong scale.

    The scale of sampling weights, and of weights beside binomial trials, is not checked.
    """
    family = design.family(options.family)
    if design.has_sampling_weights:
        return _uneven_weights(design) + family.scale_cautions(None, design.offset)
    if design.classes and design.trials is None and _look_like_counts(design.weights):
        return [
            f"The weights average {design.prior_weights.mean():.3g} and are whole numbers. As "
            f"weights they leave the selection with {counted(design.y.size, 'row')}. If they "
            "count identical rows, as in a table, pass them to wmf_fit as freq_weights=, and it "
            f"will see {design.prior_weights.sum():,.0f}; counts of two classes can also go in "
            "cbind(successes, failures). Pass inverse probabilities of being sampled as "
            "sampling_weights=. Divide other weights by their mean."
        ]
    weights = design.weights if design.trials is None else None
    return family.scale_cautions(weights, design.offset)
