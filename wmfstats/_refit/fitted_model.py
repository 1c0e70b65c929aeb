"""The refitted model: its parameters with their names, and its predictions.

`FittedModel` itself has one parameter for each design column. A layout whose parameters differ has
a subclass, which provides the three methods under *Required* and any hooks that it needs.

    estimates.columns    (columns,): the model's design columns, in formula order
    estimates.params     (parameters,), in the order of the layout's `regression`
    x                    (rows, columns)
    eta                  (rows,), or (rows, classes − 1): whatever the family's `mean` takes
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, final

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints, check_choice
from wmfstats._design import Design, Encoded
from wmfstats._families import Family
from wmfstats._refit.assumptions import AssumptionCheck, Trends
from wmfstats._refit.estimates import WEAK_PRIOR_SD, Estimates
from wmfstats._refit.few_groups import columns_on_few_groups
from wmfstats._refit.statsmodels_refit import statsmodels_result, use_t_intervals
from wmfstats.errors import OptionError

Labelled: TypeAlias = pd.Series | pd.DataFrame


class Equation(NamedTuple):
    """The coefficients of one linear predictor. A multinomial model has several."""

    # Its labels by table heading, such as {"class": "b"}; empty if it is the only one.
    keys: dict[str, Any]
    positions: Ints  # (columns,): where each design column's coefficient is among the parameters
    events: Floats | None  # for each row, the share of its trials that the equation is about


class Shown(NamedTuple):
    """A row of a printed table of coefficients."""

    label: str
    position: int  # among the reported parameters


class RowSet(NamedTuple):
    """Rows of the design, fitted or not, with all that a prediction for them can depend on."""

    x: Floats  # (rows, columns), the intercept's included
    offset: Floats | None = None
    strata: Ints | None = None  # the fit's codes, which a stratified model needs
    weights: Floats | None = None  # in a mean over the rows; positive, and of any scale


class RunProfile(NamedTuple):
    """The ordered columns of a fused lasso, and the uncertainty of its runs' boundaries."""

    columns: pd.Index  # in their order
    boundary_ranges: list[tuple[float, float]]  # positions between which a step may lie


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model with one parameter for each design column. Each other layout has a subclass."""

    design: Design  # the rows of the refit
    family: Family
    estimates: Estimates
    lender: FittedModel | None = field(default=None, kw_only=True)  # of the dispersion, if another

    # Required, unless each design column has one parameter

    def equations(self) -> list[Equation]:
        """Say which parameter belongs to each design column, in each equation."""
        events = self.design.y if self.family.takes_labels else None
        return [Equation({}, np.arange(self.estimates.params.size), events)]

    def linear_predictor(self, x: Floats, offset: Floats | None) -> Floats:
        """Return `eta` for the rows of `x`."""
        eta = x @ self.estimates.params
        return eta if offset is None else eta + offset

    def statsmodels_result(self) -> Any:
        """Return the fit as a new statsmodels result, which the caller may change freely."""
        return statsmodels_result(self.design, self.family, self.estimates)

    # Optional: for several equations or several means

    def parameter_index(self) -> pd.Index:
        """Label the reported parameters. The last level is the design column."""
        return pd.Index(self.column_names)[
            np.searchsorted(self.estimates.columns, self.reported_columns)
        ]

    def by_parameter(self, values: Floats) -> Labelled:
        """Label a value for each parameter, as statsmodels does."""
        return pd.Series(values[self.reported], self.parameter_index())

    def by_row(self, values: Floats, index: pd.Index) -> Labelled:
        """Label linear predictors or means."""
        return pd.Series(values, index, copy=True)

    def named_means(self, name: str, means: Floats) -> dict[str, Floats]:
        """Return predicted means as columns for a frame."""
        return {name: means}

    def coefficient_rows(self) -> Floats:
        """Return a row of coefficients for each decision value, as scikit-learn holds them."""
        return self.estimates.params[None]

    def decision_values(self, eta: Floats) -> Floats:
        """Return linear predictors as scikit-learn's `decision_function` gives them."""
        return eta

    # Optional: predictions

    def predict(self, kind: str, prediction: Prediction) -> Labelled:
        """Return one of the family's `kinds` of prediction."""
        eta = prediction.eta
        if prediction.times is not None:
            raise OptionError(
                "times= is for a Cox model's kind='survival'. Add that, or leave it out."
            )
        if kind == "linear":
            return self.by_row(eta, prediction.index)
        if kind == "class":
            logits = np.column_stack([np.zeros(len(eta)), eta])
            labels = pd.Series(self.design.classes).take(logits.argmax(axis=1))
            return labels.set_axis(prediction.index).mask(np.isnan(logits).any(axis=1))
        return self.by_row(self.family.mean(eta), prediction.index)

    def with_intervals(self, rows: Encoded, prediction: Prediction) -> Any:
        """Return the result of `get_prediction` for the rows that gave `prediction`."""
        if prediction.times is not None:
            raise self._no_curves()
        return self.prediction_intervals(rows)

    def residuals(self) -> Labelled:
        """Return the response minus the fitted mean."""
        return self.design.y - self.fitted_values()

    def prediction_intervals(self, rows: Encoded) -> Any:
        """Have statsmodels add intervals to the predictions for these rows, each of weight 1."""
        if not self.family.is_separable:
            raise OptionError(
                f"statsmodels has no prediction intervals for a {self.family.name} model. "
                "Use predict(), and plot('effects') for intervals of the effects."
            )
        refit = self._own_statsmodels_result
        x = rows.x if self.estimates.columns.size else np.zeros((len(rows.x), 1))
        offset = np.zeros(len(x)) if rows.offset is None else rows.offset
        if self.family.is_least_squares:
            result = refit.get_prediction(x, transform=False, row_labels=rows.index)
            result.predicted = result.predicted + offset
            result.var_resid = self.estimates.dispersion  # pooled over any imputations
        else:
            result = refit.get_prediction(x, offset=offset, transform=False, row_labels=rows.index)
        # statsmodels would count the rows, whatever the groups and the imputations.
        if math.isfinite(df := float(self.inference_df.min(initial=math.inf))):
            use_t_intervals(result, df)
        return result

    # Optional: how it is presented

    def response_label(self) -> str:
        design = self.design
        if design.classes is None or design.trials is not None:
            return design.response
        return f"{design.response} (event: {design.classes[1]})"

    def outcome_fact(self, rows: Design) -> tuple[str, str | float]:
        """Return a heading, and the figure that best describes the response in these rows."""
        if self.family.takes_labels:
            return events_fact(rows)
        if self.family.shape is not None:
            return "Theta", f"{self.family.shape:.4g}"
        if self.family.is_least_squares:
            return "Error SD", math.sqrt(self.estimates.dispersion)
        return "Dispersion", self.estimates.dispersion

    def shown_parameters(self) -> list[Shown]:
        """Return the rows of the summary's table of coefficients."""
        return [Shown(label, k) for k, label in enumerate(self.parameter_index())]

    def shown_terms(self) -> dict[int, str]:
        """Name the terms that a paper's table lists."""
        slopes = self.estimates.columns[int(self.design.has_intercept) :]
        terms = np.unique(self.design.term_of_column[slopes]).tolist()
        return {term: self.design.terms[term] for term in terms}

    def table_step(self, per: Any) -> Any:
        """Return the `per=` that a table should use, given the caller's."""
        return per

    @property
    def weak_prior_sd(self) -> float:
        """The weak prior's standard deviation for a printed slope, for each SD of its column."""
        return WEAK_PRIOR_SD

    def own_notes(self) -> list[str]:
        """Return any notes on this kind of model, for the summary and the table's footnotes."""
        return []

    def risk_cautions(self, kind: str | None = None) -> list[str]:
        """Say why risks by a time may mislead. With a `kind` of prediction, only if it has them."""
        return []

    def own_doubts(self) -> list[str]:
        """Return any notes on the model's stability, to replace the note on its frequency."""
        return []

    def linear_coefs(self) -> dict[str, Floats]:
        """Name each linear predictor of a written equation, and give its columns' coefficients."""
        return {"η": self.estimates.params}

    def prediction_lines(self, number: Callable[[float], str]) -> list[str]:
        """Say how predictions follow from those linear predictors. `number` writes a number."""
        inverses = {"identity": "η", "log": "exp(η)", "logit": "1 / (1 + exp(−η))"}
        mean = "probability" if self.family.takes_labels else "mean"
        return [f"{mean} = {inverses[self.family.link_name]}"]

    def plot_kind(self, asked: str, usual: Collection[str]) -> str:
        """Check the name of a plot, and return that of the plot to draw."""
        check_choice("kind", asked, usual)
        return asked

    # Optional: what only some models have, and the rest refuse

    def check_assumptions(self) -> AssumptionCheck:
        """Test that each effect is the same throughout, or raise an `OptionError`."""
        raise OptionError(
            "check_assumptions() tests proportional hazards or odds, which a "
            f"{self.family.name} model does not assume. For its diagnostics, use resid and refit."
        )

    def assumption_trends(self) -> Trends:
        """Return the residuals that show how the assumption fails, one set for each tested term."""
        raise OptionError(
            "plot('assumptions') draws a Cox model's hazard ratios over time, which a "
            f"{self.family.name} model does not have. Try plot('effects')."
        )

    def times_of_means(self, asked: Any) -> Floats | None:
        """Check the times at which predictions are to be averaged. Most models have none."""
        if asked is not None:
            raise self._no_curves()
        return None

    def curve_times(self) -> tuple[float, Floats, Floats]:
        """Return where predicted curves start, where they step, and where each stratum's end."""
        raise OptionError(
            f"plot('survival') draws a Cox model's curves, and this is a {self.family.name} "
            "model. Try plot('effects')."
        )

    def event_free(self, prediction: Prediction) -> pd.DataFrame:
        """Return the predicted survival probabilities, shape (rows, times)."""
        raise self._no_curves()

    def mean_survival(self, sets: Sequence[RowSet], times: Any) -> tuple[Floats, Floats]:
        """Return each set's weighted mean chance of no event so far, and the means' covariances.

        They are (times, sets) and (times, sets, sets), for the caller's `times`, which are checked
        and keep their order. Both are NaN for a set that has a row beyond its stratum's follow-up.
        The covariances hold the errors of the coefficients and of the baseline hazard, robustly
        if there are groups. The sets' rows count as fixed.

        The baseline is that of `design.x` at `estimates`. After imputation, ask a model whose
        design is one of `design.each_imputation()`, for each in turn, and pool.
        """
        raise self._no_curves()

    def risk_gradients(self, sets: Sequence[RowSet], time: float) -> tuple[Floats, Floats]:
        """Return 1 − `mean_survival` at one time, shape (sets,), and its gradients.

        Those have shape (sets, parameters + 1). The last column is for a rise in all the log
        baseline hazards.
        """
        raise self._no_curves()

    def _no_curves(self) -> OptionError:
        return OptionError(
            f"times= is for a Cox model's survival, and this is a {self.family.name} model. "
            "Leave it out."
        )

    def thresholds(self) -> pd.Series:
        raise OptionError("Only an ordinal model has thresholds. Fit again with family='ordinal'.")

    def runs(self) -> pd.DataFrame:
        raise OptionError("Only a fit with penalty='fused' has runs. Fit again with that.")

    def profile(self) -> RunProfile:
        raise OptionError("These columns have no order, so there is no profile to draw.")

    # Derived

    @final
    @property
    def column_names(self) -> list[str]:
        return [self.design.columns[j] for j in self.estimates.columns]

    @final
    @property
    def reported(self) -> Ints:
        """Indices in `estimates.params` of the parameters that users see, in their order."""
        first = int(self.family.is_proportional)  # then the intercept is no parameter of its own
        return np.concatenate([equation.positions[first:] for equation in self.equations()])

    @final
    @property
    def reported_columns(self) -> Ints:
        """The design column of each reported parameter."""
        first = int(self.family.is_proportional)
        return np.tile(self.estimates.columns[first:], len(self.equations()))

    @final
    @property
    def n_free(self) -> int:
        """How many coefficients were estimated."""
        return self.estimates.n_free or self.reported.size

    @final
    @property
    def inference_df(self) -> Floats:
        """For each parameter, the degrees of freedom of its t test; infinite for the normal."""
        estimates = self.estimates
        if estimates.pooled_df is not None:
            return estimates.pooled_df
        df = math.inf
        if self.design.groups is not None:
            df = float(self.design.groups.max())
        elif self.family.estimates_scale or estimates.overdispersed:
            df = float(self.design.y.size - (self.lender or self).n_free)
        return np.full(estimates.params.size, df)

    @final
    @property
    def applied_dispersion(self) -> float:
        """The overdispersion that the errors allow for. It is 1 if none, or they are robust."""
        is_applied = self.estimates.overdispersed and self.design.groups is None
        return self.estimates.dispersion if is_applied else 1.0

    @final
    def with_dispersion_of(self, lender: FittedModel) -> FittedModel:
        """Return the same fit, with errors from the dispersion of a larger model of these rows."""
        estimates = replace(
            self.estimates,
            cov=lender.applied_dispersion * self.estimates.unscaled_cov,
            dispersion=lender.estimates.dispersion,
            overdispersed=lender.estimates.overdispersed,
        )
        return replace(self, estimates=estimates, lender=lender)

    @final
    @cached_property
    def columns_on_few_groups(self) -> Ints:
        """The design columns whose cluster-robust errors are far too small; none without groups."""
        return columns_on_few_groups(self.design, self.family, self.estimates)

    @final
    @property
    def ratio_column(self) -> str:
        """The name of the frame column for exp(coef), such as "odds_ratio"."""
        return str(self.family.ratio_name).replace(" ", "_")

    @final
    @cached_property
    def assumption_check(self) -> AssumptionCheck | None:
        """The outcome of `check_assumptions`, if this model has anything to check."""
        with suppress(OptionError):
            return self.check_assumptions()
        return None

    @final
    @cached_property
    def own_linear_predictor(self) -> Floats:
        """η for the refit's own rows, with their columns averaged over any imputations."""
        x = self.design.take_mean(self.estimates.columns)
        return self.linear_predictor(x, self.design.offset)

    @final
    def fitted_values(self) -> Labelled:
        return self.by_row(self.family.mean(self.own_linear_predictor), self.design.index)

    @final
    def log_likelihood(self) -> float:
        if self.design.imputations.are_several:
            return math.nan
        own = self.estimates.log_likelihood
        return float(self._own_statsmodels_result.llf if own is None else own)

    @cached_property
    def _own_statsmodels_result(self) -> Any:
        return self.statsmodels_result()


class ImputedDraws(NamedTuple):
    """The linear predictors of rows with gaps, under each draw of their missing values."""

    etas: Floats  # draws × the imputed rows
    places: Ints  # (rows,): each row's place among those, or −1

    def subset(self, rows: np.ndarray) -> ImputedDraws:
        return self._replace(places=self.places[rows])


@dataclass(frozen=True, eq=False)
class Prediction:
    """Linear predictors for some rows, with what else a kind of prediction may need."""

    eta: Floats
    index: pd.Index
    strata: Callable[[], Ints | None]  # of these rows
    own_eta: Callable[[], Floats]  # of the refit's rows, from the model that gave `eta`
    times: Any
    draws: ImputedDraws | None = None  # behind `eta`, if any row was imputed


def events_fact(rows: Design) -> tuple[str, str]:
    """Return the summary's heading and text for the number of events among the trials."""
    trials = np.ones(rows.y.size) if rows.trials is None else rows.trials
    return "Events", f"{trials @ rows.y:,.0f} of {trials.sum():,.0f}"
