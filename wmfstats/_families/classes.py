"""What the families of several classes share, whether the classes have an order or not."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Bools, Floats
from wmfstats._families.base import CalibrationPoints, Coupled
from wmfstats._families.response import Response
from wmfstats._labels import Values


class Classes(Coupled):
    """The response numbers the classes, and a case's mean is its probability of each.

    `eta` is (cases, classes − 1), and the mean is (cases, classes).
    """

    link_name = "logit"
    ratio_name = "odds ratio"
    event_words = "the rarest class"
    takes_labels = True
    measures = ("accuracy", "AUC", "Brier score", "deviance explained")
    calibration_labels = (
        "predicted probability of a class, P(Y = k), held out\n(all the classes together)",
        "share in that class, with 95% interval",
    )

    def __init__(self, n_classes: int = 3) -> None:
        self.n_classes = n_classes

    def outcomes(self, y: Floats) -> Bools:
        return y == np.arange(self.n_classes)[:, None]

    def predictors_for_imputing(self, y: Floats) -> list[Floats]:
        return list(self.outcomes(y).astype(float))

    def calibration_points(self, y: Floats, eta: Floats, weights: Floats) -> CalibrationPoints:
        """Each case gives a point for each class."""
        observed = self.outcomes(y).T.ravel().astype(float)
        mean = self.mean(eta).ravel()
        return CalibrationPoints(observed, mean, weights.repeat(self.n_classes), risk=mean)


class SpreadRows(Coupled):
    """The same likelihood for the solvers, with each case spread over neighbouring rows."""

    def read(self, values: Values, name: str) -> Response:
        raise NotImplementedError("the cases' family reads the response")

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return -0.5 * float(self.deviance(y, eta, weights))
