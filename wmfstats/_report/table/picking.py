"""Recording that the caller has picked a table's columns, so that all of them are written."""

from __future__ import annotations

from typing import Any

import pandas as pd

PICKED = "picked"  # the key in a table's attrs


def marked_if_picked(part: Any, columns: Any) -> Any:
    """Return a part of a table, marked if `columns` lists its columns. A mask or slice does not."""
    is_list = isinstance(part, pd.DataFrame) and pd.api.types.is_list_like(columns)
    is_mask = isinstance(columns, pd.DataFrame) or (
        is_list and pd.api.types.infer_dtype(columns) == "boolean"
    )
    if is_list and not is_mask:
        part.attrs = {**part.attrs, PICKED: True}
    return part


class PickingIndexer:
    """A table's `loc` or `iloc`, which marks a pick of columns."""

    def __init__(self, indexer: Any) -> None:
        self._indexer = indexer

    def __getitem__(self, key: Any) -> Any:
        part = self._indexer[key]
        return marked_if_picked(part, key[1]) if isinstance(key, tuple) and len(key) == 2 else part

    def __setitem__(self, key: Any, value: Any) -> None:
        self._indexer[key] = value

    def __call__(self, axis: Any = None) -> Any:
        return self._indexer(axis)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._indexer, name)
