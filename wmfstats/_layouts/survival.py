"""The Cox model's layout: its rows share risk sets, and its intercept only centres the risks."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, brief, check_memory, counted
from wmfstats._design import Design, Encoded
from wmfstats._families import Family
from wmfstats._families.cox import Cox, RiskSets
from wmfstats._layouts.plain import Layout, fields_of
from wmfstats._layouts.proportional_hazards import ProportionalHazards
from wmfstats._layouts.survival_curves import (
    Baselines,
    SurvivalPrediction,
    pooled_variance,
    strata_of,
)
from wmfstats._options import Options
from wmfstats._paths.standardized import StandardizedData, as_cross_products
from wmfstats._refit.assumptions import AssumptionCheck, Trends
from wmfstats._refit.estimates import Regression, estimate, standardized_regression
from wmfstats._refit.fitted_model import (
    Equation,
    FittedModel,
    Labelled,
    Prediction,
    RowSet,
    events_fact,
)
from wmfstats._refit.statsmodels_refit import exog, refuse_weights, use_our_df, with_a_column
from wmfstats.errors import OptionError

ARRAYS_OF_A_FRAME = 16  # of rows × times, at the peak of laying out predictions with intervals
FEWEST_EVENTS_SHOWN = 5  # a written equation leaves out a baseline with fewer events


@dataclass(frozen=True, eq=False)
class SurvivalData(StandardizedData):
    """Standardised data of a Cox model, whose deviance is not a sum over rows."""

    family: RiskSets

    def mean_deviance(
        self, solver_columns: Ints, coefs: Floats, rows: Ints, training: Bools | None = None
    ) -> Floats:
        """Return what these rows add to the deviance of the training rows.

        A few rows alone would have tiny risk sets (Verweij and van Houwelingen, 1993).
        """
        eta = self.linear_predictors(solver_columns, coefs, slice(None))
        weights: Floats = np.zeros(self.n_solver_rows)
        without: Floats | float = 0.0
        if training is not None:
            weights = self.weights * training
            without = self.family.deviance(self.y, eta, weights)
        weights[rows] = self.weights[rows]
        added = self.family.deviance(self.y, eta, weights) - without
        return np.maximum(added, 0.0) / self.weights[rows].sum()

    def quadratic_models(self, solver_columns: Ints, coefs: Floats, weights: Floats) -> Floats:
        """Return each sample's quadratic approximation of the deviance, on its own risk sets."""
        z = self.standardized(solver_columns)
        eta = coefs @ z + self.offset
        models = []
        for own in weights:
            scores, products = self.family.score_and_product(self.y, eta, own, z)
            models.append(as_cross_products(products @ z.T, z @ scores, coefs))
        return np.array(models)


def checked_times(asked: Any) -> Floats:
    """Return the caller's `times` as a new flat array of numbers."""
    problem = f"times={brief(asked)} is not valid."
    try:
        values = np.atleast_1d(asked)
    except ValueError:  # lists of unequal lengths
        values = np.array(asked, object)
    kind = pd.api.types.infer_dtype(values, skipna=False)
    if kind.startswith(("timedelta", "date")):
        raise OptionError(
            f"{problem} Give numbers, in the unit of the time in Surv(). For days, divide a "
            "duration by pd.Timedelta(days=1)."
        )
    if values.ndim > 1 or kind not in ("integer", "floating", "mixed-integer-float", "decimal"):
        raise OptionError(f"{problem} Give one number, or a flat list of numbers.")
    if pd.isna(values).any():
        raise OptionError(f"{problem} Leave out the missing values.")
    return np.array(values, float)


def _into_survival(curves: Floats, eta: Floats) -> Floats:
    """Turn rows × times of log baseline hazards into exp(−exp(η + those)), in place."""
    curves += eta[:, None]
    with np.errstate(over="ignore"):
        np.exp(curves, out=curves)
    np.negative(curves, out=curves)
    return np.exp(curves, out=curves)


def _round_times(event_times: Floats) -> Floats:
    """Return at most ten multiples of a round step, over the time in which most events fall."""
    first = event_times.min()
    span = np.quantile(event_times, 0.95) - first or 1.0
    power = 10.0 ** np.floor(np.log10(span / 10))
    step = next(power * k for k in (1, 2, 5, 10, 20) if span <= 10 * power * k)
    multiples = np.arange(np.floor(first / step), np.floor((first + span) / step)) + 1
    return np.array([float(f"{time:.12g}") for time in step * multiples])


def _strata_names(design: Design) -> list[str]:
    """Return what follows "Baseline" in the heading for each stratum."""
    encoder = design.encoder
    if encoder.strata_levels is None:
        return [""]
    levels = {factor: encoder.factors[factor].levels or () for factor in encoder.strata}
    return [
        " for "
        + ", ".join(f"{own} = {levels[own][k]}" for own, k in zip(levels, codes, strict=True))
        for codes in encoder.strata_levels
    ]


def _regression(rows: Design, family: Family, columns: Ints) -> Regression:
    """Return a Cox model's regression, which estimates no intercept.

    The parameter in the intercept's place only gives the average row a relative risk of 1.
    """
    whole = standardized_regression(rows, family, columns)
    glm = whole.glm
    return replace(
        whole,
        glm=replace(glm, z=glm.z[:, 1:], offset=glm.offset - glm.offset.mean()),
        start=whole.start[1:],
        to_params=whole.to_params[:, 1:],
        sources=whole.sources[1:],
    )


class SurvivalModel(FittedModel):
    """A fitted Cox model, with its baseline hazards and survival curves."""

    family: RiskSets

    def equations(self) -> list[Equation]:
        return [Equation({}, np.arange(self.estimates.params.size), self.design.y)]

    @property
    def _hazards(self) -> ProportionalHazards:
        slopes = self.estimates.params[self.reported]
        return ProportionalHazards(self.design, self.family, self.reported_columns, slopes)

    def check_assumptions(self) -> AssumptionCheck:
        return self._hazards.check()

    def assumption_trends(self) -> Trends:
        return self._hazards.trends()

    def residuals(self) -> Labelled:
        """Return the martingale residuals: a row's events less those expected of it."""
        weights = self.design.prior_weights
        eta = self.own_linear_predictor
        scores, _ = self.family.score_and_information(self.design.y, eta, weights)
        return pd.Series(scores / weights, self.design.index)

    def predict(self, kind: str, prediction: Prediction) -> Labelled:
        if kind != "survival":
            return super().predict(kind, prediction)
        return self.event_free(prediction)

    def event_free(self, prediction: Prediction) -> pd.DataFrame:
        # The curves and at most as many baselines; with draws, also their sum and its next term.
        times = self._times_of(prediction, n_arrays=2 if prediction.draws is None else 4)
        curves = self._log_baselines(prediction, times)
        if prediction.draws is None:
            _into_survival(curves, prediction.eta)
        else:
            etas, places = prediction.draws
            is_drawn = places >= 0
            baselines = curves[is_drawn]
            _into_survival(curves, prediction.eta)
            drawn = (_into_survival(baselines.copy(), eta) for eta in etas[:, places[is_drawn]])
            curves[is_drawn] = sum(drawn) / len(etas)
        return pd.DataFrame(curves, prediction.index, pd.Index(times, name="time"), copy=False)

    def with_intervals(self, rows: Encoded, prediction: Prediction) -> SurvivalPrediction:
        models = self._each_imputation
        times = self._times_of(prediction, n_arrays=ARRAYS_OF_A_FRAME + 3 * len(models))
        own = RowSet(rows.x, rows.offset, prediction.strata())
        by_imputation = [model._baselines().log_hazards(own, times) for model in models]
        errors = np.sqrt(pooled_variance(*zip(*by_imputation, strict=True)))
        log_hazards = self._log_baselines(prediction, times) + prediction.eta[:, None]
        df = float(self.inference_df.min())
        return SurvivalPrediction(prediction.index, times, log_hazards, errors, df)

    def times_of_means(self, asked: Any) -> Floats:
        if asked is None:
            raise OptionError(
                "A Cox model's risks depend on the time. Give times=, or use scale='model'."
            )
        return checked_times(asked)

    def curve_times(self) -> tuple[float, Floats, Floats]:
        assert self.design.times is not None
        start, stop = self.design.times.T
        origin = start.min() if np.isfinite(start).all() else min(0.0, stop.min())
        ends = self._follow_up
        return float(origin), np.unique(self.family.event_times), ends[~np.isnan(ends)]

    def mean_survival(self, sets: Sequence[RowSet], times: Any) -> tuple[Floats, Floats]:
        return self._baselines().mean_survival(sets, checked_times(times))

    def risk_gradients(self, sets: Sequence[RowSet], time: float) -> tuple[Floats, Floats]:
        return self._baselines().risk_gradients(sets, time)

    def _baselines(self) -> Baselines:
        return Baselines(self, self.family, self._follow_up)

    @cached_property
    def _each_imputation(self) -> list[SurvivalModel]:
        """The model refitted to each imputation, whose baseline goes with its own coefficients."""
        if not self.design.imputations.are_several:
            return [self]
        columns = self.estimates.columns
        prior_rows = self.estimates.prior_rows * ~self.design.kept[columns]
        return [
            SurvivalModel(
                rows, self.family, estimate(_regression(rows, self.family, columns), prior_rows)
            )
            for rows in self.design.each_imputation()
        ]

    def _times_of(self, prediction: Prediction, n_arrays: int) -> Floats:
        """Return the times that were asked for, if so many arrays of rows × times will fit."""
        times = np.unique(self.family.event_times)
        if prediction.times is not None:
            times = checked_times(prediction.times)
        n_rows = prediction.eta.size
        check_memory(
            8.0 * n_arrays * n_rows * times.size,
            f"The survival of {counted(n_rows, 'row')} at {counted(times.size, 'time')}",
            "Ask for fewer times= or fewer rows",
        )
        return times

    @property
    def _follow_up(self) -> Floats:
        """Each stratum's last time, or NaN. An extra NaN serves the code −1, an unknown stratum."""
        design = self.design
        assert design.times is not None
        levels = design.encoder.strata_levels
        n_strata = 1 if levels is None else len(levels)
        ends = np.full(n_strata + 1, np.nan)
        np.fmax.at(ends, strata_of(design.strata, design.y.size), design.times[:, 1])
        return ends

    def _log_baselines(self, prediction: Prediction, times: Floats) -> Floats:
        """Return log cumulative baseline hazards, shape (rows, times); NaN beyond the follow-up."""
        design = self.design
        strata = strata_of(prediction.strata(), prediction.eta.size)
        wanted, place = np.unique(strata, return_inverse=True)
        baselines = self.family.log_cumulative_hazard(
            design.y, prediction.own_eta(), design.prior_weights, wanted, times
        )
        baselines[~(times <= self._follow_up[wanted, None])] = np.nan
        return baselines[place]

    def statsmodels_result(self) -> Any:
        from statsmodels.duration.hazard_regression import PHReg, PHRegResults

        design = self.design
        refuse_weights(design, "PHReg")
        assert design.times is not None
        start, stop = design.times.T
        # PHReg counts a row as at risk at its time of entry, where Surv() does not.
        entry = np.nextafter(start, np.inf) if np.isfinite(start).all() else None
        whole = self.estimates
        slopes = replace(whole, params=whole.params[1:].copy(), cov=whole.cov[1:, 1:].copy())
        x, slopes = with_a_column(exog(design, whole).iloc[:, 1:], slopes)
        stops = pd.Series(stop, design.index, name=design.response, copy=True)
        model = PHReg(stops, x, design.y.copy(), entry, design.strata, design.offset, ties="efron")
        model.groups = design.groups
        result = PHRegResults(model, slopes.params, slopes.cov)
        use_our_df(result, design, None if slopes.pooled_df is None else slopes.pooled_df[1:])
        return result

    def response_label(self) -> str:
        is_of_one_cause = bool(self.design.encoder.censored_statuses)
        return self.design.response + ", cause-specific" * is_of_one_cause

    def own_notes(self) -> list[str]:
        if not (statuses := self.design.encoder.censored_statuses):
            return []
        return [
            f"Rows with {statuses} all count as censored. If any of these is a competing event, "
            "the hazard ratios are cause-specific: they compare the rates among those who have "
            "had no event of any kind, and not the risks."
        ]

    def risk_cautions(self, kind: str | None = None) -> list[str]:
        statuses = self.design.encoder.censored_statuses
        if not statuses or kind not in (None, "survival"):
            return []
        return [
            f"Rows with {statuses} all count as censored. If any of these is a competing event, "
            "the survival is cause-specific, and one less it overstates the risk of the event. "
            "For that cumulative incidence use a competing-risks method, such as Aalen–Johansen's."
        ]

    def prediction_lines(self, number: Callable[[float], str]) -> list[str]:
        """Give the survival formula, and the baseline at round times, which hide the rows' own."""
        design = self.design
        times = _round_times(self.family.event_times)
        names = _strata_names(design)
        events = np.bincount(strata_of(design.strata, design.y.size), design.y, len(names))
        shown = np.flatnonzero(events >= FEWEST_EVENTS_SHOWN)
        lines = [
            "relative risk = exp(η)",
            "survival to time t = S0(t)^exp(η), where S0(t) = exp(−H0(t))",
            "The constant centres η: leaving any offset aside, η is 0 for the average row.",
            *(line for caution in self.risk_cautions() for line in textwrap.wrap(caution, 90)),
        ]
        at_zero = Prediction(
            np.zeros(shown.size),
            pd.Index(shown),
            lambda: shown,
            lambda: self.own_linear_predictor,
            times,
        )
        hazards = np.exp(self._log_baselines(at_zero, times)) if shown.size else np.empty((0, 0))
        for stratum, own in zip(shown, hazards, strict=True):
            rows = [("t", "S0(t)", "H0(t)")]
            known = zip(times[~np.isnan(own)], own[~np.isnan(own)], strict=True)
            rows += [(f"{t:.12g}", number(np.exp(-hazard)), number(hazard)) for t, hazard in known]
            lines += ["", f"Baseline{names[stratum]}"]
            lines += [f"  {t:<8} {survival:<14} {hazard}" for t, survival, hazard in rows]
        if shown.size < len(names):
            lines += [
                "",
                f"A baseline with fewer than {FEWEST_EVENTS_SHOWN} events is left out, since it "
                "would show when they happened.",
            ]
        return lines

    def outcome_fact(self, rows: Design) -> tuple[str, str | float]:
        return events_fact(rows)


class SurvivalLayout(Layout):
    model_type = SurvivalModel

    @classmethod
    def serves(cls, family: Family, options: Options) -> bool:
        return isinstance(family, Cox)

    @classmethod
    def obstacle_to(cls, criterion: str) -> str | None:
        if criterion in ("cp", "gcv"):
            return (
                "needs a deviance for each row, which a partial likelihood lacks. Use 'aic' or 'cv'"
            )
        return None

    def _for_solvers(self, cases: StandardizedData) -> StandardizedData:
        """Centre the offset. Only its differences matter, and a large one would cost precision."""
        return SurvivalData(**fields_of(replace(cases, offset=cases.offset - cases.offset.mean())))

    def regression(self, rows: Design, family: Family, columns: Ints) -> Regression:
        return _regression(rows, family, columns)
