"""The refit as a statsmodels result. statsmodels is slow to import, so this waits until asked."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._design import Design
from wmfstats._families.base import Family
from wmfstats._refit.estimates import Estimates
from wmfstats.errors import OptionError


def _linear_model(design: Design, x: pd.DataFrame) -> Any:
    from statsmodels.regression.linear_model import OLS, WLS

    y = design.y if design.offset is None else design.y - design.offset
    response = pd.Series(y, design.index, name=design.response, copy=True)
    if design.weights is None:
        return OLS(response, x, hasconst=design.has_intercept)
    return WLS(response, x, weights=design.weights.copy(), hasconst=design.has_intercept)


def _glm(design: Design, x: pd.DataFrame, family: Family) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    response: Any = pd.Series(design.y, design.index, name=design.response, copy=True)
    if design.trials is not None:
        events = design.y * design.trials
        response = pd.DataFrame(
            {"successes": events, "failures": design.trials - events}, design.index
        )
    return GLM(
        response,
        x,
        family=getattr(families, family.statsmodels_name)(**family.statsmodels_arguments()),
        offset=None if design.offset is None else design.offset.copy(),
        var_weights=None if design.weights is None else design.weights.copy(),
        hasconst=design.has_intercept,
    )


def _refuse_weights(design: Design, name: str) -> None:
    if design.weights is not None:
        raise OptionError(
            f"statsmodels' {name} takes no weights, so this fit has no statsmodels result. "
            "Use params, bse, conf_int() and summary_frame(), which allow for them."
        )


def _proportional_hazards(design: Design, x: pd.DataFrame, estimates: Estimates) -> Any:
    from statsmodels.duration.hazard_regression import PHReg, PHRegResults

    _refuse_weights(design, "PHReg")
    assert design.times is not None
    start, stop = design.times.T
    # PHReg counts a row as at risk at its time of entry, where Surv() does not.
    entry = np.nextafter(start, np.inf) if np.isfinite(start).all() else None
    params = estimates.params[1:].copy()
    cov = estimates.cov[1:, 1:].copy()
    if not params.size:
        x = x.assign(**{"(none)": 0.0})
        params = np.zeros(1)
        cov = np.zeros((1, 1))
    stops = pd.Series(stop, design.index, name=design.response, copy=True)
    model = PHReg(stops, x, design.y.copy(), entry, design.strata, design.offset, ties="efron")
    model.groups = design.groups
    return PHRegResults(model, params, cov)


def _multinomial(design: Design, x: pd.DataFrame, estimates: Estimates) -> Any:
    from statsmodels.discrete.discrete_model import MNLogit

    _refuse_weights(design, "MNLogit")
    by_class = np.arange(estimates.params.size).reshape(x.shape[1], -1).T.ravel()
    model = MNLogit(pd.Series(design.y.astype(int), design.index, name=design.response), x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wrapper = model.fit(estimates.params[by_class], "bfgs", 0, disp=False, skip_hessian=True)
    result = wrapper._results
    result.params = estimates.params.reshape(x.shape[1], -1).copy()
    result.normalized_cov_params = estimates.cov[np.ix_(by_class, by_class)]
    result.mle_retvals["converged"] = True
    return wrapper


def build_refit(design: Design, family: Family, estimates: Estimates) -> Any:
    """Fit the model in statsmodels, then put our estimates in place of its own.

    They agree on ordinary data. They differ under separation, where ours are Firth's, and for
    badly scaled columns, where statsmodels' pseudo-inverse drops some.
    """
    names = [design.columns[j] for j in estimates.columns]
    n_columns = estimates.columns.size
    x = pd.DataFrame(design.take(estimates.columns), design.index, names)
    if family.has_times:
        return _proportional_hazards(design, x.iloc[:, 1:], estimates)
    if n_columns == 0:  # statsmodels needs a column, and one of zeros changes nothing
        x["(none)"] = 0.0
        zero = np.zeros((family.n_predictors, family.n_predictors))
        estimates = replace(estimates, params=zero[0], unscaled_cov=zero, cov=zero)
    if family.n_predictors > 1:
        return _multinomial(design, x, estimates)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = _linear_model(design, x) if family.is_least_squares else _glm(design, x, family)
        warnings.simplefilter("ignore")  # again, because importing statsmodels adds filters
        wrapper = model.fit() if family.is_least_squares else model.fit(estimates.params, maxiter=1)
    result = wrapper._results
    result._cache.clear()
    result.params = estimates.params.copy()
    result.normalized_cov_params = estimates.unscaled_cov.copy()
    # A GLM's df_model leaves out one column even if there is no intercept.
    result.df_model = model.df_model = float(
        n_columns - (design.has_intercept or not family.is_least_squares)
    )
    result.df_resid = model.df_resid = float(design.y.size - n_columns)
    if family.is_least_squares:
        model.rank = n_columns
        model.normalized_cov_params = result.normalized_cov_params
        model.pinv_wexog = result.normalized_cov_params @ model.wexog.T
    else:
        result.converged = True
        result.method = "Firth" if estimates.firth else "IRLS"
    if design.groups is not None:
        result.cov_params_default = estimates.cov.copy()
        result.cov_type = "cluster"
        result.cov_kwds = {"description": "Standard errors are cluster-robust."}
        # The codes run from 0, so the largest is the number of groups less one.
        result.use_t = True
        result.df_resid_inference = int(design.groups.max())
    if family.has_free_scale:
        result.scale = estimates.dispersion
        result.use_t = True
    if estimates.overdispersed:
        _make_quasi(result, estimates.dispersion)
    if design.other_imputations:
        result.cov_params_default = estimates.cov.copy()
        result.cov_type = "pooled"
        result.cov_kwds = {
            "description": "Estimates are pooled; the data are the first imputation."
        }
    return wrapper


def _make_quasi(result: Any, dispersion: float) -> None:
    """Use Pearson's scale and t, as R does. The likelihoods stay those of the plain family."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result.llf, result.llnull  # noqa: B018 - reading them caches them
    result.scale = dispersion
    result.use_t = True
    result.model.scale = dispersion
    result.model.scaletype = "X2"
