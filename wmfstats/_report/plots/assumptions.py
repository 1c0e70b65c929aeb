"""A panel for each term, whose curve is flat if the model's assumption holds."""

from __future__ import annotations

import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.special import stdtrit

from wmfstats._common import Floats
from wmfstats._refit.assumptions import Trend, Trends
from wmfstats._report.labels import Names
from wmfstats._report.number_text import p_value_text
from wmfstats._report.plots.style import (
    BLUE,
    GREY,
    INCHES_PER_LINE,
    VERMILION,
    most_breaks,
    wrapped_apart,
)
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError

MOST_PANELS = 12
MOST_POINTS = 2000  # that are drawn; the curve uses them all
N_KNOTS = 4  # as in R's plot of cox.zph
N_TICKS = 4
SHOWN_QUANTILES = (0.02, 0.98)  # a few far residuals would flatten the curve


def smoothed(trends: Trends, residuals: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """Return a natural spline's fit on the grid, and the half-width of its pointwise 95% band.

    The band is a sandwich, because the residuals' spread changes along the axis.
    """
    knots = np.unique(np.quantile(trends.places, np.linspace(0.0, 1.0, N_KNOTS)))
    basis = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
    x = basis(trends.places)
    root_weights = np.sqrt(trends.weights)
    to_coefs = np.linalg.pinv(x * root_weights[:, None]) * root_weights
    coefs = to_coefs @ residuals
    influence = to_coefs * (residuals - x @ coefs)
    if trends.groups is not None:
        groups = np.unique(trends.groups, return_inverse=True)[1]
        influence = np.array([np.bincount(groups, row) for row in influence])
    count = influence.shape[1]
    df = max(count - knots.size, 1)
    on_grid = basis(grid)
    variances = np.sum(on_grid @ (influence @ influence.T) * on_grid, axis=1) * count / df
    return on_grid @ coefs, stdtrit(df, 0.975) * np.sqrt(np.abs(variances))


def _label_axis(ax: Axes, trends: Trends) -> None:
    """Put round values of the axis's own quantity at about even places."""
    values, firsts = np.unique(trends.values, return_index=True)
    places = trends.places[firsts]
    even = np.linspace(places[0], places[-1], 2 * N_TICKS + 1)[1::2]
    ticks = np.unique([float(f"{value:.2g}") for value in np.interp(even, places, values)])
    ticks = ticks[(ticks >= values[0]) & (ticks <= values[-1])]
    ax.set_xticks(np.interp(ticks, values, places), [f"{tick:g}" for tick in ticks])


def _label(trend: Trend, names: Names) -> str:
    """Return a trend's label: its column's text, or its term's with a remark in brackets."""
    name, bracket, remark = trend.label.rpartition(" (× ")
    return names.by_name(name) + bracket + remark if bracket else names.by_name(trend.label)


def _panel(ax: Axes, trends: Trends, trend: Trend, p_value: float, label: str) -> None:
    grid = np.linspace(trends.places.min(), trends.places.max(), 100)
    curve, half_width = smoothed(trends, trend.residuals, grid)
    drawn = slice(None, None, math.ceil(trends.places.size / MOST_POINTS))
    ax.plot(trends.places[drawn], trend.residuals[drawn], ".", color=GREY, markersize=3, zorder=0)
    ax.axhline(trend.level, color=VERMILION, linestyle="--", linewidth=1)
    ax.plot(grid, curve, color=BLUE)
    ax.fill_between(grid, curve - half_width, curve + half_width, color=BLUE, alpha=0.25, lw=0)
    shown = [*np.quantile(trend.residuals, SHOWN_QUANTILES), *curve - half_width]
    shown += [*curve + half_width, trend.level]
    margin = 0.05 * np.ptp(shown) or 1.0
    ax.set_ylim(min(shown) - margin, max(shown) + margin)
    p_text = p_value_text(p_value) or "unknown"
    ax.set_title(f"{label}\np-value {p_text}", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")
    _label_axis(ax, trends)


def assumptions(fitted: FittedSelection, labels: Mapping[str, str] | None = None) -> Figure:
    """Draw a panel for each term; if there are too many, for those with the smallest p-values."""
    names = Names.of(fitted, labels)
    trends = fitted.model.assumption_trends()
    if np.ptp(trends.places) == 0.0:
        raise DataError("All the events happen at one time, so there is no trend to draw.")
    p_values = fitted.model.check_assumptions().table["p"].to_numpy()[:-1]
    shown = np.sort(np.argsort(p_values, kind="stable")[:MOST_PANELS])
    n_rows = math.ceil(shown.size / 3)
    n_columns = min(shown.size, 3)
    texts = wrapped_apart([_label(trends.by_term[k], names) for k in shown], 4)
    height = 2.1 + INCHES_PER_LINE * most_breaks(texts)
    size = (max(2.3 * n_columns + 0.3, 4.8), height * n_rows + 1.2)
    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, layout="constrained"
    )
    for k, ax, text in zip(shown, axes.flat, texts, strict=False):
        _panel(ax, trends, trends.by_term[k], p_values[k], text)
    for ax in axes.flat[shown.size :]:
        ax.set_axis_off()
    title = f"{trends.title}\nsmoothed, with 95% bands; the dashed line is the fit"
    if shown.size < p_values.size:
        title += f"\nthe {shown.size} least constant of {p_values.size} terms"
    figure.suptitle(title, fontsize="medium")
    figure.supxlabel(trends.axis_label, fontsize="medium")
    return figure
