"""A refitted model's tests and intervals, which may allow for the selection.

If k of m candidates were selected, each of their intervals gets the level 1 − α k / m, and each of
their p-values is multiplied by m / k (Benjamini and Yekutieli, 2005).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from wmfstats._common import Floats, Ints
from wmfstats._refit.estimates import estimate, standardized_regression
from wmfstats._refit.fitted_model import FittedModel
from wmfstats._refit.profile_likelihood import Profile, profile_bound, profile_p_value


class WaldTests:
    """Tests of the parameters of a model that was fixed in advance, from their covariance."""

    name = "Wald"

    def __init__(self, model: FittedModel) -> None:
        self.model = model

    def p_values(self, at: Ints) -> Floats:
        estimates = self.model.estimates
        with np.errstate(all="ignore"):  # a perfect fit divides by zero
            z = estimates.params[at] / np.sqrt(estimates.cov.diagonal()[at])
        return np.asarray(2.0 * stdtr(self.model.inference_df[at], -np.abs(z)))

    def bounds(self, at: Ints, alphas: Floats) -> Floats:
        """Return (lower, upper) × the parameters `at`."""
        return self.contrast_bounds(at, np.eye(at.size), alphas)

    def contrast_bounds(self, at: Ints, contrasts: Floats, alphas: Floats) -> Floats:
        """Return Wald's (lower, upper) × the rows of `contrasts`, which weigh the parameters."""
        estimates = self.model.estimates
        variances = np.einsum("ij,ij->i", contrasts @ estimates.cov[np.ix_(at, at)], contrasts)
        # A contrast has the fewest degrees of freedom among the parameters behind it.
        dfs = np.where(contrasts != 0.0, self.model.inference_df[at], np.inf)
        quantiles = -stdtrit(dfs.min(axis=1, initial=np.inf), alphas / 2.0)
        half_widths = quantiles * np.sqrt(np.abs(variances))
        return contrasts @ estimates.params[at] + np.outer([-1.0, 1.0], half_widths)

    def joint_p_value(self, at: Ints) -> float:
        """Test that all of these parameters are zero, by z' R⁻¹ z."""
        estimates = self.model.estimates
        errors = np.sqrt(estimates.cov.diagonal()[at])
        if not errors.all():
            return math.nan
        z = estimates.params[at] / errors
        correlations = estimates.cov[np.ix_(at, at)] / np.outer(errors, errors)
        if np.linalg.matrix_rank(correlations) < at.size:  # more coefficients than groups
            return math.nan
        return self._tail(float(z @ np.linalg.solve(correlations, z)), at)

    def _tail(self, chi2: float, at: Ints) -> float:
        df = self.model.inference_df[at].min()
        if math.isinf(df):
            return float(chdtrc(at.size, chi2))
        return float(fdtrc(at.size, df, chi2 / at.size))


class ProfileTests(WaldTests):
    """The same from the likelihood's profile, for a model with one parameter for each column."""

    name = "profile-likelihood"

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._p_values: dict[int, float] = {}  # each takes a fit, and a bound several
        self._bounds: dict[tuple[int, float], list[float]] = {}

    @cached_property
    def _profiles(self) -> list[Profile]:
        model = self.model
        profiles = []
        for rows in model.design.each_imputation():
            regression = standardized_regression(rows, model.family, model.estimates.columns)
            own = model.estimates
            if model.design.other_imputations:
                own = estimate(regression, firth=own.firth)
            df = replace(model, estimates=own).inference_df.min()
            profiles.append(Profile(regression, own, df))
        return profiles

    def p_values(self, at: Ints) -> Floats:
        for k in set(at.tolist()) - self._p_values.keys():
            self._p_values[k] = profile_p_value(self._profiles, k)
        return np.array([self._p_values[k] for k in at.tolist()])

    def bounds(self, at: Ints, alphas: Floats) -> Floats:
        wanted = list(zip(at.tolist(), alphas.tolist(), strict=True))
        for k, alpha in set(wanted) - self._bounds.keys():
            ends = [profile_bound(self._profiles, k, alpha, side) for side in (-1.0, 1.0)]
            self._bounds[k, alpha] = ends
        return np.reshape([self._bounds[key] for key in wanted], (-1, 2)).T

    def joint_p_value(self, at: Ints) -> float:
        """Imputations' χ² are pooled by the rule of Li, Meng, Raghunathan and Rubin (1991)."""
        chi2 = np.array([profile.rise(at, np.zeros(at.size)) for profile in self._profiles])
        count = chi2.size
        if count == 1:
            return self._tail(float(chi2[0]), at)
        between = max((1.0 + 1.0 / count) * np.sqrt(chi2).var(ddof=1), np.finfo(float).eps)
        pooled = (chi2.mean() / at.size - between * (count + 1) / (count - 1)) / (1.0 + between)
        df = at.size ** (-3.0 / count) * (count - 1) * (1.0 + 1.0 / between) ** 2
        return float(fdtrc(at.size, min(df, self._profiles[0].df), max(pooled, 0.0)))


@dataclass(frozen=True, eq=False)
class Inference:
    """A model's tests, each made stricter by the share of the candidates that was selected."""

    tests: WaldTests
    shares: Mapping[int, float] = field(default_factory=dict)  # k / m, by selected design column

    @classmethod
    def of(cls, model: FittedModel, is_near_separation: bool = False) -> Inference:
        is_profiled = model.estimates.firth or is_near_separation
        return cls(ProfileTests(model) if is_profiled else WaldTests(model))

    @property
    def model(self) -> FittedModel:
        return self.tests.model

    @property
    def is_profiled(self) -> bool:
        return isinstance(self.tests, ProfileTests)

    def _shares_of(self, columns: Collection[int]) -> Floats:
        return np.array([self.shares.get(int(column), 1.0) for column in columns])

    def p_values(self, places: Ints | slice = slice(None)) -> Floats:
        """Return those of the reported parameters, or of some of them."""
        plain = self.tests.p_values(self.model.reported[places])
        return np.minimum(plain / self._shares_of(self.model.reported_columns[places]), 1.0)

    def coefficient_table(self, alpha: float, names: Collection[str] | None = None) -> pd.DataFrame:
        """Return the reported parameters with their tests: all, or those of the named columns."""
        model = self.model
        estimates = model.estimates
        index = model.parameter_index()
        places = np.arange(index.size)
        if names is not None:
            places = places[index.get_level_values(-1).isin(names)]
        at = model.reported[places]
        coef = estimates.params[at]
        error = np.sqrt(estimates.cov.diagonal()[at])
        shares = self._shares_of(model.reported_columns[places])
        lower, upper = self.tests.bounds(at, alpha * shares)
        with np.errstate(all="ignore"):  # a perfect fit divides by zero; a vast ratio overflows
            table = {
                "coef": coef,
                "std_err": error,
                "statistic": coef / error,
                "p_value": self.p_values(places),
                "ci_lower": lower,
                "ci_upper": upper,
            }
            if model.family.ratio_name is not None:
                table[model.ratio_column] = np.exp(coef)
                table[f"{model.ratio_column}_lower"] = np.exp(lower)
                table[f"{model.ratio_column}_upper"] = np.exp(upper)
        if estimates.missing_information is not None:
            table["df"] = model.inference_df[at]
            table["fmi"] = estimates.missing_information[at]
        return pd.DataFrame(table, index[places])

    def joint_p_value(self, columns: Collection[int]) -> float:
        """Test that all of these design columns' coefficients are zero."""
        at = self.model.reported[np.isin(self.model.reported_columns, list(columns))]
        plain = self.tests.joint_p_value(at)
        return float(np.minimum(plain / self._shares_of(columns).min(), 1.0))

    def contrast_bounds(self, columns: Ints, at: Ints, contrasts: Floats, alpha: float) -> Floats:
        """Return (lower, upper) × the rows of `contrasts`, which weigh the columns' parameters.

        A multiple of one parameter has that multiple of its interval. Any other has Wald's.
        """
        shares = self._shares_of(columns.tolist())
        if np.count_nonzero(contrasts, axis=1).max() > 1:
            least_shares = np.where(contrasts != 0.0, shares, 1.0).min(axis=1)
            return self.tests.contrast_bounds(at, contrasts, alpha * least_shares)
        return np.sort(self.tests.bounds(at, alpha * shares) @ contrasts.T, axis=0)
