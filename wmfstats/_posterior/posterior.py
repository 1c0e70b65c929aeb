"""Posterior inclusion probabilities, from chains that run until they agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled
from wmfstats._posterior.chains import EMPTY, Conditionals, ModelChain, Others
from wmfstats._posterior.draws import Draws
from wmfstats._posterior.weights import Kernels, offered
from wmfstats._resampling.evidence import Evidence, scheme_for
from wmfstats._resampling.frequencies import Plan
from wmfstats._resampling.streams import Stream, generator
from wmfstats._scoring.exact_exchanges import are_affordable
from wmfstats._scoring.scorer import as_candidates
from wmfstats._scoring.search import ExchangeSearch

N_CHAINS = 8
BURN_IN = 4  # this and the next two count sweeps of each chain
FIRST_SWEEPS = 16
MOST_SWEEPS = 1024
SPARE_SLOTS = 4
SPARE_MEMBERS = 2
LOST = 10.0  # a chain that is behind the best by so much in log weight starts again from there
CROWDED = 0.1  # with this share of the redraws made beside full slots, there are too few slots
CROWDED_BELOW_A_PEAK = 0.002
ROWS_PER_SLOT = 5  # near a perfect fit a deviance is no guide, so the slots do not grow past this
WANTED_ERROR = 0.02  # the standard error of every probability, between the chains
TOLERATED_ERROR = 0.04
# The sweeps stop once this many sets of others have been fitted. While an error is above
# TOLERATED_ERROR, the limit is PERSISTENCE times as high.
MOST_EXACT_FITS = 1500
MOST_QUADRATIC_FITS = 10_000
PERSISTENCE = 3
MOST_BUNDLES_WEIGHED = MOST_EXACT_FITS // 3  # each takes one fit


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each candidate's posterior probability of being in the model."""

    probabilities: Floats  # (candidates,)
    errors: Floats  # (candidates,): Monte Carlo standard errors, from the spread between the chains
    draws: Draws | None  # None if there is no candidate
    is_rough: bool = False  # the deviances should have been exact, but that would take too long

    @property
    def unsettled(self) -> Ints:
        """The candidates on which the chains disagree."""
        return np.flatnonzero(self.errors > TOLERATED_ERROR)


def q_values(probabilities: Floats) -> Floats:
    """Return each candidate's q-value: the mean of 1 − probability over those at least as high."""
    falling = np.sort(probabilities)[::-1]
    means = np.cumsum(1.0 - falling) / np.arange(1, falling.size + 1)
    n_as_probable = np.searchsorted(-falling, -probabilities, side="right")
    return means[n_as_probable - 1]


def _starts(
    evidence: Evidence, search: ExchangeSearch, selected: Ints, is_dear: bool
) -> list[Ints]:
    """Return a model for each chain: the default rule's, the full data's best, and resamples'.

    The last are a little too large. A chain easily drops a member, but seldom finds two that
    predict only together.
    """
    size = min(search.likely_size() + SPARE_MEMBERS, search.problem.settings.largest_size)
    default = replace(evidence.options.as_default_rule, bootstrap="auto")
    is_exact = evidence.search.exact_exchanges is not None and not is_dear
    scheme = "pairs" if is_exact else scheme_for(evidence, default)
    quiet = replace(evidence, options=replace(evidence.options, n_jobs=1, progress=False))
    table = quiet.frequencies(Plan(scheme, N_CHAINS - 2, size, True, is_exact))
    drawn = list(table.models[size].repeat(table.counts[size], axis=0).astype(np.int64))
    return [selected, *[as_candidates(search.best_model)] * (N_CHAINS - 1 - len(drawn)), *drawn]


def _slot_range(search: ExchangeSearch, starts: list[Ints], n_candidates: int) -> tuple[int, int]:
    """Return how many slots to begin with, and how many there may ever be."""
    cases = search.problem.data.cases
    room = cases.n_cases - cases.columns.n_kept - 2
    largest = max(map(len, starts))
    first = max(min(largest + SPARE_SLOTS - SPARE_MEMBERS, room), largest, 1)
    by_rows = int(cases.sample_size / ROWS_PER_SLOT / cases.columns.widths.mean())
    return min(first, n_candidates), min(max(first, by_rows), n_candidates)


def _bundles(
    conditionals: Conditionals, lineage: Ints, starts: list[Ints], best: Others, most_slots: int
) -> list[Others]:
    """Return promising interactions with their parents: all, and those that the best model lacks.

    An interaction is promising if a start has it, or if the best model is not much worse with it.
    No other is worth trying in every sweep.
    """
    started = np.unique(np.concatenate(starts))
    whole = [frozenset(row) for row in lineage[started].tolist()]
    blocked = [frozenset(row) for row in lineage.tolist() if len(set(row) - best) > 1]
    blocked = [bundle for bundle in blocked if len(best | bundle) <= most_slots]
    if len(blocked) <= MOST_BUNDLES_WEIGHED:
        least = conditionals[best].log_weight - LOST
        whole += [bundle for bundle in blocked if conditionals[best | bundle].log_weight > least]
    lacking = [bundle - best for bundle in whole]
    return [bundle for bundle in dict.fromkeys(whole + lacking) if len(bundle) > 1]


class _Sampler:
    """Runs every chain on every imputation, and pools each chain's redraws over the imputations."""

    def __init__(self, evidence: Evidence, selected: Ints) -> None:
        search = evidence.search.with_exchanges
        problem = search.problem
        is_dear = not are_affordable(problem, search.likely_size() + 1, evidence.options.bootstrap)
        starts = _starts(evidence, search, selected, is_dear)
        self.columns = problem.data.columns
        self.candidates = offered(search, np.concatenate(starts))
        self.n_slots, self.most_slots = _slot_range(search, starts, self.candidates.size)

        kernels = Kernels(search, self.candidates, self.most_slots)
        is_long = problem.settings.n_screened is None and not problem.data.is_wide
        is_close = is_long and kernels.quadratic_is_close()
        self.is_rough = is_long and is_dear and not is_close
        is_quadratic = is_close or self.is_rough
        self.most_fits = MOST_QUADRATIC_FITS if is_quadratic else MOST_EXACT_FITS

        kernel_of = kernels.quadratic if is_quadratic else kernels.exact
        imputations = map(problem.imputation, range(len(problem.data.imputations)))
        random = generator(evidence.options.random_state, Stream.POSTERIOR)
        self.chains = [self._chains(kernel_of(own), starts, random) for own in imputations]

    def _chains(
        self, kernel: compiled.Additions, starts: list[Ints], random: np.random.Generator
    ) -> list[ModelChain]:
        """Return one imputation's chains. They know a candidate by its place in `candidates`."""
        lineage = np.searchsorted(self.candidates, self.columns.lineage[self.candidates])
        places: list[Ints] = [np.searchsorted(self.candidates, start) for start in starts]
        conditionals = Conditionals(kernel, lineage, random)
        best = frozenset(places[1].tolist())
        bundles = _bundles(conditionals, lineage, places, best, self.most_slots)
        needed = max((len(best | bundle) + 1 for bundle in bundles), default=0)
        self.n_slots = min(max(self.n_slots, needed), self.most_slots)
        return [ModelChain(conditionals, own.tolist(), bundles, random) for own in places]

    def burn_in(self) -> None:
        """Give each chain its slots, run the burn-in sweeps, and discard their visits.

        A chain that lags far behind the best restarts from the best one's model. Stuck among models
        of no weight, it would count for as much as any other.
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
        """Add `count` sweeps to each chain, divided among the imputations. Return all redraws."""
        for own in self.chains:
            for chain in own:
                chain.sweep(math.ceil(count / len(self.chains)))
        return Draws.of(self.chains, self.candidates, self.columns.n_candidates)

    def first_draws(self) -> Draws:
        """Add slots until the models seldom fill them.

        A model's prior, k! (p − k)!, rises again beyond half the candidates. Where models can be so
        large, a few full redraws can be all that shows of a second peak.
        """
        may_peak_again = self.most_slots > self.columns.n_offered / 2
        crowded = CROWDED_BELOW_A_PEAK if may_peak_again else CROWDED
        while True:
            self.burn_in()
            draws = self.sweep(FIRST_SWEEPS)
            if draws.share_with_no_room < crowded or self.n_slots == self.most_slots:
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
    """Sample the posterior over models. `selected`, the default rule's model, starts a chain."""
    if evidence.data.columns.n_candidates == 0:
        return Posterior(np.zeros(0), np.zeros(0), None)
    return _Sampler(evidence, selected).run()
