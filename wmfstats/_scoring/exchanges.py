"""A sample's best model of each size: its adaptive path, improved by exchanges.

A sample's deviance is replaced by its quadratic model at one full-data fit, so that every sample
is a least-squares problem. For the Gaussian family that is exact. trust.py tests whether it is
close for another, and exact_exchanges.py takes over where it is not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled
from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import Models
from wmfstats._scoring.codings import rules_among
from wmfstats._scoring.refits import Refit, refit_one
from wmfstats._scoring.scorer import OPTIMISM, Model, Scorer, as_candidates
from wmfstats._tolerances import SINGULAR

MOST_EXCHANGED = 300  # of more candidates than this, a wide sample exchanges only a shortlist
SHORTLIST = 100
CENTRE_PRIOR_SD = 0.5  # at a nearly separating fit, the quadratic model would be nearly flat
# For each column: a resample's own noise adds 1 to its χ², on average. Without this price the term
# with the most columns would win every exchange.
RESAMPLE_OPTIMISM = OPTIMISM + 1.0
TIE = 1e-6  # in deviance


def shortlist(scorer: Scorer, model: Model, count: int = SHORTLIST) -> Ints:
    """Return the candidates that would gain most beside a model, or in place of a member."""
    columns = scorer.data.columns
    # A long sample's path is quickest on all its cross-products, which the exchanges then have.
    is_long = scorer.settings.n_screened is None and not scorer.data.is_wide
    if is_long or columns.n_candidates <= MOST_EXCHANGED:
        return np.arange(columns.n_candidates)
    expansion = scorer.expansion(model)
    gains = expansion.gains()
    if model:
        _, after_drops = expansion.without([[member] for member in model])
        gains = np.maximum(gains, after_drops.max(axis=0))
    promising = np.argsort(-gains / columns.widths, kind="stable")[:count]
    return np.union1d(columns.lineage[promising], as_candidates(model))


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Improves resamples' models by exchanging candidates, judged by a quadratic approximation.

    It holds no data, so it is cheap to send to a worker.
    """

    centre: Refit  # where the deviance is expanded
    prices: Floats  # by candidate, in mean deviance
    deviance_per_loss: float
    shortlist: Ints

    @classmethod
    def about(cls, scorer: Scorer, model: Model) -> Exchanges:
        """Expand the deviance at a fit of this model."""
        (fit,) = scorer.refits([model])
        centre = fit
        if not scorer.data.family.is_least_squares:
            centre = refit_one(scorer.data, scorer.settings, as_candidates(model), CENTRE_PRIOR_SD)
        deviance_per_loss = scorer.deviance_slope(fit.loss) or 1.0  # zero at a perfect fit
        prices = scorer.prices + RESAMPLE_OPTIMISM * scorer.data.columns.widths
        return cls(centre, prices / deviance_per_loss, deviance_per_loss, shortlist(scorer, model))

    def are_exact_for(self, data: StandardizedData) -> bool:
        return data.family.is_least_squares and self._has_every_candidate(data)

    def _has_every_candidate(self, data: StandardizedData) -> bool:
        return self.shortlist.size == data.columns.n_candidates

    def best_models(self, problem: PenalizedProblem, samples: Samples, max_size: int) -> Models:
        """Follow the samples' paths, and return the models at which the exchanges end."""
        data = problem.data
        if self._has_every_candidate(data) and problem.settings.n_screened is None:
            # The paths can share the quadratic models.
            samples = Samples.of_grams(self._grams(data, samples, self.shortlist))
        starts = problem.by_size(samples, max_size, models_only=True).models()
        return self.improved(data, samples, starts)

    def full_data_gram(self, data: StandardizedData, candidates: Ints) -> Floats:
        """Return the quadratic model in these sorted candidates, which include the centre's."""
        return self._grams(data, Samples.full(data), candidates)[0]

    def improved(self, data: StandardizedData, samples: Samples, starts: Models) -> Models:
        """Improve each sample's models, `starts`, by exchanges until none gains."""
        if samples.grams is not None or self._has_every_candidate(data):
            return self._improved(data, samples, starts, np.arange(data.columns.n_candidates))
        # Whatever a sample's own path found joins the shortlist for that sample alone.
        parts = []
        for b in range(len(samples)):
            own = starts.of_sample(b)
            candidates = np.union1d(self.shortlist, own.ever_members())
            parts.append(self._improved(data, samples.only(b), own, candidates))
        return Models.stacked(parts)

    def _improved(
        self, data: StandardizedData, samples: Samples, starts: Models, candidates: Ints
    ) -> Models:
        members = starts.members_among(candidates)
        reached = starts.reached.copy()
        if candidates.size:
            grams = self._grams(data, samples, candidates)
            least_gain = max(TIE / self.deviance_per_loss, SINGULAR)
            rules = rules_among(data, candidates, self.prices[candidates], least_gain)
            compiled.improve_paths(grams, rules, members, reached)
        return Models.of(candidates, members, reached, starts.n_unconverged)

    def _grams(self, data: StandardizedData, samples: Samples, candidates: Ints) -> Floats:
        """Return each sample's quadratic model in these candidates' columns."""
        if samples.grams is not None:
            return np.ascontiguousarray(samples.grams)
        solver_columns = data.columns.solver_columns_of(candidates)
        coefs = np.zeros(solver_columns.size)
        coefs[np.searchsorted(solver_columns, self.centre.solver_columns)] = self.centre.coefs
        return samples.quadratic_models(data, solver_columns, coefs)
