"""The figure of a selection under the safeguard, which has three panels.

Version 0.2 had the safeguard's score in a fourth, so `axes[3]` must still find it.
"""

from __future__ import annotations

from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes


class _Panels(list[Axes]):
    def __getitem__(self, place: Any) -> Any:
        return super().__getitem__(-1 if place == len(self) == 3 else place)


class Figure(matplotlib.figure.Figure):
    """It has its base's name, which notebooks print."""

    @property  # type: ignore[misc]
    def axes(self) -> list[Axes]:  # type: ignore[override]
        return _Panels(super().axes)

    def get_axes(self) -> list[Axes]:
        return self.axes
