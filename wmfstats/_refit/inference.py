"""A refitted model's tests and intervals, which may allow for the selection.

If k of m candidates were selected, each of their intervals gets the level 1 − α k / m, and each of
their p-values is multiplied by m / k (Benjamini and Yekutieli, 2005).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._refit.descent import Held
from wmfstats._refit.estimates import Regression
from wmfstats._refit.fitted_model import FittedModel
from wmfstats._refit.profile_likelihood import (
    Profile,
    Walk,
    profile_bounds,
    profile_p_value,
    tail_of_chi_squared,
    variances,
    weighted_sums,
)
from wmfstats._rubin import added_variance
from wmfstats._threads import single_threaded_blas

RegressionMaker: TypeAlias = Callable[[Design, Family, Ints], Regression]


class Approximation(NamedTuple):
    """Estimates whose errors, divided by their standard errors, follow Student's t."""

    values: Floats
    errors: Floats
    dfs: Floats

    def p_values(self) -> Floats:
        with np.errstate(all="ignore"):  # a perfect fit divides by zero
            z = self.values / self.errors
        return np.asarray(2.0 * stdtr(self.dfs, -np.abs(z)))

    def bounds(self, alphas: Floats) -> Floats:
        """Return the lower and the upper confidence limits, shape (2, estimates)."""
        half_widths = -stdtrit(self.dfs, alphas / 2.0) * self.errors
        return self.values + np.outer([-1.0, 1.0], half_widths)


class WaldTests:
    """Wald tests and intervals for a model that is taken as fixed in advance.

    A *contrast* is a row of weights c, one for each parameter. It has the estimate c'β.
    """

    name = "Wald"

    def __init__(self, model: FittedModel) -> None:
        self.model = model

    def singles(self, at: Ints) -> Floats:
        """Return the contrasts that pick out the parameters `at`, shape (len(at), parameters)."""
        return 1.0 * (at[:, None] == np.arange(self.model.estimates.params.size))

    def dfs(self, contrasts: Floats) -> Floats:
        """Return each contrast's degrees of freedom: the fewest among the parameters in it."""
        dfs = np.where(contrasts != 0.0, self.model.inference_df, np.inf)
        return np.asarray(dfs.min(axis=1, initial=np.inf))

    def _wald(self, contrasts: Floats) -> Approximation:
        estimates = self.model.estimates
        errors = np.sqrt(variances(contrasts, estimates.cov))
        return Approximation(contrasts @ estimates.params, errors, self.dfs(contrasts))

    def p_values(self, contrasts: Floats) -> Floats:
        return self._wald(contrasts).p_values()

    def bounds(self, contrasts: Floats, alphas: Floats) -> Floats:
        """Return the lower and the upper confidence limits, shape (2, contrasts)."""
        return self._wald(contrasts).bounds(alphas)

    def joint_p_value(self, contrasts: Floats, nulls: Floats | float = 0.0) -> float:
        """Test that all of these contrasts equal `nulls`, by z' R⁻¹ z."""
        values, errors, dfs = self._wald(contrasts)
        if not errors.all():
            return math.nan
        z = (values - nulls) / errors
        correlations = contrasts @ self.model.estimates.cov @ contrasts.T / np.outer(errors, errors)
        if np.linalg.matrix_rank(correlations) < z.size:  # more coefficients than groups
            return math.nan
        return tail_of_chi_squared(float(z @ np.linalg.solve(correlations, z)), z.size, dfs.min())


class ProfileTests(WaldTests):
    """Profile-likelihood tests and intervals. `regression` is `Layout.regression`."""

    name = "profile-likelihood"

    def __init__(self, model: FittedModel, regression: RegressionMaker) -> None:
        super().__init__(model)
        self._regression = regression
        self._p_values: dict[bytes, float] = {}  # each takes a fit, and a bound several
        self._bounds: dict[tuple[bytes, float], Floats] = {}

    @cached_property
    def _profiles(self) -> list[Profile]:
        model = self.model
        columns = model.estimates.columns
        imputations = model.design.each_imputation()
        if model.design.has_no_gaps_in(columns):
            imputations = imputations[:1]
        regressions = (self._regression(rows, model.family, columns) for rows in imputations)
        lent = None if model.lender is None else model.applied_dispersion
        return [Profile(regression, model.estimates, lent) for regression in regressions]

    @cached_property
    def _df(self) -> float:
        """The degrees of freedom within one imputation, before pooling."""
        own = replace(self.model.estimates, pooled_df=None)
        return float(replace(self.model, estimates=own).inference_df.min())

    def _walks(self, contrast: Floats) -> list[Walk]:
        quantity = weighted_sums(contrast[None])
        return [Walk(profile, self._df, quantity) for profile in self._profiles]

    def figures_of(self, quantities: Iterable[tuple[Held, Held]], alpha: float) -> Floats:
        """Return (lower, upper, p-value) for a nonlinear function of the parameters.

        `quantities` has, for each imputation, that function and its `null`, as `Walk` takes them.
        """
        with np.errstate(all="ignore"), single_threaded_blas:
            pairs = zip(self._profiles, quantities, strict=False)
            walks = [Walk(profile, self._df, *own) for profile, own in pairs]
            p_value = profile_p_value(walks)
            return np.append(profile_bounds(walks, alpha), p_value)

    def p_values(self, contrasts: Floats) -> Floats:
        for contrast in contrasts:
            if (key := contrast.tobytes()) not in self._p_values:
                with np.errstate(all="ignore"), single_threaded_blas:
                    self._p_values[key] = profile_p_value(self._walks(contrast))
        return np.array([self._p_values[contrast.tobytes()] for contrast in contrasts])

    def bounds(self, contrasts: Floats, alphas: Floats) -> Floats:
        found = []
        for contrast, alpha in zip(contrasts, alphas.tolist(), strict=True):
            if (key := (contrast.tobytes(), alpha)) not in self._bounds:
                with np.errstate(all="ignore"), single_threaded_blas:
                    walks = self._walks(contrast)
                    self._p_values[key[0]] = profile_p_value(walks)
                    self._bounds[key] = profile_bounds(walks, alpha)
            found.append(self._bounds[key])
        return np.reshape(found, (-1, 2)).T

    def joint_p_value(self, contrasts: Floats, nulls: Floats | float = 0.0) -> float:
        """Test that all of these contrasts equal `nulls`, by the likelihood ratio.

        Imputations' χ² are pooled by the rule of Li, Meng, Raghunathan and Rubin (1991).
        """
        size = len(contrasts)
        if size == 1 and not np.any(nulls):
            return float(self.p_values(contrasts)[0])
        with np.errstate(all="ignore"), single_threaded_blas:
            chi2 = np.array([profile.chi_squared(contrasts, nulls) for profile in self._profiles])
        count = chi2.size
        if count == 1:
            return tail_of_chi_squared(float(chi2[0]), size, self._df)
        between = max(float(added_variance(np.sqrt(chi2))), np.finfo(float).eps)
        pooled = (chi2.mean() / size - between * (count + 1) / (count - 1)) / (1.0 + between)
        df = size ** (-3.0 / count) * (count - 1) * (1.0 + 1.0 / between) ** 2
        return tail_of_chi_squared(size * max(pooled, 0.0), size, min(df, self._df))


@dataclass(frozen=True, eq=False)
class Inference:
    """A model's tests and intervals, adjusted for the selection in the columns of `shares`."""

    tests: WaldTests
    shares: Mapping[int, float] = field(default_factory=dict)  # k / m, by selected design column

    @classmethod
    def of(
        cls, model: FittedModel, regression: RegressionMaker, is_near_separation: bool = False
    ) -> Inference:
        """Return unadjusted inference: by profile likelihood near separation, or else Wald's."""
        is_profiled = model.estimates.is_penalized or is_near_separation
        return cls(ProfileTests(model, regression) if is_profiled else WaldTests(model))

    @property
    def model(self) -> FittedModel:
        return self.tests.model

    @property
    def is_profiled(self) -> bool:
        return isinstance(self.tests, ProfileTests)

    def _shares_of(self, columns: Collection[int]) -> Floats:
        return np.array([self.shares.get(int(column), 1.0) for column in columns])

    def p_values(self, places: Ints | slice = slice(None)) -> Floats:
        """Return the p-values of the reported parameters at `places`; by default, of all."""
        plain = self.tests.p_values(self.tests.singles(self.model.reported[places]))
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
        lower, upper = self.tests.bounds(self.tests.singles(at), alpha * shares)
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
        return self.all_zero_p_value(self.tests.singles(at))

    def least_shares(self, contrasts: Floats) -> Floats:
        """Return each contrast's k / m: the smallest among the parameters in it."""
        shares = np.ones(self.model.estimates.params.size)
        shares[self.model.reported] = self._shares_of(self.model.reported_columns)
        return np.asarray(np.where(contrasts != 0.0, shares, 1.0).min(axis=1, initial=1.0))

    def all_zero_p_value(self, contrasts: Floats, shifts: Floats | float = 0.0) -> float:
        """Test that c'β + shift is zero for all of these contrasts, which must be independent."""
        plain = self.tests.joint_p_value(contrasts, -shifts)
        return float(np.minimum(plain / self.least_shares(contrasts).min(), 1.0))

    def contrast_figures(self, contrasts: Floats, alpha: float, is_curve: bool = False) -> Floats:
        """Return the estimates, lower limits, upper limits and p-values, shape (4, contrasts).

        `contrasts` has shape (contrasts, parameters). A row of zeros has no test.

        A curve has too many points to profile each, so where it rests on several parameters its
        intervals are Wald's.
        """
        figures = np.full((4, len(contrasts)), np.nan)
        figures[0] = contrasts @ self.model.estimates.params
        n_behind = np.count_nonzero(contrasts, axis=1)
        is_tested = n_behind > 0
        if not is_tested.any():
            return figures
        tests = WaldTests(self.model) if is_curve and n_behind.max() > 1 else self.tests
        # Multiples of one contrast share one test, and have those multiples of its interval.
        tested = contrasts[is_tested]
        sizes = tested[np.arange(len(tested)), np.abs(tested).argmax(axis=1)]
        units = tested / sizes[:, None] + 0.0  # −0.0 + 0.0 is 0.0
        shares = self.least_shares(units)
        figures[1:3, is_tested] = np.sort(tests.bounds(units, alpha * shares) * sizes, axis=0)
        figures[3, is_tested] = np.minimum(tests.p_values(units) / shares, 1.0)
        return figures
