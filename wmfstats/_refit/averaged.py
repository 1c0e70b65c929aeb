"""The averaged model: the mean of many resamples' penalised fits. It is for prediction alone.

Three penalties are each followed on the same resamples, and each stops at the size whose average
best predicts the rows that its resamples left out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.resampling import Resampling
from wmfstats._resampling.schemes import Scheme

N_RESAMPLES = 80
N_SIZES = 16  # tried, evenly on a log scale
LARGEST_SIZE = 300
LARGEST_WIDE_SIZE = 60
MOST_ROWS = 20_000  # that are predicted out of bag
SLOPE_PRIOR = 4.0  # the deviance that it costs to move the calibration slope from 1 to 2


@dataclass(frozen=True, eq=False)
class Averaged:
    columns: Ints  # design columns
    coefs: Floats  # fits × columns, × classes if there are several
    centre: Floats  # an average of probabilities is too timid, so its log odds are stretched
    slope: float

    def linear_predictor(self, family: Family, x: Floats, offset: Floats | None) -> Floats:
        total: Any = sum(family.to_average(_eta(x, coefs, offset)) for coefs in self.coefs)
        eta = family.from_average(total / len(self.coefs))
        return self.centre + self.slope * (eta - self.centre)


def _eta(x: Floats, coefs: Floats, offset: Floats | None) -> Floats:
    return x @ coefs if offset is None else ((x @ coefs).T + offset).T


class _Fit(NamedTuple):
    """One resample's path."""

    columns: Ints  # design columns
    coefs: Floats  # sizes × columns, as `to_data_scale` gives them
    left_out: Bools  # by case


def _is_used(coefs: Floats) -> Bools:
    """Mark the columns, on axis 1, that have a coefficient anywhere."""
    return np.asarray(coefs.any(axis=(0, *range(2, coefs.ndim))))


def _fits(problem: PenalizedProblem, scheme: Scheme, sizes: Ints, numbers: range) -> list[_Fit]:
    problem, samples = problem.imputed_for(scheme(numbers), numbers)
    data = problem.data
    paths = problem.by_size(samples, int(sizes[-1]), models_only=True)
    left_out = data.to_cases(samples.counts) == 0
    fits = []
    for b, coefs in enumerate(paths.coefs_of_every_size()):
        columns, raw = data.to_data_scale(paths.solver_columns[b], coefs[sizes])
        used = _is_used(raw)
        fits.append(_Fit(columns[used], raw[:, used], left_out[b]))
    return fits


def _out_of_bag(fits: list[_Fit], judged: Design, family: Family) -> tuple[Floats, Floats]:
    """Return, by size, each row's average over the fits that left it out; and its weight."""
    counts = np.sum([fit.left_out for fit in fits], axis=0)
    first = fits[0]
    null_predictions = family.to_average(_eta(judged.take(first.columns), first.coefs[0], None))
    totals = np.zeros((len(first.coefs), *null_predictions.shape))
    for columns, by_size, left_out in fits:
        x = judged.take(columns)[left_out]
        offset = None if judged.offset is None else judged.offset[left_out]
        totals[:, left_out] += [family.to_average(_eta(x, coefs, offset)) for coefs in by_size]
    averages = (totals.swapaxes(1, -1) / np.maximum(counts, 1)).swapaxes(1, -1)
    averages[:, counts == 0] = null_predictions[counts == 0]  # finite, and of weight zero
    return averages, judged.prior_weights * (counts > 0)


def _calibrated(family: Family, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, float]:
    """Return the centre and the factor by which to stretch the log odds."""
    centre = np.atleast_1d(np.average(eta, axis=0, weights=weights))
    slopes = np.geomspace(0.5, 4.0, 61)
    deviances = [family.deviance(y, centre + slope * (eta - centre), weights) for slope in slopes]
    return centre, float(slopes[np.argmin(deviances + SLOPE_PRIOR * (slopes - 1.0) ** 2)])


def _sizes_to_try(largest: int) -> Ints:
    sizes = np.unique(np.geomspace(1, max(largest, 1), N_SIZES).round()).astype(np.int64)
    return np.append(0, sizes[sizes <= largest])


def _stacked(chosen: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """Return the columns that any of the fits uses, and each fit's coefficients for them all."""
    columns = np.unique(np.concatenate([own for own, _ in chosen]))
    coefs = np.zeros((len(chosen), columns.size, *chosen[0][1].shape[1:]))
    for row, (own, values) in zip(coefs, chosen, strict=True):
        row[np.searchsorted(columns, own)] = values
    used = _is_used(coefs)
    return columns[used], coefs[:, used]


def average(design: Design, resampling: Resampling, options: Options) -> Averaged:
    """Build the averaged model from the rows that select, which `design` must hold."""
    own = resampling.problem
    scheme = resampling.scheme("pairs")
    stride = math.ceil(design.y.size / MOST_ROWS)
    is_judged = np.arange(design.y.size) % stride == 0
    judged = design if stride == 1 else design.subset(is_judged)
    family = judged.family(options.family).with_shape(own.settings.shape)
    chosen = []
    averages = []
    for problem in own.to_average(LARGEST_WIDE_SIZE if own.data.is_wide else LARGEST_SIZE):
        largest = problem.settings.largest_size
        task = partial(_fits, problem, scheme, _sizes_to_try(largest))
        batches = map_batches(task, N_RESAMPLES, problem.batch_size(largest), options, "averaging")
        fits = [fit._replace(left_out=fit.left_out[is_judged]) for fit in chain(*batches)]
        by_size, weights = _out_of_bag(fits, judged, family)
        losses = [family.deviance(judged.y, family.from_average(mean), weights) for mean in by_size]
        best = int(np.nanargmin(losses))
        chosen += [(fit.columns, fit.coefs[best]) for fit in fits]
        averages.append(by_size[best])

    if not family.takes_labels:
        return Averaged(*_stacked(chosen), centre=np.zeros(1), slope=1.0)
    eta = family.from_average(np.mean(averages, axis=0))
    if judged.weights is not None:
        weights = weights / judged.weights.mean()
    return Averaged(*_stacked(chosen), *_calibrated(family, judged.y, eta, weights))
