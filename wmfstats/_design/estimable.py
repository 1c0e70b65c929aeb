"""Which of a design's columns some of its rows can estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._common import Bools, Ints
from wmfstats._design.matrix.redundant import Competing, find_redundant, simplicity, sort_out
from wmfstats._design.record import Design


def _ranks(design: Design) -> Ints:
    """Rank the columns, simplest first."""
    degrees = np.array([term.count(":") for term in design.terms])[design.term_of_column]
    return simplicity(degrees, design.term_of_column, design.is_aliased)


def estimable_in(design: Design, rows: Bools, unit: str) -> Design:
    """Set aside the columns that these rows could not estimate. The response plays no part."""
    x = design.subset(rows).x
    names = design.columns
    ranks = _ranks(design)
    competing: Competing = "term" if unit == "term" else "column"
    lost, aliased = sort_out(
        x, names, design.kept, ranks, design.has_intercept, design.term_of_column, competing
    )
    staying = np.delete(np.arange(len(names)), list(lost))
    if not (lost or aliased) or staying.size == 0:
        return design
    where = "in the half that estimates"
    newly_lost = {names[j]: f"{why} {where}" for j, why in lost.items()}
    all_aliased = {names[j]: f"{why} {where}" for j, why in aliased.items()} | design.aliased
    references = {name for name, why in design.aliased.items() if not why}
    worth_naming = {name: why for name, why in newly_lost.items() if name not in references}
    return replace(
        design.only_columns(staying),
        set_aside=design.set_aside | worth_naming,
        aliased={name: why for name, why in all_aliased.items() if name not in newly_lost},
    )


def of_full_rank(design: Design, columns: Ints) -> Bools:
    """Mark the columns of a model that its simpler ones do not explain."""
    names = [design.columns[j] for j in columns]
    ranks = _ranks(design)[columns]
    x = design.take(columns)
    kept = design.kept[columns]
    found = find_redundant(x, names, kept, ranks, design.has_intercept) if columns.size else {}
    return ~np.isin(np.arange(columns.size), list(found))
