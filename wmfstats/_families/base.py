"""What every family provides. The defaults suit a GLM with its canonical link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._families.response import Response
from wmfstats._kernels.samples import Constants
from wmfstats._labels import Values
from wmfstats._tolerances import JITTER
from wmfstats.errors import FormulaError


class CalibrationPoints(NamedTuple):
    observed: Floats
    expected: Floats
    weights: Floats
    risk: Floats  # by which the points are put into groups


class Binary(NamedTuple):
    """Predictions of one class. A row of several trials appears once for each outcome."""

    rows: Ints
    happened: Bools
    probability: Floats
    weights: Floats


class Family(ABC):
    """A response's distribution: its likelihood, its checks and its words."""

    name: str
    code: int  # its case in the compiled solver
    link_name: str
    statsmodels_name: str
    ratio_name: str | None = None  # what exp(coefficient) is called
    event_words = "the rarer outcome"
    loss_name = "deviance"
    overdispersion_advice = ""
    ridge_curvature = 2.0  # of l2 ‖β‖² against half the mean deviance, as the paper scales it
    is_least_squares = False  # then cross-products are enough, and the variance is profiled out
    takes_labels = False  # a response of one column is read as classes
    has_free_scale = False  # the dispersion is a parameter, and may be below 1
    has_firth = False  # under separation the refit is Firth's, and otherwise has a weak prior
    separates_easily = False  # so that in wide data, intervals come from the likelihood's profile
    has_shape = False  # a parameter beside the coefficients, which `with_shape` sets
    is_separable = True  # the loss is a sum over rows
    shape: float | None = None
    measures: tuple[str, ...] = ("deviance explained", "RMSE")  # the first is the headline
    kinds: tuple[str, ...] = ("mean", "linear")  # of prediction
    validation_plots: tuple[str, ...] = ("calibration",)
    calibration_labels = ("predicted, held out", "observed, with 95% interval")
    has_light_tails = False  # so that one huge response is a sign of a mistake
    has_counts = False  # single rows can show more variance than the family allows

    @property
    def estimates_scale(self) -> bool:
        """Whether the variance or the dispersion is always estimated, and never taken as 1."""
        return self.is_least_squares or self.has_free_scale

    @abstractmethod
    def read(self, values: Values, name: str) -> Response:
        """Check the response, and return it as numbers."""

    def check_response_term(self, term: str) -> None:
        """Refuse a left side of the formula that is meant for another family."""
        if term.startswith("Surv("):
            raise FormulaError(f"The response {term} is a time to an event. Use family='cox'.")

    def check_strata(self, terms: list[str]) -> None:
        """Refuse these `strata()` terms if they mean nothing."""
        if terms:
            raise FormulaError(
                f"{terms[0]} gives each group its own baseline hazard, so it needs "
                "family='cox'. For an intercept for each group, add the factor and keep it."
            )

    def codes_intercept(self, in_formula: bool) -> bool:
        """Whether the design gets an intercept column, given whether the formula has one."""
        return in_formula

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    def variance(self, mean: Floats) -> Floats:
        raise NotImplementedError("only a family whose loss is a sum over rows has one")

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        raise NotImplementedError("only a family whose loss is a sum over rows has one")

    def deviance(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Return a sample's deviance under each row of `eta`."""
        return self.row_deviance(y, eta) @ weights

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return each row's weighted score and information about its linear predictor."""
        mean = self.mean(eta)
        return weights * (y - mean), weights * self.variance(mean)

    def hessian_product(self, y: Floats, eta: Floats, weights: Floats, vectors: Floats) -> Floats:
        """Multiply each of `vectors` by the information about the linear predictors."""
        return vectors * self.score_and_information(y, eta, weights)[1]

    def row_scores(self, y: Floats, eta: Floats, weights: Floats, columns: Floats) -> Floats:
        """Return each row's part in the score of each of `columns`."""
        return columns * self.score_and_information(y, eta, weights)[0]

    def null_intercept(self, y: Floats, shares: Floats, offset: Floats) -> float:
        """Return a good start for the intercept of a model with nothing else."""
        return float(self.link(np.array(shares @ y)) - shares @ offset)

    def sample_size(self, y: Floats, trials: Floats | None) -> float:
        """Return the n of the information criteria."""
        return float(y.size if trials is None else trials.sum())

    def for_rows(
        self, y: Floats, times: Floats | None, strata: Ints | None, n_classes: int
    ) -> Family:
        """Return the family as it applies to one sample."""
        return self

    def baselines(self) -> Ints | None:
        """Number the sets of rows that share a free baseline, with −1 for rows that say nothing.

        None means that one intercept, or none, serves all the rows.
        """
        return None

    def with_shape(self, shape: float | None) -> Family:
        return self

    def fitted_shape(self, y: Floats, eta: Floats, weights: Floats) -> float | None:
        """Return the shape of greatest likelihood at these linear predictors."""
        return None

    def constants(self, rows: Ints) -> Constants:
        """Return what the compiled solver needs for samples of these rows, beyond the response."""
        return None

    def statsmodels_arguments(self) -> dict[str, Any]:
        return {}

    def response_unit(self, y: Floats) -> float:
        """Return what the solvers should divide the response by, which only shifts the offset."""
        return 1.0

    def firth_term(self, eta: Floats) -> Floats | float:
        """Return what Firth's penalty adds to a row's score, for each unit of leverage."""
        return 0.5

    def outcomes(self, y: Floats) -> Bools:
        """Mark, outcome by outcome, the rows that show it. Every sample needs each outcome."""
        return np.ones((1, y.size), bool)

    def scale_cautions(self, weights: Floats | None, offset: Floats | None) -> list[str]:
        """Question weights or an offset whose scale suggests a mistake."""
        return []

    def first_order_optimism(self, lengths: Floats) -> float | None:
        """Return what leaving out units adds to the deviance, if a unit has none of its own.

        `lengths` holds each unit's U' H⁻¹ U, for its score U and the information H.
        """
        return None

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float | None:
        """Return it where statsmodels' own cannot take weights."""
        return None

    def predictors_for_imputing(self, y: Floats) -> list[Floats]:
        """Return the response as columns in a regression for a missing predictor."""
        if self.takes_labels or self.is_least_squares:
            return [y]
        return [y, np.log(y + 0.5 * y[y > 0].min())]

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats | None:
        """Return it by row, if the link is not canonical. Newton's steps need it to be quick."""
        return None

    def cautious_variances(self, scores: Floats) -> list[Floats]:
        """Return other variances of the rows, under each of which a joint test must also pass."""
        return []

    def competing_responses(self, y: Floats) -> dict[str, Floats]:
        """Return, by name, other responses whose predictors can bias an exposure's effect."""
        return {}

    # For the averaged model

    def to_average(self, eta: Floats) -> Floats:
        """Return what is averaged over several models' predictions."""
        return self.mean(eta)

    def from_average(self, average: Floats) -> Floats:
        """Return the linear predictor of an average."""
        return self.link(average.clip(JITTER, 1.0 - JITTER) if self.takes_labels else average)

    # For validation

    def intercept_columns(self, n_rows: int) -> list[Floats]:
        """Return what a regression of this response needs beside its slopes."""
        return [np.ones(n_rows)]

    def calibration_points(self, y: Floats, eta: Floats, weights: Floats) -> CalibrationPoints:
        mean = self.mean(eta)
        return CalibrationPoints(y, mean, weights, risk=mean)

    def against_the_rest(self, y: Floats, eta: Floats, weights: Floats) -> list[Binary]:
        """Return the yes-or-no predictions that an AUC or a Brier score judges."""
        raise NotImplementedError("only a family of classes has them")

    def concordance(self, y: Floats, eta: Floats, weights: Floats) -> float:
        raise NotImplementedError("only a family that lists the C-index among its measures has it")
