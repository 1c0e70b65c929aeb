"""Columns that have one value or are blank, as a checkbox on a form is.

Their complete rows are all alike, so dropping the others gains nothing. Only the caller knows
whether a blank means "no".
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress

import numpy as np

from wmfstats._common import listing
from wmfstats._design.data.columns import quoted, read_column
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.inputs import rows_lost_to_gaps
from wmfstats._design.matrix.inspection import Inspection
from wmfstats._labels import Labels, Level, as_level
from wmfstats.errors import DataError

TICKED_OR_BLANK = "one value or blank"  # the reason, as the summary gives it


def settle_checkboxes(inspection: Inspection, formula: Formula) -> list[str]:
    """Set aside the predictors that have one value or are blank, and return cautions.

    An expression of one such column alone cannot vary, and is added to the inspection's problems.
    """
    with_gaps = {*inspection.gaps, *inspection.table.unfilled} - inspection.problems.keys()
    with_gaps -= _varying([name for name in inspection.plain if name in with_gaps], inspection)
    ticks = {
        name: tick for name in with_gaps if (tick := _only_value(inspection, name)) is not None
    }
    if not ticks:
        return []
    cautions = []
    expressions = [factor for factor in formula.factors if isinstance(factor, Expression)]
    for factor in [formula.response, *formula.strata, *expressions]:
        own = {name: ticks[name] for name in columns_behind(factor) if name in ticks}
        if not own or _reads_blanks(inspection, factor):
            continue
        if len(columns_behind(factor)) == 1 and factor not in formula.strata:
            inspection.problems[next(iter(own))] = f"{_advice(own)} As it is, {factor} cannot vary."
        else:
            cautions.append(f"{_advice(own)} As it is, {factor} takes a blank as missing.")
    bare = [name for name in formula.factors if isinstance(name, str) and name in ticks]
    bare = [name for name in bare if name not in inspection.problems]
    inspection.set_aside_whole(bare, TICKED_OR_BLANK)
    in_use = {name for expression in expressions for name in expression.reads_gaps_of}
    if unused := {name: ticks[name] for name in bare if name not in in_use}:
        cautions.append(f"{_advice(unused)} Such a column is set aside, and costs no rows.")
    return cautions


def _varying(names: list[str], inspection: Inspection) -> set[str]:
    """The plain numeric columns that have several values, found many at a time."""
    varying: set[str] = set()
    for part, block in inspection.table.blocks(names):
        varies = np.fmin.reduce(block) < np.fmax.reduce(block)
        varying.update(compress(names[part], varies))
    return varying


def _only_value(inspection: Inspection, name: str) -> Level | None:
    """The value of a column that has just one."""
    try:
        values = read_column(inspection.table.as_given(name), name)
    except DataError:  # dates, or text that only a term makes usable
        return None
    if isinstance(values, Labels):
        return values.levels[0] if len(values.levels) == 1 else None
    present = values[~np.isnan(values)]
    return as_level(present[0]) if present.size and (present == present[0]).all() else None


def _reads_blanks(inspection: Inspection, factor: Factor) -> bool:
    """Whether a factor has its own value for a blank, as `x.notna()` has."""
    if not isinstance(factor, Expression):
        return False
    if factor.reads_gaps_of:
        return True
    inputs = inspection.inputs[factor]
    if len(inputs) < len(factor.columns) or inspection.table.unfilled.keys() & factor.columns:
        return False
    return not rows_lost_to_gaps(factor, inputs, inspection.variables).any()


def _advice(ticks: Mapping[str, Level]) -> str:
    columns = listing(f"{quoted(name)} is {tick!r} or blank" for name, tick in ticks.items())
    example = quoted(next(iter(ticks)))
    return f"{columns}, like a checkbox. If a blank means no, write {example}.notna() in its place."
