"""How well `predict(missing="impute")` predicts new rows with gaps.

    python -m benchmarks.prediction.incomplete_rows [--replicates N] [--seed N] [--only TEXT]

One fit predicts the same held-out rows before their gaps were made, with its own imputation, and
with the fitted rows' mean or commonest level in the gaps. `--chains` adds the chained equations of
the outer folds, which are also given the held-out rows' predictors. The figure is the share of the
held-out deviance explained. A fifth of the cells are missing, completely at random.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import real_data
from wmfstats import WMFResult, wmf_fit
from wmfstats._design import build_design
from wmfstats._design.data.table import DataTable
from wmfstats._imputation.imputation import impute
from wmfstats._imputation.incomplete import with_gaps

SHARE = 0.2
N_FITTED = 300
N_NEW = 1000
REAL = [
    "prostate",
    "hitters",
    "saheart",
    "birthwt",
    "pima_na",
    "titanic",
    "glow500",
    "biochemists",
    "nmes1988",
]
Case = tuple[str, str, pd.DataFrame, int]  # formula, family, rows, and how many of them are fitted


def _columns(rng: np.random.Generator, correlation: float, p: int = 8) -> pd.DataFrame:
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    x = rng.multivariate_normal(np.zeros(p), covariance, N_FITTED + N_NEW, method="cholesky")
    return pd.DataFrame(x).add_prefix("x")


def _gaussian(rng: np.random.Generator, d: pd.DataFrame, mean: str, terms: str = ".") -> Case:
    y = d.eval(mean) + rng.normal(size=len(d))
    return f"y ~ {terms}", "gaussian", d.assign(y=y), N_FITTED


def independent(rng: np.random.Generator) -> Case:
    return _gaussian(rng, _columns(rng, 0.0), "x0 - x3 + x6")


def correlated(rng: np.random.Generator) -> Case:
    return _gaussian(rng, _columns(rng, 0.7), "x0 - x3 + x6")


def curved(rng: np.random.Generator) -> Case:
    return _gaussian(rng, _columns(rng, 0.8, 4), "x1**2 + x3", "x0 + cr(x1, df=4) + x2 + x3")


def interacting(rng: np.random.Generator) -> Case:
    return _gaussian(rng, _columns(rng, 0.7, 4), "x0 + x0 * x2", "x0 * x2 + x1 + x3")


def logistic(rng: np.random.Generator) -> Case:
    d = _columns(rng, 0.7).eval("x3 = 1.0 * (x3 > 0.8)")
    y = rng.random(len(d)) < expit(d.eval("1.5 * x0 - 3 * x3 + x6"))
    return "y ~ .", "binomial", d.assign(y=1 * y), N_FITTED


def skewed_counts(rng: np.random.Generator) -> Case:
    d = np.exp(0.6 * _columns(rng, 0.7))
    y = rng.poisson(np.exp(d.eval("1 + 0.3 * x0 - 0.8 * x3")))
    return "y ~ .", "poisson", d.assign(y=y), N_FITTED


def _real(name: str, rng: np.random.Generator) -> Case:
    frame, family = real_data.load(name)
    frame = frame.sample(frac=1.0, random_state=rng, ignore_index=True)
    return "y ~ .", family, frame, min(2 * len(frame) // 3, 1000)


def _with_holes(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    x = frame.drop(columns="y")
    return frame.assign(**x.mask(rng.random(x.shape) < SHARE))


def _by_chains(result: WMFResult, formula: str, holed: pd.DataFrame, n: int) -> np.ndarray:
    fitted = result._fitted
    build = partial(build_design, formula, family=fitted.options.family, namespace={})
    design = with_gaps(build, formula, DataTable(holed), {}, [])
    # The fit's own knots and levels.
    design = replace(design, encoder=fitted.design.encoder)
    return fitted.linear_predictor_of(impute(design, fitted.options, with_response=False))[n:]


def _explained(case: Case, rng: np.random.Generator, with_chains: bool) -> dict[str, float]:
    formula, name, frame, n = case
    holed = _with_holes(frame, rng)
    result = wmf_fit(formula, holed[:n], name, missing="impute", progress=False)
    usual = {
        column: own.mean() if own.dtype.kind in "fi" else own.mode()[0]
        for column, own in holed[:n].items()
    }
    predict = partial(result.predict, kind="linear")
    etas = {
        "no gaps": predict(frame[n:]),
        "imputed": predict(holed[n:], missing="impute"),
        "mean or mode": predict(holed[n:].fillna(usual)),
    }
    if with_chains:
        etas["chains"] = _by_chains(result, formula, holed, n)
    family = result._fitted.family
    y = frame["y"].to_numpy(float)
    deviance = partial(family.deviance, y[n:], weights=np.ones(y.size - n))
    null = deviance(family.link(np.full(y.size - n, y[:n].mean())))
    return {way: float(1.0 - deviance(np.asarray(eta)) / null) for way, eta in etas.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="part of a design's name")
    parser.add_argument("--chains", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    simulated = [independent, correlated, curved, interacting, logistic, skewed_counts]
    cases: dict[str, Callable[[np.random.Generator], Case]] = {f.__name__: f for f in simulated}
    if real_data.is_available():
        cases |= {name: partial(_real, name) for name in REAL}
    for name in (name for name in cases if arguments.only in name):
        rngs = [np.random.default_rng([arguments.seed, r]) for r in range(arguments.replicates)]
        found = pd.DataFrame([_explained(cases[name](rng), rng, arguments.chains) for rng in rngs])
        gain = found["imputed"] - found["mean or mode"]
        means = "  ".join(f"{way} {value:.3f}" for way, value in found.mean().items())
        print(f"{name:14}{means}  gain {gain.mean():.3f} ± {gain.sem():.3f}", flush=True)


if __name__ == "__main__":
    main()
