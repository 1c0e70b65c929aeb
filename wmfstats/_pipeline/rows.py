"""Which rows select the model and which estimate it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._common import Bools
from wmfstats._design import Design, find_redundant
from wmfstats._families import FAMILIES
from wmfstats._options import Options
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.streams import Stream, uniforms


def selection_rows(design: Design, options: Options) -> Bools | None:
    """Under split inference, mark a random half of the clusters, within classes."""
    if options.inference != "split":
        return None
    clusters = find_clusters(FAMILIES[options.family], design.y, design.groups)
    keys = uniforms(options.random_state, Stream.SPLIT, range(1), len(clusters))[0]
    return clusters.to_rows(clusters.deal(keys, 2)) == 0


def estimable_in(design: Design, rows: Bools) -> Design:
    """Set aside the columns that these rows could not estimate. The response plays no part."""
    degrees = np.array([term.count(":") for term in design.terms])[design.term_of_column]
    lost = find_redundant(
        design.subset(rows).x, design.columns, design.kept, degrees, design.has_intercept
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
