"""The contract of a family, and what is derived from it.

A family with one linear predictor for each independent row provides the four names and the five
methods under *Required*. Fitting, inference, prediction, validation, imputation and saving then
work. Any other is `Coupled`, and also needs a layout.

    y, weights    (rows,)
    eta           (rows,), offset included. `mean` and the deviances also take (models, rows)
    vectors       (any number, rows), as are `columns`

The score and the information are those of the log-likelihood at a dispersion of 1, which is minus
half the deviance.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, final

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._families.response import Response
from wmfstats._kernels.samples import Constants
from wmfstats._labels import Values
from wmfstats._tolerances import JITTER
from wmfstats.errors import FormulaError


class CalibrationPoints(NamedTuple):
    """Observed and expected outcomes for a calibration plot, each of shape (points,)."""

    observed: Floats
    expected: Floats
    weights: Floats
    risk: Floats  # by which the points are put into groups


class Family(ABC):
    """A response's distribution: its likelihood, its checks and its words."""

    # Required

    name: str  # its key in `FAMILIES`
    code: int  # of the compiled `Fit` with the same likelihood
    link_name: str  # as statsmodels has it, in lower case
    statsmodels_name: str

    @abstractmethod
    def read(self, values: Values, name: str) -> Response:
        """Check the response, and return it as numbers."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Return η = g(μ)."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return μ = g⁻¹(η)."""

    @abstractmethod
    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's unweighted deviance, in the shape of `eta`."""

    @abstractmethod
    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return each row's weighted score, and its expected information, about its η."""

    # Optional: traits and words

    is_least_squares = False  # then cross-products are enough, and the variance is profiled out
    has_free_scale = False  # the dispersion is a parameter, and may be below 1
    has_counts = False  # single rows can show more variance than the family allows
    has_light_tails = False  # so that one huge response is a sign of a mistake
    takes_labels = False  # a response of one column is read as classes
    measures: tuple[str, ...] = ("deviance explained", "RMSE")  # the first is the headline
    ratio_name: str | None = None  # what exp(coefficient) is called
    event_words = "the rarer outcome"
    loss_name = "deviance"
    overdispersion_advice = ""
    calibration_labels = ("predicted, held out", "observed, with 95% interval")

    # Optional: hooks

    def outcomes(self, y: Floats) -> Bools:
        """Return (outcomes, rows): the rows that show each. Every sample needs each outcome."""
        return np.ones((1, y.size), bool)

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats | None:
        """Return each row's observed information, or None if it equals the expected.

        They differ if the link is not canonical, and Newton's method is then quicker with this one.
        """
        return None

    def firth_term(self, eta: Floats) -> Floats | float | None:
        """Return what Firth's penalty adds to a row's score, for each unit of leverage.

        Without it, the refit has a weak prior under separation.
        """
        return None

    def response_unit(self, y: Floats) -> float:
        """Return what the solvers should divide the response by, which only shifts the offset."""
        return 1.0

    def scale_cautions(self, weights: Floats | None, offset: Floats | None) -> list[str]:
        """Return warnings about weights or an offset whose scale suggests a mistake."""
        return []

    # Optional, all or none: a parameter beside the coefficients

    shape: float | None = None

    def with_shape(self, shape: float | None) -> Family:
        return self

    def fitted_shape(self, y: Floats, eta: Floats, weights: Floats) -> float | None:
        """Return the shape of greatest likelihood at these linear predictors."""
        return None

    def statsmodels_arguments(self) -> dict[str, Any]:
        """Return the shape as statsmodels' family takes it."""
        return {}

    # Derived for independent rows. Only a `Coupled` family overrides these

    is_separable = True  # the loss is a sum over rows, each with one linear predictor
    is_proportional = False  # a baseline hazard or thresholds stand for the intercept
    predicts_relative_risks = False  # its `mean` is a ratio to an average row's, and no response

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of prediction."""
        return ("mean", "linear", "class") if self.takes_labels else ("mean", "linear")

    def check_specials(self, response: str, strata: list[str]) -> None:
        """Refuse a formula's response or `strata()` terms, if they are meant for another family."""
        if strata:
            raise FormulaError(
                f"{strata[0]} gives each group its own baseline hazard, so it needs "
                "family='cox'. For an intercept for each group, add the factor and keep it."
            )
        if response.startswith("Surv("):
            raise FormulaError(f"The response {response} is a time to an event. Use family='cox'.")

    def for_rows(
        self, y: Floats, times: Floats | None, strata: Ints | None, n_classes: int
    ) -> Family:
        """Return the family as it applies to one sample."""
        return self

    def constants(self, rows: Ints) -> Constants:
        """Return what the compiled solver needs for samples of these rows, beyond the response."""
        return self.shape

    def deviance(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Return (models,): a sample's deviance under each row of `eta`."""
        return self.row_deviance(y, eta) @ weights

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float | None:
        """Return the log-likelihood, or None if the statsmodels result can give it."""
        return None

    def hessian_product(self, y: Floats, eta: Floats, weights: Floats, vectors: Floats) -> Floats:
        """Multiply each of `vectors` by the information about the linear predictors."""
        return vectors * self.score_and_information(y, eta, weights)[1]

    def row_scores(self, y: Floats, eta: Floats, weights: Floats, columns: Floats) -> Floats:
        """Return (columns, rows): each row's part in each column's score."""
        return columns * self.score_and_information(y, eta, weights)[0]

    def null_intercept(self, y: Floats, shares: Floats, offset: Floats) -> float:
        """Return a good start for the intercept of a model with nothing else."""
        return float(self.link(np.array(shares @ y)) - shares @ offset)

    def sample_size(self, y: Floats, trials: Floats | None) -> float:
        """Return the n of the information criteria."""
        return float(y.size if trials is None else trials.sum())

    def baselines(self) -> Ints | None:
        """Number the sets of rows that share a free baseline, with −1 for rows that say nothing.

        None means that one intercept, or none, serves all the rows.
        """
        return None

    def first_order_optimism(self, lengths: Floats) -> float | None:
        """Return what leaving out units adds to the deviance, if a unit has none of its own.

        `lengths` holds each unit's U' H⁻¹ U, for its score U and the information H.
        """
        return None

    def cautious_variances(self, scores: Floats) -> list[Floats]:
        """Return other variances of the rows, under each of which a joint test must also pass."""
        return []

    def competing_responses(self, y: Floats) -> dict[str, Floats]:
        """Return, by name, other responses whose predictors can bias an exposure's effect."""
        return {}

    def predictors_for_imputing(self, y: Floats) -> list[Floats]:
        """Return the response as columns in a regression for a missing predictor."""
        if self.takes_labels or self.is_least_squares:
            return [y]
        return [y, np.log(y + 0.5 * y[y > 0].min())]  # counts or amounts

    def calibration_points(self, y: Floats, eta: Floats, weights: Floats) -> CalibrationPoints:
        """Return the observed and the expected outcomes at these linear predictors."""
        mean = self.mean(eta)
        return CalibrationPoints(y, mean, weights, risk=mean)

    def marginal(self, etas: Floats) -> Floats:
        """Return one linear predictor for rows whose own is any of `etas`, which has draws first.

        It is that of the mean prediction. Of log hazards it is their mean.
        """
        return self.from_average(self.to_average(etas).mean(axis=0))

    # Derived for every family

    @final
    @property
    def has_shape(self) -> bool:
        return self.shape is not None

    @final
    @property
    def estimates_scale(self) -> bool:
        """Whether the variance or the dispersion is always estimated, and never taken as 1."""
        return self.is_least_squares or self.has_free_scale

    @final
    @property
    def ridge_curvature(self) -> float:
        """The factor on l2 in the solvers' ridge, which follows the paper's scaling of the loss."""
        return 1.0 if self.is_least_squares else 2.0

    @final
    @property
    def separates_easily(self) -> bool:
        """Whether the response is binary, and so prone to separation in wide data."""
        return self.takes_labels and self.is_separable

    @final
    @property
    def validation_plots(self) -> tuple[str, ...]:
        has_two_classes = self.takes_labels and self.is_separable
        return ("calibration", "roc", "decision") if has_two_classes else ("calibration",)

    @final
    def to_average(self, eta: Floats) -> Floats:
        """Return what is averaged over several models' predictions.

        Hazards and odds stay proportional only if it is their logs.
        """
        return eta if self.is_proportional else self.mean(eta)

    @final
    def from_average(self, average: Floats) -> Floats:
        """Return the linear predictor of an average."""
        if self.is_proportional:
            return average
        return self.link(average.clip(JITTER, 1.0 - JITTER) if self.takes_labels else average)


class Coupled(Family):
    """A family in which a row's loss depends on other linear predictors than its own.

    The likelihood belongs to the family of its layout's solver rows. That one provides
    `score_and_information`, `hessian_product`, `log_likelihood`, and `row_deviance` or `deviance`.
    """

    is_separable = False

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        raise NotImplementedError("only a whole sample has a deviance")

    def score_and_information(
        self, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        raise NotImplementedError("the family of the solver rows has them")
