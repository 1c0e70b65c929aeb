"""The functions that every formula can call."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from wmfstats._design.data.columns import read_labels
from wmfstats._design.formula.transforms import TRANSFORMS
from wmfstats._labels import Labels, as_level


def _categorical(values: Any, contrast: Any = None, levels: Any = None) -> Labels:
    labels = values if isinstance(values, Labels) else read_labels(pd.Series(values), "the factor")
    if levels is not None:
        levels = list(dict.fromkeys(as_level(level) for level in levels))
        positions = labels.positions_in(levels)
        if -1 in positions:
            raise ValueError(f"the level {labels.levels[positions.index(-1)]!r} is not in levels=")
        labels = labels.recoded(positions, levels)
    contrast = labels.contrast if contrast is None else contrast
    return replace(labels, declared=True, contrast=contrast)


def _factor(values: Any, levels: Any = None) -> Labels:
    return _categorical(values, levels=levels)


def _relevel(values: Any, ref: Any) -> Labels:
    return replace(_categorical(values), reference=as_level(ref))


def _identity(values: Any) -> Any:
    return values


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _cbind(*columns: Any) -> Any:
    return np.column_stack(np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in columns)))


_FROM_NUMPY = ["log2", "log10", "log1p", "exp", "expm1", "sqrt", "sin", "cos", "tan", "floor"]
_CONTRASTS = ["Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix"]

FUNCTIONS: dict[str, Any] = {
    "np": np,
    "C": _categorical,
    "factor": _factor,
    "relevel": _relevel,
    "I": _identity,
    "offset": _identity,
    "cbind": _cbind,
    "c": lambda *values: list(values),
    "log": _log,
    "ceiling": np.ceil,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "mean": np.mean,
    "median": np.median,
    "sd": lambda values: np.std(values, ddof=1),
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{name: getattr(patsy, name) for name in _CONTRASTS},
    **TRANSFORMS,
}

R_ONLY = {
    "ns": "For a natural spline, write cr(x, df=4, constraints='center').",
    "s": "For a spline with fixed degrees of freedom, write bs(x, df=4).",
    "ordered": "For polynomial contrasts, write C(g, Poly).",
    "cut": "Write pd.cut(x, [...]) with the limits of the intervals.",
    "interaction": "Write a:b.",
    "Q": "Write the column's name in backticks.",
}
