"""Escaping all the text of a frame, and of the options that pandas' writers take with it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

Escape = Callable[[str], str]

GIVING_HEADINGS = ("header", "headers", "index_label")
KEYED_BY_HEADING = ("formatters", "col_space")


def _escaped(value: Any, escape: Escape) -> Any:
    if isinstance(value, tuple):  # a label of several levels
        return tuple(_escaped(part, escape) for part in value)
    return escape(value) if isinstance(value, str) else value


def escaped_labels(labels: pd.Index, escape: Escape) -> pd.Index:
    names = [_escaped(name, escape) for name in labels.names]
    return labels.map(lambda label: _escaped(label, escape)).set_names(names)


def escaped_frame(frame: pd.DataFrame, escape: Escape) -> pd.DataFrame:
    """Escape the text in the cells, the headings and the index."""
    frame = frame.copy()
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(k, frame.iloc[:, k].map(lambda cell: _escaped(cell, escape)))
    frame.index = escaped_labels(frame.index, escape)
    frame.columns = escaped_labels(frame.columns, escape)
    return frame


def escaped_options(options: dict[str, Any], escape: Escape) -> dict[str, Any]:
    """Escape the headings that the options give, and those by which they name a column."""
    changed = dict(options)
    for name, value in options.items():
        if name in KEYED_BY_HEADING and isinstance(value, Mapping):
            changed[name] = {_escaped(key, escape): item for key, item in value.items()}
        elif name in GIVING_HEADINGS and pd.api.types.is_list_like(value):
            changed[name] = [_escaped(heading, escape) for heading in value]
        elif name == "index_label":
            changed[name] = _escaped(value, escape)
    return changed
