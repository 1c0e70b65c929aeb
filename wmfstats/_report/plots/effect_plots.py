"""Each variable's fitted curve, and the profile of ordered columns."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wmfstats._common import Floats
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import columns_behind
from wmfstats._report.effects import Block, lines_of
from wmfstats._report.labels import Names
from wmfstats._report.plots.style import (
    BLUE,
    GREY,
    LINE_COLOURS,
    label_ratios,
    legend_above,
    named_legend,
    plain,
    wrapped,
    wrapped_apart,
)
from wmfstats._report.steps import Steps
from wmfstats._report.validity import on_intervals
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError

ALPHA = 0.05
MOST_PANELS = 12
N_POINTS = 100
CHARACTERS_ACROSS = 28  # that fit under a panel


def _columns_by_variable(fitted: FittedSelection) -> dict[str, list[int]]:
    """Group the selected columns by their one variable, so that x and I(x^2) make one curve."""
    design = fitted.design
    found: dict[str, list[int]] = {}
    for column in fitted.estimates.columns[int(design.has_intercept) :].tolist():
        (spec,) = design.encoder.specs_for([design.columns[column]])
        variables = {name for factor, _ in spec for name in columns_behind(factor)}
        is_curve = len(variables) == 1 and all(isinstance(pick, int) for _, pick in spec)
        found.setdefault(
            variables.pop() if is_curve else design.terms[design.term_of_column[column]], []
        ).append(column)
    return found


class Panel(NamedTuple):
    label: str
    points: Any  # numbers along the axis, or the names of separate points
    contrasts: Floats  # points × the panel's columns: what each point is compared by


def _curve(names: Names, name: str, columns: list[int]) -> Panel | None:
    """Return a variable's curve against its mean effect, if the columns are functions of one."""
    design = names.design
    column_names = [design.columns[j] for j in columns]
    x = design.take(np.array(columns))
    is_plain = column_names == [name]
    span = (x.min(), x.max()) if is_plain else design.encoder.ranges.get(name)
    if span is None:
        return None
    grid = np.linspace(span[0], span[1], N_POINTS)
    with suppress(DataError):  # a term that depends on the other rows has no curve
        table = DataTable({name: grid})
        on_grid = grid[:, None] if is_plain else design.encoder.matrix(table, column_names)
        return Panel(names.variable(name), grid, on_grid - x.mean(axis=0))
    return None


def _panel(names: Names, name: str, columns: list[int]) -> Panel | None:
    """Return what to draw; None for a basis that is no single curve, as in an interaction."""
    terms = names.terms
    term = int(names.design.term_of_column[columns[0]])
    label = names.term(term)
    is_factor = terms.levels(term) is not None
    values = np.unique(terms.values(columns[0]))
    if (
        len(columns) == 1
        and values.size == 2
        and not is_factor
        and not names.within_term(columns[0])
    ):
        return Panel(label, [f"{value:g}" for value in values], (values - values[0])[:, None])
    if not is_factor and (curve := _curve(names, name, columns)):
        return curve
    if terms.bases(term):
        return None
    steps = Steps(terms, "auto")
    lines = lines_of(Block(term, name, label, columns, None), names)
    sizes = np.array([steps.of(column).size for column in columns])
    contrasts = np.array([[line.column == column for column in columns] for line in lines]) * sizes
    label = ", ".join(filter(None, [label, steps.of(columns[0]).label]))
    return Panel(label, [line.label for line in lines], contrasts)


def _effect(fitted: FittedSelection, ax: Axes, panel: Panel, columns: list[int]) -> None:
    _, points, contrasts = panel
    inference = fitted.inference
    estimates = inference.model.estimates
    equations = fitted.model.equations()
    width = len(equations)
    is_ratio = fitted.family.ratio_name is not None
    for k, equation in enumerate(equations):
        at = equation.positions[np.searchsorted(estimates.columns, columns)]
        bounds = inference.contrast_bounds(np.array(columns), at, contrasts, ALPHA)
        curves = np.vstack([contrasts @ estimates.params[at], bounds])
        centre, lower, upper = np.exp(curves.clip(-200, 200)) if is_ratio else curves
        label = plain(", ".join(map(str, equation.keys.values())))
        style: dict[str, Any] = {"color": LINE_COLOURS[k % len(LINE_COLOURS)]}
        if isinstance(points, list):
            places = np.arange(len(points)) + 0.5 * (k - (width - 1) / 2) / width
            ax.plot(places, centre, "o", label=label, **style)
            ax.vlines(places, lower, upper, **style)
            is_crowded = len(points) * max(map(len, points)) > CHARACTERS_ACROSS
            ax.set_xticks(range(len(points)), map(plain, points), rotation=90 * is_crowded)
            ax.set_xlim(-0.5, len(points) - 0.5)
        else:
            ax.plot(points, centre, label=label, **style)
            ax.fill_between(points, lower, upper, alpha=0.2, linewidth=0, **style)
    ax.axhline(float(is_ratio), color=GREY, linewidth=1, zorder=0)
    ax.set_xlabel(wrapped(panel.label))
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
    if is_ratio:
        ax.set_yscale("log")
        label_ratios(ax.yaxis)


def _title(fitted: FittedSelection, names: Names, shown: list[Panel], n_selected: int) -> str:
    response = plain(names.response_label(fitted))
    if not n_selected:
        return f"{response}: no column was selected"
    lines = [f"{response}, with 95% intervals{on_intervals(fitted)}"]
    is_wald = [np.count_nonzero(panel.contrasts, axis=1).max() > 1 for panel in shown]
    if fitted.inference.is_profiled:
        lines.append("profile likelihood" + ", but Wald's for splines" * any(is_wald))
    if not all(isinstance(panel.points, list) for panel in shown):
        lines.append("curves are against their mean effect")
    if len(shown) < n_selected:
        lines.append(f"{len(shown)} of {n_selected} are drawn; table() has the rest")
    return "\n".join(lines)


def effects(fitted: FittedSelection, names: Names) -> Figure:
    """Draw a panel for each variable: against its mean effect, or against the reference level."""
    groups = _columns_by_variable(fitted)
    ranked = sorted(groups, key=lambda name: fitted.plain_inference.joint_p_value(groups[name]))
    panels = {name: _panel(names, name, groups[name]) for name in ranked[:MOST_PANELS]}
    shown = {name: panel for name in groups if (panel := panels.get(name))}
    n_rows = max(1, math.ceil(len(shown) / 3))
    n_columns = int(np.clip(len(shown), 1, 3))
    size = (1.85 * n_columns + 1.65, 1.9 * n_rows + 0.8)  # from one column of a journal to two
    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, layout="constrained"
    )
    for name, ax in zip(shown, axes.flat, strict=False):
        _effect(fitted, ax, shown[name], groups[name])
    for ax in axes.flat[len(shown) :]:
        ax.set_axis_off()
    if shown and len(fitted.model.equations()) > 1:
        marks = list(axes[0, 0].lines[: len(fitted.model.equations())])
        texts = [str(mark.get_label()) for mark in marks]
        named_legend(figure, marks, texts, loc="outside lower center", ncols=3)
    title = _title(fitted, names, list(shown.values()), len(groups))
    figure.suptitle(title, fontsize="medium", wrap=True)
    figure.supylabel(fitted.family.ratio_name or "effect", fontsize="medium")
    return figure


def profile(fitted: FittedSelection, ax: Axes, names: Names) -> None:
    """Draw the coefficients along the ordered columns, with each boundary's range shaded."""
    columns, boundary_ranges = fitted.model.profile()
    frame = fitted.inference.coefficient_table(ALPHA).reindex(columns, fill_value=0.0)
    edges = np.arange(columns.size + 1) - 0.5
    ax.stairs(
        frame["ci_upper"],
        edges,
        baseline=frame["ci_lower"].to_numpy(),
        fill=True,
        color=BLUE,
        alpha=0.25,
        label=f"95% interval, {'allowing for' if fitted.inference.shares else 'given'} the runs",
    )
    ax.stairs(frame["coef"], edges, baseline=None, color=BLUE, linewidth=2)
    label: str | None = "boundary in 90% of resamples"
    for low, high in boundary_ranges:
        ax.axvspan(low - 0.3, high + 0.3, color=GREY, alpha=0.4, linewidth=0, zorder=0, label=label)
        label = None  # once is enough for the legend
    ticks = np.unique(np.linspace(0, columns.size - 1, min(columns.size, 8)).round().astype(int))
    texts = wrapped_apart(map(names.by_name, columns[ticks]), 2, 16)
    is_crowded = ticks.size * max(map(len, texts)) > 2 * CHARACTERS_ACROSS
    ax.set_xticks(ticks, texts, rotation=90 * is_crowded)
    ax.set(xlabel="column, in the formula's order", ylabel="coefficient")
    ax.spines[["top", "right"]].set_visible(False)
    legend_above(ax, ax.get_legend_handles_labels()[0])
