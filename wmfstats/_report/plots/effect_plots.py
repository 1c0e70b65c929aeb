"""The plot of effects: a panel for each variable, with a curve for each subgroup."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wmfstats._common import Floats
from wmfstats._effects.contrasts import Contrasts
from wmfstats._effects.variables import Variables
from wmfstats._report.labels import Names
from wmfstats._report.plots.effect_panels import Panel, drawn_variables, p_value_of, panel_of
from wmfstats._report.plots.style import (
    GREY,
    INCHES_PER_LINE,
    LINE_COLOURS,
    label_ratios,
    line_style,
    most_breaks,
    named_legend,
    within_reach,
    wrapped,
    wrapped_apart,
)
from wmfstats._report.validity import on_intervals, shrinkage
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

MOST_VARIABLES = 12
CHARACTERS_ACROSS = 28  # that fit under a panel
POINTS_ACROSS = 12  # points whose vertical names fit in a third of the page
LINES_ACROSS = 9  # of upright text
MOST_DATES = 6  # that fit under a panel
FEW_NAMES = 4  # up to this many subgroups, each legend entry may take two lines
INCHES_PER_CHARACTER = 0.065
MARKERS = "os^Dv<>PX"  # by subgroup


class _Cell(NamedTuple):
    """One subplot. A panel with subgroups takes a subplot for each equation."""

    panel: Panel
    label: str
    held: str  # the title of its legend
    equations: list[int]


def _point_names(panel: Panel) -> tuple[list[str], bool]:
    """Return the tick labels of a panel's points, and whether they must be set vertically."""
    count = len(panel.points)
    if count * max(map(len, panel.points)) <= CHARACTERS_ACROSS or count == 2:
        return wrapped_apart(panel.points, 4, CHARACTERS_ACROSS // count), False
    return wrapped_apart(panel.points, min(max(LINES_ACROSS // count, 1), 3)), True


def _subgroup_names(cell: _Cell) -> tuple[str, list[str]]:
    """Return the legend's title and its entries."""
    panel = cell.panel
    count = len(panel.series)
    title = cell.held
    if count < panel.n_subgroups:
        title += f"\n({count} of {panel.n_subgroups} subgroups)"
    labels = [series.subgroup for series in panel.series]
    return title, wrapped_apart(labels, 2 if count <= FEW_NAMES else 1)


def _legend_columns(texts: list[str]) -> int:
    return min(len(texts), max(CHARACTERS_ACROSS // (max(map(len, texts)) + 6), 1))


def _height(cell: _Cell) -> float:
    """Return the inches that a panel needs, so that its text does not squeeze it."""
    panel = cell.panel
    n_lines = most_breaks([cell.label]) + bool(panel.remark)
    upright = 0.0
    if isinstance(panel.points, list):
        texts, is_upright = _point_names(panel)
        longest = max(len(line) for text in texts for line in text.split("\n"))
        upright = INCHES_PER_CHARACTER * longest * is_upright
        n_lines += 0 if is_upright else most_breaks(texts)
    if panel.held:
        title, texts = _subgroup_names(cell)
        n_rows = math.ceil(len(texts) / _legend_columns(texts))
        n_lines += 1 + most_breaks([title]) + n_rows * (1 + most_breaks(texts))
    return 1.9 + upright + INCHES_PER_LINE * n_lines


def _draw_points(ax: Axes, places: Floats, figures: Floats, marker: str, colour: str) -> Line2D:
    centre, lower, upper = figures.T
    ax.vlines(places, lower, upper, color=colour)
    return ax.plot(places, centre, marker, color=colour, markersize=5)[0]


def _draw_curve(ax: Axes, grid: Floats, figures: Floats, style: dict[str, Any]) -> Line2D:
    centre, lower, upper = figures.T
    ax.fill_between(grid, lower, upper, alpha=0.2, linewidth=0, color=style["color"])
    return ax.plot(grid, centre, **style)[0]


def _draw_series(ax: Axes, cell: _Cell, is_ratio: bool) -> list[Line2D]:
    """Draw a cell's curves or points, coloured by equation if there are several, or by subgroup."""
    panel = cell.panel
    pairs = [(j, k) for j in range(len(panel.series)) for k in cell.equations]
    marks = []
    for place, (j, k) in enumerate(pairs):
        by_equation = panel.series[j].figures
        figures = within_reach(by_equation[k]) if is_ratio else by_equation[k]
        style = line_style(j)
        if len(by_equation) > 1:
            style["color"] = LINE_COLOURS[k % len(LINE_COLOURS)]
        if isinstance(panel.points, list):
            shift = 0.6 * (place - (len(pairs) - 1) / 2) / len(pairs)
            places = np.arange(len(panel.points)) + shift
            marks.append(_draw_points(ax, places, figures, MARKERS[j], style["color"]))
        else:
            marks.append(_draw_curve(ax, panel.points, figures, style))
    return marks


def _draw_cell(ax: Axes, cell: _Cell, is_ratio: bool) -> None:
    panel = cell.panel
    marks = _draw_series(ax, cell, is_ratio)
    if isinstance(panel.points, list):
        texts, is_upright = _point_names(panel)
        ax.set_xticks(range(len(texts)), texts, rotation=90 * is_upright)
        ax.set_xlim(-0.5, len(texts) - 0.5)
    elif panel.points.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=MOST_DATES)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    if panel.held:
        title, texts = _subgroup_names(cell)
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
        spacing: dict[str, Any] = {"columnspacing": 0.8, "handletextpad": 0.4, "labelspacing": 0.2}
        spacing |= {"borderaxespad": 0.0, "ncols": _legend_columns(texts)}
        named_legend(ax, marks, texts, title=title, title_fontsize="small", **place, **spacing)
    ax.axhline(float(is_ratio), color=GREY, linewidth=1, zorder=0)
    ax.set_xlabel(cell.label)
    below: dict[str, Any] = {"xycoords": ax.xaxis.label, "ha": "center", "va": "top"}
    ax.annotate(panel.remark, (0.5, 0.0), size="small", color="dimgrey", **below)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
    if is_ratio:
        ax.set_yscale("log")
        label_ratios(ax.yaxis)


def _panels(fitted: FittedSelection, names: Names) -> tuple[list[Panel], int, list[str]]:
    """Return the most significant variables' panels, the number of all variables, and cautions."""
    contrasts = Contrasts(fitted.inference, fitted.model.design)
    variables = Variables(fitted.model.design, contrasts.columns)
    every = drawn_variables(variables)
    shown = every
    if len(every) > MOST_VARIABLES:
        shown = sorted(every, key=partial(p_value_of, fitted, contrasts.rows))[:MOST_VARIABLES]
    panels = []
    cautions = []
    for variable in filter(shown.__contains__, every):
        try:
            panels.append(panel_of(contrasts, variables, variable, names))
        except OptionError as error:
            cautions.append(f"The plot has no panel for {variable.name}. {error}")
    return panels, len(every), cautions


def _cells(panels: list[Panel], n_equations: int) -> list[_Cell]:
    cells = []
    equations = list(range(n_equations))
    labels = wrapped_apart([panel.label for panel in panels], 4)
    titles = wrapped_apart([panel.held for panel in panels], 2)
    for panel, label, title in zip(panels, labels, titles, strict=True):
        parts = [[k] for k in equations] if panel.held else [equations]
        cells += [_Cell(panel, label, title, part) for part in parts]
    return cells


def _across(cells: list[_Cell]) -> tuple[int, float]:
    """Return the number of panels in a row, and the figure's width in inches."""
    counts = [len(cell.panel.points) for cell in cells if isinstance(cell.panel.points, list)]
    thirds_each = math.ceil(max(counts, default=1) / POINTS_ACROSS)
    n_columns = max(min(len(cells), 3 // thirds_each), 1)
    return n_columns, 1.85 * min(max(len(cells), 1) * thirds_each, 3) + 1.65


def _title(
    fitted: FittedSelection, names: Names, panels: list[Panel], n_variables: int, width: int
) -> str:
    response = wrapped(names.response_label(fitted), 2, width)
    if not n_variables:
        is_empty = fitted.estimates.columns.size == fitted.design.has_intercept
        return f"{response}: {'no column was selected' if is_empty else 'table() has its terms'}"
    pointwise = "pointwise " * any(panel.remark for panel in panels)
    lines = [f"{response}, with {pointwise}95% intervals{on_intervals(fitted)}"]
    if fitted.inference.is_profiled:
        is_wald = any(series.is_bent for panel in panels for series in panel.series)
        lines.append("profile likelihood" + ", but Wald's for splines and polynomials" * is_wald)
    if shrinkage(fitted.inference):
        lines.append("the estimates are shrunk")
    if any(panel.held for panel in panels):
        lines.append("each subgroup is compared within itself")
    if len(panels) < n_variables:
        lines.append(f"{len(panels)} of {n_variables} are drawn; table() has the rest")
    return "\n".join(lines)


def effects(fitted: FittedSelection, names: Names) -> tuple[Figure, list[str]]:
    """Draw a panel for each variable: against its mean, or against the reference level.

    Also return a caution for each variable that cannot be drawn.
    """
    panels, n_variables, cautions = _panels(fitted, names)
    equations = fitted.model.equations()
    cells = _cells(panels, len(equations))
    n_columns, width = _across(cells)
    rows = [cells[k : k + n_columns] for k in range(0, len(cells), n_columns)]
    heights = [max(map(_height, row)) for row in rows] or [1.9]
    title = _title(fitted, names, panels, n_variables, int(11 * width))
    height = sum(heights) + 0.6 + INCHES_PER_LINE * most_breaks([title])
    figure, axes = plt.subplots(
        len(heights), n_columns, figsize=(width, height), squeeze=False, layout="constrained"
    )
    for cell, ax in zip(cells, axes.flat, strict=False):
        _draw_cell(ax, cell, fitted.family.ratio_name is not None)
    for ax in axes.flat[len(cells) :]:
        ax.set_axis_off()
    if cells and len(equations) > 1:
        keys = [", ".join(map(str, equation.keys.values())) for equation in equations]
        marks = [Line2D([], [], color=line_style(k)["color"]) for k in range(len(keys))]
        texts = wrapped_apart(keys, 2)
        named_legend(figure, marks, texts, loc="outside lower center", ncols=n_columns)
        n_lines = math.ceil(len(keys) / n_columns) * (1 + most_breaks(texts))
        figure.set_figheight(height + INCHES_PER_LINE * n_lines)
    figure.suptitle(title, fontsize="medium", wrap=True)
    figure.supylabel(fitted.family.ratio_name or "effect", fontsize="medium")
    return figure, cautions
