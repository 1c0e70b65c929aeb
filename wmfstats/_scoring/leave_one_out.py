"""What a model's deviance gains when each case, or each group, is predicted without its own rows.

Let H be the information about the coefficients, and U and H_g a group's part in the score and in
H. Without the group, one Newton step along d = H⁻¹ U moves the coefficients by

    −d / (1 − h),    h = d' H_g d / d' H d

For a single row h is its leverage, and this is Pregibon's (1981) one-step estimate. For least
squares it is then exact, and the deviance of the rows left out is Allen's (1974) PRESS.
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import JITTER, NEGLIGIBLE, TINY

WORST_LOSS = 1e100  # a prediction from a row of extreme leverage can overflow


def _units(data: StandardizedData) -> Ints | None:
    """Return each solver row's leave-out unit, a group or a case; None if that is the row."""
    if data.groups is None and data.cases is not data:
        return data.to_solver_rows(np.arange(data.n_cases))
    return data.groups


def _by_unit(by_row: Floats, units: Ints | None) -> Floats:
    """Sum over each unit's rows, along the last axis."""
    if units is None:
        return by_row
    sums = np.array([np.bincount(units, values) for values in np.atleast_2d(by_row)], float)
    return sums.reshape(*by_row.shape[:-1], -1)


def _to_rows(by_unit: Floats, units: Ints | None) -> Floats:
    return by_unit if units is None else by_unit[..., units]


def optimism(data: StandardizedData, z: Floats, coefs: Floats, ridge: Floats) -> float:
    """Return the approximate leave-one-out mean deviance minus the fitted mean deviance.

    `z` has shape (coefficients, solver rows). `coefs` and `ridge`, the precision of each one's
    prior, have shape (coefficients,).
    """
    if coefs.size == 0:
        return 0.0
    family = data.family
    units = _units(data)
    eta = coefs @ z + data.offset
    information = data.hessian_product(eta, z) @ z.T
    # A column without information, such as an intercept that cancels, cannot move.
    ridge = np.where(np.abs(information.diagonal()) < NEGLIGIBLE, 1.0, ridge)
    # Beside extreme values the prior can be fainter than the information's rounding error.
    ridge = ridge + JITTER * information.diagonal()
    inverse = np.linalg.inv(information + np.diag(ridge))
    scores = _by_unit(family.row_scores(data.y, eta, data.weights, z), units)
    directions = inverse @ scores
    lengths = np.einsum("ju,ju->u", directions, scores)  # d' H d
    if (first_order := family.first_order_optimism(lengths)) is not None:
        return first_order

    shifts = np.einsum("ji,ji->i", z, _to_rows(directions, units))
    own_lengths = _by_unit(shifts * data.hessian_product(eta, shifts[None])[0], units)
    leverages = np.minimum(own_lengths / np.maximum(lengths, TINY), 1.0 - JITTER)
    left_out = eta - shifts / _to_rows(1.0 - leverages, units)
    with np.errstate(over="ignore", invalid="ignore"):
        fitted, predicted = family.deviance(data.y, np.array([eta, left_out]), data.weights)
    return float(np.nan_to_num(predicted - fitted, nan=WORST_LOSS).clip(0.0, WORST_LOSS))
