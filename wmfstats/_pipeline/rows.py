"""Which rows select the model and which estimate it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wmfstats._common import Bools, Ints
from wmfstats._design import Design, find_redundant
from wmfstats._design.matrix.redundant import simplicity, sort_out
from wmfstats._options import Options
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.streams import Stream, uniforms


def selection_rows(design: Design, options: Options) -> Bools | None:
    """Under split inference, mark a random half of the clusters, within classes."""
    if options.inference != "split":
        return None
    clusters = find_clusters(design.family(options.family), design.y, design.groups)
    keys = uniforms(options.random_state, Stream.SPLIT, range(1), len(clusters))[0]
    return clusters.to_rows(clusters.deal(keys, 2)) == 0


def _ranks(design: Design) -> Ints:
    """Rank the columns, simplest first."""
    degrees = np.array([term.count(":") for term in design.terms])[design.term_of_column]
    return simplicity(degrees, design.term_of_column, design.is_aliased)


def estimable_in(design: Design, rows: Bools, unit: Any) -> Design:
    """Set aside the columns that these rows could not estimate. The response plays no part."""
    x = design.subset(rows).x
    names = design.columns
    lost, spares = sort_out(
        x, names, design.kept, _ranks(design), design.has_intercept, design.term_of_column, unit
    )
    staying = np.delete(np.arange(len(names)), list(lost))
    if not (lost or spares) or staying.size == 0:
        return design
    terms, term_of_column = np.unique(design.term_of_column[staying], return_inverse=True)
    set_aside, spare = (
        {names[j]: f"{why} in the half that estimates" for j, why in found.items()}
        for found in (lost, spares)
    )
    return replace(
        design,
        x=design.x.T[staying].T,
        other_imputations=tuple(x.T[staying].T for x in design.other_imputations),
        columns=tuple(names[j] for j in staying),
        terms=tuple(design.terms[t] for t in terms),
        term_of_column=term_of_column,
        kept=design.kept[staying],
        set_aside=design.set_aside
        | {name: why for name, why in set_aside.items() if design.aliased.get(name) != ""},
        aliased={
            name: why for name, why in (spare | design.aliased).items() if name not in set_aside
        },
    )


def of_full_rank(design: Design, columns: Ints) -> Bools:
    """Mark the columns of a model that its simpler ones do not explain."""
    names = [design.columns[j] for j in columns]
    ranks = _ranks(design)[columns]
    x = design.take(columns)
    kept = design.kept[columns]
    found = find_redundant(x, names, kept, ranks, design.has_intercept) if columns.size else {}
    return ~np.isin(np.arange(columns.size), list(found))
