"""What the families of several classes share, whether the classes have an order or not."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Bools, Floats
from wmfstats._families.base import Binary, CalibrationPoints, Family


class Classes(Family):
    """The response numbers the classes, and a case's mean is its probability of each."""

    link_name = "logit"
    ratio_name = "odds ratio"
    event_words = "the rarest class"
    takes_labels = True
    is_separable = False
    measures = ("accuracy", "AUC", "Brier score", "deviance explained")
    kinds = ("mean", "linear", "class")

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

    def against_the_rest(self, y: Floats, eta: Floats, weights: Floats) -> list[Binary]:
        by_class = zip(self.outcomes(y), self.mean(eta).T, strict=True)
        return [Binary(np.arange(y.size), happened, mean, weights) for happened, mean in by_class]
