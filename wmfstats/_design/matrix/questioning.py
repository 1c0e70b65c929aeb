"""Cautions about values that were usable, but may not mean what they were taken for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from wmfstats._common import Bools, Floats, counted, listing
from wmfstats._design.data.columns import is_numeric, read_numbers, words_for_missing
from wmfstats._design.data.rows import RowFilter
from wmfstats._design.data.strays import (
    CODES,
    Strays,
    find_strays,
    stray_cautions,
    strays_in_block,
)
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.inspection import Inspection
from wmfstats._labels import Labels, Values


def question_strays(
    formula: Formula, inspection: Inspection, values: Mapping[Factor, Values], rows: RowFilter
) -> list[str]:
    """Return a caution about outliers and likely missing-value codes among the predictors.

    `values` are the factors on the rows used.
    """
    table = inspection.table
    used = rows.selector()
    found: dict[str, Strays] = {}
    names = [name for name in inspection.plain if _may_have_strays(name, inspection)]
    for part, block in table.blocks(names):
        found.update(strays_in_block(block[used], names[part]))
    plain = set(inspection.plain)
    for factor in formula.factors:
        if isinstance(factor, Expression):
            found.update(_strays_within(factor, inspection, values[factor], rows))
        elif factor not in plain and not isinstance(values[factor], Labels):
            found.update(strays_in_block(np.c_[values[factor]], [factor]))
    for name in found.keys() & table.unfilled.keys():  # placeholders for gaps may be copies of them
        is_observed = ~np.isnan(read_numbers(table.as_given(name), name)[used])
        found[name] = found[name]._replace(rows=found[name].rows & is_observed)
    return stray_cautions(found, len(formula.factors))


def _may_have_strays(name: str, inspection: Inspection) -> bool:
    """Whether to search a column: a sparse one only if an extreme is a missing-value code."""
    if name not in inspection.table.sparse_names:
        return True
    _, numbers = inspection.table.stored(name)
    return numbers.size > 0 and (numbers.max() in CODES or numbers.min() in CODES)


def _strays_within(
    expression: Expression, inspection: Inspection, result: Values, rows: RowFilter
) -> Iterator[tuple[str, Strays]]:
    """Yield the strays in an expression's columns, unless it caps them as pmin() and cut() do."""
    if isinstance(result, Labels):
        return
    for name, (series, reading) in zip(
        expression.columns, inspection.inputs[expression], strict=True
    ):
        strays = find_strays(series.to_numpy()[rows.used]) if reading.kind == "number" else None
        if strays and _reach_beyond_others(result, strays.rows):
            yield name, strays


def _reach_beyond_others(result: Floats, rows: Bools) -> bool:
    others = result[~rows]
    return bool(np.any((result[rows] < others.min(axis=0)) | (result[rows] > others.max(axis=0))))


def question_missing_words(inspection: Inspection) -> list[str]:
    """Name the words among numbers that were taken as gaps, but could as well mean zero."""
    names = list(inspection.converted.numbers)
    for expression, inputs in inspection.inputs.items():
        readings = zip(expression.columns, inputs, strict=True)
        names += [name for name, (_, reading) in readings if reading.kind == "number"]
    columns = {name: inspection.table.as_given(name) for name in names}
    found = [
        f"{word!r} in {counted(count, 'row')} of {name}"
        for name, column in columns.items()
        if not is_numeric(column)
        for word, count in words_for_missing(column, name).items()
    ]
    if not found:
        return []
    return [
        f"Among numbers, a word was taken as a missing value: {listing(found, 5)}. If it means "
        "zero, replace it with 0, and otherwise with NaN. C(...) makes it a level of a factor."
    ]
