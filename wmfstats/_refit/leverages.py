"""The information Z' diag(w) Z and the rows' variances zᵢ' I⁻¹ zᵢ, for many w in turn.

Both are linear in the products zᵢⱼ zᵢₖ. A factor's dummies make nearly all of those zero, once the
centring is undone: Z = S + 1 m', for the columns' medians m, where the first column is constant.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats
from wmfstats._tolerances import TINY

LEAST_PIVOT = 1e-6  # of a column's information; the rounding error is 1e-16 over this
SPARSE = 1 / 30  # the share of nonzero products below which it pays to list them


class Factored(NamedTuple):
    inverse_root: Floats  # R⁻¹, where R'R = I and R is upper triangular
    variances: Floats  # of each row's fitted linear predictor


def _row_squares(matrix: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", matrix, matrix))


def _inverse_root(information: Floats) -> Floats | None:
    """Return R⁻¹ by Cholesky's method, unless that loses too many digits."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    root, failure = dpotrf(information)
    if failure or not np.all(root.diagonal() ** 2 > LEAST_PIVOT * information.diagonal()):
        return None
    return np.asarray(dtrtri(root)[0])


class RowProducts:
    """Factors the information Z' diag(w) Z of one matrix Z, for any row weights w."""

    def __init__(self, z: Floats) -> None:
        from scipy.sparse import csr_matrix

        self._z = z
        size = z.shape[1]
        self._medians = np.median(z, axis=0) * np.all(z[:, :1] == 1.0)
        self._medians[:1] = 0.0
        uncentred = csr_matrix(z - self._medians)
        self._products: Any = None  # rows × pairs of columns
        lengths = np.diff(uncentred.indptr).astype(np.int64)
        if lengths @ lengths < SPARSE * z.size * size:
            entries = uncentred.tocoo()
            partners = uncentred[entries.row].tocoo()  # for each entry, all those of its row
            own = partners.row
            pairs = entries.col[own].astype(np.int64) * size + partners.col
            values = entries.data[own] * partners.data
            self._products = csr_matrix((values, (entries.row[own], pairs)), (len(z), size**2))

    def factored(self, by_row: Floats) -> Factored | None:
        """Factor the information for the weights `by_row`, shape (rows,); None if singular."""
        quick = self._dense(by_row) if self._products is None else self._sparse(by_row)
        return quick or self._by_qr(by_row)

    def _dense(self, by_row: Floats) -> Factored | None:
        scaled = self._z * np.sqrt(by_row)[:, None]
        if (inverse_root := _inverse_root(scaled.T @ scaled)) is None:
            return None
        return Factored(inverse_root, _row_squares(self._z @ inverse_root))

    def _sparse(self, by_row: Floats) -> Factored | None:
        information = (by_row @ self._products).reshape(self._medians.size, -1)
        if (inverse_root := _inverse_root(information)) is None:
            return None
        variances = self._products @ (inverse_root @ inverse_root.T).ravel()
        inverse_root[0] -= self._medians @ inverse_root  # from the columns of S to those of Z
        return Factored(inverse_root, variances)

    def _by_qr(self, by_row: Floats) -> Factored | None:
        """Factor by QR, with the heaviest rows first so that rounding does not lose light ones."""
        order = np.argsort(-by_row)
        q, root = np.linalg.qr(self._z[order] * np.sqrt(by_row[order])[:, None])
        if not (np.isfinite(root).all() and root.diagonal().all()):
            return None
        leverages = _row_squares(q)[np.argsort(order)]
        return Factored(np.linalg.inv(root), leverages / np.maximum(by_row, TINY))
