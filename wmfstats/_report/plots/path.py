"""The full-data path, and where the selected model stands against it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wmfstats._common import Floats, Ints
from wmfstats._report.labels import Names
from wmfstats._report.plots.style import (
    GREY,
    LINE_COLOURS,
    legend_above,
    named_legend,
    size_axis,
    wrapped_apart,
)
from wmfstats._result.records import FittedSelection

LINE_STYLES = ("-", "--")
MOST_LINES = 12  # that are named
FEW_LINES = 7  # up to this many, each legend entry may take two lines


def _curves(fitted: FittedSelection) -> tuple[Ints, Floats]:
    """Return the sizes to draw, and each one's last step as sizes × design columns."""
    full = fitted.evidence.problem.path
    choice = fitted.choice
    limit = choice.limit if choice.limit is not None else max(10, 2 * choice.size)
    sizes = np.unique(full.sizes[full.sizes <= limit])
    columns, coefs = fitted.data.to_data_scale(
        full.solver_columns, full.coefs[[full.last_knot(k) for k in sizes]]
    )
    curves = np.zeros((sizes.size, len(fitted.design.columns)))
    curves[:, columns] = fitted.layout.path_curves(coefs)
    return sizes, curves


def _refit(fitted: FittedSelection) -> Floats:
    """Return the selected model's estimates by design column, on the scale of the path's curves."""
    estimates = fitted.estimates
    by_equation = [estimates.params[equation.positions] for equation in fitted.model.equations()]
    values = np.zeros(len(fitted.design.columns))
    if len(by_equation) == 1:
        values[estimates.columns] = by_equation[0]
    else:
        values[estimates.columns] = fitted.layout.path_curves(np.column_stack(by_equation)[None])[0]
    return values


def _style(rank: int) -> dict[str, Any]:
    style, colour = divmod(rank, len(LINE_COLOURS))
    return {"color": LINE_COLOURS[colour], "linestyle": LINE_STYLES[style]}


def _mark_refit(size: int, line: Line2D, ax: Axes, values: Floats, colours: list[Any]) -> None:
    """Draw the selected model's estimates as points, for a model that is not on the path."""
    ax.scatter(np.full(values.size, size), values, 24, colours, edgecolors="black", zorder=3)
    line.set_label(f"selected size ({size})")
    (key,) = ax.plot([], [], "o", color="white", markeredgecolor="black")
    key.set_label("the selected model, which is not on this path")
    legend_above(ax, [line, key])


def path(fitted: FittedSelection, ax: Axes, names: Names) -> None:
    """Draw the coefficients in standard deviations, so that the columns are comparable."""
    sizes, curves = _curves(fitted)
    is_selected = np.isin(np.arange(curves.shape[1]), fitted.estimates.columns)
    columns = np.flatnonzero((curves.any(axis=0) | is_selected) & ~fitted.is_kept)
    columns = columns[np.argsort(~is_selected[columns], kind="stable")]
    n_selected = int(is_selected[columns].sum())
    spreads = fitted.design.take(columns).std(axis=0)
    curves = curves[:, columns] * spreads
    selected = np.argsort(-np.abs(curves[:, :n_selected]).sum(axis=0), kind="stable")
    named = selected[:MOST_LINES]

    ax.plot(sizes, np.delete(curves, named, axis=1), color=GREY, linewidth=0.8)
    lines = [ax.plot(sizes, curves[:, j], **_style(rank))[0] for rank, j in enumerate(named)]
    at_size = size_axis(fitted, ax, "coefficient per SD")
    if not lines:
        return
    is_on_path = (curves[sizes == fitted.choice.size] != 0.0) == is_selected[columns]
    if not is_on_path.all(axis=1).any():
        colours = [line.get_color() for line in lines] + [GREY] * (n_selected - named.size)
        refit = _refit(fitted)[columns] * spreads
        _mark_refit(fitted.choice.size, at_size, ax, refit[selected], colours)
    if marks := ax.get_legend():
        texts = wrapped_apart(
            map(names.column, columns[named]), 2 if named.size <= FEW_LINES else 1
        )
        title = "selected" if named.size == n_selected else f"{named.size} of {n_selected} selected"
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
        named_legend(ax, lines, texts, title=title, **place)
        ax.add_artist(marks).set_clip_on(False)
