"""Single plots. Each draws on the axes it is given."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from wmfstats._common import Floats
from wmfstats._report import tables
from wmfstats._report.labels import Names
from wmfstats._result.records import FittedSelection

# The palette of Okabe and Ito, which stays distinct under every kind of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREY = "#B0B0B0"
LINE_COLOURS = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", VERMILION, "#000000")
LINE_STYLES = ("-", "--")
MOST_LINES = 12  # that the path names
MOST_ROWS = 30
LONGEST_LABEL = 36
LONGEST_LINE = 24  # of a label that may take several lines
WIDEST_RATIO = 1e80


def plain(name: str, longest: int = LONGEST_LABEL) -> str:
    """Shorten a long name in its middle, and stop matplotlib reading it as mathematics."""
    if len(name) > longest:
        name = f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"
    return name.replace("$", r"\$")


def wrapped(name: str, most_lines: int = 3) -> str:
    """Break a long name into lines, so that it leaves a narrow figure room to draw in."""
    lines = textwrap.wrap(name, LONGEST_LINE, break_long_words=False, break_on_hyphens=False)
    lines[most_lines - 1 :] = [" ".join(lines[most_lines - 1 :])]
    return "\n".join(plain(line, LONGEST_LINE + 2) for line in lines if line)


def within_reach(ratios: Floats) -> Floats:
    """Keep ratios from 0 and infinity, which a log axis cannot place."""
    return np.clip(ratios, 1.0 / WIDEST_RATIO, WIDEST_RATIO)


def label_ratios(axis: Axis) -> None:
    """Put plain numbers on a log axis, however narrow or wide its range."""
    low, high = axis.get_view_interval()
    decades = math.log10(high) - math.log10(low)
    if decades < 0.4:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif decades < 0.9:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7), numticks=10))
    elif decades < 1.8:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
    elif decades < 2.6:
        axis.set_major_locator(LogLocator(subs=(1, 3), numticks=10))
    else:
        axis.set_major_locator(LogLocator(numticks=5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}"))
    axis.set_minor_locator(NullLocator())


def mark_choices(fitted: FittedSelection, ax: Axes) -> list[Any]:
    size = fitted.choice.size
    return [ax.axvline(size, color="black", linewidth=1.2, zorder=0, label=f"selected ({size})")]


def legend_above(ax: Axes, marks: list[Any]) -> None:
    ax.legend(
        handles=marks,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
        borderaxespad=0.1,
    )


def _size_axis(fitted: FittedSelection, ax: Axes, label: str) -> None:
    ax.set_xlabel(f"model size ({fitted.unit}s)")
    ax.set_ylabel(label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    legend_above(ax, mark_choices(fitted, ax))


def _by_size(fitted: FittedSelection, ax: Axes, values: pd.Series, label: str) -> None:
    ax.plot(
        values.index,
        values.to_numpy(),
        marker="o",
        markersize=4 if len(values) < 40 else 2,
        color=BLUE,
    )
    _size_axis(fitted, ax, label)


def mf(fitted: FittedSelection, ax: Axes) -> None:
    _by_size(
        fitted,
        ax,
        tables.size_scores(fitted)["mf"],
        "frequency" if fitted.plan.is_searched else "MF",
    )
    ax.set_ylim(0, 1.05)


def wmf(fitted: FittedSelection, ax: Axes) -> None:
    """The published rule can choose neither no candidate nor all of them."""
    scores = tables.sizes_table(fitted)["wmf"]
    _by_size(fitted, ax, scores.loc[1:], "WMF")
    ax.set_ylim(0, 1.2 * np.nan_to_num(scores.max()) or 1.0)  # room for the words above a point
    ineligible = [size for size in {0, fitted.data.columns.n_candidates} if size in scores.index]
    if fitted.data.columns.n_candidates > 1:
        ax.plot(
            ineligible, scores[ineligible], "o", color=GREY, markerfacecolor="white", clip_on=False
        )
        for size in ineligible:
            side = "right" if size else "left"
            ax.annotate(
                "not eligible",
                (size, scores[size]),
                (0, 6),
                textcoords="offset points",
                ha=side,
                color="grey",
                size="small",
            )


def safeguard(fitted: FittedSelection, ax: Axes) -> None:
    """Show exp(score), which like WMF is a frequency times a weight."""
    _by_size(fitted, ax, np.exp(tables.size_scores(fitted)["safeguard"]), "score, relative")
    ax.set_ylim(0, 1.05)


def cv(fitted: FittedSelection, ax: Axes) -> None:
    resampling = fitted.evidence.resampling
    unit = fitted.data.scaling.y_scale**2
    errors = resampling.cv_of_every_size() if fitted.choice.limit is None else fitted.cv
    ax.errorbar(
        np.arange(errors.error.size),
        errors.error * unit,
        errors.standard_error * unit,
        marker="o",
        markersize=4,
        color=BLUE,
        ecolor=GREY,
        capsize=2,
    )
    _size_axis(fitted, ax, f"CV {fitted.family.loss_name} ± SE")


def path(fitted: FittedSelection, ax: Axes, names: Names) -> None:
    """Draw each size's last step, in standard deviations so that the columns are comparable."""
    full = fitted.evidence.problem.path
    design = fitted.design
    choice = fitted.choice
    limit = choice.limit if choice.limit is not None else max(10, 2 * choice.size)
    sizes = np.unique(full.sizes[full.sizes <= limit])
    columns, coefs = fitted.data.to_data_scale(
        full.solver_columns, full.coefs[[full.last_knot(k) for k in sizes]]
    )
    coefs = fitted.layout.path_curves(coefs)
    drawn = coefs.any(axis=0) & ~fitted.is_kept[columns]
    columns = columns[drawn]
    coefs = coefs[:, drawn] * design.take(columns).std(axis=0)
    ranked = np.argsort(-np.abs(coefs).sum(axis=0), kind="stable")
    named = ranked[np.isin(columns[ranked], fitted.estimates.columns)][:MOST_LINES]
    ax.plot(sizes, np.delete(coefs, named, axis=1), color=GREY, linewidth=0.8)
    lines = []
    for i, j in enumerate(named):
        style, colour = divmod(i, len(LINE_COLOURS))
        lines += ax.plot(
            sizes, coefs[:, j], color=LINE_COLOURS[colour], linestyle=LINE_STYLES[style]
        )
    _size_axis(fitted, ax, "coefficient per SD")
    if lines and (marks := ax.get_legend()):
        texts = [wrapped(names.column(column), 2) for column in columns[named]]
        n_selected = fitted.estimates.columns.size - fitted.data.cases.columns.n_kept
        title = "selected" if len(named) == n_selected else f"{len(named)} of {n_selected} selected"
        legend = ax.legend(
            lines,
            [" "] * len(lines),
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            alignment="left",
        )
        for text, name in zip(legend.get_texts(), texts, strict=True):
            text.set_text(name)  # as a label, a name that starts with "_" could be dropped
        ax.add_artist(marks).set_clip_on(False)


def inclusion_rows(fitted: FittedSelection) -> tuple[pd.DataFrame, int]:
    """Return the most often included columns by size, and the number ever included."""
    design = fitted.design
    sizes = range(fitted.frequencies.max_size + 1)
    shares = pd.DataFrame({size: tables.inclusion_at(fitted, size) for size in sizes})
    shares = shares[~fitted.is_kept[fitted.is_offered][int(design.has_intercept) :]]
    totals = shares.sum(axis=1)
    order = totals[totals > 0].sort_values(ascending=False, kind="stable").index
    return shares.loc[order[:MOST_ROWS]], len(order)


def inclusion(fitted: FittedSelection, ax: Axes, names: Names) -> None:
    shares, n_included = inclusion_rows(fitted)
    if len(shares):
        image = ax.imshow(shares.to_numpy(), cmap="Blues", vmin=0, vmax=1, aspect="auto", zorder=-1)
        ax.figure.colorbar(image, ax=ax, label="share of resamples")
    ax.set_yticks(
        range(len(shares)), [plain(names.by_name(name)) for name in shares.index], size="small"
    )
    _size_axis(
        fitted,
        ax,
        ""
        if len(shares) == n_included
        else f"the {len(shares)} most often included of {n_included}",
    )
