"""The scales on which an averaged effect is profiled.

A profile is the same on any scale. On these the effect can take every value, so that the search
for a bound never asks for an impossible one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from wmfstats._common import Floats

# From a profile's parameters to the two means (from, to), and their gradients
Means: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

SIGNS = np.array([-1.0, 1.0])


class Scale(NamedTuple):
    """A function of two means that is profiled, and the way back to the reported effect."""

    of_means: Callable[[Floats], tuple[float, Floats]]  # the effect, and its slope by each mean
    to_reported: Callable[[Floats], Floats]  # a difference, or the log of a ratio

    def effect(self, means: Means, point: Floats) -> tuple[Floats, Floats]:
        """Return the effect and its gradient (1, and 1 × parameters) at a profile's `point`."""
        values, gradients = means(point)
        effect, slopes = self.of_means(values)
        return np.array([effect]), slopes[None] @ gradients


def _of_chances(means: Floats) -> tuple[float, Floats]:
    difference = SIGNS @ means
    return np.arctanh(difference), SIGNS / (1.0 - difference**2)


def _of_counts(means: Floats) -> tuple[float, Floats]:
    difference = SIGNS @ means
    return np.arcsinh(difference), SIGNS / np.hypot(1.0, difference)


DIFFERENCE = Scale(_of_counts, np.sinh)  # far out, a mean grows exponentially
BOUNDED_DIFFERENCE = Scale(_of_chances, np.tanh)
LOG_RATIO = Scale(lambda means: (SIGNS @ np.log(means), SIGNS / means), np.asarray)
