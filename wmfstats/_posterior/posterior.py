"""Run chains from different resamples' models until they agree on every probability."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._posterior.chains import EMPTY, Chain, Conditionals
from wmfstats._posterior.draws import Draws
from wmfstats._posterior.weights import Kernels, offered
from wmfstats._resampling.evidence import Evidence, scheme_for
from wmfstats._resampling.frequencies import Plan
from wmfstats._resampling.streams import Stream, generator
from wmfstats._scoring.exact_exchanges import are_affordable
from wmfstats._scoring.scorer import as_candidates, as_model
from wmfstats._scoring.search import ExchangeSearch

N_CHAINS = 8
BURN_IN = 4  # sweeps of each chain, as are the next two
FIRST_SWEEPS = 16
MOST_SWEEPS = 1024
SPARE_SLOTS = 4
SPARE_MEMBERS = 2
LOST = 10.0  # a chain that is behind the best by so much in log weight starts again from there
CROWDED = 0.1  # with this share of the redraws made beside full slots, there are too few slots
ROWS_PER_SLOT = 5  # near a perfect fit a deviance is no guide, so the slots do not grow past this
WANTED_ERROR = 0.02  # the standard error of every probability, between the chains
TOLERATED_ERROR = 0.04
# The sweeps stop once so many sets of others have been fitted; or, while an error is still not
# tolerable, some times as many.
MOST_EXACT_FITS = 1500
MOST_QUADRATIC_FITS = 10_000
PERSISTENCE = 3


@dataclass(frozen=True, eq=False)
class Posterior:
    probabilities: Floats  # by candidate, as is the next
    errors: Floats  # their standard errors between the chains
    draws: Draws | None  # None if there is no candidate
    is_rough: bool = False  # the deviances should have been exact, but that would take too long

    @property
    def unsettled(self) -> Ints:
        """The candidates on which the chains disagree."""
        return np.flatnonzero(self.errors > TOLERATED_ERROR)


def q_values(probabilities: Floats) -> Floats:
    """Return the mean chance of being false, among the candidates that are at least as probable."""
    falling = np.sort(probabilities)[::-1]
    means = np.cumsum(1.0 - falling) / np.arange(1, falling.size + 1)
    n_as_probable = np.searchsorted(-falling, -probabilities, side="right")
    return means[n_as_probable - 1]


def _starts(
    evidence: Evidence, search: ExchangeSearch, selected: Ints, is_dear: bool
) -> list[Ints]:
    """Return a model for each chain: the full data's best, and then some resamples'.

    Theirs are a little too large. A chain easily drops a member, but seldom finds two that predict
    only together. For the same reason, the default rule's resamples may have `selected` a far
    better model than the full data's search found.
    """
    size = min(search.likely_size() + SPARE_MEMBERS, search.problem.settings.largest_size)
    default = replace(evidence.options.as_default_rule, bootstrap="auto")
    is_exact = evidence.search.exact_exchanges is not None and not is_dear
    scheme = "pairs" if is_exact else scheme_for(evidence, default)
    quiet = replace(evidence, options=replace(evidence.options, n_jobs=1, progress=False))
    table = quiet.frequencies(Plan(scheme, N_CHAINS - 1, size, True, is_exact))
    drawn = list(table.models[size].repeat(table.counts[size], axis=0).astype(np.int64))
    best = search.best_model
    best_cost, selected_cost = search.scorer.quick_costs([best, as_model(selected)])
    first = selected if selected_cost < best_cost - LOST else as_candidates(best)
    return [first] * (N_CHAINS - len(drawn)) + drawn


def _slot_limit(problem: PenalizedProblem, n_slots: int, n_candidates: int) -> int:
    by_rows = problem.data.sample_size / ROWS_PER_SLOT / problem.data.cases.columns.widths.mean()
    return min(max(n_slots, int(by_rows)), n_candidates)


class _Sampler:
    """Every chain runs on every imputation, and its imputations' redraws are pooled."""

    def __init__(self, evidence: Evidence, selected: Ints) -> None:
        search = evidence.search.with_exchanges
        problem = search.problem
        columns = problem.data.columns
        size = search.likely_size()
        is_dear = not are_affordable(problem, size + 1, evidence.options.bootstrap)
        starts = _starts(evidence, search, selected, is_dear)
        self.columns = columns
        self.candidates = offered(search, np.concatenate(starts))
        n_free = problem.data.n_cases - problem.data.cases.columns.n_kept - 2
        self.n_slots = min(
            max(min(size + SPARE_SLOTS, n_free), *map(len, starts), 1), self.candidates.size
        )
        self.most_slots = _slot_limit(problem, self.n_slots, self.candidates.size)

        kernels = Kernels(search, self.candidates, self.most_slots)
        is_long = problem.settings.n_screened is None and not problem.data.is_wide
        is_close = is_long and kernels.quadratic_is_close()
        self.is_rough = is_long and is_dear and not is_close
        is_quadratic = is_close or self.is_rough
        kernel_of = kernels.quadratic if is_quadratic else kernels.exact
        self.most_fits = MOST_QUADRATIC_FITS if is_quadratic else MOST_EXACT_FITS

        lineage = np.searchsorted(self.candidates, columns.lineage[self.candidates])
        places = [np.searchsorted(self.candidates, start) for start in starts]
        # Only the interactions that some start has are worth a proposal in every sweep.
        started = (frozenset(row) for row in lineage[np.unique(np.concatenate(places))].tolist())
        families = [family for family in started if len(family) > 1]
        random = generator(evidence.options.random_state, Stream.POSTERIOR)
        self.chains = []
        for number in range(1 + len(problem.data.other_imputations)):
            conditionals = Conditionals(kernel_of(problem.imputation(number)), lineage, random)
            self.chains.append(
                [Chain(conditionals, own.tolist(), families, random) for own in places]
            )

    def burn_in(self) -> None:
        """Give each chain its slots, and forget where it has been.

        One that is stuck among models of no weight would count for as much as any other.
        """
        for own in self.chains:
            for chain in own:
                chain.slots += [EMPTY] * (self.n_slots - len(chain.slots))
                chain.sweep(BURN_IN)
            heights = np.array([chain.highest_log_weight() for chain in own])
            leader = own[int(np.argmax(heights))]
            for chain, height in zip(own, heights, strict=True):
                if height < heights.max() - LOST:
                    chain.slots = list(leader.slots)
                chain.visits.clear()

    def sweep(self, count: int) -> Draws:
        """Share so many more sweeps of each chain among the imputations. Return all the redraws."""
        for own in self.chains:
            for chain in own:
                chain.sweep(math.ceil(count / len(self.chains)))
        return Draws.of(self.chains, self.candidates, self.columns.n_candidates)

    def first_draws(self) -> Draws:
        """Add slots until the models seldom fill them."""
        while True:
            self.burn_in()
            draws = self.sweep(FIRST_SWEEPS)
            if draws.share_with_no_room < CROWDED or self.n_slots == self.most_slots:
                return draws
            self.n_slots = min(self.n_slots + max(SPARE_SLOTS, self.n_slots // 2), self.most_slots)

    def run(self) -> Posterior:
        draws = self.first_draws()
        n_sweeps = FIRST_SWEEPS
        while True:
            errors = draws.probabilities(draws.shares).std(axis=0, ddof=1) / math.sqrt(N_CHAINS)
            n_fits = np.mean([len(own[0].conditionals) for own in self.chains])
            most_fits = self.most_fits * (PERSISTENCE if errors.max() > TOLERATED_ERROR else 1)
            if errors.max() <= WANTED_ERROR or n_sweeps >= MOST_SWEEPS or n_fits > most_fits:
                break
            draws = self.sweep(n_sweeps // 2)
            n_sweeps += n_sweeps // 2
        probabilities = draws.probabilities(draws.shares.mean(axis=0))
        # A parent is in every model that its interaction is in, whatever the estimates' noise.
        for parents in self.columns.lineage.T:
            np.maximum.at(probabilities, parents, probabilities.copy())
        return Posterior(probabilities, errors, draws, self.is_rough)


def sample_posterior(evidence: Evidence, selected: Ints) -> Posterior:
    """`selected` is the default rule's model."""
    if evidence.data.columns.n_candidates == 0:
        return Posterior(np.zeros(0), np.zeros(0), None)
    return _Sampler(evidence, selected).run()
