"""One regression on well-scaled columns: its maximum-likelihood or Firth estimate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._common import Floats
from wmfstats._families import Family
from wmfstats._newton import NewtonStep, minimise
from wmfstats._refit.leverages import RowProducts
from wmfstats._tolerances import JITTER, SETTLED, VANISHED

ML_STEPS = 100
FIRTH_STEPS = 1000
SLOPE_STEP = 1e-4  # of a central difference, which only sets the length of a step
ROWS_PER_QR = 8192


@dataclass(frozen=True, eq=False)
class Glm:
    """A generalised linear model with its data. It minimises the deviance plus Σ ridgeⱼ βⱼ².

    Firth's (1993) objective subtracts log det I(β), where I is the Fisher information. It has a
    finite minimum even under separation (Heinze and Schemper, 2002).
    """

    family: Family
    z: Floats  # rows × columns, of full rank and well scaled
    y: Floats
    weights: Floats
    offset: Floats
    ridge: Floats | float = 0.0  # by column: the precision of a normal prior
    firth: bool = False

    def linear_predictor(self, beta: Floats) -> Floats:
        return self.z @ beta + self.offset

    def score_and_information(self, beta: Floats) -> tuple[Floats, Floats]:
        """Return each row's weighted score and information about its linear predictor."""
        return self.family.score_and_information(self.y, self.linear_predictor(beta), self.weights)

    def root_information(self, by_row: Floats) -> Floats:
        """Return R, with R'R = Z' diag(by_row) Z."""
        # A factor for each block of rows, and then one of those, stays in the cache.
        blocks = (slice(start, start + ROWS_PER_QR) for start in range(0, len(self.z), ROWS_PER_QR))
        roots = [np.linalg.qr(self.z[b] * np.sqrt(by_row[b])[:, None], mode="r") for b in blocks]
        return np.asarray(roots[0] if len(roots) == 1 else np.linalg.qr(np.vstack(roots), mode="r"))

    def root_precision(self, beta: Floats, by_row: Floats | None = None) -> Floats:
        """Return R, with R'R the information at `beta` plus the prior's precision."""
        if self.family.is_separable:
            by_row = self.score_and_information(beta)[1] if by_row is None else by_row
            root = self.root_information(by_row)
            if not np.any(self.ridge):
                return root
            information = root.T @ root
        else:
            eta = self.linear_predictor(beta)
            information = self.family.hessian_product(self.y, eta, self.weights, self.z.T) @ self.z
        return np.linalg.cholesky(information + self.ridge * np.eye(beta.size)).T

    def _value(self, beta: Floats, eta: Floats) -> float:
        """Return the deviance plus the ridge penalty, without Firth's penalty."""
        deviance = float(self.family.deviance(self.y, eta, self.weights))
        return deviance + float(np.sum(self.ridge * beta**2))

    def value(self, beta: Floats) -> float:
        if self.firth:
            return self.value_and_gradient(beta)[0]
        return self._value(beta, self.linear_predictor(beta))

    @cached_property
    def row_products(self) -> RowProducts:
        return RowProducts(self.z)

    def _firth_curvature(self, beta: Floats, inverse_root: Floats) -> Floats:
        """Return each row's information, less its leverage times the slope of `firth_term`.

        A level of one row has twice the curvature of its likelihood. Steps that ignored the
        penalty's part would swing from side to side of the estimate, and never settle.
        """
        eta = self.linear_predictor(beta)
        information = self.score_and_information(beta)[1]
        before = self.family.firth_term(eta - SLOPE_STEP)
        after = self.family.firth_term(eta + SLOPE_STEP)
        assert before is not None and after is not None
        slope = (after - before) / (2.0 * SLOPE_STEP)
        leverages = information * ((self.z @ inverse_root) ** 2).sum(axis=1)
        return information - leverages * slope

    def value_and_gradient(self, beta: Floats) -> tuple[float, Floats]:
        """Return the objective, and minus half its gradient. Firth's may be infinite.

        Firth's penalty adds to row i's score its leverage hᵢ times the family's `firth_term`.
        """
        eta = self.linear_predictor(beta)
        scores, information = self.family.score_and_information(self.y, eta, self.weights)
        value = self._value(beta, eta)
        if self.firth:
            if (factored := self.row_products.factored(information)) is None:
                return np.inf, np.zeros(beta.size)
            term = self.family.firth_term(eta)
            assert term is not None
            value += 2.0 * float(np.log(np.abs(factored.inverse_root.diagonal())).sum())
            scores = scores + information * factored.variances * term
        return value, scores @ self.z - self.ridge * beta

    def step(self, beta: Floats) -> NewtonStep:
        """Return Newton's step from `beta`, and whether it is the last that is needed."""
        eta = self.linear_predictor(beta)
        observed = self.family.observed_information(self.y, eta, self.weights)
        inverse_root = np.linalg.inv(self.root_precision(beta, observed))
        if self.firth:
            gradient = self.value_and_gradient(beta)[1]
            curvature = self._firth_curvature(beta, inverse_root)
            inverse_root = np.linalg.inv(self.root_precision(beta, curvature))
        else:
            gradient = self.score_and_information(beta)[0] @ self.z - self.ridge * beta
        change = inverse_root @ (gradient @ inverse_root)
        relative_shift = np.abs(self.z @ change) / (1.0 + np.abs(self.z @ beta))
        is_short = np.max(relative_shift, initial=0.0) < SETTLED
        return NewtonStep(change, is_last=bool(is_short) or self.family.is_least_squares)

    def rounding(self, value: float) -> float:
        """Return the change in the objective that rounding error alone could cause."""
        total_response = self.weights @ self.y / self.family.response_unit(self.y)
        return float(JITTER * (abs(value) + total_response))

    def estimate(self, start: Floats) -> tuple[Floats, bool]:
        """Return the estimate, and whether it exists.

        Under separation the likelihood's steps keep a length of about one for ever, while
        otherwise they vanish within a few. So failure to settle is the test for separation,
        unless the steps vanish only because the probabilities have been rounded to 0 and 1.
        """
        if self.firth:
            return minimise(self, start, FIRTH_STEPS)
        beta, settled = minimise(self, start, ML_STEPS)
        return beta, settled and not self._has_lost_a_direction(beta)

    def _has_lost_a_direction(self, beta: Floats) -> bool:
        """Whether some contrast rests only on rows whose fitted variance has all but vanished."""
        if np.any(self.ridge) or not self.family.is_separable:
            return self._is_on_a_plateau(beta)
        variance = self.score_and_information(beta)[1] / self.weights
        is_informative = variance > VANISHED * min(1.0, variance.max())
        if is_informative.all():
            return False
        from_all = np.diag(self.root_information(np.ones(variance.size)))
        from_informative = np.diag(self.root_information(is_informative.astype(float)))
        return bool(np.any(np.abs(from_informative / from_all) < JITTER))

    def _is_on_a_plateau(self, beta: Floats) -> bool:
        """Whether β can be doubled at no cost, in the directions that have lost their information.

        One extreme row that the model predicts takes most of a column's information too, but the
        other rows then hold the coefficient in place.
        """
        at_first = self.root_precision(np.zeros_like(beta))
        try:
            now = self.root_precision(beta)
        except np.linalg.LinAlgError:
            return True
        _, shares, directions = np.linalg.svd(now @ np.linalg.inv(at_first))
        lost = directions[shares**2 < SETTLED]
        if not lost.size:
            return False
        further = np.linalg.solve(at_first, lost.T @ lost @ at_first @ beta)
        value = self.value(beta)
        return self.value(beta + further) <= value + self.rounding(value)
