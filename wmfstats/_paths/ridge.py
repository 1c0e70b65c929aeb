"""Ridge penalties: a refit's weak prior, and the least-squares ridge tuned by GCV.

The second gives the pilot estimate and the residual bootstrap's fit.
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Batch
from wmfstats._paths.matrix import CELLS_PER_BLOCK
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import JITTER, SINGULAR

STRENGTHS = np.logspace(-8, 2, 101)
# A GLM's refit gets a normal prior this wide on each standardised coefficient. It is too faint
# to matter, except that a model which separates the classes then has a finite score.
PRIOR_SD = 5.0
FAINT_RIDGE = 1e-9  # gives aliased columns a finite least-squares fit


def refit_ridge(data: StandardizedData, solver_columns: Ints, prior_sd: float = PRIOR_SD) -> Floats:
    """Return the weak ridge penalty that keeps a refit finite, in the shape of `solver_columns`.

    One extreme value makes a standardised coefficient huge, so a GLM's prior is scaled by the
    spread of the column's other values.
    """
    if data.family.is_least_squares:
        return np.full(solver_columns.shape, FAINT_RIDGE)
    return data.bulk_variances[solver_columns] * prior_sd**-2 / data.effective_trials


def _weighted_columns(data: StandardizedData, solver_columns: Ints) -> tuple[Floats, Floats]:
    """Return an orthonormal basis of the kept columns, and the others less their part in it."""
    z = data.standardized(solver_columns) * np.sqrt(data.weights)
    basis = np.linalg.qr(z[: data.columns.n_kept].T)[0]
    rest = z[data.columns.n_kept :]
    return basis, rest - (rest @ basis) @ basis.T


def partial_out(gram: Floats, n_kept: int) -> tuple[Floats, Floats]:
    """Return the other columns' cross-products given the first, and their regressions on those."""
    cross = gram[:n_kept, n_kept:]
    slopes = np.linalg.solve(gram[:n_kept, :n_kept] + JITTER * np.eye(n_kept), cross)
    return gram[n_kept:, n_kept:] - cross.T @ slopes, slopes


def _spectrum(batch: Batch) -> tuple[Floats, Floats, float]:
    """Return the eigenvalues, the response's squared component on each, and its sum of squares."""
    data = batch.data
    if batch.gram is not None:
        gram = partial_out(batch.gram, data.columns.n_kept)[0]
    else:
        basis, z = _weighted_columns(data, batch.solver_columns[0])
        y = data.y * np.sqrt(data.weights)
        y = y - basis @ (basis.T @ y)
        if len(z) > data.n_solver_rows:
            values, vectors = np.linalg.eigh(z.T @ z)
            return np.maximum(values, 0.0), (y @ vectors) ** 2, float(y @ y)
        both = np.vstack([z, y])
        gram = both @ both.T
    values, vectors = np.linalg.eigh(gram[:-1, :-1])
    real = values > SINGULAR
    return values[real], (gram[-1, :-1] @ vectors[:, real]) ** 2 / values[real], float(gram[-1, -1])


def gcv_strength(batch: Batch) -> float:
    """Return the strength that minimises generalised cross-validation on the full data."""
    values, components, total = _spectrum(batch)
    left = STRENGTHS[:, None] / (values + STRENGTHS[:, None])
    squares = max(total - components.sum(), 0.0) + left**2 @ components
    free = batch.data.n_solver_rows - batch.data.columns.n_kept - (1.0 - left).sum(axis=1)
    # With under one degree of freedom left, GCV is 0/0 and says nothing.
    scores = np.where(free >= min(1.0, free[-1]), squares / np.maximum(free, JITTER) ** 2, np.inf)
    return float(STRENGTHS[np.argmin(scores)])


def residual_variances(batch: Batch, strength: float) -> Floats:
    """Return the diagonal of (I − H)²: the share of the error variance in each ridge residual."""
    data = batch.data
    solver_columns = batch.solver_columns[0]
    if batch.gram is None:
        basis, z = _weighted_columns(data, solver_columns)
        values, vectors = np.linalg.eigh(z.T @ z)
        left = strength / (np.maximum(values, 0.0) + strength)
        return vectors**2 @ left**2 - (basis**2).sum(axis=1)
    gram = batch.gram[:-1, :-1]
    inverse = np.linalg.inv(
        gram + np.diag(np.where(solver_columns < data.columns.n_kept, JITTER, strength))
    )
    return 1.0 - _row_forms(data, solver_columns, 2.0 * inverse - inverse @ gram @ inverse)


def _row_forms(data: StandardizedData, solver_columns: Ints, form: Floats) -> Floats:
    """Return weight × z' form z for each row z."""
    values = np.empty(data.n_solver_rows)
    length = max(256, CELLS_PER_BLOCK // solver_columns.size)
    for start in range(0, data.n_solver_rows, length):
        rows = slice(start, start + length)
        z = data.standardized(solver_columns, rows)
        values[rows] = np.einsum("jr,jr->r", form @ z, z)
    return values * data.weights


def is_well_conditioned(batch: Batch) -> bool:
    """Whether every resample of the rows is far from singular, and from a perfect fit.

    To lose a direction, a resample must miss rows whose leverages sum to one: here, at least 20
    given rows, which happens once in 500 million.
    """
    if batch.gram is None or np.linalg.eigvalsh(batch.gram)[0] < 1e-3:
        return False
    inverse = np.linalg.inv(batch.gram[:-1, :-1])
    return bool(_row_forms(batch.data, batch.solver_columns[0], inverse).max() < 0.05)
