"""What every family provides. The defaults suit a GLM with its canonical link."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from wmfstats._common import Bools, Floats
from wmfstats._families.response import Response
from wmfstats._labels import Values


class Family(ABC):
    """A response's distribution: its likelihood, its checks and its words."""

    name: str
    code: int  # its case in the compiled solver
    link_name: str
    statsmodels_name: str
    ratio_name: str | None = None  # what exp(coefficient) is called
    event_words = "the rarer outcome"
    loss_name = "deviance"
    ridge_curvature = 2.0  # of l2 ‖β‖² against half the mean deviance, as the paper scales it
    is_least_squares = False  # then cross-products are enough, and the variance is profiled out
    takes_labels = False  # a response of one column is read as classes
    has_free_scale = False  # the dispersion is a parameter, and may be below 1
    has_counts = False  # single rows can show more variance than the family allows

    @abstractmethod
    def read(self, values: Values, name: str) -> Response:
        """Check the response, and return it as numbers."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def row_deviance(self, y: Floats, eta: Floats) -> Floats: ...

    def deviance(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Return a sample's deviance under each row of `eta`."""
        return self.row_deviance(y, eta) @ weights

    def moments(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return each row's score and information about its linear predictor."""
        mean = self.mean(eta)
        return y - mean, self.variance(mean)

    def firth_term(self, eta: Floats) -> Floats | float:
        """Return what Firth's penalty adds to a row's score, for each unit of leverage."""
        return 0.5

    def outcomes(self, y: Floats) -> Bools:
        """Mark, outcome by outcome, the rows that show it. Every sample needs each outcome."""
        return np.ones((1, y.size), bool)

    def scale_cautions(self, weights: Floats | None, offset: Floats | None) -> list[str]:
        """Question weights or an offset whose scale suggests a mistake."""
        return []
