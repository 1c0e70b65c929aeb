"""How much clusters and unequal weights inflate the variance of each column's score."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wmfstats._common import Floats
from wmfstats._families.dispersion import score_dispersion, typical_weight
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import JITTER, TINY


def _pair_share(by_group: Floats, by_row: Floats) -> Floats:
    """Return the sum of products of different rows of one group, over the sum of squares."""
    return (by_group**2).sum(axis=-1) / np.maximum((by_row**2).sum(axis=-1), TINY) - 1.0


def _assumed_scale(
    data: StandardizedData, residuals: Floats, variances: Floats, loss: float
) -> float:
    """Return the ratio of a score's variance to its information that the deviance assumes."""
    if data.family.is_least_squares:
        return loss / data.effective_trials
    if not data.may_be_overdispersed:
        return 1.0 / data.effective_trials
    floor = 0.0 if data.is_weighted else 1.0 / data.n_trials
    return max(floor, score_dispersion(residuals, variances))


def _expected_effects(data: StandardizedData, residuals: Floats, variances: Floats) -> Floats:
    """Return, by row, the design effect that sampling weights give a column confined to that row.

    It is proportional to the row's weight. A sandwich would take it from the row's own residual,
    and so find almost no variance in a rare level that happens to have no events.
    """
    overall = 1.0  # a dispersion is estimated from the weighted scores, so it includes the effect
    if not data.may_be_overdispersed:
        overall = data.n_solver_rows * typical_weight(residuals**2, data.weights)
        overall /= data.typical_weight
    return overall * data.weights / np.average(data.weights, weights=variances + TINY)


def design_effects(data: StandardizedData, eta: Floats, loss: float) -> Floats:
    """Return the design effects, shape (candidates,): robust over model-based score variance.

    `eta` and `loss` should be a small model's: needless columns could absorb the groups' effects.
    An effect is below 1 only under sampling weights.
    """
    has_equal_weights = np.ptp(data.weights) == 0.0 or data.may_be_overdispersed
    if data.columns.n_candidates == 0 or (data.groups is None and has_equal_weights):
        return np.ones(data.columns.n_candidates)
    residuals, variances = data.score_and_information(eta)
    scale = _assumed_scale(data, residuals, variances, loss)
    rows = np.arange(data.n_solver_rows)
    groups = data.to_solver_rows(np.arange(data.n_cases)) if data.groups is None else data.groups
    to_groups = sparse.csr_array((np.ones(data.n_solver_rows), (rows, groups)))

    pearson = residuals / np.sqrt(variances + TINY)
    ones = np.ones(data.n_solver_rows)
    pairs = float(_pair_share(ones @ to_groups, ones))
    correlation = _pair_share(pearson @ to_groups, pearson) / max(pairs, JITTER)

    if data.cases is not data:  # a case's own rows are dependent by design
        correlation = np.zeros_like(correlation)
    least = 1.0
    expected = None
    if data.has_sampling_weights:
        least = 1.0 / data.n_solver_rows
        expected = _expected_effects(data, residuals, variances)
        correlation = correlation.clip(0.0, 1.0)

    effects = np.empty(data.columns.count)
    for block, z in data.blocks():
        z -= data.columns.has_intercept * (z @ variances)[:, None] / variances.sum()
        scores = data.family.row_scores(data.y, eta, data.weights, z) @ to_groups
        information = np.einsum("ij,ij->i", data.hessian_product(eta, z), z)
        sandwich = (scores**2).sum(axis=1) / np.maximum(scale * information, TINY)
        # A column within one group fits that group's residual away. Moulton's factor sees it.
        z *= np.sqrt(variances)
        moulton = 1.0 + correlation * _pair_share(z @ to_groups, z)
        if expected is not None:
            moulton *= z**2 @ expected / np.maximum((z**2).sum(axis=1), TINY)
        effects[block] = np.maximum(sandwich, moulton)
    return np.clip(
        data.columns.by_candidate(effects) / data.columns.widths, least, data.n_solver_rows
    )
