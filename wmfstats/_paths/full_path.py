"""The path on the full data, with a row for every transition point."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.knots import NOT_CONVERGED, PathLimits
from wmfstats._kernels.samples import SampleRows
from wmfstats._paths.batch import BATCH_BYTES, Batch, Samples
from wmfstats._paths.quadratic import shortlist
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import (
    Models,
    PathSettings,
    as_paths,
    penalty_factors,
    screened_batch,
    solve,
)
from wmfstats._tolerances import EXACT, HELD_OUT, TINY

FIRST_STRETCH = 16  # sizes
EARLY_SLACK = 5


@dataclass(frozen=True, eq=False)
class FullPath:
    """The penalised path on all the rows. A *knot* is a λ at which the model changes."""

    candidates: Ints  # the candidates that passed screening
    solver_columns: Ints
    coefs: Floats  # knots × solver columns
    members: Bools  # knots × candidates
    lambdas: Floats
    loss: Floats  # mean deviance at each knot, on the standardised scale
    converged: bool

    @property
    def sizes(self) -> Ints:
        return self.members.sum(axis=1)

    def model(self, knot: int) -> Ints:
        """Return the candidates that are in at a knot."""
        return self.candidates[self.members[knot]]

    def last_knot(self, size: int) -> int:
        """Return the last step of this size or, if the path skips it, of the next size down."""
        sizes = self.sizes
        return int(np.flatnonzero(sizes == sizes[sizes <= size].max())[-1])

    def models_by_size(self, max_size: int) -> Models:
        """Return the last model of each size, as those of a single sample."""
        sizes = range(max_size + 1)
        members = self.members[[self.last_knot(size) for size in sizes]]
        return Models.of(self.candidates, members[None], np.ones((1, len(sizes)), bool), 0)


def training_loss(batch: Batch, coefs: Floats) -> Floats:
    """Return each model's mean deviance on the full data, which `batch` must hold."""
    if batch.gram is not None:
        fitted_squares = ((coefs @ batch.gram[:-1, :-1]) * coefs).sum(axis=1)
        return np.maximum(
            batch.gram[-1, -1] - 2.0 * coefs @ batch.gram[-1, :-1] + fitted_squares, 0.0
        )
    data = batch.data
    rows = batch.content
    is_small = coefs.shape[0] * data.n_solver_rows <= BATCH_BYTES
    if is_small and isinstance(rows, SampleRows) and data.cases is data:
        eta = coefs @ rows.z[0, :, : data.n_solver_rows] + data.offset
        return np.maximum(data.family.deviance(data.y, eta, data.weights), 0.0)
    return data.mean_deviance(batch.solver_columns[0], coefs, np.arange(data.n_solver_rows))


def follow(
    batch: Batch, settings: PathSettings, factors: Floats, precision: float = EXACT
) -> FullPath:
    """Follow the path of a batch that holds the full data, keeping every transition."""
    data = batch.data
    limits = PathLimits(max_size=settings.largest_size, precision=precision, every_knot=True)
    paths = as_paths(batch, solve(batch, settings, factors, limits))
    reached = paths.reached[0].copy()
    reached[:-1] &= paths.lambdas[0, :-1] != paths.lambdas[0, 1:]  # tied transitions are one
    reached[0] = True
    coefs = paths.coefs[0, reached]
    # Terms may be so wide that a model of the largest size leaves no degree of freedom.
    of_one_case = data.n_observations // data.n_cases
    most_coefficients = max(data.n_observations - of_one_case, data.columns.n_kept)
    refittable = np.count_nonzero(coefs, axis=1) <= most_coefficients
    sizes_with_parents = paths.members[0, reached].sum(axis=1)
    refittable &= sizes_with_parents <= settings.largest_size
    return FullPath(
        candidates=batch.candidates[0],
        solver_columns=batch.solver_columns[0],
        coefs=coefs[refittable],
        members=paths.members[0, reached][refittable],
        lambdas=paths.lambdas[0, reached][refittable],
        loss=training_loss(batch, coefs[refittable]),
        converged=bool(paths.status[0] != NOT_CONVERGED),
    )


def early_path(data: StandardizedData, settings: PathSettings) -> FullPath:
    """Follow the path in ever longer stretches, until it is well past the size that BIC takes."""
    batch = screened_batch(data, settings, Samples.full(data))
    factors = penalty_factors(batch, settings, EXACT)
    size = FIRST_STRETCH
    while True:
        path = follow(
            batch, replace(settings, largest_size=min(size, settings.largest_size)), factors
        )
        misfit = data.effective_trials * path.loss
        if data.may_be_overdispersed:  # the log is free of the dispersion
            misfit = data.n_solver_rows * np.log(np.maximum(path.loss, TINY))
        n_coefficients = np.count_nonzero(path.coefs, axis=1)
        liberal = path.sizes[np.argmin(misfit + math.log(data.n_cases) * n_coefficients)]
        if size >= settings.largest_size or liberal + EARLY_SLACK <= size:
            return path
        size *= 2


def early_path_of_tall_data(
    data: StandardizedData, settings: PathSettings, gram: Floats
) -> FullPath:
    """Follow the path only as far as BIC would go on its quadratic model, and a little."""
    rough = Batch(data, Samples.of_grams(gram[None]), np.arange(data.columns.n_candidates)[None])
    path = follow(rough, settings, penalty_factors(rough, settings, EXACT), HELD_OUT)
    values = data.effective_trials * path.loss + math.log(data.n_trials) * path.sizes
    size = int(path.sizes[np.argmin(values)]) + EARLY_SLACK
    batch, factors = shortlist(data, settings, gram, Samples.full(data), size)
    return follow(batch, replace(settings, largest_size=min(size, settings.largest_size)), factors)


def shrunk_estimate(
    data: StandardizedData, settings: PathSettings, path: FullPath, candidates: Ints
) -> Floats:
    """Return penalised coefficients for a model that is not on the full-data path.

    It is fitted alone, with the full-data weights, at the λ where that path has as many
    candidates. λ is halved until all of its candidates are in.
    """
    solver_columns = data.columns.solver_columns_of(candidates)
    batch = Batch(
        data, Samples.full(data), np.union1d(path.candidates, candidates)[None], settings.solver
    )
    inside = np.isin(batch.solver_columns[0], solver_columns)
    factors = np.where(inside, penalty_factors(batch, settings, EXACT), np.inf)
    lam = float(path.lambdas[path.last_knot(candidates.size)])
    for _ in range(60):
        knots = solve(
            batch,
            settings,
            factors,
            PathLimits(max_size=candidates.size, precision=EXACT, lambda_min=lam),
            end_only=True,
        )
        if as_paths(batch, knots).members.sum() == candidates.size or lam == 0.0:
            break
        lam /= 2.0
    return knots.coefs[0, 0, inside]
