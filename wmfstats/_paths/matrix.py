"""What the solvers may ask of a design matrix, and the dense matrix that answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.gather import gather_rows, gram_matrices, new_block


class Matrix(Protocol):
    """Standardised design columns. In a batch, each sample has a row of `columns` and `weights`."""

    centre: Floats
    scale: Floats

    def block(self, columns: Ints, rows: Ints | slice) -> Floats:
        """Return a new array, columns × rows."""

    def grams(self, columns: Ints, y: Floats, weights: Floats, precision: type) -> Floats:
        """Return each sample's weighted cross-products of its columns and, last, its response."""

    def gather(self, columns: Ints, weights: Floats, length: int) -> tuple[Ints, Floats, Floats]:
        """Return each sample's rows of positive weight, their values, and two moments of those.

        The rows are padded to `length`, with zeros for values.
        """


@dataclass(eq=False)
class DenseMatrix:
    """The design's own array, standardised as it is read so that it is never copied whole."""

    xt: Floats  # design columns × rows
    centre: Floats
    scale: Floats

    def block(self, columns: Ints, rows: Ints | slice) -> Floats:
        block = (
            self.xt[columns, rows] if isinstance(rows, slice) else self.xt[np.ix_(columns, rows)]
        )
        block -= self.centre[columns, None]
        block /= self.scale[columns, None]
        return block

    def grams(self, columns: Ints, y: Floats, weights: Floats, precision: type) -> Floats:
        scratch = new_block(columns.shape[1], precision)
        return gram_matrices(self.xt, self.centre, self.scale, columns, y, weights, scratch)

    def gather(self, columns: Ints, weights: Floats, length: int) -> tuple[Ints, Floats, Floats]:
        rows = np.zeros((len(columns), length), np.uint64)
        z, moments = np.empty((*columns.shape, length)), np.empty((2, *columns.shape))
        gather_rows(self.xt, self.centre, self.scale, columns, weights, rows, z, moments)
        return rows.view(np.int64), z, moments
