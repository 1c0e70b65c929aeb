"""`WMFResult.plot`: checks its arguments, sizes the figure, and calls the plot of each kind."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wmfstats._compat.figure import selection_figure_class
from wmfstats._compat.saved_choices import legacy_panel
from wmfstats._report.labels import Names
from wmfstats._report.plots import effect_plots, panels
from wmfstats._report.plots.assumptions import assumptions
from wmfstats._report.plots.curve_plot import draw_curves
from wmfstats._report.plots.forest import draw_forest, forest_rows
from wmfstats._report.plots.path import path
from wmfstats._report.plots.posterior import draw_posterior, row_groups
from wmfstats._report.plots.profile import profile
from wmfstats._report.plots.style import INCHES_PER_LINE, MOST_ROWS, most_breaks, wrapped_apart
from wmfstats._result.records import FittedSelection
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import OptionError

# Panels with the model's size on the x axis, and panels that print the names of terms.
BY_SIZE = {"mf": panels.mf, "wmf": panels.wmf, "safeguard": panels.safeguard, "cv": panels.cv}
NAMING = {"path": path, "inclusion": panels.inclusion, "profile": profile}
SINGLE = ("path", *BY_SIZE, "inclusion", "coefficients")
KINDS = ("selection", *SINGLE, "effects")  # the plots that every model has
POSTERIOR = "posterior"  # not for the fused lasso
CURVES = "survival"  # only for a time to an event
WIDTH = 5.0  # inches. Shrunk to a journal's column of 3.5, text of 10 points is still 7
FULL_WIDTH = 6.5  # inches: the text width of a journal's page


def _panel(fitted: FittedSelection, kind: str, ax: Axes, names: Names) -> None:
    with single_threaded_blas:
        if kind in NAMING:
            NAMING[kind](fitted, ax, names)
        else:
            BY_SIZE[kind](fitted, ax)


def _selection(fitted: FittedSelection, names: Names) -> Figure:
    """Stack the path, the frequencies and the deciding score, over one axis of sizes."""
    decider = "safeguard" if fitted.options.has_safeguard else "wmf"
    kinds = ["path", "mf", legacy_panel(fitted.choice) or decider]
    heights = [2.8] + [1.2] * (len(kinds) - 1)
    figure, axes = plt.subplots(
        len(kinds),
        sharex=True,
        figsize=(FULL_WIDTH, sum(heights) + 0.6),
        height_ratios=heights,
        FigureClass=selection_figure_class(fitted.options),
        layout="constrained",
    )
    for kind, ax in zip(kinds, axes, strict=True):
        _panel(fitted, kind, ax, names)
        ax.label_outer()
    for ax in axes[1:]:
        ax.get_legend().remove()
    figure.align_ylabels()
    return figure


def _new_axes(n_lines: float | None = None) -> Axes:
    """Return axes of the usual height, or tall enough for so many lines of labels."""
    height = 3.4 if n_lines is None else max(2.4, 1.3 + INCHES_PER_LINE * n_lines)
    return plt.subplots(figsize=(WIDTH, height), layout="constrained")[1]


def _forest(
    fitted: FittedSelection, ax: Axes | None, names: Names, per: Any
) -> tuple[Axes, list[str]]:
    with single_threaded_blas:
        rows, cautions = forest_rows(fitted, names, per)
    if ax is None:
        breaks = most_breaks(wrapped_apart(row.label for row in rows[:MOST_ROWS]))
        ax = _new_axes(min(len(rows), MOST_ROWS) * (1.3 + 0.7 * breaks))
    draw_forest(fitted, names, rows, ax)
    return ax, cautions


def _posterior(fitted: FittedSelection, ax: Axes | None, names: Names) -> Axes:
    groups = row_groups(fitted)
    if ax is None:
        ax = _new_axes(1.1 * sum(group.n_rows for group in groups))
    draw_posterior(fitted, names, groups, ax)
    return ax


def draw(
    fitted: FittedSelection,
    kind: str,
    ax: Axes | None,
    per: Any,
    labels: Any,
    by: Any = None,
    newdata: Any = None,
) -> tuple[Figure | Axes, list[str]]:
    """Draw the plot of this kind. Return its figure or axes, and the cautions to warn of."""
    kind = fitted.model.plot_kind(kind, (*KINDS, POSTERIOR, "assumptions", CURVES))
    names = Names.of(fitted, labels)
    if not (ax is None or isinstance(ax, Axes)):
        raise OptionError(f"ax={ax!r} is not valid. Give one matplotlib Axes.")
    if kind != CURVES and not (by is None and newdata is None):
        raise OptionError(
            f"by= and newdata= are for plot({CURVES!r}). Add that, or leave them out."
        )
    if kind == "coefficients":
        return _forest(fitted, ax, names, per)
    if per is not None:
        raise OptionError("per= scales the forest plot. Add kind='coefficients', or leave it out.")
    if kind == CURVES:
        with single_threaded_blas:
            return draw_curves(fitted, ax, names, by, newdata)
    if kind == POSTERIOR:
        return _posterior(fitted, ax, names), []
    if kind in BY_SIZE or kind in NAMING:
        n_rows = min(fitted.data.columns.count, MOST_ROWS)
        ax = _new_axes(n_rows if kind == "inclusion" else None) if ax is None else ax
        _panel(fitted.with_every_size, kind, ax, names)
        return ax, []
    if ax is not None:
        single = ", ".join(map(repr, (*SINGLE, POSTERIOR)))
        raise OptionError(f"ax takes a single panel. Name one: {single}.")
    if kind == "assumptions":
        return assumptions(fitted, labels), []
    if kind == "effects":
        with single_threaded_blas:
            return effect_plots.effects(fitted, names)
    return _selection(fitted.with_every_size, names), []
