"""Python values as plain data: dict with str keys, list, scalars, bytes and numeric arrays.

Anything else is a dict with a "type". Saved results hold this form, so add types and change none.
"""

from __future__ import annotations

import datetime
import importlib
import pickle
import sys
from collections.abc import Callable
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd


def to_plain(value: Any) -> Any:
    """Return a copy of `value` as plain data. What cannot be copied has the type "lost"."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return float(value) if value.dtype.kind == "f" else value.item()
    if kind is list:
        return [to_plain(item) for item in value]
    if kind is np.ndarray and value.dtype.kind in "biuf":
        return value.copy()
    tag, contents = _tagged(value) or _by_name(value) or _pickled(value)
    return {"type": tag, "value": contents}


def from_plain(plain: Any) -> Any:
    """The value that `to_plain` copied. Raises LookupError for one that was lost."""
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if isinstance(plain, dict):
        return _READERS[plain["type"]](plain["value"])
    return plain.copy() if isinstance(plain, np.ndarray) else plain


def _tagged(value: Any) -> tuple[str, Any] | None:
    """The type and the plain contents of a container, time or decimal; None for anything else."""
    kind = type(value)
    if kind in (tuple, set):
        return kind.__name__, to_plain(list(value))
    if kind is dict:
        return "dict", [to_plain([key, item]) for key, item in value.items()]
    if kind is np.ndarray and value.dtype.kind in "UO":
        return "array", to_plain(value.tolist())
    if kind is pd.Series:
        return "series", [index_to_plain(pd.Index(value.array)), index_to_plain(value.index)]
    if value is pd.NA or value is pd.NaT:
        return "missing", str(value)
    if isinstance(value, datetime.datetime | datetime.timedelta | pd.Period):
        return "time", index_to_plain(pd.Index([value]))
    if kind in (datetime.date, Decimal):
        return kind.__name__.lower(), str(value)
    if kind is pd.Interval:
        return "interval", to_plain([value.left, value.right, value.closed])
    return None


def _by_name(value: Any) -> tuple[str, Any] | None:
    """Where to import a module or a library's function from; None if it cannot be imported."""
    if isinstance(value, ModuleType):
        return "import", [value.__name__, ""]
    name = getattr(value, "__name__", None)
    # A ufunc does not always say where it lives.
    homes = ["numpy", "scipy.special"] if isinstance(value, np.ufunc) else []
    for home in [*homes, getattr(value, "__module__", None)]:
        module = sys.modules.get(str(home)) if home != "__main__" else None
        if isinstance(name, str) and getattr(module, name, None) is value:
            return "import", [home, name]
    return None


def _pickled(value: Any) -> tuple[str, Any]:
    """The last resort, as for a function that the caller defined."""
    import cloudpickle

    try:
        return "pickle", cloudpickle.dumps(value, protocol=4)
    except Exception as error:  # an object's own code decides what pickling raises
        return "lost", f"it could not be saved ({error})"


def _imported(where: list[str]) -> Any:
    module = importlib.import_module(where[0])
    return getattr(module, where[1]) if where[1] else module


def _lost(reason: str) -> Any:
    raise LookupError(reason)


_READERS: dict[str, Callable[[Any], Any]] = {
    "tuple": lambda items: tuple(from_plain(items)),
    "set": lambda items: set(from_plain(items)),
    "dict": lambda pairs: dict(from_plain(pairs)),
    "array": lambda items: np.array(from_plain(items), dtype=object),
    "series": lambda parts: pd.Series(index_from_plain(parts[0]).array, index_from_plain(parts[1])),
    "missing": lambda text: pd.NaT if text == "NaT" else pd.NA,
    "time": lambda index: index_from_plain(index)[0],
    "date": datetime.date.fromisoformat,
    "decimal": Decimal,
    "interval": lambda parts: pd.Interval(*from_plain(parts)),
    "import": _imported,
    "pickle": pickle.loads,
    "lost": _lost,
}


def index_to_plain(index: pd.Index) -> dict[str, Any]:
    """Return a pandas index of any kind as plain data, which `index_from_plain` reads."""
    return {"names": to_plain(list(index.names)), **_index_contents(index)}


def _index_contents(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "values": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        levels = [index_to_plain(level) for level in index.levels]
        return {"kind": "multi", "levels": levels, "values": [np.array(c) for c in index.codes]}
    if isinstance(index, pd.CategoricalIndex):
        order = {"levels": index_to_plain(index.categories), "ordered": bool(index.ordered)}
        return {"kind": "category", "values": np.array(index.codes), **order}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "values": index.asi8.copy(), "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        family = "datetime64" if index.dtype.kind == "M" else "timedelta64"
        dtype = f"{family}[{index.unit}]"
        zone = zone_name(getattr(index, "tz", None))
        return {"kind": "time", "values": index.asi8.copy(), "dtype": dtype, "zone": zone}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return {"kind": "numbers", "values": np.array(index)}
    return {"kind": "labels", "values": to_plain(index.tolist()), "dtype": str(index.dtype)}


def zone_name(zone: Any) -> str | None:
    """A name for a time zone that pandas can read back."""
    if zone is None:
        return None
    offset = zone.utcoffset(None)
    if offset is not None:  # a fixed offset, with no daylight saving
        return str(datetime.timezone(offset))
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    # A zone without a name is kept as UTC, which leaves the instants as they are.
    return name or getattr(zone, "_filename", "UTC").rpartition("zoneinfo/")[2]


def index_from_plain(plain: dict[str, Any]) -> pd.Index:
    return _bare_index(plain).set_names(from_plain(plain["names"]))


def _bare_index(plain: dict[str, Any]) -> pd.Index:
    """The index without its names."""
    kind = plain["kind"]
    values = from_plain(plain["values"])
    if kind == "range":
        return pd.RangeIndex(*values)
    if kind == "multi":
        return pd.MultiIndex([index_from_plain(level) for level in plain["levels"]], values)
    if kind == "category":
        levels = index_from_plain(plain["levels"])
        return pd.CategoricalIndex(pd.Categorical.from_codes(values, levels, plain["ordered"]))
    if kind == "period":
        dtype = pd.api.types.pandas_dtype(plain["dtype"])
        return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=dtype))
    if kind == "time":
        times = pd.Index(values.view(plain["dtype"]))
        return times.tz_localize("UTC").tz_convert(plain["zone"]) if plain["zone"] else times
    if kind == "numbers":
        return pd.Index(values)
    labels = pd.Index(values, dtype=object, tupleize_cols=False)
    try:
        return labels.astype(plain["dtype"])
    except (TypeError, ValueError, ImportError):  # a dtype that this installation lacks
        return labels


def is_lost(plain: Any) -> bool:
    """Whether some part of a value could not be copied."""
    if isinstance(plain, dict):
        return plain.get("type") == "lost" or is_lost(plain.get("value"))
    return isinstance(plain, list) and any(map(is_lost, plain))
