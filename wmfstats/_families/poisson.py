"""Poisson regression, with the log link."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from wmfstats._common import Bools, Floats
from wmfstats._families.base import Family
from wmfstats._families.response import Response, as_numbers, is_fraction
from wmfstats._kernels.samples import POISSON
from wmfstats._labels import Values
from wmfstats.errors import DataError

DOUBTFUL_OFFSET = 15.0  # ranges: exposures that differ 10⁶ and 10¹³ times
IMPOSSIBLE_OFFSET = 30.0


class Poisson(Family):
    name = "poisson"
    code = POISSON
    link_name = "log"
    statsmodels_name = "Poisson"
    label = "Poisson"
    ratio_name = "rate ratio"
    event_words = "a count above zero"
    has_counts = True
    has_light_tails = True
    overdispersion_advice = " family='negative_binomial' models it."

    def read(self, values: Values, name: str) -> Response:
        y = as_numbers(values, name, self.name)
        if y.min() < 0:
            raise DataError(
                f"The {self.label} response {name} must be counts, but holds {y.min():g}. "
                "Correct the negative values, or use family='gaussian'."
            )
        fractions = y[is_fraction(y)]
        if not len(fractions):
            return Response(y)
        caution = (
            f"The {self.label} response {name} holds values that are not whole, such as "
            f"{fractions[0]:g}. For a rate, model the count with offset(log(exposure))."
        )
        return Response(y, cautions=(caution,))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 300.0))

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2.0 * (self.mean(eta) - y * eta + (xlogy(y, y) - y))

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        return weights * (y - mean), weights * mean

    def firth_term(self, eta: Floats) -> float | None:
        return 0.5

    def outcomes(self, y: Floats) -> Bools:
        return y[None] > 0.0

    def scale_cautions(self, weights: Floats | None, offset: Floats | None) -> list[str]:
        if offset is None or np.ptp(offset) <= DOUBTFUL_OFFSET:
            return []
        text = (
            f"The offset runs from {offset.min():.3g} to {offset.max():.3g}, but it "
            "is on the log scale. For an exposure t, write offset(log(t)) in the formula."
        )
        if np.ptp(offset) > IMPOSSIBLE_OFFSET:
            raise DataError(text)
        return [text]
