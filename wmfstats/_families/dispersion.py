"""The dispersion φ: how many times the rows' variance exceeds the one that their family states.

Each estimate is made from the rows' scores sᵢ and information Iᵢ, since Var sᵢ = φ Iᵢ.
"""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._tolerances import TINY

NORMAL_99TH_PERCENTILE = 2.33


def pearson_dispersion(scores: Floats, information: Floats, residual_df: float) -> float:
    """Return Σ (sᵢ² / Iᵢ) / df, which is what R and statsmodels report."""
    return float(np.sum(scores**2 / np.maximum(information, TINY))) / residual_df


def score_dispersion(scores: Floats, information: Floats) -> float:
    """Return Σ sᵢ² / Σ Iᵢ: the factor by which the variance of a noise column's score is inflated.

    Pearson's estimate is that factor only if the variance is proportional to the family's.
    """
    return float(scores @ scores / information.sum())


def typical_weight(squared_scores: Floats, weights: Floats) -> float:
    """Return Σ sᵢ² / Σ (sᵢ² / wᵢ): the factor by which sampling weights inflate a score's variance.

    The scores include the weights. If they all vanish, every row counts alike.
    """
    squares = squared_scores if squared_scores.any() else weights**2
    return float(squares.sum() / (squares / weights).sum())


def effective_rows(weights: Floats) -> float:
    """Return (Σ w)² / Σ w²: how many rows of equal weight would give as precise a mean (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def is_overdispersed(dispersion: float, residual_df: float) -> bool:
    """Whether Pearson's estimate passes about its 99th percentile. Its variance is 2 / df."""
    return dispersion > 1.0 + NORMAL_99TH_PERCENTILE * math.sqrt(2.0 / residual_df)
