"""A matrix with a row for each case and class, which holds only the cases' own columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._kernels.samples import PADDING
from wmfstats._paths.matrix import Matrix


@dataclass(eq=False)
class ContrastMatrix:
    """Column j w + a holds z[j, i] C[k, a] in row i K + k, for the K × w contrasts C."""

    of_cases: Matrix
    contrasts: Floats

    def __post_init__(self) -> None:
        self._n_classes, self._width = self.contrasts.shape
        self.centre = np.zeros(self.of_cases.centre.size * self._width)
        self.scale = np.ones(self.centre.size)

    def block(self, columns: Ints, rows: Ints | slice) -> Floats:
        own, contrast = np.divmod(columns, self._width)
        if isinstance(rows, slice) and rows == slice(None):
            z = self.of_cases.block(own, rows)
            check_memory(
                8.0 * z.size * self._n_classes,
                f"A model of {self._n_classes} classes and {columns.size:,} coefficients",
                "Merge classes, or lower max_size",
            )
            spread = z[:, :, None] * self.contrasts.T[contrast, None, :]
            return spread.reshape(columns.size, z.shape[1] * self._n_classes)
        assert not isinstance(rows, slice)
        case, of_class = np.divmod(rows, self._n_classes)
        return self.of_cases.block(own, case) * self.contrasts.T[contrast][:, of_class]

    def _by_contrast(self, by_row: Floats, contrasts: Floats) -> Floats:
        """Turn vectors × rows into (vectors × contrasts) × cases."""
        n_cases = by_row.shape[1] // self._n_classes
        by_case = by_row.reshape(len(by_row), n_cases, self._n_classes) @ contrasts
        return by_case.transpose(0, 2, 1).reshape(-1, n_cases)

    def products(self, columns: Ints, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        own, contrast = np.divmod(columns, self._width)
        distinct, place = np.unique(own, return_inverse=True)
        linear, squared = self.of_cases.products(
            distinct,
            self._by_contrast(vectors, self.contrasts),
            self._by_contrast(weights, self.contrasts**2),
        )
        linear = linear.reshape(len(vectors), self._width, distinct.size)
        squared = squared.reshape(len(weights), self._width, distinct.size)
        return linear[:, contrast, place], squared[:, contrast, place]

    def grams(self, columns: Ints, y: Floats, weights: Floats, precision: type) -> Floats:
        raise NotImplementedError("a case's rows are coupled, so weights by row cannot give one")

    def gather(self, columns: Ints, weights: Floats, length: int) -> tuple[Ints, Floats, Floats]:
        """Gather the cases' own values, which the solver expands by class as it goes."""
        own = columns[:, :: self._width] // self._width
        by_case = weights[:, :: self._n_classes] * self._n_classes
        n_cases = (length // self._n_classes // PADDING + 1) * PADDING
        cases, z, moments = self.of_cases.gather(own, by_case, n_cases)
        rows = cases[:, :, None] * self._n_classes + np.arange(self._n_classes)
        moments[0] = 0.0  # a contrast sums to zero, and its mean square is 1
        return rows.reshape(len(rows), -1), z, moments.repeat(self._width, axis=2)
