"""Maximum-likelihood and Firth estimates of one GLM, and whether the former exists."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats
from wmfstats._families import Family
from wmfstats._tolerances import JITTER, SETTLED, TINY, VANISHED

ML_ITERATIONS = 100
FIRTH_ITERATIONS = 1000
ROWS_PER_QR = 8192


@dataclass(frozen=True, eq=False)
class Glm:
    family: Family
    z: Floats  # rows × columns, of full rank and well scaled
    y: Floats
    weights: Floats
    offset: Floats
    ridge: Floats | float = 0.0  # by column: the precision of a normal prior

    def score_and_information(self, beta: Floats) -> tuple[Floats, Floats]:
        """Return the weighted residuals and variances."""
        return self.family.score_and_information(self.y, self.z @ beta + self.offset, self.weights)

    def root_precision(self, beta: Floats, by_row: Floats | None = None) -> Floats:
        """Return R, with R'R the information at `beta` plus the prior's precision."""
        if self.family.is_separable:
            root = self.root_information(
                self.score_and_information(beta)[1] if by_row is None else by_row
            )
            if not np.any(self.ridge):
                return root
            information = root.T @ root
        else:
            eta = self.z @ beta + self.offset
            information = self.family.hessian_product(self.y, eta, self.weights, self.z.T) @ self.z
        return np.linalg.cholesky(information + self.ridge * np.eye(beta.size)).T

    def root_information(self, variance: Floats) -> Floats:
        """Return R, with R'R the Fisher information."""
        # A factor for each block of rows, and then one of those, stays in the cache.
        blocks = (slice(start, start + ROWS_PER_QR) for start in range(0, len(self.z), ROWS_PER_QR))
        roots = [np.linalg.qr(self.z[b] * np.sqrt(variance[b])[:, None], mode="r") for b in blocks]
        return np.asarray(roots[0] if len(roots) == 1 else np.linalg.qr(np.vstack(roots), mode="r"))

    def has_lost_a_direction(self, beta: Floats) -> bool:
        """Whether some contrast rests only on rows whose fitted variance has all but vanished."""
        if np.any(self.ridge) or not self.family.is_separable:
            now, at_first = (np.diag(self.root_precision(b)) for b in (beta, 0.0 * beta))
            return bool(np.any((now / at_first) ** 2 < SETTLED))
        variance = self.score_and_information(beta)[1] / self.weights
        informative = variance > VANISHED * min(1.0, variance.max())
        if informative.all():
            return False
        every, some = (
            self.root_information(rows) for rows in (np.ones(variance.size), 1.0 * informative)
        )
        return bool(np.any(np.abs(np.diag(some) / np.diag(every)) < JITTER))

    def objective(self, beta: Floats, firth: bool) -> float:
        """Return the deviance, with Firth's penalty if asked for."""
        deviance = float(self.family.deviance(self.y, self.z @ beta + self.offset, self.weights))
        if not firth:
            return deviance + float(np.sum(self.ridge * beta**2))
        pivots = np.abs(np.diag(self.root_information(self.score_and_information(beta)[1])))
        return deviance - 2.0 * float(np.log(pivots + TINY).sum())

    def step(self, beta: Floats, firth: bool) -> Floats:
        """Return Newton's step from `beta`."""
        eta = self.z @ beta + self.offset
        residual, variance = self.family.score_and_information(self.y, eta, self.weights)
        observed = self.family.observed_information(self.y, eta, self.weights)
        by_row = variance if observed is None else observed
        inverse = np.linalg.inv(self.root_precision(beta, by_row))
        if firth:
            leverage = variance * ((self.z @ inverse) ** 2).sum(axis=1)
            residual = residual + leverage * self.family.firth_term(eta)
        return inverse @ ((residual @ self.z - self.ridge * beta) @ inverse)


def maximise(glm: Glm, start: Floats, firth: bool) -> tuple[Floats, bool]:
    """Run Newton's method with step halving. Return the estimate and whether it settled.

    Under separation the likelihood's steps keep a length of about one for ever, while otherwise
    they vanish within a few iterations. So failure to settle is the test for separation, unless
    the steps vanish only because the probabilities have been rounded to 0 and 1.
    """
    beta = start
    value = glm.objective(start, firth)
    for _ in range(FIRTH_ITERATIONS if firth else ML_ITERATIONS):
        try:
            step = glm.step(beta, firth)
        except np.linalg.LinAlgError:
            break
        length = np.max(np.abs(glm.z @ step) / (1.0 + np.abs(glm.z @ beta)), initial=0.0)
        if length < SETTLED or glm.family.is_least_squares:
            return beta + step, firth or not glm.has_lost_a_direction(beta)
        rounding = JITTER * (abs(value) + glm.weights @ glm.y / glm.family.response_unit(glm.y))
        for _ in range(50):
            trial = glm.objective(beta + step, firth)
            if trial <= value + rounding:
                beta = beta + step
                value = trial
                break
            step = step / 2.0
    return beta, False
