"""The score test of proportional odds (Peterson and Harrell, 1990).

The larger model gives each column a further slope at each cut after the first. With the score U of
those, and the information H split between them (γ) and the fitted parameters (β), the test uses

    U − H_γβ H_ββ⁻¹ U_β,    whose variance is    H_γγ − H_γβ H_ββ⁻¹ H_βγ

With groups or weights the variance is that of the groups' or the cases' own scores.
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._refit.assumptions import Score
from wmfstats._refit.glm import Glm


def further_slopes_score(design: Design, glm: Glm, eta: Floats, n_thresholds: int) -> Score:
    """Return the score by column, and within it by cut. The thresholds are first in `glm.z`."""
    own = glm.z.T
    at_later_cut = -own[1:n_thresholds]
    further = (own[n_thresholds:, None] * at_later_cut).reshape(-1, own.shape[1])
    weights = glm.weights / glm.weights.mean()
    curved = glm.family.hessian_product(glm.y, eta, weights, own)
    further -= np.linalg.lstsq(curved @ own.T, curved @ further.T, rcond=None)[0].T @ own
    scores = glm.family.row_scores(glm.y, eta, weights, further)
    if design.groups is None and design.weights is None:
        variance = glm.family.hessian_product(glm.y, eta, weights, further) @ further.T
    else:
        units = np.arange(design.y.size) if design.groups is None else design.groups
        by_unit = _sums(scores, units.repeat(2))
        variance = by_unit.T @ by_unit
    n_cases = design.y.size
    return Score(scores.sum(axis=1) / np.sqrt(n_cases), variance / n_cases)


def _sums(by_row: Floats, units: Ints) -> Floats:
    sums = np.zeros((units.max() + 1, len(by_row)))
    np.add.at(sums, units, by_row.T)
    return sums
