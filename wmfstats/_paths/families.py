"""The response distributions, each with its canonical link."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, xlogy

from wmfstats._common import Floats
from wmfstats._paths.kernels import likelihood


@dataclass(frozen=True)
class Family:
    name: str
    code: int  # what the kernels call it
    link_name: str
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]  # of the mean
    deviance: Callable[[Floats, Floats], Floats]  # by row, of the response and linear predictor
    ridge_curvature: float  # of l2 ‖β‖² against half the mean deviance, as the paper scales it
    ratio_name: str | None  # what exp(coefficient) is called

    @property
    def is_gaussian(self) -> bool:
        return self.code == likelihood.GAUSSIAN


def _identity(values: Floats) -> Floats:
    return values


def _bernoulli_variance(mean: Floats) -> Floats:
    return mean * (1.0 - mean)


def _bounded_exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 300.0))


def _squared_error(y: Floats, eta: Floats) -> Floats:
    return (y - eta) ** 2


def _binomial_deviance(y: Floats, eta: Floats) -> Floats:
    log_one_plus_odds = np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))
    return 2.0 * (log_one_plus_odds - y * eta + (xlogy(y, y) + xlogy(1.0 - y, 1.0 - y)))


def _poisson_deviance(y: Floats, eta: Floats) -> Floats:
    return 2.0 * (_bounded_exp(eta) - y * eta + (xlogy(y, y) - y))


FAMILIES = {
    family.name: family
    for family in (
        Family(
            name="gaussian",
            code=likelihood.GAUSSIAN,
            link_name="identity",
            link=_identity,
            mean=_identity,
            variance=np.ones_like,
            deviance=_squared_error,
            ridge_curvature=1.0,
            ratio_name=None,
        ),
        Family(
            name="binomial",
            code=likelihood.BINOMIAL,
            link_name="logit",
            link=logit,
            mean=expit,
            variance=_bernoulli_variance,
            deviance=_binomial_deviance,
            ridge_curvature=2.0,
            ratio_name="odds ratio",
        ),
        Family(
            name="poisson",
            code=likelihood.POISSON,
            link_name="log",
            link=np.log,
            mean=_bounded_exp,
            variance=_identity,
            deviance=_poisson_deviance,
            ridge_curvature=2.0,
            ratio_name="rate ratio",
        ),
    )
}
