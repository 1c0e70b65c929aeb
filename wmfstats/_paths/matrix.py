"""What the solvers may ask of a design matrix, and the dense matrix that answers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled

CELLS_PER_BLOCK = 2**17
ROWS_PER_BLOCK = 2**12


def column_slices(n_columns: int, n_rows: int) -> Iterator[slice]:
    width = max(1, CELLS_PER_BLOCK // n_rows)
    return (slice(start, start + width) for start in range(0, n_columns, width))


def centre_and_scale(xt: Floats, weights: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """Return the weighted mean and SD of each row of `xt`, which has shape (columns, rows).

    `weights` sum to one. Without an intercept nothing is centred, because that would change the
    model, and the scale is the root mean square.
    """
    centre = np.zeros(len(xt))
    scale = np.ones(len(xt))
    for block in column_slices(*xt.shape):
        if has_intercept:
            centre[block] = xt[block] @ weights
        deviations = xt[block] - centre[block, None]
        scale[block] = np.sqrt(np.square(deviations, out=deviations) @ weights)
    return centre, np.where(scale > 0.0, scale, 1.0)


class Matrix(Protocol):
    """Standardised design columns. In a batch, each sample has a row of `columns` and `weights`."""

    centre: Floats
    scale: Floats

    def block(self, columns: Ints, rows: Ints | slice) -> Floats:
        """Return a new array, columns × rows."""

    def products(self, columns: Ints, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return `vectors` times the columns, and `weights` times their squares.

        Each argument has shape (any number, rows), and its product (that number, columns).
        """

    def grams(self, columns: Ints, y: Floats, weights: Floats, precision: type) -> Floats:
        """Return the weighted cross-products of each sample's columns and, last, its response.

        The shape is (samples, columns + 1, columns + 1).
        """

    def gather(self, columns: Ints, weights: Floats, length: int) -> tuple[Ints, Floats, Floats]:
        """Return each sample's rows of positive weight, their values, and two moments of those.

        The rows are (samples, length), and the values (samples, columns, length), padded with
        zeros. The weighted means and mean squares are (2, samples, columns).
        """


@dataclass(eq=False)
class DenseMatrix:
    """The design's own array, standardised as it is read so that it is never copied whole."""

    xt: Floats  # design columns × rows
    centre: Floats
    scale: Floats

    def block(self, columns: Ints, rows: Ints | slice) -> Floats:
        if isinstance(rows, slice):
            block = self.xt[columns, rows]
        else:
            block = self.xt.reshape(-1).take(columns[:, None] * self.xt.shape[1] + rows)
        block -= self.centre[columns, None]
        block /= self.scale[columns, None]
        return block

    def products(self, columns: Ints, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        linear = np.zeros((len(vectors), columns.size))
        squared = np.zeros((len(weights), columns.size))
        for start in range(0, self.xt.shape[1], ROWS_PER_BLOCK):
            rows = slice(start, start + ROWS_PER_BLOCK)
            for part in column_slices(columns.size, min(ROWS_PER_BLOCK, self.xt.shape[1])):
                z = self.block(columns[part], rows)
                linear[:, part] += vectors[:, rows] @ z.T
                squared[:, part] += weights[:, rows] @ np.square(z, out=z).T
        return linear, squared

    def grams(self, columns: Ints, y: Floats, weights: Floats, precision: type) -> Floats:
        return compiled.gram_matrices(
            self.xt, self.centre, self.scale, columns, y, weights, precision
        )

    def gather(self, columns: Ints, weights: Floats, length: int) -> tuple[Ints, Floats, Floats]:
        return compiled.gather_rows(self.xt, self.centre, self.scale, columns, weights, length)
