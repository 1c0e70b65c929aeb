"""Logistic regression, on two classes or on counts of successes and failures."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit, xlogy

from wmfstats._common import Bools, Floats, listing
from wmfstats._families.base import Family
from wmfstats._families.response import Response, is_fraction
from wmfstats._kernels.samples import BINOMIAL
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError


class Binomial(Family):
    name = "binomial"
    code = BINOMIAL
    link_name = "logit"
    statsmodels_name = "Binomial"
    ratio_name = "odds ratio"
    takes_labels = True
    measures = (
        "AUC",
        "Brier score",
        "calibration slope",
        "calibration intercept",
        "deviance explained",
    )

    def read(self, values: Values, name: str) -> Response:
        if not isinstance(values, Labels):
            return _successes_and_failures(values, name)
        labels = values.without_unused()
        if len(labels.levels) != 2:
            count = "one class" if len(labels.levels) == 1 else f"{len(labels.levels):,} classes"
            raise DataError(
                f"The binomial response {name} must have two classes, but has {count} in the "
                f"rows used: {listing(map(repr, labels.levels))}. Recode it to two, "
                "use family='multinomial' for more, or for counts and proportions write "
                "cbind(successes, failures) ~ ..."
            )
        first, second = labels.levels
        if str(first).casefold() == str(second).casefold():
            raise DataError(
                f"The classes of the response {name}, {first!r} and {second!r}, differ only in "
                "case. Check its coding."
            )
        return Response((labels.codes == 1).astype(np.float64), classes=(first, second))

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        log_one_plus_odds = np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))
        return 2.0 * (log_one_plus_odds - y * eta + (xlogy(y, y) + xlogy(1.0 - y, 1.0 - y)))

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        mean = expit(eta)  # 1 − mean would lose its digits near 1
        rest = expit(-eta)
        return weights * (y * rest - (1.0 - y) * mean), weights * mean * rest

    def firth_term(self, eta: Floats) -> Floats:
        return 0.5 - expit(eta)

    def outcomes(self, y: Floats) -> Bools:
        return np.array([y < 1.0, y > 0.0])

    def scale_cautions(self, weights: Floats | None, offset: Floats | None) -> list[str]:
        if weights is None or 1 / 3 <= weights.mean() <= 3:
            return []
        return [
            f"The weights average {weights.mean():.3g}. As in R, the refit takes a weight "
            "for that many rows, while the selection uses only their ratios. For counts use "
            "cbind(successes, failures), and for a sample sampling_weights=; divide other weights "
            "by their mean."
        ]


def _successes_and_failures(counts: Floats, name: str) -> Response:
    if counts.shape[1] != 2:
        raise DataError(
            f"The response {name} has {counts.shape[1]} columns. Write cbind(successes, failures)."
        )
    wrong = counts[(counts < 0) | is_fraction(counts)]
    if len(wrong):
        raise DataError(
            f"The response {name} must be counts of successes and of failures, but holds "
            f"{wrong[0]:g}. Give whole numbers that are not negative."
        )
    counts = np.round(counts)
    for outcome, total in zip(("successes", "failures"), counts.sum(axis=0), strict=True):
        if total == 0:
            raise DataError(f"The response {name} has no {outcome}. It needs both outcomes.")
    trials = counts.sum(axis=1)
    return Response(counts[:, 0] / trials, trials, classes=(0, 1))
