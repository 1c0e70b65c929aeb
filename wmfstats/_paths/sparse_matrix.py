"""A sparse design for the solvers. It is centred by algebra, or a few columns at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Floats, Ints

THIN_SHARE = 0.25  # of the rows, below which a column's non-zeros are multiplied alone


def sparse_centre_and_scale(xt: Any, weights: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    centre = xt @ weights if has_intercept else np.zeros(xt.shape[0])
    owners = np.arange(xt.shape[0]).repeat(np.diff(xt.indptr))
    stored = weights[xt.indices]
    squares = np.bincount(owners, stored * (xt.data - centre[owners]) ** 2, centre.size)
    at_zero = (1.0 - np.bincount(owners, stored, centre.size)) * (np.diff(xt.indptr) < weights.size)
    scale = np.sqrt(squares + np.maximum(at_zero, 0.0) * centre**2)
    return centre, np.where(scale > 0.0, scale, 1.0)


@dataclass(eq=False)
class SparseMatrix:
    xt: Any  # design columns × rows, compressed by design column
    centre: Floats
    scale: Floats

    def __post_init__(self) -> None:
        # Centring by algebra would lose the digits of a full column that is far from zero.
        counts = np.diff(self.xt.indptr)
        inside = self.centre * (counts == self.xt.shape[1])
        stored = (self.xt.data - inside.repeat(counts)) / self.scale.repeat(counts)
        self._scaled = sparse.csr_array((stored, self.xt.indices, self.xt.indptr), self.xt.shape)
        self._squared = sparse.csr_array(
            (stored**2, self.xt.indices, self.xt.indptr), self.xt.shape
        )
        self._shift = (self.centre - inside) / self.scale

    def block(self, columns: Ints, rows: Ints | slice) -> Floats:
        return self._scaled[columns][:, rows].toarray() - self._shift[columns, None]

    def products(self, columns: Ints, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        shift = self._shift[columns]
        linear = (self._scaled @ vectors.T)[columns].T - np.outer(vectors.sum(axis=1), shift)
        first, second = (
            (matrix @ weights.T)[columns].T for matrix in (self._scaled, self._squared)
        )
        return linear, second - 2.0 * shift * first + np.outer(weights.sum(axis=1), shift**2)

    def _gram(self, columns: Ints, y: Floats, weights: Floats) -> Floats:
        """Multiply the well-filled columns as dense ones, which is many times quicker."""
        lengths = np.diff(self._scaled.indptr)[columns]
        is_thin = np.append(lengths < THIN_SHARE * y.size, False)
        thin = self._scaled[columns[is_thin[:-1]]]
        filled = np.vstack([self._scaled[columns[~is_thin[:-1]]].toarray(), y])
        weighted = filled * weights
        gram = np.empty((is_thin.size, is_thin.size))
        gram[np.ix_(is_thin, is_thin)] = (thin.multiply(weights).tocsr() @ thin.T).toarray()
        gram[np.ix_(is_thin, ~is_thin)] = thin @ weighted.T
        gram[np.ix_(~is_thin, is_thin)] = gram[np.ix_(is_thin, ~is_thin)].T
        gram[np.ix_(~is_thin, ~is_thin)] = filled @ weighted.T

        # With the column sums s, centring by m adds m (Σw m − s)' − s m'.
        sums = np.empty(is_thin.size)
        sums[is_thin] = thin @ weights
        sums[~is_thin] = weighted.sum(axis=1)
        shift = np.append(self._shift[columns], 0.0)
        return gram + np.outer(shift, weights.sum() * shift - sums) - np.outer(sums, shift)

    def grams(self, columns: Ints, y: Floats, weights: Floats, precision: type) -> Floats:
        return np.array(
            [self._gram(own, y[b % len(y)], weights[b]) for b, own in enumerate(columns)]
        )

    def gather(self, columns: Ints, weights: Floats, length: int) -> tuple[Ints, Floats, Floats]:
        rows = np.zeros((len(columns), length), np.int64)
        z = np.zeros((*columns.shape, length))
        moments = np.empty((2, *columns.shape))
        for b, (own, row_weights) in enumerate(zip(columns, weights, strict=True)):
            used = np.flatnonzero(row_weights)
            values = self.block(own, used)
            rows[b, : used.size] = used
            z[b, :, : used.size] = values
            moments[0, b] = values @ row_weights[used]
            moments[1, b] = np.square(values, out=values) @ row_weights[used]
        return rows, z, moments
