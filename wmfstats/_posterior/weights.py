"""A model's posterior weight, from its deviance alone (Held, Sabanés Bové and Gravestock, 2015).

For a model S of k among p candidates, with d coefficients:

    log w(S) = −g / (1 + g) × deviance(S) / 2 − d log(1 + g) / 2 + log k! + log (p − k)!

The first two terms are the test-based Bayes factor. The last two make every size equally likely
beforehand. The sampler needs only the odds w(S + j) / w(S), for every candidate j at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled
from wmfstats._kernels.exchange import Rules
from wmfstats._kernels.weighing import Weighing
from wmfstats._paths.batch import Samples, read_rows
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.screening import screen
from wmfstats._scoring.codings import rules_among
from wmfstats._scoring.exact_exchanges import refit_settings
from wmfstats._scoring.exchanges import MOST_EXCHANGED, shortlist
from wmfstats._scoring.refits import refit_one
from wmfstats._scoring.scorer import EXCESS_PRICE, Scorer, as_candidates
from wmfstats._scoring.search import ExchangeSearch

G = 100.0  # a real effect is expected to be about √g standard errors
PRECISION = 0.05  # of a refit's deviance
REACH = 6.0  # in deviance: an entrant further behind the best has under a twentieth of its weight
TOLERATED_DIFFERENCE = 0.04  # between a chance under the quadratic model and the exact one
LEAST_REFITTED_CHANCE = 0.001  # a rival that seems lighter than this is not checked
# The most cells of screened data that are read for each model. Whole microarrays must fit: with a
# third of their genes, a set's probability was too high by 0.2.
MOST_CELLS = 700_000


def tempering(scorer: Scorer, members: Ints) -> float:
    """Return what groups and unequal weights divide the deviance by (Rao and Scott, 1984).

    One divisor must serve every model, or its noise would decide between near copies. It is the
    mean design effect of the best model's members, or of all the candidates if it has none.
    """
    effects = scorer.design_effects
    return float(np.mean(effects[members] if members.size else effects))


def log_prices(scorer: Scorer, divisor: float) -> Floats:
    """Return the amount by which each candidate lowers a model's log weight, whatever the fit.

    Where a candidate's χ² is inflated by more than the divisor allows for, or by imputation, it
    pays for that as it does in the safeguard.
    """
    excess = np.maximum(scorer.design_effects / divisor - 1.0, 0.0)
    surcharges = excess * max(scorer.price, EXCESS_PRICE)
    surcharges += (scorer.imputation_effects - 1.0) * scorer.price
    return (scorer.data.columns.widths * math.log(1.0 + G) + surcharges) / 2.0


def offered(search: ExchangeSearch, starts: Ints) -> Ints:
    """Return the candidates that are sampled: all, unless screened data are too large to read."""
    problem = search.problem
    data = problem.data
    columns = data.columns
    share = MOST_CELLS / data.sample_cells(columns.count)
    count = max(int(share * columns.n_candidates), MOST_EXCHANGED)
    if problem.settings.n_screened is None or count >= columns.n_candidates:
        return np.arange(columns.n_candidates)
    (alone,) = screen(data, Samples.full(data), problem.settings.null_mean, count // 2)
    beside_the_best = shortlist(search.scorer, search.best_model, count // 2)
    return np.unique(np.concatenate([alone, beside_the_best, columns.lineage[starts].ravel()]))


@dataclass(frozen=True, eq=False)
class Kernels:
    """Builds the compiled kernels, quadratic or exact, that give the odds of adding a candidate.

    They identify a candidate by its index in `candidates`.
    """

    search: ExchangeSearch
    candidates: Ints
    max_size: int

    def _weighing(self, imputation: PenalizedProblem) -> Weighing:
        scorer = self.search.scorer
        best = as_candidates(self.search.best_model)
        divisor = tempering(scorer, best)
        return Weighing(
            *scorer.deviance_shape,
            per_deviance=G / (1.0 + G) / (2.0 * divisor),
            log_prices=log_prices(scorer, divisor)[self.candidates],
            n_offered=scorer.data.columns.n_offered,
            known_model=np.searchsorted(self.candidates, best).tolist(),
            known_loss=refit_one(imputation.data, imputation.settings, best).loss,
        )

    def _rules(self, weighing: Weighing) -> Rules:
        per_loss = weighing.per_deviance * self.search.exchanges.deviance_per_loss
        prices = weighing.log_prices / per_loss
        return rules_among(self.search.problem.data, self.candidates, prices, least_gain=0.0)

    def quadratic(self, imputation: PenalizedProblem) -> compiled.Additions:
        """Return the kernel that uses a quadratic approximation of the deviance.

        It is expanded at the best model's own fit, because the exchanges' centre is shrunk.
        """
        data = imputation.data
        fit = refit_one(data, imputation.settings, as_candidates(self.search.best_model))
        gram = replace(self.search.exchanges, centre=fit).full_data_gram(data, self.candidates)
        weighing = self._weighing(imputation)
        return compiled.QuadraticAdditions(gram, self._rules(weighing), weighing, self.max_size)

    def exact(self, imputation: PenalizedProblem) -> compiled.Additions:
        """Return the kernel that refits the promising additions exactly."""
        data = imputation.data
        per_loss = self.search.exchanges.deviance_per_loss
        solver_columns = data.columns.solver_columns_of(self.candidates)
        rows, _, _ = read_rows(data, Samples.full(data), solver_columns[None])
        settings = refit_settings(imputation, solver_columns, PRECISION / per_loss)
        # For least squares the score statistic is exact, so nothing needs a refit.
        reach = -math.inf if data.family.is_least_squares else REACH / per_loss
        weighing = self._weighing(imputation)
        rules = self._rules(weighing)
        return compiled.ExactAdditions(rows, rules, settings, reach, weighing, self.max_size)

    def _chances(self, kernel: compiled.Additions, others: list[int]) -> Floats:
        """Return each candidate's chance of taking a last free slot beside these others."""
        odds, places, cumulative, _ = kernel.entrants(others, 0.0)
        shares = np.bincount(places, np.diff(cumulative, prepend=0.0), self.candidates.size)
        return shares * odds / (odds + 1.0)

    @staticmethod
    def _log_weight(kernel: compiled.Additions, members: list[int]) -> float:
        return float(kernel.entrants(members, 0.0)[-1])

    def _parts(self, quadratic: compiled.Additions, best: list[int]) -> list[list[int]]:
        """Return the best model's strongest members, from none of them to all but one.

        The quadratic model's χ² is Wald's, which for several strong effects together can be a small
        share of the likelihood ratio (Hauck and Donner, 1977). The empty model then seems a rival.
        """
        without = {own: self._log_weight(quadratic, sorted({*best} - {own})) for own in best}
        strongest_first = sorted(best, key=without.__getitem__)
        return [strongest_first[:size] for size in range(len(best))]

    def _with_interactions(self, best: list[int]) -> list[list[int]]:
        """Return the best model with each interaction that cannot enter alone, and its parents."""
        lineage = self.search.problem.data.columns.lineage[self.candidates]
        enlarged = ({*best, *row} for row in np.searchsorted(self.candidates, lineage).tolist())
        return [sorted(own) for own in enlarged if len(best) + 1 < len(own) <= self.max_size]

    def _distant_models_agree(
        self, quadratic: compiled.Additions, exact: compiled.Additions, best: list[int]
    ) -> bool:
        """Whether both weigh alike the rivals that lie several steps from the best model."""

        def chance_against_best(kernel: compiled.Additions, rival: list[int]) -> float:
            return float(expit(self._log_weight(kernel, rival) - self._log_weight(kernel, best)))

        for rival in self._parts(quadratic, best) + self._with_interactions(best):
            modelled = chance_against_best(quadratic, rival)
            if modelled < LEAST_REFITTED_CHANCE:
                continue
            if abs(modelled - chance_against_best(exact, rival)) > TOLERATED_DIFFERENCE:
                return False
        return True

    def quadratic_is_close(self) -> bool:
        """Whether the quadratic approximation is accurate enough for the sampler.

        It must pass the exchanges' test, and also match the exact chances near the best model. The
        first test alone can pass where a probability is off by 0.15.
        """
        problem = self.search.problem
        if problem.data.family.is_least_squares:
            return True
        if self.search.exact_exchanges is not None:
            return False
        best = np.searchsorted(self.candidates, self.search.best_model).tolist()
        near = [best, *(best[:place] + best[place + 1 :] for place in range(len(best)))]
        kernels = (self.quadratic(problem), self.exact(problem))
        modelled, exact = (
            np.array([self._chances(kernel, others) for others in near]) for kernel in kernels
        )
        if np.abs(modelled - exact).max() > TOLERATED_DIFFERENCE:
            return False
        return self._distant_models_agree(*kernels, best)
