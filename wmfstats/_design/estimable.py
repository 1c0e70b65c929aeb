"""Which of a design's columns a model can estimate from some of its rows.

A model with a free baseline for each set of rows sees only the differences within those sets.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Ints, dense, listing
from wmfstats._design.matrix.determined import refuse_determined_exposure, refuse_lost_interaction
from wmfstats._design.matrix.redundant import (
    ZERO,
    Competing,
    find_redundant,
    simplicity,
    sort_out,
)
from wmfstats._design.record import Design
from wmfstats._options import Options
from wmfstats._tolerances import CONSTANT
from wmfstats.errors import DataError

WITHIN_BASELINES = "within each stratum or risk set"


def as_seen(x: Any, baselines: Ints | None) -> Any:
    """Return a matrix whose columns are linearly dependent exactly where they are not estimable.

    That is `x` itself if there are no baselines. Otherwise it has each row minus the first of its
    set, and one row of zeros for the intercept.
    """
    if baselines is None:
        return x
    informative = np.flatnonzero(baselines >= 0)
    leaders = informative[np.unique(baselines[informative], return_index=True)[1]]
    rows = np.append(leaders[0], np.setdiff1d(informative, leaders))
    differences = x[rows] - x[leaders[baselines[rows]]]
    spreads, sizes = (dense(abs(values).max(axis=0)).ravel() for values in (differences, x))
    without_rounding = sparse.csc_array(sparse.diags(1.0 * (spreads > CONSTANT * sizes)))
    return differences @ without_rounding


def baselines_of(design: Design) -> Ints | None:
    """Number the sets of rows that share a baseline hazard; None unless there are several."""
    return None if design.times is None else design.family("cox").baselines()


def _ranks(design: Design) -> Ints:
    """Rank the columns, simplest first."""
    n_factors = [len(design.encoder.specs.get(name, ())) for name in design.columns]
    by_term = np.ones(len(design.terms), np.int64)
    np.maximum.at(by_term, design.term_of_column, n_factors)
    degrees = by_term[design.term_of_column]
    return simplicity(degrees, design.term_of_column, design.is_aliased)


def estimable(design: Design, options: Options) -> Design:
    """Set aside the columns that the family's baselines absorb, such as one constant in strata.

    Other redundant columns were set aside when the design was built.
    """
    baselines = design.family(options.family).baselines()
    if baselines is None:
        return design
    x = as_seen(design.x, baselines)
    smaller = _without_redundant(design, x, options.unit, WITHIN_BASELINES)
    lost = smaller.history.set_aside_since(design.history)
    _refuse_absorbed_exposure(design, x, lost)
    # To stratify by a modifier is usual, and the caller did not ask for its coefficient.
    is_wanted = design.kept & ~design.is_of_modifier
    kept = [name for j, name in enumerate(design.columns) if is_wanted[j] and name in lost]
    if not kept:
        return smaller
    caution = (
        f"The kept {listing(f'{name} ({lost[name]})' for name in kept)} cannot be estimated, and "
        "is set aside. The baseline hazards already allow for it."
    )
    return replace(smaller, history=smaller.history.with_caution(caution))


def _refuse_absorbed_exposure(design: Design, x: Any, lost: dict[str, str]) -> None:
    for name in (design.columns[j] for j in design.exposure_columns):
        if name in lost and not design.modifiers_in(name):
            raise DataError(
                f"The exposure {name} is {lost[name]}, so the baseline hazards absorb its effect. "
                "Take it out of strata(), or use coarser strata."
            )
    check_interactions_stay(design, lost)
    refuse_determined_exposure(
        x,
        design.columns,
        design.term_of_column,
        ~design.is_aliased,
        design.kept,
        design.is_of_exposure,
        design.has_intercept,
        f" {WITHIN_BASELINES}",
    )


def check_interactions_stay(design: Design, lost: dict[str, str]) -> None:
    """Raise if a column of the exposure's interactions is in `lost` (column to reason)."""
    names = [design.columns[j] for j in design.exposure_columns]
    products = filter(design.modifiers_in, names)
    refuse_lost_interaction({name: lost[name] for name in products if name in lost})


def estimable_in(design: Design, rows: Bools, options: Options) -> Design:
    """Set aside the columns that these rows could not estimate."""
    part = design.subset(rows)
    x = as_seen(part.x, part.family(options.family).baselines())
    return _without_redundant(design, x, options.unit, "in the half that estimates")


def _without_redundant(design: Design, x: Any, unit: str, where: str) -> Design:
    """Set aside, or mark as aliased, the design's columns that are redundant in `x`."""
    names = design.columns
    ranks = _ranks(design)
    competing: Competing = "term" if unit == "term" else "column"
    lost, aliased = sort_out(
        x, names, design.is_held, ranks, design.has_intercept, design.term_of_column, competing
    )
    aliased = {j: why for j, why in aliased.items() if not design.is_aliased[j]}
    staying = np.delete(np.arange(len(names)), list(lost))
    if not (lost or aliased) or staying.size == 0:
        return design
    newly_lost = {names[j]: f"{why.replace(ZERO, 'constant')} {where}" for j, why in lost.items()}
    all_aliased = {names[j]: f"{why} {where}" for j, why in aliased.items()} | design.aliased
    references = {name for name, why in design.aliased.items() if not why}
    worth_naming = {name: why for name, why in newly_lost.items() if name not in references}
    return replace(
        design.only_columns(staying),
        history=design.history.with_set_aside(worth_naming),
        aliased={name: why for name, why in all_aliased.items() if name not in newly_lost},
    )


def of_full_rank(design: Design, baselines: Ints | None, columns: Ints) -> Bools:
    """Mark those of `columns` that are not linear combinations of kept or simpler ones.

    That must hold in every imputation, since an interaction's cell may have imputed rows alone.
    """
    ranks = _ranks(design)
    staying = columns
    for imputed in design.each_imputation():
        if staying.size == 0:
            break
        names = [design.columns[j] for j in staying]
        x = as_seen(imputed.take(staying), baselines)
        found = find_redundant(x, names, design.kept[staying], ranks[staying], design.has_intercept)
        staying = np.delete(staying, list(found))
    return np.isin(columns, staying)
