"""The caller's data, whatever library holds it, as named columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, counted, did_you_mean, listing
from wmfstats._design.data.files import (
    frame_in_native_order,
    in_native_order,
    is_sas_zero,
    sas_zeros_in,
)
from wmfstats._design.data.vectors import (
    as_column,
    as_series,
    frame_from_arrow,
    library,
    without_arrow,
)
from wmfstats.errors import DataError

BLOCK_CELLS = 1_000_000  # bounds every temporary copy of many columns


class DataTable:
    """Read-only access by name to the columns of a frame, and to vectors added beside them."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self.frame = frame_in_native_order(_as_frame(data, argument))
        self.index: pd.Index = self.frame.index
        self.n_rows = len(self.index)
        self.given_index = self.index  # the caller's, before any row is repeated
        self.given_rows: Ints | None = None  # each row's position there, never decreasing
        # If rows of weight 0 were taken out, this marks the others among all the repeated rows.
        self.has_weight: Bools | None = None
        self.names = [str(label) for label in self.frame.columns.tolist()]
        self.positions = {name: j for j, name in enumerate(self.names)}
        self.added: dict[str, pd.Series] = {}
        # Under imputation, the frame's gaps are filled. These are such columns as they were given.
        self.unfilled: dict[str, pd.Series] = {}
        self.sas_zeros: set[str] = set()  # the columns read so far in which SAS's zero became 0
        # The last block read, since the inspection and the fill often ask for the same one.
        self._cached_positions: list[int] = []
        self._cached_block: Floats = np.empty((0, 0))

    def with_frame(self, frame: pd.DataFrame) -> DataTable:
        """A table of the same rows, with other values."""
        table = DataTable(frame, self.argument)
        table.given_index = self.given_index
        table.given_rows = self.given_rows
        table.has_weight = self.has_weight
        table.sas_zeros = set(self.sas_zeros)
        return table

    def repeated(self, counts: Ints) -> DataTable:
        """Return a table with each row `counts` times. `vector` still takes the caller's length."""
        rows = np.arange(self.n_rows).repeat(counts)
        table = self.with_frame(self.frame.take(rows))
        table.given_rows = rows if self.given_rows is None else self.given_rows[rows]
        return table

    def only_weighted(self, has_weight: Bools) -> DataTable:
        """A table of the marked rows, which remembers where the others were."""
        table = self.repeated(has_weight.astype(np.int64))
        table.has_weight = has_weight
        return table

    @property
    def n_weightless(self) -> int:
        return 0 if self.has_weight is None else len(self.has_weight) - self.n_rows

    @property
    def row_numbers(self) -> Ints:
        """Each row's position, when the rows of weight 0 are counted too."""
        return np.arange(self.n_rows) if self.has_weight is None else self.has_weight.nonzero()[0]

    @cached_property
    def each_once(self) -> Ints | slice:
        """An index of one copy of each row that was given."""
        if self.given_rows is None:
            return slice(None)
        first_copies = np.flatnonzero(np.diff(self.given_rows, prepend=-1))
        return first_copies if first_copies.size < self.n_rows else slice(None)

    @property
    def has_repeats(self) -> bool:
        return not isinstance(self.each_once, slice)

    def __contains__(self, name: object) -> bool:
        return name in self.positions or name in self.added

    def column(self, name: str) -> pd.Series:
        if name in self.added:
            return self.added[name]
        return self._with_true_zeros(without_arrow(self.frame.iloc[:, self.positions[name]]), name)

    def _with_true_zeros(self, series: pd.Series, name: str) -> pd.Series:
        zeros = sas_zeros_in(series)
        if zeros is None:
            return series
        self.sas_zeros.add(name)
        return series.mask(zeros, 0.0)

    def as_given(self, name: str) -> pd.Series:
        """The column with its gaps, even if they have been filled."""
        return self.unfilled[name] if name in self.unfilled else self.column(name)

    @cached_property
    def _dtypes(self) -> list[Any]:
        return self.frame.dtypes.tolist()

    def plain_numeric_names(self) -> set[str]:
        """The columns that can be read many at a time, with no look at their values."""
        return {name for name, t in zip(self.names, self._dtypes, strict=True) if t.kind in "fiu"}

    @cached_property
    def sparse_names(self) -> set[str]:
        """The numeric columns that pandas stores without their zeros."""
        pairs = zip(self.names, self._dtypes, strict=True)
        return {
            name
            for name, dtype in pairs
            if isinstance(dtype, pd.SparseDtype)
            and dtype.kind in "fiub"
            and dtype.fill_value is not pd.NA
            and dtype.fill_value == 0
        }

    def stored(self, name: str) -> tuple[Ints, Floats]:
        """The rows and the values that a sparse column stores."""
        values = self._array(self.positions[name])
        return values.sp_index.to_int_index().indices, values.sp_values.astype(np.float64)

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[slice, Floats]]:
        """Plain numeric columns, a bounded number at a time: a slice of `names`, and its values.

        The blocks may be views of the caller's data.
        """
        step = max(1, BLOCK_CELLS // max(1, self.n_rows))
        for start in range(0, len(names), step):
            part = slice(start, start + step)
            wanted = [self.positions[name] for name in names[part]]
            if wanted != self._cached_positions:
                block = self._block(wanted)
                zeros = is_sas_zero(block)
                with_zeros = np.flatnonzero(zeros.any(axis=0)).tolist()
                self.sas_zeros.update(names[start + j] for j in with_zeros)
                self._cached_block = np.where(zeros, 0.0, block) if zeros.any() else block
                self._cached_positions = wanted
            yield part, self._cached_block

    def _block(self, positions: list[int]) -> Floats:
        """The rows × these columns as floats, by whichever way is quickest."""
        are_numpy = (isinstance(self._dtypes[j], np.dtype) for j in positions)
        if len(positions) > 200 or not all(are_numpy):
            return np.array([self._numbers(j) for j in positions], dtype=np.float64).T
        first = positions[0]
        last = positions[-1]
        if positions == list(range(first, last + 1)):
            return self.frame.iloc[:, first : last + 1].to_numpy(dtype=np.float64)
        return self.frame.take(positions, axis=1).to_numpy(dtype=np.float64)

    def _array(self, position: int) -> Any:
        """A column's values as pandas stores them, which must not be written to."""
        # pd.read_csv stores each column apart, and on thousands of those the public ways are
        # five times slower than this private accessor.
        try:
            return self.frame._get_column_array(position)
        except (AttributeError, TypeError):  # pandas has removed or changed it
            return self.frame.iloc[:, position].array

    def _numbers(self, position: int) -> Any:
        values = self._array(position)
        if isinstance(values, np.ndarray):
            return values
        return values.to_numpy(dtype=np.float64, na_value=np.nan)

    def refuse_repeated_names(self, among: Sequence[str] | None = None) -> None:
        """Raise if two columns share a name, or share one of the names in `among`."""
        if len(self.positions) == len(self.names):
            return
        counts = Counter(self.names)
        repeated = [name for name in (counts if among is None else among) if counts[name] > 1]
        if repeated:
            raise DataError(
                f"{self.argument} has more than one column named {listing(map(repr, repeated))}. "
                "Rename or drop the repeats."
            )

    def named_column(self, argument: str, value: Any) -> str | None:
        """The column that an argument names, or None where it is not a name."""
        if value is None or not pd.api.types.is_scalar(value):
            return None
        if str(value) not in self.positions:
            raise DataError(
                f"{argument}={value!r} is not a column of {self.argument}."
                f"{did_you_mean(value, self.names)} Give a column name, or one value for each row."
            )
        return str(value)

    def vector(self, what: str, values: Any) -> pd.Series:
        """Return an argument from outside the frame as a Series with a value for each row.

        Its length and any index must be those of the caller's data.
        """
        series = self._with_true_zeros(in_native_order(as_series(values, what)), what)
        if len(series) != len(self.given_index):
            raise DataError(
                f"{what} has {counted(len(series), 'value')} and {self.argument} has "
                f"{counted(len(self.given_index), 'row')}. Give one value for each row."
            )
        # Matching by label is wrong after reset_index, and by position after sorting: never guess.
        is_labelled = isinstance(values, pd.Series | pd.DataFrame)
        if is_labelled and not in_native_order(values.index).equals(self.given_index):
            raise DataError(
                f"The index of {what} differs from that of {self.argument}. Match the rows by "
                f"label with .loc[{self.argument}.index], or by position with .to_numpy()."
            )
        if self.given_rows is None:
            return series
        return series.take(self.given_rows).reset_index(drop=True)


def _as_frame(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if library(data) == "polars" and hasattr(data, "get_columns"):
        return _from_columns({column.name: column for column in data.get_columns()}, argument)
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return frame_from_arrow(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_columns({name: data[name] for name in data.dtype.names}, argument)
    if isinstance(data, Mapping):
        return _from_columns(data, argument)
    remedy = ""
    if isinstance(data, pd.Series):
        remedy = " For one row of a frame, write frame.iloc[[i]]."
    elif hasattr(data, "collect"):
        remedy = " Call .collect() on it first."
    raise DataError(
        f"{argument} must be a pandas or Polars DataFrame, an Arrow table or a dict of columns, "
        f"not {type(data).__name__}.{remedy}"
    )


def _from_columns(given: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    """A frame from a mapping of names to vectors, or of names to the values of one row."""
    if all(pd.api.types.is_scalar(values) for values in given.values()):
        given = {name: [value] for name, value in given.items()}
    columns = {name: as_column(values, f"Column {name!r}") for name, values in given.items()}
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        sizes = listing(f"{name!r} has {length}" for length, name in lengths.items())
        raise DataError(f"The columns of {argument} must have one length, but {sizes}.")
    indexes = [values.index for values in given.values() if isinstance(values, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise DataError(
            f"The Series in {argument} have different indexes. Match them by label with "
            f"pd.DataFrame({argument}), or by position with .to_numpy() on each."
        )
    frame = pd.DataFrame(columns, copy=False)
    return frame.set_axis(indexes[0]) if indexes else frame
