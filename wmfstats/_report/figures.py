"""Figures: where the panels go, and how large they are."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wmfstats._report import effect_plots, panels
from wmfstats._result.records import FittedSelection
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import OptionError

PANELS = {
    "path": panels.path,
    "mf": panels.mf,
    "wmf": panels.wmf,
    "safeguard": panels.safeguard,
    "cv": panels.cv,
    "inclusion": panels.inclusion,
}
KINDS = ("selection", *PANELS, "coefficients", "effects")
WIDTH = 7.5
INCHES_PER_ROW = 0.24


def _selection(fitted: FittedSelection) -> Figure:
    decider = "safeguard" if fitted.options.has_safeguard else "wmf"
    kinds = ["path", "mf", "cv" if fitted.choice.by_prediction else decider]
    heights = [3.2] + [1.5] * (len(kinds) - 1)
    figure, axes = plt.subplots(
        len(kinds),
        sharex=True,
        figsize=(WIDTH, sum(heights) + 0.6),
        height_ratios=heights,
        layout="constrained",
    )
    for kind, ax in zip(kinds, axes, strict=True):
        PANELS[kind](fitted, ax)
        ax.label_outer()
    for ax in axes[1:]:
        ax.get_legend().remove()
    figure.align_ylabels()
    return figure


def _new_axes(fitted: FittedSelection, kind: str) -> Axes:
    rows = {
        "inclusion": fitted.data.columns.count,
        "coefficients": fitted.estimates.params.size,
    }
    height = 4.0
    if kind in rows:
        height = max(2.8, 1.3 + INCHES_PER_ROW * min(rows[kind], panels.MOST_ROWS))
    return plt.subplots(figsize=(WIDTH, height), layout="constrained")[1]


def draw(fitted: FittedSelection, kind: str, ax: Axes | None, per: Any) -> Figure | Axes:
    kind = fitted.model.plot_kind(kind, KINDS)
    if not (ax is None or isinstance(ax, Axes)):
        raise OptionError(f"ax={ax!r} is not valid. Give one matplotlib Axes.")
    if per is not None and kind != "coefficients":
        raise OptionError("per= scales the forest plot. Add kind='coefficients', or leave it out.")
    if kind in ("selection", "effects"):
        if ax is not None:
            raise OptionError(
                f"ax takes a single panel. Name one: {', '.join(map(repr, KINDS[1:-1]))}."
            )
        return _selection(fitted) if kind == "selection" else effect_plots.effects(fitted)
    ax = _new_axes(fitted, kind) if ax is None else ax
    with single_threaded_blas:
        if kind == "coefficients":
            effect_plots.coefficients(fitted, ax, "auto" if per is None else per)
        elif kind == "profile":
            effect_plots.profile(fitted, ax)
        else:
            PANELS[kind](fitted, ax)
    return ax
