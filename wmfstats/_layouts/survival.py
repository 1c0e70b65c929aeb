"""The Cox model's layout: its rows share risk sets, and its intercept only centres the risks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, brief, check_memory, counted
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._families.cox import Cox, RiskSets
from wmfstats._layouts.plain import Layout, fields_of
from wmfstats._layouts.proportional_hazards import ProportionalHazards
from wmfstats._options import Options
from wmfstats._paths.standardized import StandardizedData, as_cross_products
from wmfstats._refit.assumptions import AssumptionCheck, Trends
from wmfstats._refit.estimates import Regression
from wmfstats._refit.fitted_model import Equation, FittedModel, Labelled, Prediction, events_fact
from wmfstats._refit.statsmodels_refit import exog, refuse_weights, use_our_df, with_a_column
from wmfstats.errors import OptionError


@dataclass(frozen=True, eq=False)
class SurvivalData(StandardizedData):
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
        """Each sample has its own risk sets."""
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


class SurvivalModel(FittedModel):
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
        return self._event_free(prediction)

    def _event_free(self, prediction: Prediction) -> pd.DataFrame:
        """Return rows × times: the chance of no event so far."""
        times = np.unique(self.family.event_times)
        if prediction.times is not None:
            times = checked_times(prediction.times)
        n_rows = prediction.eta.size
        check_memory(
            16.0 * n_rows * times.size,  # the curves, and at most as many baselines
            f"The survival of {counted(n_rows, 'row')} at {counted(times.size, 'time')}",
            "Ask for fewer times= or fewer rows",
        )
        strata = prediction.strata()
        strata = np.zeros(n_rows, np.int64) if strata is None else strata
        wanted, place = np.unique(strata, return_inverse=True)
        curves = self._log_baseline_hazards(prediction.own_eta(), wanted, times)[place]
        curves += prediction.eta[:, None]
        with np.errstate(over="ignore"):
            np.exp(curves, out=curves)
        np.negative(curves, out=curves)
        np.exp(curves, out=curves)
        return pd.DataFrame(curves, prediction.index, pd.Index(times, name="time"), copy=False)

    def _log_baseline_hazards(self, own_eta: Floats, strata: Ints, times: Floats) -> Floats:
        """Return them, cumulated, by `strata` × `times`; NaN beyond a stratum's follow-up."""
        design = self.design
        assert design.times is not None
        weights = design.prior_weights
        hazards = self.family.log_cumulative_hazard(design.y, own_eta, weights, strata, times)
        own_strata = np.zeros(design.y.size, np.int64) if design.strata is None else design.strata
        n_strata = max(own_strata.max(), strata.max(initial=0)) + 1
        ends = np.full(n_strata + 1, np.nan)  # the last is for the code −1, an unknown stratum
        np.fmax.at(ends, own_strata, design.times[:, 1])
        hazards[~(times <= ends[strata, None])] = np.nan
        return hazards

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
        """Only the offset's differences matter, and one far from zero would cost η its digits."""
        return SurvivalData(**fields_of(replace(cases, offset=cases.offset - cases.offset.mean())))

    def regression(self, rows: Design, family: Family, columns: Ints) -> Regression:
        """No intercept is estimated. That parameter gives the average row a risk of 1."""
        whole = super().regression(rows, family, columns)
        glm = whole.glm
        return replace(
            whole,
            glm=replace(glm, z=glm.z[:, 1:], offset=glm.offset - glm.offset.mean()),
            start=whole.start[1:],
            to_params=whole.to_params[:, 1:],
            sources=whole.sources[1:],
        )
