"""Linear regression."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats
from wmfstats._families.base import Family
from wmfstats._families.response import Response, as_numbers
from wmfstats._kernels.samples import GAUSSIAN
from wmfstats._labels import Values


class Gaussian(Family):
    name = "gaussian"
    code = GAUSSIAN
    link_name = "identity"
    statsmodels_name = "Gaussian"
    loss_name = "MSE"
    is_least_squares = True
    has_light_tails = True
    measures = ("R²", "RMSE")

    def read(self, values: Values, name: str) -> Response:
        return Response(as_numbers(values, name, self.name))

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        return weights * (y - eta), weights * np.ones_like(eta)
