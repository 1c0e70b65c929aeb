"""Our estimates as a statsmodels result. statsmodels is imported only when one is asked for.

Ours agree with its own on ordinary data. They differ under separation, where ours have a penalty,
and for badly scaled columns, where its pseudo-inverse drops some. So the results are built by their
public constructors from our numbers, and nothing is fitted again.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats
from wmfstats._design import Design
from wmfstats._families.base import Family
from wmfstats._refit.estimates import Estimates
from wmfstats._tolerances import TINY
from wmfstats.errors import OptionError


@contextmanager
def quietly() -> Iterator[None]:
    """Silence statsmodels' warnings, which are about its own fit. Import it before entering."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def refuse_weights(design: Design, name: str) -> None:
    """Raise an `OptionError` for a weighted fit, which statsmodels' class `name` cannot take."""
    if design.weights is not None:
        raise OptionError(
            f"statsmodels' {name} takes no weights, so this fit has no statsmodels result. "
            "Use params, bse, conf_int() and summary_frame(), which allow for them."
        )


def exog(design: Design, estimates: Estimates) -> pd.DataFrame:
    """Return a new frame of the rows × the model's design columns."""
    names = [design.columns[j] for j in estimates.columns]
    return pd.DataFrame(design.take(estimates.columns), design.index, names)


def with_a_column(
    x: pd.DataFrame, estimates: Estimates, n_params: int = 1
) -> tuple[pd.DataFrame, Estimates]:
    """Give an empty model a column of zeros and `n_params` zeros, as statsmodels needs one."""
    if x.shape[1]:
        return x, estimates
    zeros = np.zeros((n_params, n_params))
    blank = replace(estimates, params=zeros[0], unscaled_cov=zeros, cov=zeros, pooled_df=None)
    return x.assign(**{"(none)": 0.0}), blank


def use_our_df(result: Any, design: Design, pooled_df: Floats | None) -> None:
    """Give a result's tests the degrees of freedom of the groups, or of the pooled parameters.

    `pooled_df` has the shape of the result's `params`.
    """
    if pooled_df is not None:
        from wmfstats._refit.pooled_results import POOLED

        result.__class__ = POOLED[type(result)]
        result.use_t = True
        result.df_resid_inference = pooled_df.copy()
    elif design.groups is not None:
        result.use_t = True
        result.df_resid_inference = int(design.groups.max())  # the groups less one


def use_t_intervals(predictions: Any, df: float) -> None:
    """Put statsmodels' intervals on Student's t. A GLM's come from its linear predictor's."""
    from scipy.stats import t

    for part in (predictions, getattr(predictions, "linpred", predictions)):
        part.df = df
        part.dist = t
        part.dist_args = (df,)


def _linear_result(design: Design, x: pd.DataFrame, estimates: Estimates) -> Any:
    from statsmodels.regression import linear_model

    y = design.y if design.offset is None else design.y - design.offset
    response = pd.Series(y, design.index, name=design.response, copy=True)
    has_constant = design.has_intercept or None  # None finds an implicit one
    if design.weights is None:
        model = linear_model.OLS(response, x, hasconst=has_constant)
        result_type = linear_model.OLSResults
    else:
        model = linear_model.WLS(response, x, design.weights.copy(), hasconst=has_constant)
        result_type = linear_model.RegressionResults
    model.rank = estimates.columns.size
    model.df_model = float(model.rank - model.k_constant)
    model.df_resid = float(design.y.size - model.rank)
    model.normalized_cov_params = estimates.unscaled_cov.copy()
    model.pinv_wexog = model.normalized_cov_params @ model.wexog.T  # for its diagnostics
    return result_type(model, estimates.params.copy(), model.normalized_cov_params)


def _glm_result(design: Design, family: Family, x: pd.DataFrame, estimates: Estimates) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM, GLMResults

    response: Any = pd.Series(design.y, design.index, name=design.response, copy=True)
    if design.trials is not None:
        events = design.y * design.trials
        counts = {"successes": events, "failures": design.trials - events}
        response = pd.DataFrame(counts, design.index)
    link = getattr(families.links, family.link_name.capitalize())()
    kind = getattr(families, family.statsmodels_name)
    with quietly():
        model = GLM(
            response,
            x,
            family=kind(link=link, **family.statsmodels_arguments()),
            offset=None if design.offset is None else design.offset.copy(),
            var_weights=None if design.weights is None else design.weights.copy(),
            hasconst=design.has_intercept,
        )
    # A GLM's df_model leaves out one column even if there is no intercept.
    model.df_model = float(estimates.columns.size - 1)
    model.df_resid = float(design.y.size - estimates.columns.size)
    model.scale = estimates.dispersion if family.has_free_scale else 1.0
    model.scaletype = None
    model.mu = model.predict(estimates.params)
    result = GLMResults(model, estimates.params.copy(), estimates.unscaled_cov.copy(), model.scale)
    np.maximum(result.mu, TINY, out=result.mu)  # its likelihoods take 0 × log 0 for NaN
    result.use_t = family.has_free_scale
    result.converged = True
    result.method = "Firth" if estimates.firth else "IRLS"
    result.fit_history = {"iteration": 1}
    if estimates.overdispersed:  # as R does; the likelihoods stay those of the plain family
        with quietly():
            result.llf, result.llnull  # noqa: B018 - reading them caches them
        result.scale = model.scale = estimates.dispersion
        result.use_t = True
        model.scaletype = "X2"
    return result


def statsmodels_result(design: Design, family: Family, estimates: Estimates) -> Any:
    """Return the result of a model with one linear predictor."""
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper
    from statsmodels.regression.linear_model import RegressionResultsWrapper

    x, estimates = with_a_column(exog(design, estimates), estimates)
    if family.is_least_squares:
        result = _linear_result(design, x, estimates)
    else:
        result = _glm_result(design, family, x, estimates)
    if estimates.robust:
        result.cov_params_default = estimates.cov.copy()
        result.cov_type = "HC0"
        result.cov_kwds = {"description": "Standard errors are robust (HC0)."}
    if design.groups is not None:
        result.cov_params_default = estimates.cov.copy()
        result.cov_type = "cluster"
        result.cov_kwds = {"description": "Standard errors are cluster-robust."}
    if design.imputations.are_several:
        result.cov_params_default = estimates.cov.copy()
        result.cov_type = "pooled"
        result.cov_kwds = {
            "description": "Estimates are pooled; the data are the first imputation."
        }
    use_our_df(result, design, estimates.pooled_df)
    return (RegressionResultsWrapper if family.is_least_squares else GLMResultsWrapper)(result)
