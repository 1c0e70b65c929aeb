"""Convert NumPy, Polars and Arrow vectors to pandas, keeping level order, time zones and nulls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wmfstats.errors import DataError


def library(value: Any) -> str:
    """The package that defines a value's type, found without importing it."""
    return type(value).__module__.partition(".")[0]


def as_series(values: Any, what: str) -> pd.Series:
    """A vector as a Series indexed by position."""
    if library(values) == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library(values) == "pyarrow" and hasattr(values, "type"):
        return from_arrow(values)
    if library(values) == "polars" and getattr(values, "width", 0) == 1:
        return _from_polars(values.to_series())
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, np.ndarray):
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    is_vector = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
    if not is_vector or isinstance(values, str | bytes | set | frozenset | Mapping):
        raise DataError(f"{what} must be a one-dimensional array, with one value for each row.")
    return without_arrow(pd.Series(values).reset_index(drop=True))


def as_column(values: Any, what: str) -> Any:
    """As `as_series`, but numbers stay arrays: a Series for each of thousands is slow."""
    if library(values) == "polars" and hasattr(values, "dtype") and values.dtype.is_float():
        values = values.to_numpy()
    is_ready = type(values) is np.ndarray and values.ndim == 1 and values.dtype.isnative
    return values if is_ready and values.dtype.kind in "fiu" else as_series(values, what)


def without_arrow(series: pd.Series) -> pd.Series:
    """Read a pandas column that Arrow stores as Arrow's own column would be read."""
    if not isinstance(series.dtype, pd.ArrowDtype):
        return series
    return from_arrow(series.array.__arrow_array__()).set_axis(series.index)


def _objects(items: list[Any]) -> pd.Series:
    """A Series with one item in each row, even where the items are lists."""
    return pd.Series(np.fromiter(items, object, len(items)), dtype=object)


def _from_polars(column: Any) -> pd.Series:
    dtype = column.dtype
    kind = type(dtype).__name__
    if kind == "Enum":
        levels = dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    if kind == "Categorical":  # its levels are in order of appearance, which nobody chose
        return _objects(column.to_list()).astype("category")
    # NumPy would round large whole numbers beside a null, and spread a struct over columns.
    could_round = dtype.is_integer() and (column.null_count() > 0 or kind.endswith("128"))
    if dtype.is_nested() or kind == "Null" or could_round:
        return _objects(column.to_list())
    series = pd.Series(column.to_numpy())
    zone = getattr(dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def from_arrow(column: Any, has_chosen_levels: bool = False) -> pd.Series:
    """Return an Arrow array as a Series.

    A dictionary keeps the order of its levels only if it is ordered, or if `has_chosen_levels`.
    """
    import pyarrow as pa

    if not pa.types.is_dictionary(column.type):
        try:
            series = column.to_pandas(date_as_object=False, integer_object_nulls=True)
        except (pa.ArrowException, ValueError):  # a type that pandas lacks
            series = _objects(column.to_pylist())
        return series.astype("category") if has_chosen_levels else series
    values = _objects(column.to_pylist())
    if not (column.type.ordered or has_chosen_levels):
        return values.astype("category")
    chunks = getattr(column, "chunks", [column])
    levels = dict.fromkeys(level for chunk in chunks for level in chunk.dictionary.to_pylist())
    levels.pop(None, None)
    return pd.Series(pd.Categorical(values, list(levels), ordered=column.type.ordered))


def frame_from_arrow(table: Any) -> pd.DataFrame:
    """An Arrow table, with the categories and the index that pandas or Polars recorded in it."""
    recorded = table.schema.pandas_metadata or {}
    categories = {
        column["field_name"]
        for column in recorded.get("columns", ())
        if column["pandas_type"] == "categorical"
    }
    columns = {}
    for j, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
        is_enum = any(key.startswith(b"_PL_ENUM") for key in field.metadata or ())
        series = from_arrow(column, is_enum or field.name in categories)
        columns[j] = series.cat.as_ordered() if is_enum else series
    frame = pd.DataFrame(columns, copy=False).set_axis(table.column_names, axis=1)
    return _with_recorded_index(frame, recorded.get("index_columns", ()))


def _with_recorded_index(frame: pd.DataFrame, stored: Any) -> pd.DataFrame:
    """Restore the index, which pandas records as the names of columns or as a range."""
    names = [name for name in stored if isinstance(name, str) and name in frame]
    if names:
        frame = frame.set_index(names)
        return frame.rename_axis([None if n.startswith("__index_level_") else n for n in names])
    for span in (entry for entry in stored if isinstance(entry, dict)):
        index = pd.RangeIndex(span["start"], span["stop"], span["step"], name=span["name"])
        if len(index) == len(frame):
            return frame.set_axis(index)
    return frame
