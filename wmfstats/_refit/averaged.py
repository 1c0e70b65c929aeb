"""The averaged model: the mean of many resamples' penalised fits. It is for prediction alone.

Three penalties are each followed on the same resamples, and each stops at the size whose average
best predicts the rows that its resamples left out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._options import Options
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, batch_size, imputed_for, trace_by_size
from wmfstats._paths.tuning import is_wide
from wmfstats._resampling.cross_validation import stand_ins
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.resampling import Resampling
from wmfstats._resampling.schemes import Scheme
from wmfstats._tolerances import JITTER

N_RESAMPLES = 80
N_SIZES = 16  # tried, evenly on a log scale
LARGEST_SIZE = 300
LARGEST_WIDE_SIZE = 60
WIDE_SCREEN = 500
RIDGE_SHARE = 0.2  # the elastic net's curvature, over the loss's
MOST_ROWS = 20_000  # that are predicted out of bag
SLOPE_PRIOR = 4.0  # the deviance that it costs to move the calibration slope from 1 to 2


@dataclass(frozen=True, eq=False)
class Averaged:
    columns: Ints  # design columns
    coefs: Floats  # fits × columns, × classes if there are several
    centre: Floats  # an average of probabilities is too timid, so its log odds are stretched
    slope: float

    def linear_predictor(self, family: Family, x: Floats, offset: Floats | None) -> Floats:
        total: Any = sum(_to_average(family, _eta(x, coefs, offset)) for coefs in self.coefs)
        eta = _from_average(family, total / len(self.coefs))
        return self.centre + self.slope * (eta - self.centre)


def _eta(x: Floats, coefs: Floats, offset: Floats | None) -> Floats:
    return x @ coefs if offset is None else x @ coefs + offset


def _to_average(family: Family, eta: Floats) -> Floats:
    """Means are averaged. Hazards are known only up to a factor, so their logs are."""
    return eta if family.has_times else family.mean(eta)


def _from_average(family: Family, average: Floats) -> Floats:
    if family.takes_labels:
        average = average.clip(JITTER, 1.0 - JITTER)
    return average if family.has_times else family.link(average)


def _penalties(data: StandardizedData, own: PathSettings) -> list[PathSettings]:
    """Return the fit's own settings, a lasso and an elastic net. The last two screen less."""
    largest = min(own.largest_size, LARGEST_WIDE_SIZE if is_wide(data) else LARGEST_SIZE)
    n_screened = own.n_screened and max(own.n_screened, WIDE_SCREEN)
    if n_screened is not None and n_screened >= data.n_candidates:
        n_screened = None
    own = replace(own, largest_size=largest)
    if own.penalty.is_fused:
        return [own]
    lasso = replace(own, penalty=PENALTIES["lasso"], l2=0.0, n_screened=n_screened)
    l2 = RIDGE_SHARE * own.null_variance / data.family.ridge_curvature
    # The solvers multiply the slopes by 1 + l2, which suits only a curvature of about 1 or less.
    net = replace(lasso, penalty=PENALTIES["enet"], l2=min(l2, RIDGE_SHARE))
    if is_wide(data):
        net = replace(net, largest_size=min(LARGEST_WIDE_SIZE, data.n_candidates))
    return [own, lasso, net]


def _fits(
    data: StandardizedData, settings: PathSettings, scheme: Scheme, sizes: Ints, numbers: range
) -> list[tuple[Ints, Floats, Bools]]:
    """Return each resample's design columns, its coefficients by size, and the rows left out."""
    data, samples = imputed_for(data, scheme(numbers), numbers)
    paths = trace_by_size(data, settings, samples, int(sizes[-1]), models_only=True)
    left_out = samples.counts[:, :: data.rows_per_case] == 0
    found = []
    for own, coefs, out in zip(paths.solver_columns, stand_ins(paths), left_out, strict=True):
        columns, raw = data.to_data_scale(own, coefs[sizes])
        used = raw.reshape(*raw.shape[:2], data.by_case.family.n_predictors).any(axis=(0, 2))
        found.append((columns[used], raw[:, used], out))
    return found


def _out_of_bag(
    fits: list[tuple[Ints, Floats, Bools]], judged: Design, family: Family
) -> tuple[Floats, Floats]:
    """Return, by size, each row's average over the fits that left it out; and its weight."""
    counts = np.sum([out for _, _, out in fits], axis=0)
    blank = _to_average(family, _eta(judged.take(fits[0][0]), fits[0][1][0], None))
    totals = np.zeros((len(fits[0][1]), *blank.shape))
    for columns, by_size, out in fits:
        x = judged.take(columns)[out]
        offset = None if judged.offset is None else judged.offset[out]
        totals[:, out] += [_to_average(family, _eta(x, coefs, offset)) for coefs in by_size]
    averages = (totals.swapaxes(1, -1) / np.maximum(counts, 1)).swapaxes(1, -1)
    averages[:, counts == 0] = blank[counts == 0]
    return averages, judged.prior_weights * (counts > 0)


def _calibrated(family: Family, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, float]:
    """Return the centre and the factor by which to stretch the log odds."""
    centre = np.atleast_1d(np.average(eta, axis=0, weights=weights))
    slopes = np.geomspace(0.5, 4.0, 61)
    deviances = [family.deviance(y, centre + slope * (eta - centre), weights) for slope in slopes]
    return centre, float(slopes[np.argmin(deviances + SLOPE_PRIOR * (slopes - 1.0) ** 2)])


def average(design: Design, resampling: Resampling, options: Options) -> Averaged:
    """Build the averaged model from the rows that select, which `design` must hold."""
    data = resampling.data
    scheme = resampling.scheme("pairs")
    is_judged = np.arange(design.y.size) % -(-design.y.size // MOST_ROWS) == 0
    judged = design if is_judged.all() else design.subset(is_judged)
    family = judged.family(options.family).with_shape(resampling.settings.shape)
    chosen = []
    averages = []
    for settings in _penalties(data, resampling.settings):
        largest = settings.largest_size
        sizes = np.unique(
            np.append(0, np.geomspace(1, max(largest, 1), N_SIZES).round()).astype(int)
        )
        task = partial(_fits, data, settings, scheme, sizes[sizes <= largest])
        batches = map_batches(
            task, N_RESAMPLES, batch_size(data, settings, largest), options, "averaging"
        )
        fits = [
            (columns, coefs, out[is_judged]) for batch in batches for columns, coefs, out in batch
        ]
        by_size, weights = _out_of_bag(fits, judged, family)
        losses = [
            family.deviance(judged.y, _from_average(family, mean), weights) for mean in by_size
        ]
        best = int(np.nanargmin(losses))
        chosen += [(columns, coefs[best]) for columns, coefs, _ in fits]
        averages.append(by_size[best])

    columns = np.unique(np.concatenate([own for own, _ in chosen]))
    coefs = np.zeros((len(chosen), columns.size, *chosen[0][1].shape[1:]))
    for row, (own, values) in zip(coefs, chosen, strict=True):
        row[np.searchsorted(columns, own)] = values
    used = coefs.reshape(len(chosen), columns.size, family.n_predictors).any(axis=(0, 2))
    centre: Floats = np.zeros(1)
    slope = 1.0
    if family.takes_labels:
        eta = _from_average(family, np.mean(averages, axis=0))
        centre, slope = _calibrated(
            family,
            judged.y,
            eta,
            weights / (1.0 if judged.weights is None else judged.weights.mean()),
        )
    return Averaged(columns[used], coefs[:, used], centre, slope)
