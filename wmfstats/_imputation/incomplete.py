"""Designs from data with gaps, and from frames that the caller has imputed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, counted, dense, listing
from wmfstats._design.data.columns import (
    has_too_many_levels,
    is_missing,
    is_numeric,
    is_time,
    read_column,
    read_labels,
)
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula, parse_formula
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, columns_behind, filled_behind
from wmfstats._design.imputations import Imputations, Incomplete
from wmfstats._design.record import Design
from wmfstats._labels import Labels, Level, Values
from wmfstats.errors import DataError

Builder = Callable[[DataTable], Design]  # from a table to the design of its complete rows
Variables = dict[str, Values]

MOST_IMPUTED = 1000  # columns with gaps; each needs 120 regressions
MOST_IMPUTED_LEVELS = 100


def _column_names(reserved: list[Any]) -> list[str]:
    """Return the column names among the weights, offset and groups, which may also be arrays."""
    return [name for name in reserved if isinstance(name, str)]


def _never_imputed(formula: Formula, reserved: list[str]) -> set[str]:
    """The reserved columns, and those behind the response, an offset, strata or clusters."""
    names = set(reserved) if formula.cluster is None else {*reserved, formula.cluster}
    for factor in (formula.response, *formula.offsets, *formula.strata):
        names.update(columns_behind(factor))
    return names


def _rows_used(design: Design, table: DataTable) -> Ints:
    """Return the positions in `table` of the design's rows."""
    if design.positions is None:
        return np.arange(table.n_rows)
    return np.searchsorted(table.row_numbers, design.positions)


def _variables_with_gaps(formula: Formula, table: DataTable, reserved: list[str]) -> Variables:
    """The columns behind the terms that have gaps which may be filled, in the formula's order."""
    has_gaps = set(compress(table.names, table.frame.isna().any().to_numpy()))
    may_have_gaps = has_gaps | (set(table.names) - table.plain_numeric_names())  # blank text
    imputable = may_have_gaps - _never_imputed(formula, reserved)
    uses: dict[str, set[str]] = {}
    for factor in formula.factors:
        for name in filled_behind(factor, imputable):
            own = factor.uses(name) if isinstance(factor, Expression) else {"bare"}
            uses.setdefault(name, set()).update(own)
    variables = {}
    for name, own in uses.items():
        # The design says what is wrong with a column, unless a term makes it usable.
        with suppress(DataError):
            values = _read_variable(table.column(name), name, own)
            is_text = isinstance(values, Labels) and has_too_many_levels(values)
            if is_missing(values).any() and not (is_text and own == {"bare"}):
                variables[name] = values
    return variables


def _read_variable(column: pd.Series, name: str, uses: set[str]) -> Values:
    """Read a column so that each of its terms can be computed from the values again."""
    if is_time(column) or (is_numeric(column) and uses != {"factor"}):
        return read_column(column, name)
    if uses <= {"factor", "text"}:  # codes under C() have no order
        return read_labels(column, name)
    values = read_column(column, name)
    needs_own_spelling = isinstance(values, Labels) and uses != {"bare"}
    return read_labels(column, name) if needs_own_spelling else values


def with_gaps(
    build: Builder,
    formula: str,
    table: DataTable,
    namespace: Mapping[str, Any],
    reserved: list[Any],
) -> Design:
    """Return a design whose gaps hold placeholders, and which knows where they are.

    The placeholders are the observed values in turn. So levels, knots and scales are the observed
    ones, and are the same in every imputation.
    """
    table.refuse_repeated_names()
    reserved_names = _column_names(reserved)
    parsed = parse_formula(formula, Scope(table, namespace), reserved_names)
    variables = _variables_with_gaps(parsed, table, reserved_names)
    donors = np.ones(table.n_rows, dtype=bool)
    _refuse_too_much(variables)
    design = build(_with_placeholders(table, variables, donors))
    if variables and design.y.size < table.n_rows:
        # A dropped row must lend no value: its level may be its own, or its logarithm undefined.
        donors = np.isin(np.arange(table.n_rows), _rows_used(design, table))
        design = build(_with_placeholders(table, variables, donors))
    incomplete = _incomplete(design, table, variables)
    return replace(design, imputations=Imputations(incomplete=incomplete))


def _refuse_too_much(variables: Variables) -> None:
    n_columns = sum(not is_missing(values).all() for values in variables.values())
    if n_columns > MOST_IMPUTED:
        raise DataError(
            f"{n_columns:,} columns have gaps, and missing='impute' fills at most "
            f"{MOST_IMPUTED:,}. Use fewer columns, or impute them by a method for wide data and "
            "pass the list of frames."
        )


def _with_placeholders(table: DataTable, variables: Variables, donors: Bools) -> DataTable:
    """A shallow copy of the table, in which the donors' values fill each variable's gaps."""
    frame = table.frame.copy(deep=False)
    unfilled = {}
    for name, values in variables.items():
        gaps = is_missing(values)
        observed = np.flatnonzero(donors & ~gaps)
        if observed.size:
            source = np.arange(table.n_rows)
            source[gaps] = np.resize(observed, gaps.sum())
            unfilled[name] = table.column(name)
            frame.isetitem(table.positions[name], unfilled[name].array[source])
    filled = table.with_frame(frame)
    filled.unfilled = unfilled
    return filled


def _incomplete(design: Design, table: DataTable, variables: Variables) -> Incomplete | None:
    """Return the variables with gaps that the design needs, on the rows used, or None."""
    used = _rows_used(design, table)
    with_own_gaps = {name for name, values in variables.items() if is_missing(values)[used].any()}
    needed = set()
    beside = set()
    for spec in design.encoder.specs_for(design.columns):
        filled = [name for factor, _ in spec for name in filled_behind(factor, with_own_gaps)]
        needed.update(filled)
        for factor, _ in spec if filled else ():
            _refuse_dependence_on_other_rows(design, factor, filled[0])
            beside.update(set(columns_behind(factor)) - set(filled_behind(factor, with_own_gaps)))
    names = [name for name in variables if name in needed]
    if not names:
        return None
    levels, columns = zip(
        *(_as_numbers(variables[name][used], name) for name in names), strict=True
    )
    as_given = {name: table.column(name).iloc[used] for name in sorted(beside)}
    copies = {name: series.reset_index(drop=True).copy() for name, series in as_given.items()}
    return Incomplete(names, list(levels), np.column_stack(columns), copies)


def _refuse_dependence_on_other_rows(design: Design, factor: Factor, filled: str) -> None:
    fitted = design.encoder.factors.get(factor)
    if fitted is not None and not fitted.row_wise:
        raise DataError(
            f"{factor} cannot be computed again once {filled} is imputed, because a row's value "
            "depends on the other rows. Compute it as a column of the data."
        )


def _as_numbers(values: Values, name: str) -> tuple[list[Level] | None, Floats]:
    """A variable's levels, and its codes or numbers."""
    if not isinstance(values, Labels):
        return None, values
    labels = values.without_unused()
    if len(labels.levels) > MOST_IMPUTED_LEVELS:
        raise DataError(
            f"{name} has gaps and {len(labels.levels):,} levels, and missing='impute' fills a "
            f"factor of at most {MOST_IMPUTED_LEVELS}. Merge its levels, make its gaps a level of "
            "their own, or drop those rows first."
        )
    return list(labels.levels), np.where(labels.codes < 0, np.nan, labels.codes)


def encoded(design: Design, completed: Floats) -> Floats:
    """Return the design matrix, rows × columns, for one imputation.

    `completed` is rows × variables, like `Incomplete.values` with its gaps filled.
    """
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    variables = dict(zip(incomplete.names, completed.T, strict=True))
    for name, levels in zip(incomplete.names, incomplete.levels, strict=True):
        if levels is not None:
            codes = variables[name].astype(np.int64)
            variables[name] = np.array(levels, dtype=object)[codes]
    table = DataTable(incomplete.beside | variables)
    table.unfilled = incomplete.beside
    filled = set(incomplete.names)
    specs = design.encoder.specs_for(design.columns)
    touched = [j for j, spec in enumerate(specs) if any(filled_behind(f, filled) for f, _ in spec)]
    x = np.array(dense(design.x), order="F")
    x[:, touched] = design.encoder.matrix(table, [design.columns[j] for j in touched])
    return _complete(x, design)


def _complete(x: Floats, design: Design) -> Floats:
    """Return `x`, the design's matrix in one imputation, or raise if it still has gaps."""
    gaps = np.isnan(x)
    if gaps.any():
        terms = (design.terms[t] for t in np.unique(design.term_of_column[gaps.any(axis=0)]))
        raise DataError(
            "After imputation, these terms still have gaps or are undefined, in "
            f"{counted(int(gaps.any(axis=1).sum()), 'row')}: {listing(terms)}. Give each a value "
            "for every imputed one. For a ratio that may be 0/0, write ifelse(den > 0, num/den, 0) "
            "in place of num/den."
        )
    return x


def from_frames(
    build: Builder,
    tables: list[DataTable],
    formula: str,
    namespace: Mapping[str, Any],
    reserved: list[Any],
) -> Design:
    """Return the design of frames that the caller has imputed, with a matrix for each.

    A row is dropped if the frames differ in its response, weight, offset, stratum or group.
    """
    if len(tables) < 2:
        raise DataError(
            "A list of imputed frames needs at least two. Pass a single frame as it is."
        )
    first = tables[0]
    if any(set(t.names) != set(first.names) or not t.index.equals(first.index) for t in tables):
        raise DataError(
            "The imputed frames must have the same columns, and the same rows in one order."
        )
    reserved_names = _column_names(reserved)
    parsed = parse_formula(formula, Scope(first, namespace), reserved_names)
    fixed = _never_imputed(parsed, reserved_names) & first.positions.keys()
    design = build(first.with_frame(_with_gaps_restored(tables, fixed)))
    used = _rows_used(design, first)
    others = []
    for table in tables[1:]:
        rows_used = DataTable(table.frame.iloc[used])
        rows_used.added = {name: series.iloc[used] for name, series in first.added.items()}
        x = design.encoder.matrix(rows_used, design.columns)
        others.append(_complete(x, design))
    return design.with_matrices([dense(design.x), *others])


def _with_gaps_restored(tables: list[DataTable], names: set[str]) -> pd.DataFrame:
    """The first frame, with a gap in the named columns wherever the imputations differ."""
    first = tables[0]
    frame = first.frame.copy(deep=False)
    for name in names:
        columns = np.array([table.column(name).to_numpy(object, na_value=None) for table in tables])
        was_imputed = (columns != columns[0]).any(axis=0)
        if was_imputed.any():
            frame.isetitem(first.positions[name], first.column(name).mask(was_imputed).array)
    return frame
