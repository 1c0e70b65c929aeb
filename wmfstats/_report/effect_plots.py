"""Plots of the estimates: a forest plot, and each variable's fitted curve."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

from wmfstats._common import Floats
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import columns_behind
from wmfstats._report.panels import (
    BLUE,
    GREY,
    LINE_COLOURS,
    MOST_ROWS,
    label_ratios,
    legend_above,
    plain,
)
from wmfstats._report.terms import levels_of, scaled, steps
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError

MOST_PANELS = 12
N_POINTS = 100


def _label(name: str, step: str, is_kept: bool) -> str:
    label = f"{plain(name)}, {step}" if step else plain(name)
    return f"{label} (kept)" if is_kept else label


def coefficients(fitted: FittedSelection, ax: Axes, per: Any) -> None:
    """Draw a forest plot."""
    frame = fitted.model.coefficient_table(0.05)
    columns = fitted.model.reported_columns
    by_column = steps(fitted, per)
    frame.update(scaled(frame, np.array([by_column[j][0] for j in columns])))
    labels = zip(fitted.model.parameter_labels(), columns, strict=True)
    frame.index = [_label(label, by_column[j][1], fitted.is_kept[j]) for label, j in labels]
    frame = frame[columns >= fitted.design.has_intercept]
    ratio = fitted.family.ratio_name
    n_rows = len(frame)
    if n_rows > MOST_ROWS:
        frame = frame[frame["statistic"].abs().rank(ascending=False, method="first") <= MOST_ROWS]
        ax.set_ylabel(f"the {MOST_ROWS} most significant of {n_rows}")
    centre, lower, upper = frame[["coef", "ci_lower", "ci_upper"]].to_numpy().T
    if ratio is not None:
        centre, lower, upper = np.exp(np.clip([centre, lower, upper], -200, 200))
        ax.set_xscale("log")
    rows = np.arange(len(frame))
    ax.axvline(0.0 if ratio is None else 1.0, color=GREY, linewidth=1)
    ax.hlines(rows, lower, upper, color=BLUE)
    ax.plot(centre, rows, "o", color=BLUE, markersize=5)
    ax.set_yticks(rows, frame.index)
    ax.set_ylim(max(len(frame), 1) - 0.5, -0.5)
    if ratio is not None:
        label_ratios(ax.xaxis)
    if frame.empty:
        ax.text(
            0.5,
            0.5,
            "no column was selected",
            ha="center",
            transform=ax.transAxes,
            backgroundcolor="white",
        )
    validity = "ignoring selection" if fitted.study.selecting is None else "from held-out rows"
    ax.set_xlabel(f"{ratio or 'coefficient'}, with 95% interval {validity}")
    ax.set_title(plain(fitted.model.response_label()))
    ax.spines[["top", "right"]].set_visible(False)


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


def _contrasts(fitted: FittedSelection, name: str, columns: list[int]) -> tuple[Any, Floats]:
    """Return the points on a panel's axis, and points × `columns`: what each is compared by."""
    design = fitted.model.design
    at = np.array(columns)
    names = fitted.column_names(at)
    x = design.take(at)
    span = (x.min(), x.max()) if names == [name] else design.encoder.ranges.get(name)
    levels = levels_of(design, int(design.term_of_column[columns[0]]))
    if levels is not None:
        indicators = np.array([at == column for _, column, _ in levels], float)
        return [plain(level) for level, _, _ in levels], indicators
    if span is not None:
        grid = np.linspace(span[0], span[1], N_POINTS)
        if names == [name]:
            return grid, grid[:, None] - x.mean()
        with suppress(DataError):  # a term that depends on the other rows has no curve
            return grid, design.encoder.matrix(DataTable({name: grid}), names) - x.mean(axis=0)
    return [plain(label) for label in names], np.eye(at.size)


def _effect(fitted: FittedSelection, ax: Axes, name: str, columns: list[int]) -> None:
    points, contrasts = _contrasts(fitted, name, columns)
    estimates = fitted.estimates
    equations = fitted.model.equations()
    width = len(equations)
    is_ratio = fitted.family.ratio_name is not None
    for k, equation in enumerate(equations):
        at = equation.positions[np.searchsorted(estimates.columns, columns)]
        variances = np.einsum("ij,jk,ik->i", contrasts, estimates.cov[np.ix_(at, at)], contrasts)
        half_width = stdtrit(np.min(fitted.model.inference_df), 0.975) * np.sqrt(np.abs(variances))
        curves = contrasts @ estimates.params[at] + np.outer([0, -1, 1], half_width)
        centre, lower, upper = np.exp(curves.clip(-200, 200)) if is_ratio else curves
        label = plain(", ".join(map(str, equation.keys.values())))
        style: dict[str, Any] = {"color": LINE_COLOURS[k % len(LINE_COLOURS)]}
        if isinstance(points, list):
            places = np.arange(len(points)) + 0.5 * (k - (width - 1) / 2) / width
            ax.plot(places, centre, "o", label=label, **style)
            ax.vlines(places, lower, upper, **style)
            ax.set_xticks(range(len(points)), points, rotation=90 * (sum(map(len, points)) > 30))
            ax.set_xlim(-0.5, len(points) - 0.5)
        else:
            ax.plot(points, centre, label=label, **style)
            ax.fill_between(points, lower, upper, alpha=0.2, linewidth=0, **style)
    ax.axhline(float(is_ratio), color=GREY, linewidth=1, zorder=0)
    ax.set_xlabel(_label(name, "", bool(fitted.is_kept[columns].all())))
    ax.spines[["top", "right"]].set_visible(False)
    if is_ratio:
        ax.set_yscale("log")
        label_ratios(ax.yaxis)


def effects(fitted: FittedSelection) -> Figure:
    """Draw a panel for each variable: against its mean effect, or against the reference level."""
    groups = _columns_by_variable(fitted)
    ranked = sorted(groups, key=lambda name: fitted.model.joint_p_value(groups[name]))
    shown = [name for name in groups if name in ranked[:MOST_PANELS]]
    n_rows = max(1, math.ceil(len(shown) / 3))
    n_columns = int(np.clip(len(shown), 1, 3))
    size = (2.9 * n_columns + 1.2, 2.5 * n_rows + 0.7)
    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, layout="constrained"
    )
    for name, ax in zip(shown, axes.flat, strict=False):
        _effect(fitted, ax, name, groups[name])
    for ax in axes.flat[len(shown) :]:
        ax.set_axis_off()
    if shown and len(fitted.model.equations()) > 1:
        axes[0, 0].legend(frameon=False, fontsize="small")
    title = "with 95% bands" if shown else "no column was selected"
    if len(shown) < len(groups):
        title += f"; the {len(shown)} most significant of {len(groups)}"
    figure.suptitle(f"{plain(fitted.model.response_label())}, {title}", fontsize="medium")
    figure.supylabel(fitted.family.ratio_name or "effect", fontsize="medium")
    return figure


def profile(fitted: FittedSelection, ax: Axes) -> None:
    """Draw the coefficients along the ordered columns, with each boundary's range shaded."""
    frame, boundary_ranges = fitted.model.profile()
    names = frame.index
    edges = np.arange(names.size + 1) - 0.5
    ax.stairs(
        frame["ci_upper"],
        edges,
        baseline=frame["ci_lower"].to_numpy(),
        fill=True,
        color=BLUE,
        alpha=0.25,
        label="95% interval, given the runs",
    )
    ax.stairs(frame["coef"], edges, baseline=None, color=BLUE, linewidth=2)
    label: str | None = "boundary in 90% of resamples"
    for low, high in boundary_ranges:
        ax.axvspan(low - 0.3, high + 0.3, color=GREY, alpha=0.4, linewidth=0, zorder=0, label=label)
        label = None  # once is enough for the legend
    ticks = np.unique(np.linspace(0, names.size - 1, min(names.size, 8)).round().astype(int))
    ax.set_xticks(ticks, map(plain, names[ticks]))
    ax.set(xlabel="column, in the formula's order", ylabel="coefficient")
    ax.spines[["top", "right"]].set_visible(False)
    legend_above(ax, ax.get_legend_handles_labels()[0])
