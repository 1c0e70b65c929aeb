"""Designs from data with gaps, and from frames that the caller has imputed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, counted, dense
from wmfstats._design.data.columns import ColumnError, is_missing, read_column
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import parse_formula
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import columns_behind
from wmfstats._design.record import Design, Incomplete
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError

Builder = Callable[[Any], Design]  # from a table to the design of its complete rows


def _variables(
    formula: str, table: DataTable, namespace: Mapping[str, Any], reserved: list[Any]
) -> tuple[list[str], set[str]]:
    """Return the terms' variables, and those among them whose gaps must not be filled.

    These serve the response, an offset or the strata too, or are used only as in `x.isna()`.
    """
    named = [name for name in reserved if isinstance(name, str)]
    parsed = parse_formula(formula, Scope(table, namespace), named)
    factors = list(dict.fromkeys(factor for term in parsed.terms for factor in term))
    variables = list(dict.fromkeys(name for factor in factors for name in columns_behind(factor)))
    needed = {
        name
        for factor in factors
        for k, name in enumerate(columns_behind(factor))
        if not (isinstance(factor, Expression) and k in factor.gap_handlers)
    }
    fixed = {
        n for f in (parsed.response, *parsed.offsets, *parsed.strata) for n in columns_behind(f)
    }
    return variables, {*fixed, *named, *table.added, *(set(variables) - needed)}


def _read(column: pd.Series, name: str) -> Values | None:
    try:
        return read_column(column, name)
    except ColumnError:  # the design says what is wrong with it, unless a term makes it usable
        return None


def with_gaps(
    build: Builder, formula: str, data: Any, namespace: Mapping[str, Any], reserved: list[Any]
) -> Design:
    """Return a design whose gaps hold stand-ins, and which knows where they are.

    The stand-ins are the observed values in turn. So levels, knots and scales are the observed
    ones, and are the same in every imputation.
    """
    table = DataTable(data)
    table.refuse_repeated_names()
    variables, fixed = _variables(formula, table, namespace, reserved)
    read = {name: _read(table.column(name), name) for name in variables if name not in fixed}
    found = {name: values for name, values in read.items() if values is not None}
    frame = table.frame.copy(deep=False)
    for name, values in found.items():
        gaps = is_missing(values)
        source = np.arange(table.n_rows)
        if gaps.any() and not gaps.all():
            source[gaps] = np.resize(np.flatnonzero(~gaps), gaps.sum())
            frame.isetitem(table.positions[name], table.column(name).array[source])
    design = build(frame)
    used = slice(None) if design.positions is None else design.positions
    columns = {}
    levels = []
    for name, values in found.items():
        part = values[used].without_unused() if isinstance(values, Labels) else values[used]
        numbers = np.where(part.codes < 0, np.nan, part.codes) if isinstance(part, Labels) else part
        if not np.isnan(numbers).all():
            columns[name] = numbers
            levels.append(list(part.levels) if isinstance(part, Labels) else None)
    if not any(np.isnan(numbers).any() for numbers in columns.values()):
        return design
    return replace(
        design,
        incomplete=Incomplete(list(columns), levels, np.column_stack(list(columns.values()))),
    )


def encoded(design: Design, completed: Floats) -> Floats:
    """Return the design matrix for one completion of its variables."""
    incomplete = design.incomplete
    assert incomplete is not None
    variables = dict(zip(incomplete.names, completed.T, strict=True))
    for name, levels in zip(incomplete.names, incomplete.levels, strict=True):
        if levels is not None:
            variables[name] = np.array(levels, dtype=object)[variables[name].astype(np.int64)]
    table = DataTable(variables)
    filled = {incomplete.names[j] for j in np.flatnonzero(np.isnan(incomplete.values).any(axis=0))}

    def needs_filling(factor: Any) -> bool:
        handles_gaps = getattr(factor, "gap_handlers", None)
        return not handles_gaps and not filled.isdisjoint(columns_behind(factor))

    specs = design.encoder.specs_for(design.columns)
    touched = [j for j, spec in enumerate(specs) if any(needs_filling(f) for f, _ in spec)]
    x = np.array(dense(design.x), order="F")
    x[:, touched] = design.encoder.matrix(table, [design.columns[j] for j in touched])
    return _complete(design, x)


def _complete(design: Design, x: Floats) -> Floats:
    if np.isnan(x).any():
        raise DataError(
            f"After imputation, {counted(int(np.isnan(x).any(axis=1).sum()), 'row')} of the design "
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
    parsed = parse_formula(
        formula, Scope(first, namespace), [n for n in reserved if isinstance(n, str)]
    )
    fixed = {
        n for f in (parsed.response, *parsed.offsets, *parsed.strata) for n in columns_behind(f)
    }
    frame = first.frame.copy(deep=False)
    for name in (fixed | {n for n in reserved if isinstance(n, str)}) & first.positions.keys():
        columns = np.array([table.column(name).to_numpy(object, na_value=None) for table in tables])
        if (varies := (columns != columns[0]).any(axis=0)).any():
            frame.isetitem(first.positions[name], first.column(name).mask(varies).array)
    design = build(frame)
    used = slice(None) if design.positions is None else design.positions
    parts = (DataTable(table.frame.iloc[used]) for table in tables[1:])
    others = tuple(_complete(design, design.encoder.matrix(part, design.columns)) for part in parts)
    return replace(design, x=dense(design.x), other_imputations=others)
