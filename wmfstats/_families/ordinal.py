"""Proportional odds (McCullagh, 1980): logit P(Y > k) = η − θₖ, the signs of R's `polr`.

A case in class k lies between two cuts, with the logits a = η − θₖ₋₁ and b = η − θₖ. Its
probability factors as

    expit(a) − expit(b) = expit(a) × expit(−b) × (1 − exp(−(a − b)))

So to the solvers it is two logistic rows, an event at a and none at b, and a term in the gap a − b
that keeps the thresholds in order. The lowest and the highest class have one cut at infinity.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, log_expit, logit, logsumexp

from wmfstats._common import Floats, Ints, listing
from wmfstats._families.base import Family
from wmfstats._families.binomial import Binomial
from wmfstats._families.classes import Classes, SpreadRows
from wmfstats._families.response import Response, is_fraction
from wmfstats._kernels.samples import ORDINAL
from wmfstats._labels import Labels, Values
from wmfstats._tolerances import JITTER, TINY
from wmfstats.errors import DataError, FormulaError

MOST_CLASSES = 50


def _as_numbers(labels: Labels) -> Floats | None:
    """Return the levels' values, if all are numbers or spell them."""
    try:
        return np.array([float(level) for level in labels.levels])
    except ValueError:
        return None


def _in_order(labels: Labels, name: str) -> Labels:
    """Return the classes from lowest to highest: as the caller ordered them, or else by value."""
    if labels.ordered:
        return labels
    values = _as_numbers(labels)
    if labels.reference is not None and (values is None or values.argmin() > 0):
        raise FormulaError(
            f"The response {name} puts the class {labels.reference!r} first, which would break "
            "its order. An ordinal model has no reference class. Leave that out, or use "
            "family='multinomial'."
        )
    if values is None:
        levels = listing(map(repr, labels.levels), 5)
        raise DataError(
            f"The ordinal response {name} holds {levels}, which have no order. List them from "
            f"lowest to highest in the formula, as C({name}, levels=[...]) ~ ..., or use "
            "pandas.Categorical(..., categories=[...], ordered=True)."
        )
    if not np.isfinite(values).all() or is_fraction(values).any():
        raise DataError(
            f"The ordinal response {name} has fractions. Give whole numbers or an ordered "
            "category; for an amount, use family='gaussian'."
        )
    by_value = [labels.levels[k] for k in np.argsort(values)]
    return labels.recoded(labels.positions_in(by_value), by_value)


def _order_cautions(labels: Labels, name: str) -> tuple[str, ...]:
    """Question numbers that neither rise nor fall, as "1" < "10" < "2" do."""
    values = _as_numbers(labels)
    if values is None or np.unique(np.sign(np.diff(values))).size == 1:
        return ()
    return (
        f"The classes of {name} are in the order {listing(labels.levels, 12)}, as you gave them, "
        "which is not that of their values. If that is not meant, pass the numbers themselves.",
    )


def _log_probability(lower: Floats, upper: Floats) -> Floats:
    """Return the log of expit(lower) − expit(upper), without cancellation."""
    gap = np.maximum(lower - upper, TINY)
    return log_expit(lower) + log_expit(-upper) + np.log(-np.expm1(-gap))


class Ordinal(Classes):
    """A case's linear predictors are its logits of P(Y > k), one for each cut."""

    name = "ordinal"
    code = ORDINAL
    link_name = "cumulative logit"
    statsmodels_name = "OrderedModel"
    is_proportional = True
    measures = ("C-index", "accuracy", "Brier score", "deviance explained")

    def __init__(self, n_classes: int = 3, strata: Ints | None = None) -> None:
        super().__init__(n_classes)
        self.strata = strata  # only cases of one stratum are compared by the C-index

    def read(self, values: Values, name: str) -> Response:
        if not isinstance(values, Labels):
            raise DataError(f"The ordinal response {name} must be one column of ordered classes.")
        labels = _in_order(values.without_unused(), name)
        if not 2 <= len(labels.levels) <= MOST_CLASSES:
            raise DataError(
                f"An ordinal response needs 2 to {MOST_CLASSES} classes, and {name} has "
                f"{len(labels.levels):,}. Merge neighbouring ones, or use family='gaussian'."
            )
        y = labels.codes.astype(np.float64)
        return Response(y, classes=labels.levels, cautions=_order_cautions(labels, name))

    def for_rows(
        self, y: Floats, times: Floats | None, strata: Ints | None, n_classes: int
    ) -> Family:
        return Ordinal(n_classes, strata)

    def link(self, mean: Floats) -> Floats:
        return -logit(np.cumsum(mean, axis=-1)[..., :-1])

    def marginal(self, etas: Floats) -> Floats:
        """Return the logits of the draws' mean probabilities, whose odds are not proportional."""
        return np.asarray(logsumexp(log_expit(etas), axis=0) - logsumexp(log_expit(-etas), axis=0))

    def _between_infinite_cuts(self, eta: Floats) -> Floats:
        infinite = np.full((*eta.shape[:-1], 1), np.inf)
        return np.concatenate([infinite, eta, -infinite], axis=-1)

    def _log_probabilities(self, eta: Floats) -> Floats:
        logits = self._between_infinite_cuts(eta)
        return _log_probability(logits[..., :-1], logits[..., 1:])

    def mean(self, eta: Floats) -> Floats:
        return np.exp(self._log_probabilities(eta))

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        return -2.0 * (self._log_probabilities(eta) * self.outcomes(y).T).sum(axis=-1)

    def concordance(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return how often, of two cases in different classes, the higher has the higher η."""
        strata = np.zeros(y.size, np.int64) if self.strata is None else self.strata
        scores = eta.mean(axis=-1)
        agreeing = 0.0
        n_pairs = 0.0
        for stratum in np.unique(strata):
            own = strata == stratum
            distinct, ranks = np.unique(scores[own], return_inverse=True)
            table = np.zeros((self.n_classes, distinct.size))
            np.add.at(table, (y[own].astype(np.int64), ranks), weights[own])
            in_lower_classes = np.cumsum(table, axis=0) - table
            lower_in_both = np.cumsum(in_lower_classes, axis=1) - 0.5 * in_lower_classes
            agreeing += np.sum(table * lower_in_both)  # a tie in η counts half
            n_pairs += table.sum(axis=1) @ in_lower_classes.sum(axis=1)
        return agreeing / n_pairs if n_pairs else np.nan


class CutRows(SpreadRows):
    """The same likelihood on two rows for each case: its lower cut, and then its upper one."""

    name = Ordinal.name
    code = ORDINAL

    def __init__(self, n_thresholds: int) -> None:
        self.n_thresholds = n_thresholds

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def deviance(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return -2.0 * _log_probability(eta[..., ::2], eta[..., 1::2]) @ weights[::2]

    def _gap_score(self, eta: Floats) -> Floats:
        """Return, by case, the slope r = 1 / (exp(a − b) − 1) of the gap's term."""
        gap = np.maximum(eta[::2] - eta[1::2], JITTER)
        return -np.exp(-gap) / np.expm1(-gap)

    def gap_information(self, eta: Floats) -> Floats:
        """Return, by case, the curvature r (1 + r) of the gap's term."""
        slope = self._gap_score(eta)
        return slope * (1.0 + slope)

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The information leaves out the gap's, which no slope changes."""
        scores, information = Binomial().score_and_information(y, eta, weights)
        return scores + weights * np.kron(self._gap_score(eta), [1.0, -1.0]), information

    def hessian_product(self, y: Floats, eta: Floats, weights: Floats, vectors: Floats) -> Floats:
        product = Binomial().hessian_product(y, eta, weights, vectors)
        gaps = vectors[..., ::2] - vectors[..., 1::2]
        pull = weights[::2] * self.gap_information(eta) * gaps
        product[..., ::2] += pull
        product[..., 1::2] -= pull
        return product

    def first_order_optimism(self, lengths: Floats) -> float | None:
        """Return the first-order optimism if there are several thresholds, and otherwise None.

        A whole Newton step without a case of a rare class could put two cuts out of order.
        """
        return 2.0 * float(lengths.sum()) if self.n_thresholds > 1 else None
