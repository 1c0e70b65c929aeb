"""The selected model term by term, as a paper presents it: levels, steps and joint tests."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, brief, check_choice, did_you_mean
from wmfstats._design import Design
from wmfstats._design.formula.terms import columns_behind
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

STEPS = ("auto", "unit", "sd", "iqr")
COMFORTABLE_SPREAD = (0.1, 100.0)  # a column with such an SD is reported for each unit


def _is_amount(fitted: FittedSelection, column: int, values: Floats) -> bool:
    """Whether a step means anything: the column is a term of its own, and no indicator."""
    design = fitted.design
    parts = design.encoder.specs_for([design.columns[column]])[0]
    is_alone = np.count_nonzero(design.term_of_column == design.term_of_column[column]) == 1
    is_number = all(isinstance(pick, int) for _, pick in parts)
    return bool(parts and is_alone and is_number and not np.isin(values, (0.0, 1.0)).all())


def _step(values: Floats, how: Any) -> tuple[float, str]:
    """Return the step that `how` asks for in this column, and its label."""
    if not isinstance(how, str):
        if not (isinstance(how, Real) and math.isfinite(how) and how != 0):
            raise OptionError(f"per={brief(how)} is not valid. Give a number, 'sd' or 'iqr'.")
        return float(how), f"per {float(how):g}"
    check_choice("per", how, STEPS)
    spread = float(values.std(ddof=1))
    if how == "iqr" and (width := float(np.ptp(np.quantile(values, [0.25, 0.75])))):
        return width, f"per IQR ({width:.3g})"
    if how in ("sd", "iqr"):  # a column that is mostly one value has no IQR
        return spread, f"per SD ({spread:.3g})"
    if how == "auto" and not COMFORTABLE_SPREAD[0] <= spread < COMFORTABLE_SPREAD[1]:
        return _step(values, 10.0 ** math.floor(math.log10(spread)))
    return 1.0, ""


def steps(fitted: FittedSelection, per: Any) -> dict[int, tuple[float, str]]:
    """Return, by selected design column, the step that its effect is given for, and its label."""
    design = fitted.model.design
    by_name = per if isinstance(per, Mapping) else {}
    refuse_unknown_terms(design, by_name, "per")
    found = {}
    columns = fitted.estimates.columns
    for column, values in zip(columns.tolist(), design.take(columns).T, strict=True):
        name = design.columns[column]
        is_scaled = name in by_name or _is_amount(fitted, column, values)
        how = by_name.get(name, "auto") if isinstance(per, Mapping) else per
        found[column] = _step(values, how) if is_scaled else (1.0, "")
    return found


def refuse_unknown_terms(design: Design, names: Iterable[object], argument: str) -> None:
    behind = (name for factor in design.encoder.factors for name in columns_behind(factor))
    known = {*design.terms, *design.columns, *design.set_aside, *behind}
    for name in names:
        if name not in known:
            raise OptionError(
                f"{argument} names {name!r}, which is no term.{did_you_mean(name, known)}"
            )


def scaled(frame: pd.DataFrame, step: Floats) -> pd.DataFrame:
    """Return the `coef` and its bounds for these steps, from a table of coefficients."""
    values = frame[["coef", "ci_lower", "ci_upper"]].to_numpy() * step[:, None]
    values[:, 1:].sort(axis=1)
    return pd.DataFrame(values, frame.index, ["coef", "ci_lower", "ci_upper"])


def levels_of(design: Design, term: int) -> list[tuple[str, int | None, Bools | None]] | None:
    """Return each level of a factor, its design column if it has one, and its rows if known.

    Return None for any other term, and for contrasts that are not indicators.
    """
    columns = np.flatnonzero(design.term_of_column == term)
    specs = design.encoder.specs_for([design.columns[j] for j in columns])
    picks = [np.asarray(spec[0][1]) for spec in specs if len(spec) == 1]
    if len(picks) < len(specs) or not all(p.ndim and p.sum() == 1 == (p != 0).sum() for p in picks):
        return None
    levels = design.encoder.factors[specs[0][0][0]].levels or ()
    column_of = {int(pick.argmax()): int(j) for pick, j in zip(picks, columns, strict=True)}
    x = design.take(columns) > 0
    rows: dict[int, Any] = dict(zip(column_of, x.T, strict=True))
    if len(uncoded := set(range(len(levels))) - set(rows)) == 1:
        rows[uncoded.pop()] = ~x.any(axis=1)
    return [(str(level), column_of.get(k), rows.get(k)) for k, level in enumerate(levels)]


def is_spline(design: Design, term: int) -> bool:
    """Whether the term is a basis of several columns, whose single coefficients say little."""
    columns = np.flatnonzero(design.term_of_column == term)
    specs = design.encoder.specs_for([design.columns[j] for j in columns])
    return columns.size > 1 and all(isinstance(pick, int) for spec in specs for _, pick in spec)
