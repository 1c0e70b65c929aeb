"""Maximum-likelihood and Firth estimates of one GLM, and whether the former exists."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.families import Family

ML_ITERATIONS = 100
FIRTH_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class Glm:
    family: Family
    z: Floats  # rows × columns, of full rank and well scaled
    y: Floats
    weights: Floats
    offset: Floats

    def moments(self, beta: Floats) -> tuple[Floats, Floats]:
        """Return the weighted residuals and variances, exact even where a probability is near 1."""
        eta = self.z @ beta + self.offset
        mean = self.family.mean(eta)
        if self.family.name != "binomial":
            return self.weights * (self.y - mean), self.weights * self.family.variance(mean)
        rest = self.family.mean(-eta)
        return self.weights * (self.y * rest - (1.0 - self.y) * mean), self.weights * mean * rest

    def root_information(self, variance: Floats) -> Floats:
        """Return R, with R'R the Fisher information."""
        return np.asarray(np.linalg.qr(self.z * np.sqrt(variance)[:, None], mode="r"))

    def has_lost_a_direction(self, beta: Floats) -> bool:
        """Whether some contrast rests only on rows whose fitted variance has all but vanished."""
        variance = self.moments(beta)[1] / self.weights
        informative = variance > 1e-10 * min(1.0, variance.max())
        if informative.all():
            return False
        every, some = (
            self.root_information(rows) for rows in (np.ones(variance.size), 1.0 * informative)
        )
        return bool(np.any(np.abs(np.diag(some) / np.diag(every)) < 1e-12))

    def objective(self, beta: Floats, firth: bool) -> float:
        deviance = float(self.weights @ self.family.deviance(self.y, self.z @ beta + self.offset))
        if not firth:
            return deviance
        pivots = np.abs(np.diag(self.root_information(self.moments(beta)[1])))
        return deviance - 2.0 * float(np.log(pivots + 1e-300).sum())

    def step(self, beta: Floats, firth: bool) -> Floats:
        residual, variance = self.moments(beta)
        inverse = np.linalg.inv(self.root_information(variance))
        if firth:
            leverage = variance * ((self.z @ inverse) ** 2).sum(axis=1)
            mean = self.family.mean(self.z @ beta + self.offset)
            residual = residual + leverage * (0.5 - mean * (self.family.name == "binomial"))
        return inverse @ (residual @ self.z @ inverse)


def maximise(glm: Glm, start: Floats, firth: bool) -> tuple[Floats, bool]:
    """Run Fisher scoring with step halving. Return the estimate and whether it settled.

    Under separation the likelihood's steps keep a length of about one for ever, while otherwise
    they vanish within a few iterations. So failure to settle is the test for separation, unless
    the steps vanish only because the probabilities have been rounded to 0 and 1.
    """
    beta, value = start, glm.objective(start, firth)
    for _ in range(FIRTH_ITERATIONS if firth else ML_ITERATIONS):
        try:
            step = glm.step(beta, firth)
        except np.linalg.LinAlgError:
            break
        length = np.max(np.abs(glm.z @ step) / (1.0 + np.abs(glm.z @ beta)), initial=0.0)
        if length < 1e-7 or glm.family.is_gaussian:
            return beta + step, firth or not glm.has_lost_a_direction(beta)
        for _ in range(50):
            trial = glm.objective(beta + step, firth)
            if trial <= value + 1e-12 * (abs(value) + glm.weights @ glm.y):
                beta, value = beta + step, trial
                break
            step = step / 2.0
    return beta, False
