"""The design matrix with its names: fill it, then take out what is redundant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats, listing
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import Factor, Term, identity, term_label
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


def plan_columns(
    terms: list[Term], expanded: Mapping[Term, list[tuple[str, ColumnSpec]]], has_intercept: bool
) -> ColumnPlan:
    """Name the columns of every term, in order."""
    plan = ColumnPlan([(), *terms] if has_intercept else terms)
    expanded = {(): [(INTERCEPT, ())], **expanded}
    for position, term in enumerate(plan.terms):
        columns = expanded.get(term)
        if columns is None:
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
    targets = list(plain.values())
    for part, block in table.blocks(list(plain)):
        x[:, targets[part]] = block[rows]
    return x


def is_mostly_sparse(terms: list[Term], table: DataTable) -> bool:
    names = table.sparse_names
    return bool(names) and 2 * sum(len(t) == 1 and t[0] in names for t in terms) >= sum(
        map(bool, terms)
    )


def _fill_sparse(
    plan: ColumnPlan,
    table: DataTable,
    values: Mapping[Factor, Values],
    rows: Bools | slice,
    n_rows: int,
) -> Any:
    renumbered = np.full(table.n_rows, -1)
    renumbered[rows] = np.arange(n_rows)
    columns = []
    for name in plan.columns:
        if name in table.sparse_names and name not in values:
            stored, numbers = table.stored(name)
            at = renumbered[stored]
            columns.append((at[at >= 0], numbers[at >= 0]))
        else:
            alone = ColumnPlan([], [name], specs=plan.specs)
            column = _fill_dense(alone, table, values, rows, n_rows)[:, 0]
            columns.append((np.flatnonzero(column), column[column != 0.0]))
    indices, data = (np.concatenate(parts) for parts in zip(*columns, strict=True))
    ends = np.cumsum([0, *(at.size for at, _ in columns)])
    return sparse.csc_array((data, indices, ends), (n_rows, len(columns)))


def reduced(
    x: Any, plan: ColumnPlan, kept_terms: set[object], compete: Competing = None
) -> tuple[dict[str, Any], list[str]]:
    """The fields of a `Design` that describe its columns, and cautions about those set aside."""
    owners = np.array(plan.term_of_column, dtype=np.int64)
    degrees = np.array([len(term) for term in plan.terms], dtype=np.int64)[owners]
    kept = degrees == 0
    if kept_terms:
        kept |= np.array([identity(term) in kept_terms for term in plan.terms])[owners]
    is_reference = np.array([name in plan.references for name in plan.columns], dtype=bool)
    ranks = simplicity(degrees, owners, is_reference)
    reasons, aliased = sort_out(x, plan.columns, kept, ranks, plan.has_intercept, owners, compete)
    set_aside = {term_label(term): "constant" for term in plan.empty_terms}
    set_aside.update({plan.columns[j]: why for j, why in reasons.items() if not is_reference[j]})
    staying = np.delete(np.arange(len(owners)), list(reasons))
    if not len(staying):
        raise DataError(
            "The model has no intercept and no predictor that varies. Add a predictor, "
            "or remove the 0 or the -1 from the formula."
        )
    terms, term_of_column = np.unique(owners[staying], return_inverse=True)
    labels = (term_label(plan.terms[t]) if plan.terms[t] else INTERCEPT for t in terms.tolist())
    fields = {
        "x": without_columns(x, staying),
        "has_intercept": plan.has_intercept,
        "columns": tuple(plan.columns[j] for j in staying.tolist()),
        "terms": tuple(labels),
        "term_of_column": term_of_column.astype(np.int64),
        "kept": kept[staying],
        "set_aside": set_aside,
        "aliased": {
            plan.columns[j]: "" if is_reference[j] else aliased[j]
            for j in staying.tolist()
            if is_reference[j] or j in aliased
        },
    }
    lost = [term_label(term) for term in plan.empty_terms if identity(term) in kept_terms]
    lost += [plan.columns[j] for j in reasons if kept[j] and not is_reference[j]]
    return fields, _set_aside_cautions(set_aside, lost, plan.has_intercept)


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
    rare = [
        f"{factor} = {level!r} ({count})"
        for factor, labels in values.items()
        if isinstance(labels, Labels) and len(labels.levels) > 1
        for level, count in zip(labels.levels, labels.counts(), strict=True)
        if count < fewest
    ]
    if not rare:
        return []
    return [
        f"Some levels have fewer than {fewest} rows, so resamples can lack them and their effects "
        f"are poorly determined: {listing(rare, 5)}. Consider merging levels."
    ]


def partial_factor_cautions(
    plan: ColumnPlan, set_aside: Mapping[str, str], values: Mapping[Factor, Values]
) -> list[str]:
    """What is left of a factor's term after some columns go is not free of its coding."""
    owners = list(zip(plan.columns, plan.term_of_column, strict=True))
    cut = {t for name, t in owners if name in set_aside}
    cut &= {t for name, t in owners if name not in set_aside}
    terms = [plan.terms[t] for t in sorted(cut)]
    labels = [term_label(t) for t in terms if any(isinstance(values.get(f), Labels) for f in t)]
    if not labels:
        return []
    return [
        f"Some columns of {listing(labels)} are set aside, so the selection can depend on the "
        "order of their levels. To avoid that, merge the levels that are empty or repeated."
    ]
