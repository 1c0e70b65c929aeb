"""Whether hazard ratios stay the same over time (Grambsch and Therneau, 1994), as in R's cox.zph.

The larger model has the coefficients β + θ g(t), where g is one less the Kaplan–Meier curve just
before t. Let Uₖ and Iₖ be the score and the information with each event time weighted by g(t)ᵏ.
With β estimated, the score of θ at 0 and its variance are

    U = U₁ − I₁ I₀⁻¹ U₀        V = I₂ − I₁ I₀⁻¹ I₁

U₀ is zero at the maximum of the likelihood. It corrects for estimates that are shrunk or pooled.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._families.cox import RiskSets
from wmfstats._refit.assumptions import (
    AssumptionCheck,
    Score,
    Trend,
    Trends,
    pooled_score,
    score_tests,
    whitening,
)
from wmfstats._tolerances import RANK
from wmfstats.errors import OptionError

REMEDY = (
    "Such a hazard ratio is an average over the follow-up. Put a factor in strata(), or split the "
    "follow-up with Surv(start, stop, event) and give the term a coefficient in each period. "
    "plot('assumptions') shows how the ratio changes."
)


def _share_failed_before(y: Floats, times: Floats) -> Floats:
    """Return g at each row's last time. As in R, it ignores the weights and the strata."""
    start, stop = times.T
    event_times, deaths = np.unique(stop[y > 0], return_counts=True)
    entered = np.searchsorted(np.sort(start), event_times)
    left = np.searchsorted(np.sort(stop), event_times)
    surviving = np.append(1.0, np.cumprod(1.0 - deaths / (entered - left)))
    return 1.0 - surviving[np.searchsorted(event_times, stop)]


@dataclass(frozen=True, eq=False)
class _Sample:
    """One imputation's columns, at the model's estimates."""

    design: Design
    family: RiskSets
    z: Floats  # columns × rows, standardised
    eta: Floats
    clock: Floats  # 1 + g, by row. A shift changes neither U nor V, and weights must be positive

    def _sums(self, power: int) -> tuple[Floats, Floats]:
        """Return Uₖ and Iₖ."""
        y = self.design.y
        weights = self.design.prior_weights
        scores, products = self.family.score_and_product(
            y, self.eta, weights, self.z, self.clock**power
        )
        return self.z @ scores, products @ self.z.T

    @cached_property
    def _by_power(self) -> list[tuple[Floats, Floats]]:
        return [self._sums(power) for power in range(3)]

    @property
    def information(self) -> Floats:
        return self._by_power[0][1]

    @cached_property
    def _projection(self) -> Floats:
        """I₁ I₀⁻¹."""
        return self._by_power[1][1] @ np.linalg.pinv(self.information, RANK, hermitian=True)

    @property
    def _scale(self) -> float:
        """About the root of a standardised column's information."""
        return float(np.sqrt(self.design.prior_weights @ self.design.y))

    def score(self) -> Score:
        """Return U and V, scaled as `whitening` asks."""
        (u0, _), (u1, i1), (_, i2) = self._by_power
        score = u1 - self._projection @ u0
        variance = i2 - self._projection @ i1
        return Score(score / self._scale, variance / self._scale**2)

    def schoenfeld_residuals(self) -> Floats:
        design = self.design
        return self.family.schoenfeld_residuals(design.y, self.eta, design.prior_weights, self.z)

    def design_effect(self) -> float:
        """Return the mean ratio of U's sandwich variance to V (Rao and Scott, 1981)."""
        design = self.design
        if design.groups is None and design.weights is None:
            return 1.0
        weights = design.prior_weights
        residuals = self.schoenfeld_residuals()
        by_power = []
        for emphasis in (np.ones(weights.size), self.clock):
            _, products = self.family.score_and_product(
                design.y, self.eta, weights, self.z, emphasis
            )
            by_power.append(weights * emphasis * residuals - products)
        by_row = (by_power[1] - self._projection @ by_power[0]).T / self._scale
        parts = (by_row @ whitening(self.score().variance)).T
        if design.groups is not None:
            parts = np.array([np.bincount(design.groups, part) for part in parts])
        return float(np.sum(parts**2)) / len(parts) if len(parts) else 1.0


@dataclass(frozen=True, eq=False)
class ProportionalHazards:
    """The test of proportional hazards for a fitted Cox model, and the residuals to plot."""

    design: Design
    family: RiskSets
    columns: Ints  # design columns, without the intercept
    slopes: Floats

    def __post_init__(self) -> None:
        if not self.columns.size:
            raise OptionError(
                "No column was selected, so there is no hazard ratio to check. To check a term "
                "regardless, fit again with it in keep=."
            )

    @cached_property
    def _spreads(self) -> Floats:
        return self.design.take(self.columns).std(axis=0)

    @cached_property
    def _clock(self) -> Floats:
        assert self.design.times is not None
        return 1.0 + _share_failed_before(self.design.y, self.design.times)

    @property
    def _terms(self) -> dict[str, Ints]:
        """Each term's positions among the columns."""
        terms = self.design.term_of_column[self.columns]
        return {self.design.terms[t]: np.flatnonzero(terms == t) for t in np.unique(terms)}

    def _sample(self, imputed: Design) -> _Sample:
        x = imputed.take(self.columns)
        x -= x.mean(axis=0)
        eta = x @ self.slopes
        if imputed.offset is not None:
            eta += imputed.offset - imputed.offset.mean()
        return _Sample(imputed, self.family, (x / self._spreads).T, eta, self._clock)

    def check(self) -> AssumptionCheck:
        imputations = self.design.each_imputation()
        first = self._sample(imputations[0])
        scores = [first.score(), *(self._sample(other).score() for other in imputations[1:])]
        effect = first.design_effect()
        if self.design.has_sampling_weights:  # the information alone would have no meaning
            scores = [Score(own.score, effect * own.variance) for own in scores]
            effect = 1.0
        table = score_tests(pooled_score(scores), self._terms)
        return AssumptionCheck("proportional hazards", table, REMEDY, effect)

    def trends(self) -> Trends:
        """Return the scaled Schoenfeld residuals β + d I₀⁻¹ s, for d events. Their mean is β(t).

        A term of several columns is taken as one column, its part of the linear predictor, whose
        coefficient is 1.
        """
        design = self.design
        assert design.times is not None
        events = np.flatnonzero(design.y)
        weights = design.prior_weights[events]
        terms = self._terms
        to_terms = np.zeros((len(terms), self.columns.size))
        for row, at in zip(to_terms, terms.values(), strict=True):
            row[at] = self._spreads[at] * (self.slopes[at] if at.size > 1 else 1.0)
        sample = self._sample(design.each_imputation()[0])
        floor = RANK * weights.sum() * np.eye(self.columns.size)  # if no risk set has a spread
        information = to_terms @ (sample.information + floor) @ to_terms.T
        residuals = to_terms @ sample.schoenfeld_residuals()[:, events]
        scaled = weights.sum() * np.linalg.solve(information, residuals)

        by_term = []
        for (name, at), own in zip(terms.items(), scaled, strict=True):
            if at.size > 1:
                by_term.append(Trend(f"{name} (× its effect)", own + 1.0, 1.0))
            else:
                slope = float(self.slopes[at[0]])
                by_term.append(Trend(design.columns[self.columns[at[0]]], own + slope, slope))
        title = "Log hazard ratios over time: scaled Schoenfeld residuals"
        return Trends(
            title=title + (" of the first imputation" if design.imputations.are_several else ""),
            axis_label="time, on the Kaplan–Meier scale",
            places=self._clock[events] - 1.0,
            values=design.times[events, 1],
            weights=weights,
            groups=None if design.groups is None else design.groups[events],
            by_term=by_term,
        )
