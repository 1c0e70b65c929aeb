"""Designs from data with gaps, and from frames that the caller has imputed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints, counted, dense
from wmfstats._design.data.columns import ColumnError, is_missing, read_column
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula, parse_formula
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.record import Design, Incomplete
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError

Builder = Callable[[Any], Design]  # from a table to the design of its complete rows


def _column_names(reserved: list[Any]) -> list[str]:
    """Those of the weights, offset and groups that were given as names, and not as arrays."""
    return [name for name in reserved if isinstance(name, str)]


def _never_imputed(formula: Formula, reserved: list[str]) -> set[str]:
    """The reserved columns, and those behind the response, an offset or the strata."""
    names = set(reserved)
    for factor in (formula.response, *formula.offsets, *formula.strata):
        names.update(columns_behind(factor))
    return names


def _imputable(
    formula: str, table: DataTable, namespace: Mapping[str, Any], reserved: list[str]
) -> list[str]:
    """The columns behind the terms whose gaps may be filled, in the formula's order.

    A column that is used only as in `x.isna()` is not among them: its gaps are the point.
    """
    parsed = parse_formula(formula, Scope(table, namespace), reserved)
    variables: list[str] = []
    needs_values = set()
    for factor in parsed.factors:
        handlers = factor.gap_handlers if isinstance(factor, Expression) else set()
        for position, name in enumerate(columns_behind(factor)):
            variables.append(name)
            if position not in handlers:
                needs_values.add(name)
    imputable = needs_values - _never_imputed(parsed, reserved) - set(table.added)
    return [name for name in dict.fromkeys(variables) if name in imputable]


def _rows_used(design: Design) -> Ints | slice:
    return slice(None) if design.positions is None else design.positions


def _read_variables(table: DataTable, names: list[str]) -> dict[str, Values]:
    """The values of those columns that can be read as they are."""
    variables = {}
    for name in names:
        # The design says what is wrong with a column, unless a term makes it usable.
        with suppress(ColumnError):
            variables[name] = read_column(table.column(name), name)
    return variables


def with_gaps(
    build: Builder, formula: str, data: Any, namespace: Mapping[str, Any], reserved: list[Any]
) -> Design:
    """Return a design whose gaps hold stand-ins, and which knows where they are.

    The stand-ins are the observed values in turn. So levels, knots and scales are the observed
    ones, and are the same in every imputation.
    """
    table = DataTable(data)
    table.refuse_repeated_names()
    names = _imputable(formula, table, namespace, _column_names(reserved))
    variables = _read_variables(table, names)
    design = build(_with_stand_ins(table, variables))
    incomplete = _as_given(variables, _rows_used(design))
    if incomplete is None:
        return design
    return replace(design, incomplete=incomplete)


def _with_stand_ins(table: DataTable, variables: Mapping[str, Values]) -> pd.DataFrame:
    """A shallow copy of the frame, in which observed values fill each variable's gaps."""
    frame = table.frame.copy(deep=False)
    for name, values in variables.items():
        gaps = is_missing(values)
        if gaps.any() and not gaps.all():
            source = np.arange(table.n_rows)
            source[gaps] = np.resize(np.flatnonzero(~gaps), gaps.sum())
            frame.isetitem(table.positions[name], table.column(name).array[source])
    return frame


def _as_given(variables: Mapping[str, Values], used: Ints | slice) -> Incomplete | None:
    """The variables on the rows used, with their gaps; or None if there is nothing to impute."""
    names = []
    levels = []
    columns = []
    for name, values in variables.items():
        if isinstance(values, Labels):
            labels = values[used].without_unused()
            numbers = np.where(labels.codes < 0, np.nan, labels.codes)
            own_levels = list(labels.levels)
        else:
            numbers = values[used]
            own_levels = None
        if not np.isnan(numbers).all():
            names.append(name)
            levels.append(own_levels)
            columns.append(numbers)
    if not any(np.isnan(numbers).any() for numbers in columns):
        return None
    return Incomplete(names, levels, np.column_stack(columns))


def encoded(design: Design, completed: Floats) -> Floats:
    """Return the design matrix for one completion of its variables."""
    incomplete = design.incomplete
    assert incomplete is not None
    variables = dict(zip(incomplete.names, completed.T, strict=True))
    for name, levels in zip(incomplete.names, incomplete.levels, strict=True):
        if levels is not None:
            codes = variables[name].astype(np.int64)
            variables[name] = np.array(levels, dtype=object)[codes]
    table = DataTable(variables)
    had_gaps = np.isnan(incomplete.values).any(axis=0)
    filled = {incomplete.names[j] for j in np.flatnonzero(had_gaps)}

    def needs_filling(factor: Factor) -> bool:
        if isinstance(factor, Expression) and factor.gap_handlers:
            return False
        return not filled.isdisjoint(columns_behind(factor))

    specs = design.encoder.specs_for(design.columns)
    touched = [j for j, spec in enumerate(specs) if any(needs_filling(f) for f, _ in spec)]
    x = np.array(dense(design.x), order="F")
    x[:, touched] = design.encoder.matrix(table, [design.columns[j] for j in touched])
    return _complete(x)


def _complete(x: Floats) -> Floats:
    """Return `x`, or raise if it still has gaps."""
    if np.isnan(x).any():
        n_incomplete = int(np.isnan(x).any(axis=1).sum())
        raise DataError(
            f"After imputation, {counted(n_incomplete, 'row')} of the design "
            "still have gaps or undefined terms. Make every term defined for every imputed value."
        )
    return x


def from_frames(
    build: Builder,
    frames: Sequence[Any],
    formula: str,
    namespace: Mapping[str, Any],
    reserved: list[Any],
) -> Design:
    """Return the design of the caller's imputations. A row whose response was imputed goes."""
    if len(frames) < 2:
        raise DataError(
            "A list of imputed frames needs at least two. Pass a single frame as it is."
        )
    tables = [DataTable(frame) for frame in frames]
    first = tables[0]
    if any(set(t.names) != set(first.names) or not t.index.equals(first.index) for t in tables):
        raise DataError(
            "The imputed frames must have the same columns, and the same rows in one order."
        )
    reserved_names = _column_names(reserved)
    parsed = parse_formula(formula, Scope(first, namespace), reserved_names)
    fixed = _never_imputed(parsed, reserved_names) & first.positions.keys()
    design = build(_with_gaps_restored(tables, fixed))
    others = []
    for table in tables[1:]:
        rows_used = DataTable(table.frame.iloc[_rows_used(design)])
        x = design.encoder.matrix(rows_used, design.columns)
        others.append(_complete(x))
    return replace(design, x=dense(design.x), other_imputations=tuple(others))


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
