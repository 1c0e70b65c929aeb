"""The design matrix with its names: fill it, then take out what is redundant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats, Ints, listing
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.exposure import Exposure
from wmfstats._design.formula.terms import Factor, Term, identity, term_label
from wmfstats._design.matrix.determined import refuse_determined_exposure, refuse_lost_interaction
from wmfstats._design.matrix.encoder import INTERCEPT, ColumnSpec, multiply_parts
from wmfstats._design.matrix.redundant import (
    Competing,
    simplicity,
    sort_out,
    without_columns,
)
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError


@dataclass
class ColumnPlan:
    """The columns of a design before any is set aside. The intercept is the empty term."""

    terms: list[Term]
    columns: list[str] = field(default_factory=list)
    term_of_column: list[int] = field(default_factory=list)
    specs: dict[str, ColumnSpec] = field(default_factory=dict)
    empty_terms: list[Term] = field(default_factory=list)
    references: set[str] = field(default_factory=set)  # columns that patsy's coding leaves out

    @property
    def has_intercept(self) -> bool:
        return self.terms[:1] == [()]


@dataclass(frozen=True, eq=False)
class DesignColumns:
    """The columns that stay, and an account of the others. `Design` explains the fields."""

    x: Any
    names: tuple[str, ...]
    specs: dict[str, ColumnSpec]
    terms: tuple[str, ...]
    term_of_column: Ints
    kept: Bools
    set_aside: dict[str, str]
    aliased: dict[str, str]
    cautions: list[str]


def plan_columns(
    terms: list[Term], expanded: Mapping[Term, list[tuple[str, ColumnSpec]]], has_intercept: bool
) -> ColumnPlan:
    """Name the columns of every term, in order."""
    plan = ColumnPlan([(), *terms] if has_intercept else terms)
    expanded = {(): [(INTERCEPT, ())], **expanded}
    for position, term in enumerate(plan.terms):
        columns = expanded.get(term)
        if columns is None:  # a numeric column of the data, which needs no spec
            plan.columns.append(str(term[0]))
            plan.term_of_column.append(position)
            continue
        plan.columns.extend(name for name, _ in columns)
        plan.term_of_column.extend([position] * len(columns))
        plan.specs.update(columns)
        if not columns:
            plan.empty_terms.append(term)
    _refuse_clashes(plan.columns if has_intercept else [INTERCEPT, *plan.columns])
    return plan


def _refuse_clashes(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = [repr(name) for name, count in Counter(names).items() if count > 1]
        raise DataError(
            f"The name {listing(repeated)} would stand for two things in the model. "
            "Rename that column of the data, or leave it out."
        )


def fill(
    plan: ColumnPlan,
    table: DataTable,
    values: Mapping[Factor, Values],
    rows: Bools | slice,
    n_rows: int,
) -> Any:
    """The matrix of the rows used, which is sparse if most of its terms are sparse columns."""
    filler = _fill_sparse if is_mostly_sparse(plan.terms, table) else _fill_dense
    return filler(plan, table, values, rows, n_rows)


def _fill_dense(
    plan: ColumnPlan,
    table: DataTable,
    values: Mapping[Factor, Values],
    rows: Bools | slice,
    n_rows: int,
) -> Floats:
    x = np.empty((n_rows, len(plan.columns)), order="F")
    plain: dict[str, int] = {}
    for j, name in enumerate(plan.columns):
        if name in plan.specs:
            multiply_parts(plan.specs[name], values, x[:, j])
        elif name in values:
            x[:, j] = np.asarray(values[name])
        else:
            plain[name] = j
    # Plain numeric columns are copied many at a time, since there can be thousands.
    targets = list(plain.values())
    for part, block in table.blocks(list(plain)):
        x[:, targets[part]] = block[rows]
    return x


def is_mostly_sparse(terms: list[Term], table: DataTable) -> bool:
    """Whether at least half of the terms, the intercept aside, are sparse columns of the data."""
    sparse_names = table.sparse_names
    if not sparse_names:
        return False
    predictors = [term for term in terms if term]
    sparse_terms = [term for term in predictors if len(term) == 1 and term[0] in sparse_names]
    return 2 * len(sparse_terms) >= len(predictors)


def _fill_sparse(
    plan: ColumnPlan,
    table: DataTable,
    values: Mapping[Factor, Values],
    rows: Bools | slice,
    n_rows: int,
) -> Any:
    """Compressed sparse columns, built with at most one dense column at a time."""
    row_in_design = np.full(table.n_rows, -1)  # −1 for a row that is dropped
    row_in_design[rows] = np.arange(n_rows)
    indices = []
    entries = []
    for name in plan.columns:
        if name in table.sparse_names and name not in values:
            stored_rows, numbers = table.stored(name)
            targets = row_in_design[stored_rows]
            is_used = targets >= 0
            indices.append(targets[is_used])
            entries.append(numbers[is_used])
        else:
            alone = ColumnPlan(terms=[], columns=[name], specs=plan.specs)
            column = _fill_dense(alone, table, values, rows, n_rows)[:, 0]
            nonzero = np.flatnonzero(column)
            indices.append(nonzero)
            entries.append(column[nonzero])
    boundaries = np.cumsum([0, *map(len, indices)])
    compressed = (np.concatenate(entries), np.concatenate(indices), boundaries)
    return sparse.csc_array(compressed, shape=(n_rows, len(plan.columns)))


def set_redundant_aside(
    x: Any,
    plan: ColumnPlan,
    kept_terms: set[object],
    compete: Competing = None,
    exposure: Exposure | None = None,
) -> DesignColumns:
    """Take the columns that add nothing out of the planned matrix `x`, which is overwritten."""
    term_of_column = np.array(plan.term_of_column, dtype=np.int64)
    degrees = np.array([len(term) for term in plan.terms], dtype=np.int64)[term_of_column]
    kept = degrees == 0  # the intercept
    if kept_terms:
        kept |= np.array([identity(term) in kept_terms for term in plan.terms])[term_of_column]
    is_reference = np.array([name in plan.references for name in plan.columns], dtype=bool)
    ranks = simplicity(degrees, term_of_column, is_reference)
    is_held = kept & ~is_reference  # a kept term's reference level is in no model
    reasons, aliased = sort_out(
        x, plan.columns, is_held, ranks, plan.has_intercept, term_of_column, compete
    )
    if exposure is not None:
        _check_exposure(exposure, x, plan, kept, is_reference, reasons)
    staying = np.delete(np.arange(len(plan.columns)), list(reasons))
    if not len(staying):
        raise DataError(
            "The model has no intercept and no predictor that varies. Add a predictor, "
            "or remove the 0 or the -1 from the formula."
        )

    # The formula did not ask for a reference level's column, so its loss is not reported.
    reported = [j for j in reasons if not is_reference[j]]
    set_aside = {term_label(term): "constant" for term in plan.empty_terms}
    set_aside.update({plan.columns[j]: reasons[j] for j in reported})
    kept_but_lost = [term_label(term) for term in plan.empty_terms if identity(term) in kept_terms]
    kept_but_lost += [plan.columns[j] for j in reported if kept[j]]

    names = tuple(plan.columns[j] for j in staying.tolist())
    terms_left, renumbered = np.unique(term_of_column[staying], return_inverse=True)
    return DesignColumns(
        x=without_columns(x, staying),
        names=names,
        specs={name: plan.specs[name] for name in names if name in plan.specs},
        terms=tuple(_label(plan.terms[t]) for t in terms_left.tolist()),
        term_of_column=renumbered.astype(np.int64),
        kept=kept[staying],
        set_aside=set_aside,
        aliased=_aliased_by_name(plan, staying, aliased),
        cautions=_set_aside_cautions(set_aside, kept_but_lost, plan.has_intercept),
    )


def _check_exposure(
    exposure: Exposure,
    x: Any,
    plan: ColumnPlan,
    kept: Bools,
    is_reference: Bools,
    redundant: dict[int, str],
) -> None:
    """Refuse an exposure that other columns determine, or whose interaction lost a column.

    The exposure is kept, so a column collinear with it would otherwise be silently set aside.
    """
    terms = np.array(plan.term_of_column, dtype=np.int64)
    is_product = np.array([term in exposure.interactions for term in plan.terms])[terms]
    refuse_lost_interaction(
        {plan.columns[j]: why for j, why in redundant.items() if is_product[j] & ~is_reference[j]}
    )
    is_exposure = np.array([term in exposure.terms for term in plan.terms])[terms]
    refuse_determined_exposure(
        x, plan.columns, terms, ~is_reference, kept, is_exposure, plan.has_intercept
    )


def _label(term: Term) -> str:
    return term_label(term) if term else INTERCEPT


def _aliased_by_name(plan: ColumnPlan, staying: Ints, reasons: dict[int, str]) -> dict[str, str]:
    """The aliased columns that stay, each with its reason, or with "" for a reference level."""
    aliased = {}
    for j in staying.tolist():
        name = plan.columns[j]
        if name in plan.references:
            aliased[name] = ""
        elif j in reasons:
            aliased[name] = reasons[j]
    return aliased


def _set_aside_cautions(
    set_aside: dict[str, str], kept: list[str], has_intercept: bool
) -> list[str]:
    cautions = []
    if kept:
        reasons = listing(f"{name} ({set_aside[name]})" for name in kept)
        cautions.append(f"In spite of keep, these columns are set aside: {reasons}.")
    constants = [name for name, reason in set_aside.items() if reason == "constant"]
    if constants and not has_intercept:
        cautions.append(
            f"Constant columns are set aside ({listing(constants)}), and the model has no "
            "intercept. For one, remove the 0 or the -1 from the formula."
        )
    return cautions


def rare_level_cautions(values: Mapping[Factor, Values], fewest: int = 5) -> list[str]:
    """One caution that lists the levels with fewer than `fewest` rows, if there are any."""
    rare = []
    for factor, labels in values.items():
        if not isinstance(labels, Labels) or len(labels.levels) < 2:
            continue
        for level, count in zip(labels.levels, labels.counts(), strict=True):
            if count < fewest:
                rare.append(f"{factor} = {level!r} ({count})")
    if not rare:
        return []
    return [
        f"Some levels have fewer than {fewest} rows, so resamples can lack them and their effects "
        f"are poorly determined: {listing(rare, 5)}. Consider merging levels."
    ]


def partial_factor_cautions(
    plan: ColumnPlan, set_aside: Mapping[str, str], values: Mapping[Factor, Values]
) -> list[str]:
    """Caution if only some of a factor's columns are set aside, so that its coding matters."""
    owners = list(zip(plan.columns, plan.term_of_column, strict=True))
    losing_a_column = {position for name, position in owners if name in set_aside}
    keeping_a_column = {position for name, position in owners if name not in set_aside}
    labels = []
    for position in sorted(losing_a_column & keeping_a_column):
        term = plan.terms[position]
        if any(isinstance(values.get(factor), Labels) for factor in term):
            labels.append(term_label(term))
    if not labels:
        return []
    return [
        f"Some columns of {listing(labels)} are set aside, so the selection can depend on the "
        "order of their levels. To avoid that, merge the levels that are empty or repeated."
    ]
