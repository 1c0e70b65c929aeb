"""The figure of a selection under the safeguard, which has three panels.

Version 0.2 had the safeguard's score in a fourth, so `axes[3]` must still find it.
"""

from __future__ import annotations

from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes

from wmfstats._options import Options


class _Panels(list[Axes]):
    def __getitem__(self, place: Any) -> Any:
        return super().__getitem__(-1 if place == len(self) == 3 else place)


class Figure(matplotlib.figure.Figure):
    """A figure whose `axes[3]` is its last panel. Notebooks print its name, so that is Figure."""

    @property  # type: ignore[misc]
    def axes(self) -> list[Axes]:  # type: ignore[override]
        return _Panels(super().axes)

    def get_axes(self) -> list[Axes]:
        return self.axes


def selection_figure_class(options: Options) -> type[matplotlib.figure.Figure]:
    return Figure if options.has_safeguard else matplotlib.figure.Figure
