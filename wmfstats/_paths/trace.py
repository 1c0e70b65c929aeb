"""Screen, estimate the adaptive weights, and follow the path: the same steps for every sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.knots import NOT_CONVERGED, Knots, PathLimits
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.penalties import Penalty
from wmfstats._paths.screening import screen
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import COUNTING, HELD_OUT

LEAST_PILOT = 1e-15  # keeps an adaptive weight finite


@dataclass(frozen=True, eq=False)
class PathSettings:
    """What is settled once, on the full data, and shared by every resample and fold."""

    penalty: Penalty
    gamma: float
    l2: float
    pilot_strength: float  # the ridge's strength, or the pilot elastic net's λ
    n_screened: int | None  # candidates that each sample keeps
    largest_size: int
    null_coefs: Floats  # by solver column: the fit of the kept columns alone
    null_mean: Floats  # the response less each row's score there: for a canonical link, its mean
    null_variance: float  # their mean variance: the loss's curvature in a standardised column
    pilot_start: Floats  # by solver column
    solver: str = "auto"
    shape: float | None = None  # the family's, which every sample shares
    follows_every_size: bool = False  # the caller has set the largest size


@dataclass(frozen=True, eq=False)
class Paths:
    """A batch of paths, with a slot for each size or for each transition point."""

    candidates: Ints  # samples × the candidates that the sample could choose from
    solver_columns: Ints  # samples × columns
    coefs: Floats  # samples × slots × columns, rescaled if the penalty asks for it
    members: Bools  # samples × slots × candidates
    lambdas: Floats  # samples × slots; NaN where the path has no such model
    status: Ints

    @property
    def reached(self) -> Bools:
        return ~np.isnan(self.lambdas)

    @property
    def n_unconverged(self) -> int:
        return int(np.sum(self.status == NOT_CONVERGED))

    def models(self) -> Models:
        """Return only which candidates are in, by size."""
        return Models.of(self.candidates, self.members, self.reached, self.n_unconverged)

    def coefs_of_every_size(self) -> Floats:
        """Return the coefficients by size. A path that lacks a size gives its next one down."""
        own_slots = np.where(self.reached, np.arange(self.reached.shape[1]), 0)
        slots = np.maximum.accumulate(own_slots, axis=1)
        return np.take_along_axis(self.coefs, slots[:, :, None], axis=1)


@dataclass(frozen=True, eq=False)
class Models:
    """A batch of samples' models, one for each size."""

    lists: Ints  # samples × sizes × places: the first `size` places hold its sorted candidates
    reached: Bools  # samples × sizes
    n_unconverged: int = 0

    @classmethod
    def of(cls, candidates: Ints, members: Bools, reached: Bools, n_unconverged: int) -> Models:
        """File each of samples × slots × `candidates` under its size. A later slot wins."""
        n_samples, n_slots = reached.shape
        by_slot = np.zeros((n_samples, n_slots, n_slots - 1), np.int32)
        samples, slots, present = np.nonzero(members)
        sizes = members.sum(axis=2)
        firsts = np.cumsum(sizes) - sizes.ravel()
        places = np.arange(present.size) - firsts.repeat(sizes.ravel())
        for_each = np.broadcast_to(candidates, (n_samples, members.shape[2]))
        by_slot[samples, slots, places] = for_each[samples, present]

        source = np.full(reached.shape, -1)
        source[:, 0] = 0  # every sample has the empty model
        samples, slots = np.nonzero(reached)
        np.maximum.at(source, (samples, sizes[samples, slots]), slots)
        return cls(np.take_along_axis(by_slot, source[:, :, None], 1), source >= 0, n_unconverged)

    @classmethod
    def stacked(cls, parts: list[Models]) -> Models:
        lists = np.concatenate([part.lists for part in parts])
        reached = np.concatenate([part.reached for part in parts])
        return cls(lists, reached, sum(part.n_unconverged for part in parts))

    def of_sample(self, b: int) -> Models:
        """Return sample b's models. Only sample 0 carries the count of unconverged paths."""
        return Models(self.lists[[b]], self.reached[[b]], self.n_unconverged if b == 0 else 0)

    def up_to(self, max_size: int) -> Models:
        lists = self.lists[:, : max_size + 1, :max_size]
        return Models(lists, self.reached[:, : max_size + 1], self.n_unconverged)

    def of_size(self, size: int) -> Ints:
        """Return the models of this size, shape (samples that have one, size)."""
        return self.lists[self.reached[:, size], size, :size]

    @property
    def _is_filled(self) -> Bools:
        _, n_sizes, n_places = self.lists.shape
        return self.reached[:, :, None] & np.tri(n_sizes, n_places, -1, bool)

    def ever_members(self) -> Ints:
        """Return the sorted candidates that are in any of the models."""
        return np.unique(self.lists[self._is_filled]).astype(np.int64)

    def members_among(self, candidates: Ints) -> Bools:
        """Return samples × sizes × these sorted candidates, which must include every member."""
        filled = np.nonzero(self._is_filled)
        members = np.zeros((*self.reached.shape, candidates.size), bool)
        members[filled[0], filled[1], np.searchsorted(candidates, self.lists[filled])] = True
        return members


def screened_batch(data: StandardizedData, settings: PathSettings, samples: Samples) -> Batch:
    """Prepare the samples, each with the candidates that pass its own screening."""
    if settings.n_screened is None:
        return Batch(data, samples, np.arange(data.columns.n_candidates)[None], settings.solver)
    return Batch(
        data,
        samples,
        screen(data, samples, settings.null_mean, settings.n_screened),
        settings.solver,
    )


def plain_weights(batch: Batch) -> Floats:
    """Weight a block by the root of its width, so that wide and narrow noise enter alike."""
    widths = np.diff(batch.block_starts)
    return np.sqrt(widths).repeat(widths)


def solve(
    batch: Batch,
    settings: PathSettings,
    factors: Floats,
    limits: PathLimits,
    end_only: bool = False,
) -> Knots:
    """Follow the settings' penalty.

    The elastic net shrinks twice, so its slopes are multiplied by 1 + l2 (Zou and Hastie, 2005).
    """
    data = batch.data
    knots = batch.paths(
        factors,
        data.family.ridge_curvature * settings.l2 * batch.spread**2,
        batch.at_columns(settings.null_coefs),
        limits,
        shape=settings.penalty.shape,
        curvature=settings.null_variance,
        end_only=end_only,
    )
    if settings.l2 > 0.0:
        slopes = knots.coefs[:, :, data.columns.n_kept :]
        if data.columns.has_intercept:  # rescale about the sample's own means
            shift = slopes @ batch.means[:, data.columns.n_kept :, None]
            knots.coefs[:, :, 0] -= settings.l2 * shift[:, :, 0]
        slopes *= 1.0 + settings.l2
    return knots


def pilot_estimate(batch: Batch, settings: PathSettings, precision: float) -> Floats:
    """Return the ridge or elastic-net estimate behind the adaptive weights."""
    if settings.penalty.pilot == "ridge":
        start = batch.at_columns(settings.pilot_start)
        return batch.ridge_fit(settings.pilot_strength, start, precision)
    limits = PathLimits(
        max_size=settings.largest_size, precision=precision, lambda_min=settings.pilot_strength
    )
    factors = batch.factors(plain_weights(batch))
    return solve(batch, settings, factors, limits, end_only=True).coefs[:, 0]


def penalty_factors(batch: Batch, settings: PathSettings, precision: float) -> Floats:
    """Return each sample's factor on each column's penalty.

    An adaptive one is √m (|pilot| + floor)^−γ (Zou, 2006; Zou and Zhang, 2009), where a candidate
    has m columns and |pilot| is the root mean square of their standardised pilot coefficients.
    """
    weights = plain_weights(batch)
    if settings.penalty.pilot is not None and settings.gamma > 0.0:
        pilot = pilot_estimate(batch, settings, precision)
        magnitude = np.sqrt(batch.candidate_means(pilot**2)) * batch.spread
        floor = 1.0 / batch.data.n_cases if settings.penalty.pilot == "enet" else LEAST_PILOT
        weights = weights * (magnitude + floor) ** -settings.gamma
    return batch.factors(weights)


def as_paths(batch: Batch, knots: Knots) -> Paths:
    """Add to the solver's output which candidates are in each model."""
    n_paths = len(knots.status)
    members = batch.members(knots.coefs)
    candidates, solver_columns = (
        np.broadcast_to(a, (n_paths, a.shape[1])) for a in (batch.candidates, batch.solver_columns)
    )
    if batch.data.columns.parent_columns:
        for own, inside in zip(candidates, members, strict=True):
            slots, present = np.nonzero(inside)
            inside[
                slots[:, None], np.searchsorted(own, batch.data.columns.lineage[own[present]])
            ] = True
    return Paths(candidates, solver_columns, knots.coefs, members, knots.lambdas, knots.status)


def _by_size_with_parents(paths: Paths) -> Paths:
    """Move each model to the slot of its size with its parents. The last of a size wins."""
    n_paths, n_slots = paths.lambdas.shape
    sizes = paths.members.sum(axis=2)
    source = np.full((n_paths, n_slots), -1)
    for slot in range(n_slots):
        fits = paths.reached[:, slot] & (sizes[:, slot] < n_slots)
        source[fits, sizes[fits, slot]] = slot
    at = (np.arange(n_paths)[:, None], source)
    found = source >= 0
    return replace(
        paths,
        coefs=paths.coefs[at] * found[:, :, None],
        members=paths.members[at] & found[:, :, None],
        lambdas=np.where(found, paths.lambdas[at], np.nan),
    )


def paths_by_size(
    batch: Batch, settings: PathSettings, factors: Floats, max_size: int, models_only: bool = False
) -> Paths:
    """Return each sample's estimate at its last step of every size, under these factors."""
    precision = COUNTING if models_only else HELD_OUT
    limits = PathLimits(max_size=max_size, precision=precision, models_only=models_only)
    paths = as_paths(batch, solve(batch, settings, factors, limits))
    return _by_size_with_parents(paths) if batch.data.columns.parent_columns else paths
