"""Gamma regression, with the log link: for positive amounts whose spread grows with their mean."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, counted
from wmfstats._families.base import Family
from wmfstats._families.response import Response, as_numbers
from wmfstats._kernels.samples import GAMMA
from wmfstats._labels import Values
from wmfstats.errors import DataError


class Gamma(Family):
    name = "gamma"
    code = GAMMA
    link_name = "log"
    statsmodels_name = "Gamma"
    ratio_name = "mean ratio"
    has_free_scale = True

    def read(self, values: Values, name: str) -> Response:
        y = as_numbers(values, name, self.name)
        if y.min() <= 0:
            raise DataError(
                f"The gamma response {name} must be positive, but holds {y.min():g} "
                f"({counted(int((y <= 0).sum()), 'row')} in all). Model the positive rows alone, "
                "or use family='poisson', which allows zeros and also has the log link."
            )
        return Response(y)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -300.0, 300.0))

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2.0 * (y / self.mean(eta) - 1.0 + eta - np.log(y))

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        return weights * (y / self.mean(eta) - 1.0), weights

    def response_unit(self, y: Floats) -> float:
        return float(y.mean())

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return weights * y / self.mean(eta)
