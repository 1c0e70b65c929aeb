"""Least-squares ridge on the full data, by its spectrum: for GCV and the residual bootstrap."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Batch, GramBatch
from wmfstats._paths.problem import CELLS_PER_BLOCK, Problem

STRENGTHS = np.logspace(-8, 2, 101)


def _weighted_columns(problem: Problem, positions: Ints) -> tuple[Floats, Floats]:
    """Return an orthonormal basis of the kept columns, and the others less their part in it."""
    z = problem.standardized(positions) * np.sqrt(problem.weights)
    basis = np.linalg.qr(z[: problem.n_kept].T)[0]
    rest = z[problem.n_kept :]
    return basis, rest - (rest @ basis) @ basis.T


def _partial_out(gram: Floats, n_kept: int) -> Floats:
    kept, cross = gram[:n_kept, :n_kept], gram[:n_kept, n_kept:]
    return gram[n_kept:, n_kept:] - cross.T @ np.linalg.solve(kept + 1e-14 * np.eye(n_kept), cross)


def _spectrum(batch: Batch) -> tuple[Floats, Floats, float]:
    """Return the eigenvalues, the response's squared component on each, and its sum of squares."""
    problem = batch.problem
    if isinstance(batch, GramBatch):
        gram = _partial_out(batch.grams[0], problem.n_kept)
    else:
        basis, z = _weighted_columns(problem, batch.positions[0])
        y = problem.y * np.sqrt(problem.weights)
        y = y - basis @ (basis.T @ y)
        if len(z) > problem.n_rows:
            values, vectors = np.linalg.eigh(z.T @ z)
            return np.maximum(values, 0.0), (y @ vectors) ** 2, float(y @ y)
        both = np.vstack([z, y])
        gram = both @ both.T
    values, vectors = np.linalg.eigh(gram[:-1, :-1])
    real = values > 1e-11
    return values[real], (gram[-1, :-1] @ vectors[:, real]) ** 2 / values[real], float(gram[-1, -1])


def gcv_strength(batch: Batch) -> float:
    """Return the strength that minimises generalised cross-validation on the full data."""
    values, components, total = _spectrum(batch)
    left = STRENGTHS[:, None] / (values + STRENGTHS[:, None])
    squares = max(total - components.sum(), 0.0) + left**2 @ components
    free = batch.problem.n_rows - batch.problem.n_kept - (1.0 - left).sum(axis=1)
    # With under one degree of freedom left, GCV is 0/0 and says nothing.
    scores = np.where(free >= min(1.0, free[-1]), squares / np.maximum(free, 1e-12) ** 2, np.inf)
    return float(STRENGTHS[np.argmin(scores)])


def residual_variances(batch: Batch, strength: float) -> Floats:
    """Return the diagonal of (I − H)²: the share of the error variance in each ridge residual."""
    problem, positions = batch.problem, batch.positions[0]
    if not isinstance(batch, GramBatch):
        basis, z = _weighted_columns(problem, positions)
        values, vectors = np.linalg.eigh(z.T @ z)
        left = strength / (np.maximum(values, 0.0) + strength)
        return vectors**2 @ left**2 - (basis**2).sum(axis=1)
    gram = batch.grams[0, :-1, :-1]
    inverse = np.linalg.inv(gram + np.diag(np.where(positions < problem.n_kept, 1e-14, strength)))
    return 1.0 - _row_forms(problem, positions, 2.0 * inverse - inverse @ gram @ inverse)


def _row_forms(problem: Problem, positions: Ints, form: Floats) -> Floats:
    """Return weight × z' form z for each row z."""
    values, length = np.empty(problem.n_rows), max(256, CELLS_PER_BLOCK // positions.size)
    for start in range(0, problem.n_rows, length):
        rows = slice(start, start + length)
        z = problem.standardized(positions, rows)
        values[rows] = np.einsum("jr,jr->r", form @ z, z)
    return values * problem.weights


def is_well_conditioned(batch: Batch) -> bool:
    """Whether every resample of the rows is far from singular, and from a perfect fit.

    To lose a direction, a resample must miss rows whose leverages sum to one: here, at least 20
    given rows, which happens once in 500 million.
    """
    if not isinstance(batch, GramBatch) or np.linalg.eigvalsh(batch.grams[0])[0] < 1e-3:
        return False
    inverse = np.linalg.inv(batch.grams[0, :-1, :-1])
    return bool(_row_forms(batch.problem, batch.positions[0], inverse).max() < 0.05)
