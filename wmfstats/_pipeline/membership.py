"""Read `validate(by=)`: the subgroup of each fitted row, and of each held-out one."""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints, brief, counted, did_you_mean
from wmfstats._design import Design
from wmfstats._design.data.columns import is_numeric, read_labels, read_numbers
from wmfstats._design.data.counts import REPEATED_NOTE
from wmfstats._design.data.table import DataTable
from wmfstats._design.data.vectors import as_series
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.ingredients import groups_key
from wmfstats._design.matrix.inputs import match_levels
from wmfstats._effects.rows import sources
from wmfstats._effects.values import QUARTILES
from wmfstats._effects.variables import Variables
from wmfstats._labels import Labels, Values
from wmfstats._prediction.metrics import Membership
from wmfstats.errors import DataError, OptionError

MOST_VALUES = 10  # that a number may have, and still give a subgroup for each


def _refuse_several(by: Any, n_rows: int) -> None:
    """Refuse a list of names, or a table. A list as long as the rows holds their labels."""
    are_names = isinstance(by, list | tuple) and all(isinstance(own, str) for own in by)
    is_table = len(getattr(by, "shape", ())) == 2 and by.shape[1] > 1
    if is_table or (are_names and len(set(by)) == len(by) < n_rows):
        raise OptionError(
            "by takes one variable: a name, or a value for each row. To cross two, give "
            "by=data['a'].astype(str) + ', ' + data['b'].astype(str)."
        )


def _name(by: Any) -> str:
    name = by if isinstance(by, str) else getattr(by, "name", None)
    return name if isinstance(name, str) and name else "subgroup"


def _read(series: pd.Series, name: str) -> Values:
    is_amount = is_numeric(series) and series.dtype.kind != "b"
    return read_numbers(series, name) if is_amount else read_labels(series, name)


def _of_formula(design: Design, name: str) -> tuple[Factor, Values]:
    """Return a variable and its fitted values. An imputed one is missing: it saw the response."""
    if groups := (design.ingredients or {}).get(groups_key(name)):
        return name, Labels(groups.numbers.astype(np.int64), groups.levels or ())
    remedy = "For any other subgroups, give by= an array with a value for each row."
    try:
        variable = Variables(design, []).named(name)
    except OptionError as error:
        raise OptionError(f"by={error} {remedy}") from None
    values = variable.by_row
    if values is None:
        raise OptionError(f"The fit has not kept the values of {name} as subgroups. {remedy}")
    incomplete = design.imputations.incomplete
    if incomplete is None:
        return variable.key, values
    is_source = np.isin(incomplete.names, list(sources(variable.key)))
    was_imputed = np.isnan(incomplete.values[:, is_source]).any(axis=1)
    if isinstance(values, Labels):
        return variable.key, Labels(np.where(was_imputed, -1, values.codes), values.levels)
    return variable.key, np.where(was_imputed, np.nan, values)


def _places_in(design: Design, by: Any, n_values: int) -> Ints:
    """Find the fitted rows in an array for the rows given, or for the rows used."""
    n_used = design.y.size
    places: Ints | None = None
    if n_values == n_used:
        places = np.arange(n_used)
    elif n_values == design.history.rows_given:
        places = design.positions
    # freq_weights repeats rows, and only their labels then tell which were given.
    labels = design.index
    is_counted = any(REPEATED_NOTE in note for note in design.history.notes)
    is_labelled = isinstance(by, pd.Series | pd.DataFrame)
    if places is not None and (by.index[places].equals(labels) if is_labelled else not is_counted):
        return places
    if is_labelled and by.index.is_unique and (is_counted or not labels.is_unique):
        found = by.index.get_indexer(labels)
        if found[0] >= 0 and (np.diff(found) >= 0).all():
            return found
    if is_counted:
        raise DataError(
            "Under freq_weights, by must be a Series with the data's index, in the data's order. "
            "If that index repeats a label, fit again after reset_index()."
        )
    if places is None:
        raise DataError(
            f"by has {counted(n_values, 'value')}, but the data have "
            f"{counted(design.history.rows_given, 'row')}. Give one value for each row."
        )
    raise DataError(
        "by's index differs from the data's, or is in another order. Give one value for each row, "
        "as a Series with the data's index or as an array in the data's order."
    )


def _in_quarters(values: Floats, breaks: Floats) -> Labels:
    ends = [f"{end:.10g}" for end in breaks]
    middle = [f"({low}, {high}]" for low, high in pairwise(ends)]
    codes = np.where(np.isnan(values), -1, np.searchsorted(breaks, values))
    return Labels(codes, (f"up to {ends[0]}", *middle, f"over {ends[-1]}"))


def _as_labels(values: Values, name: str) -> Labels:
    return values if isinstance(values, Labels) else read_labels(pd.Series(values), name)


def _membership(name: str, held_out: Values, fitted: Values | None, n_fitted: int) -> Membership:
    notes = []
    if not (isinstance(held_out, Labels) or isinstance(fitted, Labels)):
        known = held_out[~np.isnan(held_out)]
        if np.unique(known).size > MOST_VALUES:
            breaks = np.unique(np.quantile(known, QUARTILES, method="lower"))
            held_out = _in_quarters(held_out, breaks)
            fitted = None if fitted is None else _in_quarters(fitted, breaks)
            notes.append(
                f"{name} is cut at its quartiles. For other subgroups, give by= their labels."
            )
    labels = _as_labels(held_out, name)
    if (labels.codes < 0).all():
        raise DataError(f"{name} is missing in every row, so there are no subgroups. Check by=.")
    if n_missing := int(np.count_nonzero(labels.codes < 0)):
        notes.append(f"{name} is missing in {counted(n_missing, 'row')}, which no subgroup has.")
    if fitted is None:
        codes = np.full(n_fitted, -1)
        notes.append("The subgroups' apparent figures are blank: they need a formula's variable.")
    else:
        codes = match_levels(_as_labels(fitted, name), labels.levels, name, strict=False)
    return Membership(name, labels.levels, codes, labels.codes, tuple(notes))


def of_fitted_rows(design: Design, by: Any) -> Membership:
    """Read `by` for outer folds, whose cases are the fit's rows."""
    _refuse_several(by, design.y.size)
    name = _name(by)
    if isinstance(by, str):
        _, values = _of_formula(design, by)
    else:
        series = as_series(by, "by")
        values = _read(series, name)[_places_in(design, by, len(series))]
    return _membership(name, values, values, design.y.size)


def of_new_rows(design: Design, by: Any, table: DataTable, cases: Ints) -> Membership:
    """Read `by` for new rows. `cases` has the position in `table` of each that is judged."""
    _refuse_several(by, table.n_rows)
    name = _name(by)
    key = fitted = None
    if not isinstance(by, str):
        values = _read(table.vector("by", by), name)
        return _membership(name, values[cases], None, design.y.size)
    with suppress(OptionError):
        key, fitted = _of_formula(design, by)
    if by in table:
        table.refuse_repeated_names(among=[by])
        values = _read(table.column(by), name)
    elif key is not None:
        values = design.encoder.values(key, table, strict=False)
    else:
        raise DataError(
            f"by={brief(by)} is not a column of newdata.{did_you_mean(by, table.names)} Give a "
            "column's name, or one value for each row."
        )
    return _membership(name, values[cases], fitted, design.y.size)
