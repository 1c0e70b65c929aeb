"""Small array-level problems for the tests, and the optimality conditions in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.special import expit

from wmfstats._design import design_from_arrays
from wmfstats._families import FAMILIES
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.columns import Columns
from wmfstats._paths.matrix import DenseMatrix
from wmfstats._paths.prepare import Variant, ranked, standardize
from wmfstats._paths.standardized import Scaling, StandardizedData

PENALTIES = ["adaptive_lasso", "adaptive_enet", "lasso", "enet", "scad", "mcp"]  # of single columns
MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}


def draw_response(rng, family, eta):
    if family == "gaussian":
        return eta + rng.normal(size=eta.size)
    if family == "binomial":
        return rng.binomial(1, expit(eta)).astype(float)
    return rng.poisson(np.exp(0.5 * eta)).astype(float)


def draw(seed, family="gaussian", n=120, p=8, beta=(1.5, -1.0, 0.0, 0.6)):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    return x, draw_response(rng, family, x[:, : len(beta)] @ beta)


def frame_of(x, y):
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(x.shape[1])]).assign(y=y)


def draw_frame(seed, family="gaussian", **design):
    """With the default coefficients, the true model is x0, x1 and x3."""
    return frame_of(*draw(seed, family, **design))


def standardized_of(x, y, family):
    names = [f"x{j}" for j in range(x.shape[1])]
    design = design_from_arrays(x, y, names=names, family=family)
    return ranked(standardize(design, FAMILIES[family], False, Variant()), names)


def raw_batch(x, y, family, counts=None, widths=None, solver="auto"):
    """Hand the solvers an intercept and `x` just as it is: not scaled, sorted or set aside."""
    n, p = x.shape
    standardized = StandardizedData(
        family=FAMILIES[family],
        matrix=DenseMatrix(np.vstack([np.ones(n), x.T]).copy(), np.zeros(p + 1), np.ones(p + 1)),
        columns=Columns(np.arange(p + 1), 1 + np.cumsum([0, *(widths or [1] * p)]), p, True),
        scaling=Scaling(),
        y=y.astype(float),
        offset=np.zeros(n),
        weights=np.full(n, 1 / n),
        n_trials=float(n),
        groups=None,
        sample_size=float(n),
    )
    samples = (
        Samples.full(standardized)
        if counts is None
        else Samples.of_counts(standardized, counts[None])
    )
    return Batch(standardized, samples, np.arange(standardized.columns.n_candidates)[None], solver)


def knots_of(knots):
    reached = ~np.isnan(knots.lambdas[0])
    return knots.lambdas[0, reached], knots.coefs[0, reached]


def gradient(x, y, family, beta, counts=None, ridge=0.0):
    """Return the negative gradient of half the mean deviance and the ridge."""
    z = np.column_stack([np.ones(len(x)), x])
    weights = np.ones(len(x)) if counts is None else counts
    used = weights > 0
    residual = y[used] - MEANS[family](z[used] @ beta)
    return z[used].T @ (weights[used] * residual) / weights.sum() - ridge * beta


def draw_any(seed, family, n=300, p=6, beta=(1.0, -0.8)):
    """Return a formula and a frame of any family, whose true model is x0 and x1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + 0.3 * rng.normal(size=(n, 1))
    eta = x[:, : len(beta)] @ beta
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        data = frame_of(x, np.minimum(time, end).round(1)).assign(event=time < end)
        return "Surv(y, event) ~ .", data
    if family == "multinomial":
        y = np.array(list("abc"))[
            (np.outer(eta, [0, 1.5, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
        ]
    elif family == "ordinal":
        y = np.digitize(1.5 * eta + rng.logistic(size=n), [-1.5, 0, 1])
    elif family in ("gamma", "negative_binomial"):
        y = np.exp(1 + eta) * rng.gamma(3, 1 / 3, n)
        y = y if family == "gamma" else rng.poisson(y)
    else:
        y = draw_response(rng, family, 1.5 * eta)
    return "y ~ .", frame_of(x, y)
