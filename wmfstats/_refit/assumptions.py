"""Score tests of a model's assumption, against a larger model that does without it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from wmfstats._common import Floats, Ints
from wmfstats._tolerances import RANK

OVERALL = "GLOBAL"  # the label of the test of all the terms, as in R


class AssumptionCheck(NamedTuple):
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
    title: str
    axis_label: str
    places: Floats  # of the residuals along the axis
    values: Floats  # what the axis reads at those places
    weights: Floats
    groups: Ints | None
    by_term: list[Trend]


class Score(NamedTuple):
    """The score of the larger model's further parameters, and its variance."""

    score: Floats
    variance: Floats


def pooled_score(by_imputation: Sequence[Score]) -> Score:
    """Return the mean score, with Rubin's variance W + (1 + 1/m) B."""
    count = len(by_imputation)
    scores = np.array([own.score for own in by_imputation])
    deviations = scores - scores.mean(axis=0)
    between = deviations.T @ deviations / max(count - 1, 1)
    within = np.mean([own.variance for own in by_imputation], axis=0)
    return Score(scores.mean(axis=0), within + (1.0 + 1.0 / count) * between)


def whitening(variance: Floats) -> Floats:
    """Return A, with A' V A = I, on the directions in which a score varies at all.

    V must be scaled so that a direction with ordinary information has a variance of about 1.
    """
    values, vectors = np.linalg.eigh(variance)
    return vectors[:, values > RANK] / np.sqrt(values[values > RANK])


def score_tests(score: Score, terms: Mapping[str, Ints]) -> pd.DataFrame:
    """Return U' V⁻¹ U for each term's positions in the score, and then for them all.

    The score must be scaled as `whitening` asks. What cannot be tested has 0 df, and NaN.
    """
    rows = []
    for at in (*terms.values(), np.arange(score.score.size)):
        z = score.score[at] @ whitening(score.variance[np.ix_(at, at)])
        chi2 = float(z @ z) if z.size else math.nan
        rows.append((chi2, z.size, chdtrc(z.size, chi2)))
    return pd.DataFrame(rows, pd.Index([*terms, OVERALL], name="term"), ["chi2", "df", "p"])
