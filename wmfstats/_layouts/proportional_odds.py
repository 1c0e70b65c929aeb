"""The score test of proportional odds (Peterson and Harrell, 1990).

The larger model gives each column a further slope at each cut after the first. With the score U of
those, and the information H split between them (γ) and the fitted parameters (β), the test uses

    U_γ − H_γβ H_ββ⁻¹ U_β,    whose variance is    H_γγ − H_γβ H_ββ⁻¹ H_βγ

H is the expected information: with many classes and few rows, the observed one rejects far too
often. With groups or weights the test is corrected by the spread of the groups' or the cases' own
scores.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from wmfstats._common import Floats
from wmfstats._design import Design
from wmfstats._refit.assumptions import Score
from wmfstats._tolerances import JITTER


def _scores_if(k: int, z: Floats, densities: Floats, probability: Floats) -> Floats:
    """Return the scores that each case would have in class k: thresholds, slopes, further slopes.

    The class's probability rises with the logit at the cut below it, and falls with that above.
    """
    cuts = np.arange(densities.shape[1])
    signs = (cuts == k - 1) * 1.0 - (cuts == k)
    by_cut = signs * densities / np.maximum(probability, JITTER)[:, None]
    further = (z[:, :, None] * by_cut[:, None, 1:]).reshape(len(z), -1)
    return np.hstack([by_cut, z * by_cut.sum(axis=1, keepdims=True), further])


def further_slopes_score(design: Design, x: Floats, eta: Floats, probabilities: Floats) -> Score:
    """Return the score of the extra slopes, ordered by column of `x` and within it by cut.

    `x` is (cases, columns), without the intercept. `eta` is (cases, cuts), and `probabilities` is
    (cases, classes).
    """
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    weights = design.prior_weights / design.prior_weights.mean()
    densities = expit(eta) * expit(-eta)
    n_cases, n_cuts = eta.shape
    n_fitted = n_cuts + z.shape[1]
    count = n_fitted + z.shape[1] * (n_cuts - 1)
    information = np.zeros((count, count))
    by_case = np.zeros((n_cases, count))
    for k, probability in enumerate(probabilities.T):
        scores = _scores_if(k, z, densities, probability)
        information += (scores.T * weights * probability) @ scores
        by_case += scores * (weights * (design.y == k))[:, None]

    own, cross = np.hsplit(information[:n_fitted], [n_fitted])
    on_fitted = np.linalg.lstsq(own, cross, rcond=None)[0]
    to_efficient = np.vstack([-on_fitted, np.eye(count - n_fitted)])
    efficient = by_case @ to_efficient
    variance = to_efficient.T @ information @ to_efficient
    score = Score(efficient.sum(axis=0) / np.sqrt(n_cases), variance / n_cases)
    if design.groups is None and design.weights is None:
        return score
    units = np.arange(n_cases) if design.groups is None else design.groups
    by_unit = np.zeros((units.max() + 1, efficient.shape[1]))
    np.add.at(by_unit, units, efficient)
    shares = np.bincount(units, weights) / weights.sum()
    by_unit -= np.outer(shares, by_unit.sum(axis=0))  # or a real failure would pass for spread
    robust = by_unit.T @ by_unit / (1.0 - shares @ shares)
    return score._replace(robust_variance=robust / n_cases, n_units=len(by_unit))
