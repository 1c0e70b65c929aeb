"""Whether the data are enough for a selection, and on a sensible scale."""

from __future__ import annotations

from wmfstats._common import Floats, counted
from wmfstats._design.record import Design
from wmfstats._families import FAMILIES
from wmfstats._families.response import is_fraction
from wmfstats._options import Options
from wmfstats._resampling.clusters import find_clusters
from wmfstats.errors import DataError

LEAST_CLUSTERS = 5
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


def check_enough(design: Design, options: Options) -> list[str]:
    """Refuse data on which selection is impossible, and return cautions if it is merely frail."""
    _check_classes(design, options)
    clusters = find_clusters(design.family(options.family), design.y, design.groups)
    noun = "row" if design.groups is None else "group"
    remedy = "Collect more data, or fit a model chosen in advance."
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


def check_scales(design: Design, options: Options) -> list[str]:
    """Question the weights and the offset. With trials or groups, the weights' scale is free."""
    if design.classes and design.trials is None and _look_like_counts(design.weights):
        return [
            f"The weights average {design.prior_weights.mean():.3g} and are whole numbers. As "
            f"weights they leave the selection with {counted(design.y.size, 'row')}. If they "
            "count identical rows, as in a table, pass them to wmf_fit as freq_weights=, and it "
            f"will see {design.prior_weights.sum():,.0f}; counts of two classes can also go in "
            "cbind(successes, failures). Divide other weights by their mean."
        ]
    scale_matters = design.trials is None and design.groups is None
    weights = design.weights if scale_matters else None
    return design.family(options.family).scale_cautions(weights, design.offset)
