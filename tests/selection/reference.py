"""The published procedure, written plainly and slowly, with none of the package's numerics."""

from collections import Counter

import numpy as np
from arrays import MEANS
from scipy.optimize import brentq
from sklearn.linear_model import Ridge, lars_path
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error

LOSSES = {
    "gaussian": mean_squared_error,
    "binomial": lambda y, mean: 2 * log_loss(y, mean, labels=[0, 1]),
    "poisson": mean_poisson_deviance,
}
VARIANCES = {"binomial": lambda mean: mean * (1 - mean), "poisson": lambda mean: mean}


def lars_en(z, y, weights, l2, stop=0.0):
    """Return λ and the rescaled elastic-net slopes at each transition point."""
    n, p = z.shape
    stacked = np.vstack([z, np.sqrt(n * l2) * np.eye(p)]) / weights
    magnify = 1e6 * (n + p) / n  # scikit-learn stops early at small λ
    response = magnify * np.r_[y - y.mean(), np.zeros(p)]
    alphas, _, coefs = lars_path(stacked, response, method="lasso", alpha_min=1e6 * stop)
    coefs = coefs.T / magnify / weights
    return alphas / 1e6, (1 + l2) * np.where(np.abs(coefs) > 1e-12, coefs, 0)


def newton(z, y, family, ridge=0.0, pull=0.0):
    """Solve z'(y − μ)/n = ridge β + pull."""
    beta = np.zeros(z.shape[1])
    for _ in range(100):
        mean = MEANS[family](z @ beta)
        hessian = (z.T * VARIANCES[family](mean)) @ z / len(y) + np.diag(ridge * np.ones(beta.size))
        step = np.linalg.solve(hessian, z.T @ (y - mean) / len(y) - ridge * beta - pull)
        beta += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-12:
            break
    return beta


def glm_knots(z, y, family, weights):
    """Walk λ down in small steps, and pin down each transition by root finding."""
    z, weights = np.column_stack([np.ones(len(y)), z]), np.r_[0, weights]
    signs = np.zeros(z.shape[1])

    def solve(lam):
        beta, active = np.zeros(signs.size), (signs != 0) | (weights == 0)
        beta[active] = newton(z[:, active], y, family, pull=(lam * weights * signs)[active])
        return beta, z.T @ (y - MEANS[family](z @ beta)) / len(y)

    def slack(lam):
        beta, gradient = solve(lam)
        return np.where(signs != 0, signs * beta, lam * weights - np.abs(gradient))[1:]

    lam = 2 * np.max(np.abs(solve(0)[1][1:]) / weights[1:])
    while slack(0).min() < 0:
        while slack(0.8 * lam).min() > 0:
            lam *= 0.8
        lam = brentq(
            lambda at: slack(at).min(), 0.8 * lam, lam * (1 - 1e-7), xtol=1e-20, rtol=1e-12
        )
        (beta, gradient), j = solve(lam), 1 + np.argmin(slack(lam * (1 - 1e-8)))
        signs[j], beta[j] = 0 if signs[j] else np.sign(gradient[j]), 0
        yield beta
    yield solve(0)[0]


class Procedure:
    """What is tuned once on the full data, and the path of any sample."""

    def __init__(self, x, y, family, penalty, gamma):
        self.family, self.gamma, self.n, self.floor = family, gamma, len(y), y.std() / len(y)
        self.l2, self.enet = 0.0, penalty == "adaptive_enet"
        z = (x - x.mean(axis=0)) / x.std(axis=0)
        if self.enet:
            _, self.l2, self.l1 = min(self.bics(z, y))
        elif family == "gaussian":
            self.ridge = min(np.logspace(-8, 2, 101), key=lambda strength: self.gcv(z, y, strength))

    def gcv(self, z, y, strength):
        hat = 1 / self.n + z @ np.linalg.solve(
            z.T @ z + self.n * strength * np.eye(z.shape[1]), z.T
        )
        return np.sum((y - hat @ y) ** 2) / (self.n - np.trace(hat)) ** 2

    def bics(self, z, y):
        for l2 in (0, 0.01, 0.03, 0.1, 0.3, 1):
            for lam, coefs in zip(*lars_en(z, y, np.ones(z.shape[1]), l2), strict=True):
                squares = np.linalg.svd(z[:, coefs != 0], compute_uv=False) ** 2
                df = (1 + l2) * np.sum(squares / (squares + self.n * l2))
                yield self.n * np.log(np.var(y - z @ coefs)) + df * np.log(self.n), l2, lam

    def knots(self, z, y):
        p = z.shape[1]
        if self.family != "gaussian":
            ridge = np.r_[0, np.full(p, 1 / self.n)]
            pilot = newton(np.column_stack([np.ones(len(y)), z]), y, self.family, ridge)[1:]
            return glm_knots(z, y, self.family, np.abs(pilot) ** -self.gamma)
        if self.enet:
            size = np.abs(lars_en(z, y, np.ones(p), self.l2, self.l1)[1][-1]) + self.floor
        else:
            size = np.abs(Ridge(len(y) * self.ridge).fit(z, y).coef_)
        return (np.r_[y.mean(), coefs] for coefs in lars_en(z, y, size**-self.gamma, self.l2)[1])

    def by_size(self, x, y):
        """Return the intercept and slopes at the last step of each size."""
        mean, sd = x.mean(axis=0), x.std(axis=0)
        return {
            np.count_nonzero(beta[1:]): (beta[0] - mean @ (beta[1:] / sd), beta[1:] / sd)
            for beta in self.knots((x - mean) / sd, y)
        }


def run(x, y, resamples, test_folds, family, penalty, gamma=1.0, c=1.0):
    """Return the models' counts, T and WMF by size, and the sizes chosen by WMF and by MF."""
    procedure, p = Procedure(x, y, family, penalty, gamma), x.shape[1]
    counts, errors = [Counter() for _ in range(p + 1)], np.zeros(p + 1)
    for resample in resamples:
        for size, (_, slopes) in procedure.by_size(*resample).items():
            counts[size][tuple(f"x{j}" for j in np.flatnonzero(slopes))] += 1
    for test in test_folds:
        for size, (intercept, slopes) in procedure.by_size(x[~test], y[~test]).items():
            errors[size] += (
                LOSSES[family](y[test], MEANS[family](intercept + x[test] @ slopes)) * test.mean()
            )
    mf = np.array([max(counter.values()) for counter in counts]) / len(resamples)
    weights = np.r_[0, np.exp(-errors[1:] / (c * errors[1:].min()))]
    wmf = mf * weights / weights.sum()
    choices = [max(range(1, p), key=lambda size, s=scores: (s[size], size)) for scores in (wmf, mf)]
    return counts, errors, wmf, *choices
