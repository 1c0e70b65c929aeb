"""Score tests of a model's assumption, against a larger model that does without it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, fdtrc

from wmfstats._common import Floats, Ints
from wmfstats._rubin import added_covariance
from wmfstats._tolerances import RANK, TINY

OVERALL = "GLOBAL"  # the label of the test of all the terms, as in R


class AssumptionCheck(NamedTuple):
    """The score tests of a model's assumption, such as proportional hazards."""

    name: str  # such as "proportional hazards"
    table: pd.DataFrame  # chi2, df and p, for each term and last for all
    remedy: str  # whole sentences, for when it fails
    design_effect: float = 1.0  # the factor by which groups or weights inflate chi2


class Trend(NamedTuple):
    """Residuals whose mean, at each place along an axis, estimates a term's effect there."""

    label: str
    residuals: Floats
    level: float  # where that mean lies if the assumption holds


class Trends(NamedTuple):
    """What `plot("assumptions")` draws. Each array has shape (events,)."""

    title: str
    axis_label: str
    places: Floats  # of the residuals along the axis
    values: Floats  # what the axis reads at those places
    weights: Floats
    groups: Ints | None
    by_term: list[Trend]


class Score(NamedTuple):
    """The score of the larger model's extra parameters, shape (k,), and its variance, (k, k)."""

    score: Floats
    variance: Floats
    robust_variance: Floats | None = None  # from the spread between independent units
    n_units: int = 0


def pooled_score(by_imputation: Sequence[Score]) -> Score:
    """Return the mean score, with Rubin's variance W + (1 + 1/m) B."""
    scores = np.array([own.score for own in by_imputation])
    between = added_covariance(scores)
    variance = np.mean([own.variance for own in by_imputation], axis=0) + between
    robust = [own.robust_variance for own in by_imputation if own.robust_variance is not None]
    robust_variance = np.mean(robust, axis=0) + between if robust else None
    return Score(scores.mean(axis=0), variance, robust_variance, by_imputation[0].n_units)


def whitening(variance: Floats) -> Floats:
    """Return A, with A' V A = I, on the directions in which a score varies at all.

    V must be scaled so that a direction with ordinary information has a variance of about 1.
    """
    values, vectors = np.linalg.eigh(variance)
    return vectors[:, values > RANK] / np.sqrt(values[values > RANK])


def _allowing_for_design(chi2: float, effects: Floats, n_units: int) -> float:
    """Return the χ² whose p-value is that of Rao and Scott's (1984) second-order correction.

    `effects` is the robust variance Δ of the whitened score. Then χ² / tr Δ is about F, on
    d = (tr Δ)² / tr Δ² and d (units − 1) degrees of freedom. Unlike U' Δ⁻¹ U, that needs no more
    units than there are parameters.
    """
    total = float(np.trace(effects))
    df = total**2 / float(np.sum(effects**2))
    p_value = fdtrc(df, df * (n_units - 1), chi2 / total)
    return float(chdtri(len(effects), max(p_value, TINY)))


def _score_test(score: Score, at: Ints) -> tuple[float, int, float]:
    to_white = whitening(score.variance[np.ix_(at, at)])
    z = score.score[at] @ to_white
    if z.size == 0:
        return math.nan, 0, math.nan
    chi2 = float(z @ z)
    if score.robust_variance is not None:
        effects = to_white.T @ score.robust_variance[np.ix_(at, at)] @ to_white
        chi2 = _allowing_for_design(chi2, effects, score.n_units)
    return chi2, z.size, chdtrc(z.size, chi2)


def score_tests(score: Score, terms: Mapping[str, Ints]) -> pd.DataFrame:
    """Return the test U' V⁻¹ U for each term's positions in the score, and then overall.

    The score must be scaled as `whitening` asks. What cannot be tested has 0 df, and NaN.
    """
    rows = [_score_test(score, at) for at in (*terms.values(), np.arange(score.score.size))]
    return pd.DataFrame(rows, pd.Index([*terms, OVERALL], name="term"), ["chi2", "df", "p"])
