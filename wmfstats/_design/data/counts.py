"""Frequency weights: a table of counts stands for each of its rows repeated that often."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._design.data.columns import read_numbers
from wmfstats._design.data.table import DataTable
from wmfstats._families.response import is_fraction
from wmfstats.errors import DataError

# What a fit holds for each row, roughly: five columns of data took 630 bytes in all.
COPIES_OF_A_COLUMN = 4
BYTES_PER_ROW = 400

REPEATED_NOTE = "rows given was repeated as often as"  # by which a design is known to have counts


def whole_counts(counts: Floats, n_columns: int) -> Ints:
    """Check the counts, and that so many rows fit in memory. A missing count becomes 0."""
    counts = np.nan_to_num(counts)
    wrong = counts[(counts < 0) | is_fraction(counts)]
    if wrong.size:
        raise DataError(
            f"freq_weights must be counts of rows, but holds {wrong[0]:g}. Give whole numbers that "
            "are not negative, or use sampling_weights=, or for precisions use weights=."
        )
    total = float(counts.sum())
    check_memory(
        total * (BYTES_PER_ROW + 8 * COPIES_OF_A_COLUMN * n_columns),
        f"The {total:,.0f} rows that freq_weights counts",
        "For two classes write cbind(successes, failures) ~ ... instead; otherwise use fewer rows",
    )
    return counts.round().astype(np.int64)


def table_of(
    data: Any, freq_weights: Any, weights: Any = None, sampling_weights: Any = None
) -> DataTable:
    """Return the data with each row repeated by its count, and without the rows of weight 0.

    So a bad value in a row with a count or a weight of 0 is never read.
    """
    table = DataTable(data)
    table.refuse_repeated_names()
    if freq_weights is not None:
        counts = _numbers(table, "freq_weights", freq_weights)
        if counts.size and (counts == 0).all():
            raise DataError("freq_weights is 0 in every row. Give the number of cases in each.")
        # A row without a count stays once, so that it is reported when it is dropped.
        table = table.repeated(whole_counts(counts, len(table.names)) + np.isnan(counts))
    for argument, given in (("weights", weights), ("sampling_weights", sampling_weights)):
        if given is not None:
            has_weight = _numbers(table, argument, given) != 0
            table = table if has_weight.all() else table.only_weighted(has_weight)
    return table


def without_absent_rows(
    newdata: Any, offset: Any, columns: Iterable[str | None]
) -> tuple[Any, Any]:
    """New rows and their offset, less those with a 0 in these columns of counts or weights."""
    table = DataTable(newdata, "newdata")
    is_present = np.ones(table.n_rows, dtype=bool)
    for name in columns:
        if name is not None and name in table:
            is_present &= read_numbers(table.column(name), name) != 0
    if offset is not None and table.named_column("offset", offset) is None:
        offset = table.vector("offset", offset)[is_present].to_numpy()
    return table.frame[is_present], offset


def _numbers(table: DataTable, argument: str, given: Any) -> Floats:
    name = table.named_column(argument, given)
    series = table.vector(argument, given) if name is None else table.column(name)
    return read_numbers(series, name or argument)
