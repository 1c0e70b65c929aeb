"""Weights and offsets on a scale that suggests a mistake."""

from __future__ import annotations

import numpy as np

from wmfstats._design import Design
from wmfstats._options import Options
from wmfstats.errors import DataError

DOUBTFUL_OFFSET, IMPOSSIBLE_OFFSET = 15.0, 30.0  # ranges: exposures that differ 10⁶ and 10¹³ times


def check_scales(design: Design, options: Options) -> list[str]:
    """Return cautions, or refuse an offset that cannot be a logarithm."""
    if (
        options.family == "poisson"
        and design.offset is not None
        and np.ptp(design.offset) > DOUBTFUL_OFFSET
    ):
        text = (
            f"The offset runs from {design.offset.min():.3g} to {design.offset.max():.3g}, but it "
            "is on the log scale. For an exposure t, write offset(log(t)) in the formula."
        )
        if np.ptp(design.offset) > IMPOSSIBLE_OFFSET:
            raise DataError(text)
        return [text]
    is_binary = options.family == "binomial" and design.trials is None and design.groups is None
    if is_binary and design.weights is not None and not 1 / 3 <= design.weights.mean() <= 3:
        return [
            f"The weights average {design.weights.mean():.3g}. As in R, the refit takes a weight "
            "for that many rows, while the selection uses only their ratios. For counts use "
            "cbind(successes, failures); divide other weights by their mean."
        ]
    return []
