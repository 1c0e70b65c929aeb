"""Multinomial logistic regression. To the solvers, each case is one row for each class."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logsumexp, softmax

from wmfstats._common import Floats, Ints, counted
from wmfstats._families.base import Family
from wmfstats._families.binomial import Binomial
from wmfstats._families.classes import Classes, SpreadRows
from wmfstats._families.response import Response
from wmfstats._kernels.samples import MULTINOMIAL
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError


class Multinomial(Classes):
    """Unordered classes. The linear predictors are log odds against the first class."""

    name = "multinomial"
    code = MULTINOMIAL
    statsmodels_name = "MNLogit"

    def read(self, values: Values, name: str) -> Response:
        if not isinstance(values, Labels):
            raise DataError(f"The multinomial response {name} must be one column of classes.")
        labels = values.without_unused()
        count = len(labels.levels)
        if count < 2 or (count > 10 and 3 * count > len(labels)):
            raise DataError(
                f"The multinomial response {name} has {counted(count, 'different value')} in "
                f"{len(labels):,} rows. It needs a few classes; for an amount, use "
                "family='gaussian'."
            )
        return Response(labels.codes.astype(np.float64), classes=labels.levels)

    def for_rows(
        self, y: Floats, times: Floats | None, strata: Ints | None, n_classes: int
    ) -> Family:
        return Multinomial(n_classes) if n_classes > 2 else Binomial()

    def _logits(self, eta: Floats) -> Floats:
        return np.concatenate([np.zeros((*eta.shape[:-1], 1)), eta], axis=-1)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean[..., 1:]) - np.log(mean[..., :1])

    def mean(self, eta: Floats) -> Floats:
        return softmax(self._logits(eta), axis=-1)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        logits = self._logits(eta)
        return 2.0 * (logsumexp(logits, axis=-1) - (logits * self.outcomes(y).T).sum(axis=-1))

    def scale_cautions(self, weights: Floats | None, offset: Floats | None) -> list[str]:
        if offset is not None:
            raise DataError(
                "An offset has no meaning for several classes: added to all of them, it cancels. "
                "Make it a term of the formula, and keep it."
            )
        return []


class ClassRows(SpreadRows):
    """The same likelihood on a row for each case and class, whose response is 1 for its own."""

    name = Multinomial.name
    code = MULTINOMIAL

    def __init__(self, n_classes: int) -> None:
        self.n_classes = n_classes
        # Orthogonal contrasts of mean square 1 treat the classes alike, whichever is first.
        centred = np.eye(n_classes)[:, 1:] - 1.0 / n_classes
        self.contrasts = np.linalg.qr(centred)[0] * math.sqrt(n_classes)
        self.to_log_odds = self.contrasts[1:] - self.contrasts[0]

    def spread_response(self, classes: Floats) -> Floats:
        """Return 1 in each case's row for its own class, and 0 in its other rows."""
        return np.eye(self.n_classes)[classes.astype(np.int64)].ravel()

    def spread_columns(self, zt: Floats) -> Floats:
        """Turn columns × cases into (columns × contrasts) × (cases × classes)."""
        return np.ascontiguousarray(np.kron(zt, self.contrasts.T))

    def _by_case(self, values: Floats) -> Floats:
        return values.reshape(
            *values.shape[:-1], values.shape[-1] // self.n_classes, self.n_classes
        )

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return softmax(self._by_case(eta), axis=-1).reshape(eta.shape)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2.0 * y * (logsumexp(self._by_case(eta), axis=-1).repeat(self.n_classes, -1) - eta)

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        return weights * (y - mean), weights * (mean * (1.0 - mean))

    def hessian_product(self, y: Floats, eta: Floats, weights: Floats, vectors: Floats) -> Floats:
        mean = self.mean(eta)
        centres = self._by_case(vectors * mean).sum(axis=-1).repeat(self.n_classes, -1)
        return weights * mean * (vectors - centres)

    def constants(self, rows: Ints) -> Floats:
        return self.contrasts
