"""Wald's tests and intervals for a refit."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from wmfstats._result.records import FittedSelection


def ratio_column(fitted: FittedSelection) -> str:
    return str(fitted.family.ratio_name).replace(" ", "_")


def parameter_index(fitted: FittedSelection) -> pd.Index:
    """Label the reported parameters by column and, if there are several classes, first by class."""
    names = fitted.column_names(fitted.reported_columns)
    classes = fitted.design.classes or ()
    if fitted.family.n_predictors == 1:
        return pd.Index(names)
    levels = [classes[1 + k] for k in fitted.reported % fitted.family.n_predictors]
    return pd.MultiIndex.from_arrays([levels, names], names=["class", "column"])


def coefficient_table(fitted: FittedSelection, alpha: float) -> pd.DataFrame:
    """Return Wald's tests and intervals."""
    at = fitted.reported
    estimates = fitted.estimates
    coef = estimates.params[at]
    error = np.sqrt(estimates.cov.diagonal()[at])
    df = np.broadcast_to(fitted.inference_df, estimates.params.shape)[at]
    half_width = stdtrit(df, 1.0 - alpha / 2.0) * error
    with np.errstate(all="ignore"):  # a perfect fit divides by zero, and a vast ratio overflows
        columns = {
            "coef": coef,
            "std_err": error,
            "statistic": coef / error,
            "p_value": 2.0 * stdtr(df, -np.abs(coef / error)),
            "ci_lower": coef - half_width,
            "ci_upper": coef + half_width,
        }
        if fitted.family.ratio_name is not None:
            for source, suffix in (("coef", ""), ("ci_lower", "_lower"), ("ci_upper", "_upper")):
                columns[ratio_column(fitted) + suffix] = np.exp(columns[source])
    if estimates.missing_information is not None:
        columns |= {"df": df, "fmi": estimates.missing_information[at]}
    return pd.DataFrame(columns, parameter_index(fitted))


def joint_p_value_of(fitted: FittedSelection, columns: Collection[int]) -> float:
    """Return Wald's test that all of these design columns' coefficients are zero."""
    at = fitted.reported[np.isin(fitted.reported_columns, list(columns))]
    errors = np.sqrt(fitted.estimates.cov.diagonal()[at])
    if not errors.all():
        return math.nan
    z = fitted.estimates.params[at] / errors
    correlations = fitted.estimates.cov[np.ix_(at, at)] / np.outer(errors, errors)
    if np.linalg.matrix_rank(correlations) < at.size:  # more coefficients than groups
        return math.nan
    statistic = z @ np.linalg.solve(correlations, z)
    df = np.broadcast_to(fitted.inference_df, fitted.estimates.params.shape)[at].min()
    return float(
        chdtrc(at.size, statistic) if math.isinf(df) else fdtrc(at.size, df, statistic / at.size)
    )
