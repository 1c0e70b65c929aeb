"""Selecting a table's columns by a list makes its hidden columns visible."""

from __future__ import annotations

from typing import Any

import pandas as pd

HIDDEN = "hidden_columns"  # the key in a table's attrs for the columns that are not written


def unhidden_if_picked(part: Any, columns: Any) -> Any:
    """Return a part of a table, with nothing hidden if `columns` is a list and not a mask."""
    is_list = isinstance(part, pd.DataFrame) and pd.api.types.is_list_like(columns)
    is_mask = isinstance(columns, pd.DataFrame) or (
        is_list and pd.api.types.infer_dtype(columns) == "boolean"
    )
    if is_list and not is_mask:
        part.attrs = {**part.attrs, HIDDEN: []}
    return part


class PickingIndexer:
    """A table's `loc` or `iloc`, which unhides the columns that it is given in a list."""

    def __init__(self, indexer: Any) -> None:
        self._indexer = indexer

    def __getitem__(self, key: Any) -> Any:
        part = self._indexer[key]
        return (
            unhidden_if_picked(part, key[1]) if isinstance(key, tuple) and len(key) == 2 else part
        )

    def __setitem__(self, key: Any, value: Any) -> None:
        self._indexer[key] = value

    def __call__(self, axis: Any = None) -> Any:
        return self._indexer(axis)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._indexer, name)
