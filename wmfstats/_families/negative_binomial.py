"""Negative binomial regression, with the log link and the variance μ + μ²/θ."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import digamma, xlogy

from wmfstats._common import Floats
from wmfstats._families.base import Family
from wmfstats._families.poisson import Poisson
from wmfstats._kernels.samples import NEGATIVE_BINOMIAL

LEAST_THETA = 1e-4
POISSON_THETA = 1e6  # stands for infinity, unless the counts are large
BRACKETS = 6  # tried from the least θ up, so that the slope is used only as far out as it must be
POISSON_EXCESS = 1e-4  # the share μ / θ by which the variance may then exceed Poisson's


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    code = NEGATIVE_BINOMIAL
    statsmodels_name = "NegativeBinomial"
    label = "negative binomial"
    has_light_tails = False
    shape: float

    def __init__(self, theta: float = 1.0) -> None:
        self.shape = theta

    def with_shape(self, shape: float | None) -> Family:
        return self if shape is None else NegativeBinomial(shape)

    def fitted_shape(self, y: Floats, eta: Floats, weights: Floats) -> float:
        from scipy.optimize import brentq

        mean = self.mean(eta)

        def slope(log_theta: float) -> float:
            theta = math.exp(log_theta)
            rest = (mean - y) / (mean + theta) - np.log1p(mean / theta)
            return float(weights @ (digamma(y + theta) - digamma(theta) + rest))

        # Near the Poisson limit the slope is lost in rounding, so its sign comes from the moments.
        highest = max(POISSON_THETA, float(y.max()) / POISSON_EXCESS)
        if weights @ ((y - mean) ** 2 - y) <= 0.0:
            return highest
        log_thetas = np.linspace(math.log(LEAST_THETA), math.log(highest), BRACKETS)
        if slope(log_thetas[0]) <= 0.0:
            return LEAST_THETA
        for low, high in pairwise(log_thetas):
            if slope(high) < 0.0:
                return math.exp(brentq(slope, low, high))
        return highest

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        log_ratio = np.log1p(y / self.shape) - np.logaddexp(0.0, eta - math.log(self.shape))
        return 2.0 * (xlogy(y, y) - y * eta - (y + self.shape) * log_ratio)

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        damped = weights / (1.0 + mean / self.shape)
        return damped * (y - mean), damped * mean

    def firth_term(self, eta: Floats) -> None:
        """Return None, because Poisson's form of Firth's correction does not hold here."""

    def statsmodels_arguments(self) -> dict[str, Any]:
        return {"alpha": 1.0 / self.shape}

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return (
            self.score_and_information(y, eta, weights)[1]
            * (self.shape + y)
            / (self.shape + self.mean(eta))
        )
