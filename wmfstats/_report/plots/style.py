"""What the plots share: colours, labels, legends and axes."""

from __future__ import annotations

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, takewhile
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
DASHES = ("-", "--", "-.", ":")
MOST_ROWS = 30
LONGEST_LABEL = 36
LONGEST_LINE = 24  # of a label that may take several lines
INCHES_PER_LINE = 0.17
WIDEST_RATIO = 1e80
_WORD = re.compile(
    r"[^\W_]{1,15}(?:\.\d{1,6})?\s*|.\s*"
)  # or a piece of a very long one, or a sign


def _n_shared(words: list[str], other: list[str]) -> int:
    """Count the words with which both begin."""
    return sum(takewhile(bool, map(str.__eq__, words, other)))


def _abridgements(words: list[str], others: list[list[str]]) -> Iterator[str]:
    """Yield ever shorter forms of a name, keeping longest the words that tell it from others."""
    partings = {_n_shared(words, other) for other in others if other != words}
    anchors = [*sorted(partings, reverse=True), 0, len(words) - 1]

    def remoteness(place: int) -> tuple[int, int]:
        return min((abs(place - anchor), rank) for rank, anchor in enumerate(anchors))

    ranked = sorted(range(len(words)), key=remoteness)
    for count in range(len(words), -1, -1):
        kept = set(ranked[:count])
        stretches = groupby(range(len(words)), kept.__contains__)
        yield "".join(
            "".join(words[k] for k in places) if is_kept else "… " for is_kept, places in stretches
        )


def wrapped_apart(
    names: Iterable[str], most_lines: int = 3, width: int = LONGEST_LINE
) -> list[str]:
    """Fit each name into a few lines, so that they leave room to draw in and still differ.

    The text is escaped, so that matplotlib does not read it as mathematics.
    """
    names = list(names)
    words = {name: _WORD.findall(printable(name)) for name in names}
    texts = {}
    for name, own in words.items():
        for text in _abridgements(own, list(words.values())):
            lines = textwrap.wrap(text, width, break_on_hyphens=False)
            if len(lines) <= most_lines:
                texts[name] = "\n".join(lines).replace("$", r"\$")
                break
    uses = Counter(texts.values())
    for number, (name, text) in enumerate(texts.items(), 1):
        texts[name] = text if uses[text] == 1 else f"{text} [{number}]"
    return [texts[name] for name in names]


def wrapped(name: str, most_lines: int = 3, width: int = LONGEST_LINE) -> str:
    """Fit a name that stands alone into a few lines."""
    return wrapped_apart([name], most_lines, width)[0]


def most_breaks(texts: Iterable[str]) -> int:
    """Count the lines, beyond its first, of the tallest of these texts."""
    return max((text.count("\n") for text in texts), default=0)


def line_style(number: int) -> dict[str, Any]:
    """Tell lines apart by their dashes too, since a journal may print them in grey."""
    return {
        "color": LINE_COLOURS[number % len(LINE_COLOURS)],
        "linestyle": DASHES[number % len(DASHES)],
    }


def within_reach(ratios: Floats) -> Floats:
    """Clip ratios away from 0 and infinity, which a log axis cannot show."""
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


def legend_above(ax: Axes, marks: list[Any], n_columns: int = 1) -> None:
    ax.legend(
        handles=marks,
        ncols=n_columns,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
        borderaxespad=0.1,
    )


def named_legend(owner: Axes | Figure, marks: list[Any], texts: list[str], **style: Any) -> Legend:
    """Add a legend, and set its texts afterwards: matplotlib may drop a label starting with "_"."""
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
