"""What the plot of effects shows of each variable: the figures of `effects()`, along its values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Floats
from wmfstats._design.data.dates import in_days
from wmfstats._design.formula.terms import columns_behind
from wmfstats._effects.contrasts import Change, Contrasts, combinations
from wmfstats._effects.hypotheses import grid_of
from wmfstats._effects.rows import Rows
from wmfstats._effects.values import Variable, date_text
from wmfstats._effects.variables import Variables
from wmfstats._report.comparisons import WITH_OFFSET
from wmfstats._report.labels import Names
from wmfstats._report.validity import ALPHA
from wmfstats._result.records import FittedSelection
from wmfstats._tolerances import SETTLED
from wmfstats.errors import OptionError

N_POINTS = 100
MOST_SUBGROUPS = 9  # in one panel: two amounts, each at its quartiles
MOST_POOLED_NAMES = 3  # more are counted


class Series(NamedTuple):
    """A curve or a set of points."""

    subgroup: str  # "" unless the variable interacts
    figures: Floats  # equations × points × (estimate, lower, upper)
    is_bent: bool  # its points need several contrasts, as a spline's do


class Panel(NamedTuple):
    """All that is drawn for one variable."""

    label: str
    points: Any  # numbers or dates along the axis, or a list of the names of separate points
    series: list[Series]
    remark: str  # what a curve is compared with
    held: str  # the variables that make the subgroups
    n_subgroups: int  # of which `series` may have only the first


def value_texts(variable: Variable, values: list[Any]) -> list[str]:
    """Write amounts with three digits, or with as many more as keep them apart."""
    if variable.levels is not None or variable.is_date:
        return list(map(date_text, values))
    n_whole = len(f"{np.abs(values).min():.0f}")  # a year keeps its four
    for digits in range(min(max(3, n_whole), 15), 16):
        rounded = [float(f"{value:.{digits}g}") for value in values]
        if len(set(rounded)) == len(set(values)):
            break
    return [f"{value:.15g}" for value in rounded]


def subgroup_texts(values: dict[Variable, list[Any]]) -> list[str]:
    """Name each of the `combinations` of these values."""
    texts = [value_texts(variable, own) for variable, own in values.items()]
    return [", ".join(parts) for parts in itertools.product(*texts)]


def p_value_of(fitted: FittedSelection, rows: Rows, variable: Variable) -> float:
    """Return the joint p-value of the model's columns that depend on a variable, to rank it."""
    columns = fitted.estimates.columns[rows.following([variable.key])]
    return fitted.plain_inference.joint_p_value(columns.tolist())


def _pooled(texts: list[str], separator: str) -> str:
    if len(texts) <= MOST_POOLED_NAMES:
        return separator.join(texts)
    return f"{texts[0]} and {len(texts) - 1} more"


def _in_own_units(variables: Variables, variable: Variable) -> Variable:
    """Return the x of a term such as log(x), to draw against, if the range of x is known."""
    key, *others = columns_behind(variable.key) or (variable.key,)
    if key == variable.key or others or variable.levels is not None:
        return variable
    if not variables.design.encoder.factors[variable.key].row_wise or variable.is_binary:
        return variable
    return variable if variables[key].span is None else variables[key]


def drawn_variables(variables: Variables) -> list[Variable]:
    """Return the variables that get a panel.

    One whose effect the baseline hazards absorb gets none, if it defines the subgroups of other
    panels.
    """
    found = []
    for key in variables.keys:
        variable = _in_own_units(variables, variables[key])
        is_held = any(not variables.is_absorbed(own.key) for own in variables.partners(variable))
        if variables.is_in_strata(variable.key) and (own := variables.within_a_stratum(variable)):
            found.append(own)
        elif not (variables.is_absorbed(key) and is_held):
            found.append(variable)
    return found


def _held_values(variable: Variable) -> list[Any]:
    if variable.is_described or variable.span is None:
        return variable.subgroups()
    return list(np.linspace(*variable.span, 5)[1:-1])


def _compared(variable: Variable) -> tuple[Any, list[Any], str]:
    """Return the reference value, the values compared with it, and a curve's "against" text."""
    if variable.levels is not None or variable.is_binary:
        start, others = variable.ends()
        return start, [start, *others], ""
    if variable.dates is not None:
        start = variable.quartiles[1]
        return start, sorted({start, *grid_of(variable, N_POINTS)}), f"against {date_text(start)}"
    if variable.span is None:
        raise OptionError(f"The result does not hold the range of {variable.name}. Fit again.")
    if variable.is_coded and variable.observed is not None:
        start = variable.quartiles[1]
        grid = np.union1d(grid_of(variable, N_POINTS), start)
        return start, grid.tolist(), f"against {value_texts(variable, [start, *variable.span])[0]}"
    start = float(np.mean(variable.span if variable.observed is None else variable.observed))
    grid = np.union1d(np.linspace(*variable.span, N_POINTS), start)
    is_centred = abs(start) < SETTLED * np.ptp(variable.span)
    text = "0" if is_centred else value_texts(variable, [start, *variable.span])[0]
    remark = f"against {text}" if variable.observed is None else f"against the mean, {text}"
    return start, grid.tolist(), remark


def _along_axis(variable: Variable, values: list[Any]) -> tuple[Any, str]:
    """Return a curve's places, and any unit for its label. Dates keep their local time."""
    if not variable.is_date:
        return np.array(values), ""
    times = pd.Series(values)
    if times.dtype.kind == "m":
        return in_days(times), ", days"
    return times.dt.tz_localize(None).to_numpy(), ""


def _alike(labels: list[str], by_subgroup: Iterable[Floats]) -> Iterator[tuple[str, Floats]]:
    """Join the subgroups that the model does not tell apart, which would hide one another."""
    found: dict[bytes, tuple[list[str], Floats]] = {}
    for label, weights in zip(labels, by_subgroup, strict=True):
        key = (weights + 0.0).tobytes()  # −0.0 + 0.0 is 0.0
        found.setdefault(key, ([], weights))[0].append(label)
    for joined, weights in found.values():
        yield _pooled(joined, "; "), weights


def _series(contrasts: Contrasts, label: str, weights: Floats, is_curve: bool) -> Series:
    is_bent = is_curve and np.linalg.matrix_rank(weights[:, :-1]) > 1
    figures = contrasts.figures(weights, ALPHA, is_bent)[..., :3]
    is_reference = ~weights.any(axis=1)
    figures[:, is_reference] = figures[:, is_reference, :1]
    return Series(label, figures, bool(is_bent))


def panel_of(contrasts: Contrasts, variables: Variables, variable: Variable, names: Names) -> Panel:
    """Compute a variable's panel. Raise an `OptionError` if it cannot be set to other values."""
    is_in_strata = variables.is_in_strata(variable.key)
    is_confined = is_in_strata and variables.within_a_stratum(variable) is not None
    if variables.is_absorbed(variable.key) and not is_confined:
        raise OptionError("The baseline hazards absorb its effect.")
    start, ends, remark = _compared(variable)
    partners = variables.partners(variable)
    values = {own: _held_values(own) for own in partners}
    by_subgroup = (
        contrasts.of([Change(variable, start, end, at) for end in ends])
        for at in combinations(values)
    )
    subgroups = list(_alike(subgroup_texts(values), by_subgroup))
    points, unit = _along_axis(variable, ends)
    if not remark:  # the levels that the model does not tell from the reference share its point
        texts = np.array(value_texts(variable, ends), object)
        is_moved = np.any([weights.any(axis=1) for _, weights in subgroups], axis=0)
        points = [_pooled(list(texts[~is_moved]), ", "), *texts[is_moved]]
        shown = [0, *np.flatnonzero(is_moved)]
        subgroups = [(label, weights[shown]) for label, weights in subgroups]
    series = [_series(contrasts, *own, bool(remark)) for own in subgroups[:MOST_SUBGROUPS]]
    held = ", ".join(names.factor(own.key) for own in partners)
    label = names.factor(variable.key) + unit + WITH_OFFSET * variables.is_in_offset(variable.key)
    label += " (in its largest stratum)" * is_in_strata
    return Panel(label, points, series, remark, held, len(subgroups))
