"""Whether the status in `Surv` has other events than the one that is modelled.

One status that is no event is censoring. With two or more, some may be competing events.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from wmfstats._common import Bools, Floats, listing
from wmfstats._design.formula.expression import PLACEHOLDER, Expression
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.inputs import Input
from wmfstats._labels import as_level

MOST_ORDERED_CODES = 10  # with more values, the x in x > 1 is a measurement
_ORDERS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class SurvColumns(NamedTuple):
    """The data's columns behind the arguments of `Surv`."""

    times: list[str]
    status: list[str]  # without any that are also among `times`
    with_threshold: list[str]  # those that the status compares by < or >


def surv_columns(response: Factor | None) -> SurvColumns:
    """Return the columns in the order of the arguments; none if the response is no `Surv`."""
    if not (isinstance(response, Expression) and response.code.startswith("Surv(")):
        return SurvColumns([], [], [])
    call = ast.parse(response.code, mode="eval").body
    named = {keyword.arg: keyword.value for keyword in getattr(call, "keywords", ())}
    arguments = [*getattr(call, "args", ())]
    arguments += [named[name] for name in ("time", "time2", "event") if name in named]

    def columns_in(nodes: Iterable[ast.AST]) -> list[str]:
        places = (place for node in nodes for place in PLACEHOLDER.findall(ast.unparse(node)))
        return list(dict.fromkeys(response.columns[int(place)] for place in places))

    if len(arguments) < 2:
        return SurvColumns(columns_in(arguments), [], [])
    times = columns_in(arguments[:-1])
    status = [name for name in columns_in(arguments[-1:]) if name not in times]
    comparisons = (node for node in ast.walk(arguments[-1]) if isinstance(node, ast.Compare))
    thresholds = (node for node in comparisons if isinstance(node.ops[0], _ORDERS))
    return SurvColumns(times, status, columns_in(thresholds))


def _status_codes(
    response: Expression, inputs: Sequence[Input], used: Bools | slice
) -> dict[str, pd.Series]:
    """Return the status's columns, less dates and amounts such as the t in `dead & (t < 5)`."""
    columns = surv_columns(response)
    codes = {}
    for name, column in zip(response.columns, inputs, strict=True):
        if name not in columns.status or column.reading.kind == "time":
            continue
        values = column.copy_rows(used)
        could_be_amount = len(columns.status) > 1 or values.nunique() > MOST_ORDERED_CODES
        if not (could_be_amount and name in columns.with_threshold):
            codes[name] = values
    return codes


def censored_statuses(
    response: Factor, inputs: Mapping[Expression, Sequence[Input]], used: Bools | slice, y: Floats
) -> str:
    """Name the statuses that are never an event, as in "status = 0, 1", if there are several."""
    if not isinstance(response, Expression):
        return ""
    codes = pd.DataFrame(_status_codes(response, inputs[response], used))
    if codes.empty:
        return ""

    def written(rows: pd.DataFrame) -> set[str]:
        distinct = rows.drop_duplicates().itertuples(index=False)
        levels = ([None if pd.isna(code) else as_level(code) for code in row] for row in distinct)
        return {"/".join("blank" if own is None else repr(own) for own in row) for row in levels}

    never_events = sorted(written(codes[y == 0]) - written(codes[y > 0]))
    return f"{'/'.join(codes)} = {listing(never_events, 5)}" if len(never_events) > 1 else ""
