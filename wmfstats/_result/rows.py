"""Which rows select the model and which estimate it, and whether they are enough."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._common import Bools, counted
from wmfstats._design import Design, find_redundant
from wmfstats._options import Options
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats.errors import DataError

LEAST_CLUSTERS = 5
FEW_CLUSTERS = 15
FEW_EVENTS = 10


def selection_rows(design: Design, options: Options) -> Bools | None:
    """Under split inference, mark a random half of the clusters, within classes."""
    if options.inference != "split":
        return None
    clusters = find_clusters(options.family, design.y, design.groups)
    keys = uniforms(options.random_state, Stream.SPLIT, range(1), len(clusters))[0]
    return clusters.to_rows(clusters.deal(keys, 2)) == 0


def take_rows(design: Design, rows: Bools) -> Design:
    def part(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[rows]

    return replace(
        design,
        x=design.x.T.compress(rows, axis=1).T,
        y=design.y[rows],
        trials=part(design.trials),
        weights=part(design.weights),
        offset=part(design.offset),
        groups=None
        if design.groups is None
        else np.unique(design.groups[rows], return_inverse=True)[1],
        index=design.index[rows],
    )


def estimable_in(design: Design, rows: Bools) -> Design:
    """Set aside the columns that these rows could not estimate. The response plays no part."""
    degrees = np.array([term.count(":") for term in design.terms])[design.term_of_column]
    lost = find_redundant(
        take_rows(design, rows).x, design.columns, design.kept, degrees, design.has_intercept
    )
    staying = np.delete(np.arange(len(design.columns)), list(lost))
    if not lost or staying.size == 0:
        return design
    terms, term_of_column = np.unique(design.term_of_column[staying], return_inverse=True)
    return replace(
        design,
        x=design.x.T[staying].T,
        columns=tuple(design.columns[j] for j in staying),
        terms=tuple(design.terms[t] for t in terms),
        term_of_column=term_of_column,
        kept=design.kept[staying],
        set_aside=design.set_aside
        | {design.columns[j]: f"{why} in the half that estimates" for j, why in lost.items()},
    )


def check_enough(design: Design, options: Options) -> list[str]:
    """Refuse data on which selection is impossible, and return cautions if it is merely frail."""
    clusters = find_clusters(options.family, design.y, design.groups)
    noun = "row" if design.groups is None else "group"
    remedy = "Collect more data, or fit a model chosen in advance."
    where = ""
    if options.inference == "split":
        where, remedy = " in one half of the split", "Collect more data, or use inference='naive'."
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
    rare, cautions = clusters.rarer_outcome, []
    outcome = "a count above zero" if options.family == "poisson" else "the rarer outcome"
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
