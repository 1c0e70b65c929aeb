"""Which terms enter whole under ``unit="auto"``."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Bools
from wmfstats._design.record import Design

MOST_LEVELS = 5  # of a larger factor often only a few levels differ, so its levels compete


def is_reference(design: Design) -> Bools:
    """Mark the columns that stand for a reference level."""
    return np.array([design.aliased.get(name) == "" for name in design.columns], bool)


def _has_large_factor(design: Design, column: int) -> bool:
    encoder = design.encoder
    factors = (factor for factor, _ in encoder.specs.get(design.columns[column], ()))
    fitted = (encoder.factors[factor] for factor in factors if factor in encoder.factors)
    return any(len(found.levels or ()) > MOST_LEVELS for found in fitted)


def in_whole_term(design: Design) -> Bools:
    """Mark the columns of splines, polynomials, small factors, and interactions of those."""
    _, firsts, widths = np.unique(design.term_of_column, return_index=True, return_counts=True)
    is_whole = widths > 1
    for term in np.flatnonzero(is_whole):
        is_whole[term] = not _has_large_factor(design, firsts[term])
    return is_whole.repeat(widths)
