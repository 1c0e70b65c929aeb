"""`WMFResult.effects`: from the caller's arguments to a frame."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import brief, check_choice, listing
from wmfstats._effects.averages import Averages, can_be_set, check_can_be_set
from wmfstats._effects.contrasts import FIGURES, Change, Contrasts, combinations
from wmfstats._effects.rows import check_can_be_set_together
from wmfstats._effects.support import EmptyCell, cell_cautions
from wmfstats._effects.values import Variable, date_text
from wmfstats._effects.variables import Variables
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

SCALES = ("model", "difference", "ratio")
MOST_SUBGROUPS = 1000
_OWN_HEADINGS = ("variable", "from", "to", *FIGURES)


@dataclass(frozen=True)
class EffectsRequest:
    """The arguments of `WMFResult.effects`."""

    variables: Any
    by: Any
    scale: str
    times: Any
    alpha: float


def _as_list(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _given(variables: Variables, argument: Any) -> dict[Variable, Any]:
    """Read a name, a list of names or a dict. None stands for a variable's usual values."""
    if isinstance(argument, Mapping):
        return {variables.named(name): values for name, values in argument.items()}
    return dict.fromkeys(map(variables.named, _as_list(argument)))


def _read_all(variable: Variable, values: Any) -> list[Any]:
    if not (found := [variable.read(value) for value in _as_list(values)]):
        raise OptionError(f"No value is given for {variable.name}. Give at least one.")
    return found


def read_ends(variable: Variable, values: Any) -> tuple[Any, list[Any]]:
    """Return the value to start from, and those to go to."""
    if values is None:
        return variable.ends()
    is_ordered = isinstance(values, tuple | list | np.ndarray | pd.Series | pd.Index)
    if not is_ordered or len(pair := _as_list(values)) != 2:
        raise OptionError(
            f"{brief(values)} is not valid for {variable.name}. Give (from, to), where to may be "
            "a list."
        )
    return variable.read(pair[0]), _read_all(variable, pair[1])


def _with_effect(variables: Variables, variable: Variable, values: Any, scale: str) -> Variable:
    """Return the variable, or raise if the model has no effect of it to show.

    If it is in the strata and no values are given, it is confined to one stratum where it varies.
    """
    key = variable.key
    if variables.is_in_strata(key):
        within = variables.within_a_stratum(variable) if values is None else None
        if within or scale != "model" or (values is not None and variables.has(key)):
            return within or variable
    elif not variables.has(key):
        raise OptionError(
            f"{variable.name} is not in the selected model, which so has no estimate of its "
            "effect. For one, fit again with its term in keep= or exposure=."
        )
    if variables.is_absorbed(key):
        remedy = (
            "Take it out of strata(), or use it in by=. scale='difference' compares the strata's "
            "risks."
            if variables.is_in_strata(key)
            else "It is constant within strata or periods. Use it in by=."
        )
        raise OptionError(
            f"The baseline hazards absorb the effect of {variable.name}, so it has no hazard "
            f"ratio. {remedy}"
        )
    return variable


def _subgroups(variable: Variable, given: dict[Variable, Any]) -> dict[Variable, list[Any]]:
    """Return the values at which each other variable is held: the given or the usual ones."""
    held = {
        own: own.subgroups() if values is None else _read_all(own, values)
        for own, values in given.items()
        if own.key != variable.key
    }
    check_can_be_set_together([variable.key, *(own.key for own in held)])
    if np.prod([float(len(values)) for values in held.values()]) > MOST_SUBGROUPS:
        raise OptionError(
            f"The effect of {variable.name} would have more than {MOST_SUBGROUPS:,} subgroups, by "
            f"{listing(own.name for own in held)}. Name fewer in by=."
        )
    return held


def extrapolations(variable: Variable, values: list[Any]) -> Iterator[str]:
    """Caution against values that lie outside the fitted rows' range."""
    span: Any = variable.span if variable.dates is None else variable.dates.agg(["min", "max"])
    if span is None:
        return
    low, high = span
    text = date_text if variable.is_date else "{:g}".format
    if outside := [text(value) for value in values if not low <= value <= high]:
        yield (
            f"{variable.name} = {listing(outside, 4)} is outside the fitted rows' range, "
            f"{text(low)} to {text(high)}. The effect there is an extrapolation."
        )


def _empty_cells(
    contrasts: Contrasts, variables: Variables, change: Change, is_linear: bool
) -> list[EmptyCell]:
    """Find the combinations of levels that a change needs and no fitted row has."""
    points = change.points()
    keys = [change.variable.key] if is_linear else list(points[0])
    if found := contrasts.support.empty_cells(points, keys):
        return found
    for point in points:
        cell = {key: value for key, value in point.items() if variables[key].is_discrete}
        if len(cell) > 1 and (rows := variables.rows_at(cell)) is not None and not rows.any():
            text = ", ".join(f"{key} = {value}" for key, value in cell.items())
            found.append(EmptyCell(f"({text})", is_fatal=False))
    return found


def _without_pooled(contrasts: Contrasts, changes: list[Change]) -> list[Change]:
    """Leave out the levels whose contrast with the reference is zero in every subgroup."""
    pairs = zip(changes, contrasts.of(changes), strict=True)
    distinct = {change.end for change, contrast in pairs if contrast.any()}
    return [change for change in changes if change.end in distinct] or changes


def _rows(
    contrasts: Contrasts, averages: Averages | None, changes: list[Change], request: EffectsRequest
) -> Iterator[tuple[Change, dict[str, Any]]]:
    """Yield each change with its outcome and its figures."""
    if averages is None:
        figures = contrasts.figures(contrasts.of(changes), request.alpha)
        outcomes = [equation.keys for equation in contrasts.model.equations()]
    else:
        figures = averages.figures(changes, request.scale == "ratio", request.alpha)
        outcomes = averages.outcomes(len(figures))
    for change, by_outcome in zip(changes, figures.swapaxes(0, 1), strict=True):
        for outcome, own in zip(outcomes, by_outcome, strict=True):
            yield change, outcome | dict(zip(FIGURES, own, strict=True))


def _as_frame(found: list[tuple[Change, dict[str, Any]]]) -> pd.DataFrame:
    changes = [change for change, _ in found]
    results = pd.DataFrame([result for _, result in found], columns=None if found else FIGURES)
    columns: dict[str, list[Any]] = {
        "variable": [change.variable.name for change in changes],
        "from": [change.start for change in changes],
        "to": [change.end for change in changes],
    }
    for key in dict.fromkeys(key for change in changes for key in change.held):
        is_taken = str(key) in (*_OWN_HEADINGS, *results.columns)
        heading = f"by {key}" if is_taken else str(key)
        columns[heading] = [change.held.get(key, np.nan) for change in changes]
    return pd.concat([pd.DataFrame(columns), results], axis=1)


def effects_frame(
    fitted: FittedSelection, request: EffectsRequest
) -> tuple[pd.DataFrame, list[str]]:
    """Return the effects, and the cautions that merit a warning."""
    check_choice("scale", request.scale, SCALES)
    if request.times is not None and request.scale == "model":
        raise OptionError(
            "times= is for a Cox model's scale='difference' or 'ratio'. Add that, or leave it out."
        )
    design = fitted.model.design
    contrasts = Contrasts(fitted.inference, design)
    variables = Variables(design, contrasts.columns)
    averages = None if request.scale == "model" else Averages(contrasts, request.times)
    is_linear = averages is None or averages.is_linear(request.scale == "ratio")
    if request.variables is None:
        wanted: dict[Variable, Any] = dict.fromkeys(variables.all(within_strata=True))
    else:
        wanted = _given(variables, request.variables)
    by = None if request.by is None else _given(variables, request.by)
    if by and len(wanted) == 1 and (both := wanted.keys() & by.keys()):
        raise OptionError(
            f"{both.pop().name} cannot both change and be held by by=. Leave it out of by=. For "
            "its effect in one part of its range, give (from, to)."
        )

    found: list[tuple[Change, dict[str, Any]]] = []
    empty_cells: list[EmptyCell] = []
    cautions: list[str] = []
    for named, values in wanted.items():
        variable = _with_effect(variables, named, values, request.scale)
        start, ends = read_ends(variable, values)
        partners = variables.partners(variable)
        usual = [own for own in partners if is_linear or can_be_set(variables, own)]
        held = _subgroups(variable, dict.fromkeys(usual) if by is None else by)
        for own in () if is_linear else (variable, *held):
            check_can_be_set(variables, own)
        changes = [Change(variable, start, end, at) for at in combinations(held) for end in ends]
        if values is None and variable.levels and not variables.is_in_strata(variable.key):
            changes = _without_pooled(contrasts, changes)
        found += _rows(contrasts, averages, changes, request)
        empty_cells += [
            cell for own in changes for cell in _empty_cells(contrasts, variables, own, is_linear)
        ]
        for own, used in {variable: [start, *ends], **held}.items():
            cautions += extrapolations(own, used)
        if not is_linear or set(partners) - held.keys():
            cautions += contrasts.rows.subjects.cautions()
    if request.times is not None:
        cautions += fitted.model.risk_cautions()
    return _as_frame(found), list(dict.fromkeys([*cell_cautions(empty_cells), *cautions]))
