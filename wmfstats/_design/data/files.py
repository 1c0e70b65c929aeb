"""Undo what a file format leaves in a frame: another byte order, and SAS's zeros."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools

# pd.read_sas gives a transport file's 0 as the smallest number of IBM's floating point, 5.4e-79.
SAS_ZERO = 16.0**-65
SAS_ZERO_NOTE = "5.4e-79, which is how pandas reads SAS's zero, was taken as 0 in"
_WRITTEN_ERROR = 1e-6  # relative, after the frame has been through a text file
SAS_ZERO_LIMITS = (SAS_ZERO * (1 - _WRITTEN_ERROR), SAS_ZERO * (1 + _WRITTEN_ERROR))


def is_sas_zero(numbers: Any) -> Bools:
    return (numbers > SAS_ZERO_LIMITS[0]) & (numbers < SAS_ZERO_LIMITS[1])


def sas_zeros_in(series: pd.Series) -> Bools | None:
    """Mark the rows of a column of floats that hold SAS's zero; None if there are none."""
    if series.dtype.kind != "f" or isinstance(series.dtype, pd.SparseDtype):
        return None
    marked = is_sas_zero(series.to_numpy(dtype=np.float64, na_value=np.nan))
    return marked if marked.any() else None


def _is_swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def in_native_order(vector: Any) -> Any:
    """A Series or an Index in this machine's byte order, without which pandas cannot take rows."""
    return vector.astype(vector.dtype.newbyteorder("=")) if _is_swapped(vector.dtype) else vector


def frame_in_native_order(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame itself, or a new one if it has the byte order of a FITS or netCDF file."""
    if _is_swapped(frame.index.dtype):
        frame = frame.set_axis(in_native_order(frame.index))
    if not any(map(_is_swapped, set(frame.dtypes.tolist()))):
        return frame
    columns = {j: in_native_order(column) for j, (_, column) in enumerate(frame.items())}
    return pd.DataFrame(columns, copy=False).set_axis(frame.columns, axis=1)
