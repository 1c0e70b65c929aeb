"""The information Z' diag(w) Z and the rows' variances zᵢ' I⁻¹ zᵢ, for many w in turn.

Both are linear in the products zᵢⱼ zᵢₖ. A factor's dummies make nearly all of those zero, once the
centring is undone: Z = S + 1 m', for the columns' medians m, where the first column is constant.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats

LEAST_PIVOT = 1e-6  # of a column's information; the rounding error is 1e-16 over this
SPARSE = 1 / 30  # the share of nonzero products below which it pays to list them


class Factored(NamedTuple):
    inverse_root: Floats  # R⁻¹, where R'R = I and R is upper triangular
    variances: Floats  # of each row's fitted linear predictor

    @classmethod
    def of(cls, z: Floats, root: Floats) -> Factored:
        from scipy.linalg.lapack import dtrtri

        inverse_root = dtrtri(root)[0]
        whitened = z @ inverse_root
        return cls(inverse_root, np.einsum("ij,ij->i", whitened, whitened))


def _cholesky(information: Floats) -> Floats | None:
    """Return R, unless it has lost too many digits."""
    try:
        root = np.linalg.cholesky(information).T
    except np.linalg.LinAlgError:
        return None
    return root if np.all(root.diagonal() ** 2 > LEAST_PIVOT * information.diagonal()) else None


class RowProducts:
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
        """Return None where only a QR factorisation would be accurate."""
        from scipy.linalg.lapack import dtrtri

        if self._products is None:
            scaled = self._z * np.sqrt(by_row)[:, None]
            root = _cholesky(scaled.T @ scaled)
            return None if root is None else Factored.of(self._z, root)
        root = _cholesky((by_row @ self._products).reshape(self._medians.size, -1))
        if root is None:
            return None
        inverse_root = dtrtri(root)[0]
        variances = self._products @ (inverse_root @ inverse_root.T).ravel()
        inverse_root[0] -= self._medians @ inverse_root  # from the columns of S to those of Z
        return Factored(inverse_root, variances)
