"""The functions that every formula can call, and what to write for those that it cannot."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from wmfstats._common import Bools, listing
from wmfstats._design.data.columns import are_words, read_labels, spells_a_number
from wmfstats._design.data.dates import as_numbers
from wmfstats._design.formula.remarks import CAUTION, NOTE, remark
from wmfstats._design.formula.transforms import TRANSFORMS, FactorTransform
from wmfstats._labels import Labels, as_level
from wmfstats._tolerances import WHOLE
from wmfstats.errors import FormulaError

_SPLINE = (
    "Penalised smooths are not supported. For a spline with fixed degrees of freedom, write "
    "ns(x, 4), rcs(x, 4) or bs(x, df=4)."
)
_RANDOM = (
    "Random effects are not supported. For errors that allow for clustered rows, write cluster(g) "
    "or pass groups=; in a Cox model, strata(g) gives each group its own baseline hazard."
)

REMEDIES = {
    **dict.fromkeys(["s", "pspline", "lo", "pb"], _SPLINE),
    **dict.fromkeys(["ti", "t2"], "For a smooth of two variables, write te(cr(x, 3), cr(z, 3))."),
    **dict.fromkeys(["frailty", "Error"], _RANDOM),
    "tt": (
        "For an effect that changes with time, split each row's follow-up into periods, and write "
        "Surv(start, stop, event) ~ x * C(period) + cluster(id). check_assumptions() tests "
        "whether an effect changes."
    ),
    "ridge": (
        "Write the columns as ordinary terms. penalty='adaptive_enet' adds a ridge penalty to the "
        "selection, and keep= holds a term in every model."
    ),
    "nsk": "ns(x, 4) gives the same natural splines, with other coefficients.",
    "pol": "Write poly(x, 2, raw=True).",
    "lsp": "For a linear spline with a knot at 50, write x + pmax(x - 50, 0).",
    "strat": "Write strata(g).",
    "catg": "Write C(g).",
    "scored": "Write C(g), or ordered(g).",
    "interaction": "Write a:b.",
    "Q": "Write the column's name in backticks.",
}
_LONGEST_SEQUENCE = 1_000_000
_CLOSE = 0.8  # difflib's usual 0.6 takes one real function for another


class UnlistedLevel(ValueError):
    """The marked `rows` have a level that levels= lacks."""

    rows: Bools


def _categorical(values: Any, contrast: Any = None, levels: Any = None) -> Labels:
    """patsy's C(): declare a factor, perhaps with a contrast and an order of its levels."""
    labels = values if isinstance(values, Labels) else read_labels(pd.Series(values), "the factor")
    if levels is not None:
        levels = list(dict.fromkeys(as_level(level) for level in levels))
        positions = labels.positions_in(levels)
        if -1 in positions:
            level = labels.levels[positions.index(-1)]
            error = UnlistedLevel(f"the level {level!r} is not in levels=")
            error.rows = (labels.recoded(positions, levels).codes < 0) & (labels.codes >= 0)
            raise error
        labels = replace(labels.recoded(positions, levels), ordered=True)
    contrast = labels.contrast if contrast is None else contrast
    return replace(labels, declared=True, contrast=contrast)


def _factor(values: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Labels:
    """R's factor(). Levels that are given the same label are merged."""
    found = _categorical(values, patsy.Poly if ordered else None, levels)
    if ordered and not found.ordered and are_words(found):
        remark(CAUTION, f"the order is taken to be {_order(found)}; levels= gives another")
    if labels is None:
        return found
    if levels is None or len(labels) != len(levels):
        raise ValueError("labels= needs levels=, with one level for each label")
    merged = list(dict.fromkeys(map(as_level, labels)))
    return found.recoded([merged.index(as_level(label)) for label in labels], merged)


def _order(labels: Labels) -> str:
    return listing(map(repr, labels.levels))


def _learn_ordered(values: Any, levels: Any = None, labels: Any = None) -> dict[str, Any]:
    """Return the levels and labels for R's ordered(). Refuse words in merely alphabetical order."""
    found = _categorical(values)
    if levels is None and not found.ordered and are_words(found):
        if list(found.levels) == sorted(found.levels, key=str):
            raise ValueError(
                f"{_order(found)} have no order. List them from lowest to highest, as in "
                "ordered(g, levels=['low', 'high'])"
            )
        remark(NOTE, f"the order is that of the categories: {_order(found)}")
    if levels is None and labels is not None:
        levels = sorted(found.levels, key=float) if _is_by_value(found) else found.levels
    given = {"levels": levels, "labels": labels}
    return {name: list(map(as_level, items)) for name, items in given.items() if items is not None}


def _is_by_value(labels: Labels) -> bool:
    """Whether these are numbers for which no other order was chosen."""
    return not labels.ordered and all(map(spells_a_number, labels.levels))


def _ordered(values: Any, levels: Any = None, labels: Any = None) -> Labels:
    found = _categorical(values)
    if levels is None and _is_by_value(found):
        levels = sorted(found.levels, key=float)
    return replace(_factor(found, levels, labels), ordered=True, contrast=patsy.Poly)


def _relevel(values: Any, ref: Any) -> Labels:
    """R's relevel(), except that `ref` is always a label: 2 is the level 2, and not the second."""
    return replace(_categorical(values), reference=as_level(ref))


def _identity(values: Any) -> Any:
    return values


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _combine(*values: Any) -> list[Any]:
    """R's c(), which joins single values and vectors into one vector."""
    combined: list[Any] = []
    for value in values:
        if np.ndim(value):
            combined.extend(value)
        else:
            combined.append(value)
    return combined


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    """R's ifelse(). It chooses among objects, so that a missing value beside text stays missing."""
    chosen = np.where(test, np.asarray(yes, dtype=object), np.asarray(no, dtype=object))
    return pd.Series(chosen).mask(np.asarray(pd.isna(test))).infer_objects()


def _parallel(strict: np.ufunc, lenient: np.ufunc, *columns: Any, na_rm: bool = False) -> Any:
    """R's pmin() or pmax(). The `lenient` function skips a missing value, and `strict` keeps it."""
    return reduce(lenient if na_rm else strict, columns)


def _present(values: Any) -> pd.Series:
    """Return the values that are not missing. Summaries always skip gaps, whatever `na.rm` says."""
    return pd.Series(values if np.ndim(values) == 1 else np.ravel(values)).dropna()


def _mean(x: Any, trim: float = 0.0, na_rm: bool = False) -> Any:
    ordered = _present(x).sort_values()
    cut = min(int(trim * ordered.size), (ordered.size - 1) // 2)
    return ordered.iloc[cut : ordered.size - cut].mean()


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Any:
    return np.quantile(_present(x), probs)


def _seq(start: float, to: float, by: float = 1.0, length_out: int | None = None) -> Any:
    """R's seq(), which includes its end."""
    length = int((to - start) / by + WHOLE) + 1 if length_out is None else length_out
    if length > _LONGEST_SEQUENCE:
        raise ValueError(f"seq() would make {length:,} numbers; give it a larger step")
    if length_out is not None:
        return np.linspace(start, to, length_out)
    return np.clip(start + by * np.arange(length), min(start, to), max(start, to))


def _cbind(*columns: Any) -> Any:
    return np.column_stack(np.broadcast_arrays(*map(as_numbers, columns)))


def _surv(time: Any, time2: Any = None, event: Any = None) -> Any:
    """R's Surv(time, event) or Surv(start, stop, event), as columns for the Cox family to read."""
    columns = [column for column in (time, time2, event) if column is not None]
    if len(columns) == 1:  # with times alone, every row has the event
        columns.append(1.0)
    *times, status = (np.asarray(column) for column in columns)
    if status.dtype.kind not in "biuf":
        raise ValueError(
            "its last part must be the event, as a number or a boolean; for an event in words, "
            "write status == 'dead'"
        )
    if all(column.dtype.kind == "m" for column in times):
        remark(NOTE, "time is counted in days")
        times = [column / np.timedelta64(1, "D") for column in times]
    if not all(column.dtype.kind in "biuf" for column in times):
        raise ValueError(
            "its times must be all numbers or all durations; for dates, subtract the date at "
            "which time starts, as in Surv(end - start, event)"
        )
    return _cbind(*times, status)


def _strata(*columns: Any) -> Labels:
    """One level for each combination of the columns' values."""
    factors = [_categorical(column) for column in columns]
    texts = [np.array([*map(str, f.levels), ""], dtype=object)[f.codes] for f in factors]
    joined = pd.Series(reduce(lambda left, right: left + ", " + right, texts))
    has_gap = np.any([factor.codes < 0 for factor in factors], axis=0)
    return _categorical(joined.mask(has_gap))


_FROM_NUMPY = ["log2", "log10", "log1p", "exp", "expm1", "sqrt", "sin", "cos", "tan", "floor"]
_CONTRASTS = ["Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix"]

FUNCTIONS: dict[str, Any] = {
    "np": np,
    "C": _categorical,
    "factor": _factor,
    "ordered": FactorTransform(_learn_ordered, _ordered),
    "relevel": _relevel,
    "I": _identity,
    "offset": _identity,
    "cbind": _cbind,
    "Surv": _surv,
    "strata": _strata,
    "cluster": _identity,
    "c": _combine,
    "seq": _seq,
    "NA": np.nan,
    "Inf": np.inf,
    "log": _log,
    "ceiling": np.ceil,
    "ifelse": _ifelse,
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    "mean": _mean,
    "quantile": _quantile,
    "median": lambda x, na_rm=False: _present(x).median(),
    "sd": lambda x, na_rm=False: _present(x).std(),
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{name: getattr(patsy, name) for name in _CONTRASTS},
    **TRANSFORMS,
}


def unavailable(name: str) -> FormulaError:
    """The error for a function in `REMEDIES`, or one of its variants such as frailty.gamma."""
    return FormulaError(f"{name}() is not available. {REMEDIES[name.partition('.')[0]]}")


def undefined(name: str, functions: Iterable[str]) -> FormulaError:
    """The error for an unknown function. It suggests another only for a likely typing error."""
    by_folded = {function.casefold(): function for function in functions}
    folded = name.casefold()
    nearest = [known for known in by_folded if sorted(known) == sorted(folded)]
    nearest += difflib.get_close_matches(folded, by_folded, n=1, cutoff=_CLOSE)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return FormulaError(
        f"The function {name!r} is not defined.{hint} Define or import it before the call."
    )
