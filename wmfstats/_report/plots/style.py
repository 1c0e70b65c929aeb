"""What the plots share: colours, labels, legends and axes."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from wmfstats._common import Floats
from wmfstats._report.typeset import printable
from wmfstats._result.records import FittedSelection

# The palette of Okabe and Ito, which stays distinct under every kind of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREY = "#B0B0B0"
LINE_COLOURS = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", VERMILION, "#000000")
MOST_ROWS = 30
LONGEST_LABEL = 36
LONGEST_LINE = 24  # of a label that may take several lines
WIDEST_RATIO = 1e80


def plain(name: str, longest: int = LONGEST_LABEL) -> str:
    """Shorten a long name in its middle, and stop matplotlib reading it as mathematics."""
    if len(name) > longest:
        name = f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"
    return printable(name).replace("$", r"\$")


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


def legend_above(ax: Axes, marks: list[Any]) -> None:
    ax.legend(
        handles=marks,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
        borderaxespad=0.1,
    )


def named_legend(owner: Axes | Figure, marks: list[Any], texts: list[str], **style: Any) -> Legend:
    """Add a legend. As a label, a name that starts with "_" could be dropped."""
    legend = owner.legend(marks, [" "] * len(marks), frameon=False, fontsize="small", **style)
    for text, name in zip(legend.get_texts(), texts, strict=True):
        text.set_text(name)
    return legend


def size_axis(fitted: FittedSelection, ax: Axes, label: str) -> Line2D:
    """Label the axes, and return the line that marks the selected size."""
    ax.set_xlabel(f"model size ({fitted.unit}s)")
    ax.set_ylabel(label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    size = fitted.choice.size
    line = ax.axvline(size, color="black", linewidth=1.2, zorder=0, label=f"selected ({size})")
    legend_above(ax, [line])
    return line
