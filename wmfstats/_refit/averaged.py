"""The averaged model: the mean of many resamples' fits. It is for prediction alone.

Its members are three penalties, and the unpenalised refits of the first one's models. Each stops
at the size whose average best predicts the rows that its resamples left out. Those predictions
also give the members their shares (Breiman's stacking, 1996).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import softmax

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._options import Options
from wmfstats._refit.estimates import has_a_fixed_dispersion
from wmfstats._refit.members import Fit, fit_members, is_used
from wmfstats._resampling.clusters import LEAST_CLUSTERS, find_clusters
from wmfstats._resampling.evidence import Evidence
from wmfstats._tolerances import TINY
from wmfstats.errors import DataError

MOST_ROWS = 20_000  # that are predicted out of bag
SLOPES = np.geomspace(0.5, 4.0, 61)
SLOPE_PRIOR = 4.0  # the deviance that it costs to move the calibration slope from 1 to 2
SHARE_PRIOR = 0.5  # the deviance that it costs to divide a member's share by e
WIDEST_LOG_SHARE = 15.0


@dataclass(frozen=True, eq=False)
class Averaged:
    """The averaged model: several fits, whose predictions are averaged and then calibrated."""

    columns: Ints  # design columns
    coefs: Floats  # fits × columns, × classes if there are several
    # Averaged probabilities are too moderate, so η becomes centre + slope (η − centre).
    centre: Floats
    slope: float

    def linear_predictor(self, family: Family, x: Floats, offset: Floats | None) -> Floats:
        """Return η, shape (rows,) or (rows, equations), for `x` of shape (rows, columns)."""
        total: Any = sum(_to_average(family, x, coefs[None], offset)[:, 0] for coefs in self.coefs)
        return _stretched(family.from_average(total / len(self.coefs)), self.centre, self.slope)


def _to_average(family: Family, x: Floats, coefs: Floats, offset: Floats | None) -> Floats:
    """Return rows × models of what is averaged, for `coefs` of models × columns."""
    equations = coefs.shape[2:]
    side_by_side = coefs.swapaxes(0, 1).reshape(x.shape[1], len(coefs) * math.prod(equations))
    eta = x @ side_by_side if offset is None else x @ side_by_side + offset[:, None]
    values = family.to_average(eta.reshape(len(x) * len(coefs), *equations))
    return values.reshape(len(x), len(coefs), *values.shape[1:])


def _stretched(eta: Floats, centre: Floats, slope: float) -> Floats:
    return centre + slope * (eta - centre)


@dataclass(frozen=True, eq=False)
class _Judge:
    """Compares fits by their out-of-bag predictions of a set of rows."""

    design: Design
    family: Family
    is_judged: Bools  # by case
    weights: Floats  # zero for a row that no resample left out

    def predictions(self, fits: list[Fit]) -> Floats:
        """Return sizes × rows: the linear predictor of each row's out-of-bag average."""
        design = self.design
        columns = fits[0].columns
        x = design.take(columns)
        placeholder = _to_average(self.family, x, fits[0].coefs, None)
        totals = np.zeros(placeholder.shape)
        left_out = np.array([fit.left_out[self.is_judged] for fit in fits])
        for fit, rows in zip(fits, map(np.flatnonzero, left_out), strict=True):
            if fit.columns is not columns:  # the fits of a batch share theirs
                columns = fit.columns
                x = design.take(columns)
            offset = None if design.offset is None else design.offset[rows]
            totals[rows] += _to_average(self.family, x[rows], fit.coefs, offset)
        counts = left_out.sum(axis=0)
        averages = (totals.T / np.maximum(counts, 1)).T
        averages[counts == 0] = placeholder[counts == 0]  # finite, and of weight zero
        return np.array([self.family.from_average(one) for one in averages.swapaxes(0, 1)])

    def deviance(self, eta: Floats) -> float:
        return float(self.family.deviance(self.design.y, eta, self.weights))

    def centre(self, eta: Floats) -> Floats:
        return np.atleast_1d(np.average(eta, axis=0, weights=self.weights))

    def slope(self, eta: Floats) -> float:
        """Return the calibration slope: the factor by which to multiply the centred log odds."""
        centre = self.centre(eta)
        deviances = [self.deviance(_stretched(eta, centre, slope)) for slope in SLOPES]
        return float(SLOPES[np.argmin(deviances + SLOPE_PRIOR * (SLOPES - 1.0) ** 2)])

    def shares(self, etas: Floats, may_be_overdispersed: bool) -> Floats:
        """Return the shares s that minimise D(Σ sₖ ηₖ) − `SHARE_PRIOR` Σ log sₖ.

        D is the deviance, or n log(deviance) where the dispersion is unknown. The prior keeps the
        shares about equal unless the rows can tell the members apart. Log odds are stretched as
        they will be later, or a member would gain by merely being bold.
        """
        from scipy.optimize import minimize

        n_rows = np.count_nonzero(self.weights)
        is_overdispersed = may_be_overdispersed and min(map(self.deviance, etas)) > n_rows
        has_scale = self.family.estimates_scale or is_overdispersed

        centres = np.array([np.broadcast_to(self.centre(eta), eta.shape) for eta in etas])
        deviations = etas - centres

        def objective(parameters: Floats) -> float:
            log_shares = parameters[:-1] - np.logaddexp.reduce(parameters[:-1])
            slope = parameters[-1]
            misfit = self.deviance(((centres + slope * deviations).T @ np.exp(log_shares)).T)
            if has_scale:
                misfit = n_rows * math.log(max(misfit, TINY))
            return misfit + SLOPE_PRIOR * (slope - 1.0) ** 2 - SHARE_PRIOR * log_shares.sum()

        slopes = (SLOPES[0], SLOPES[-1]) if self.family.takes_labels else (1.0, 1.0)
        bounds = [(-WIDEST_LOG_SHARE, WIDEST_LOG_SHARE)] * len(etas) + [slopes]
        start = np.append(np.zeros(len(etas)), 1.0)
        found = minimize(objective, start, method="L-BFGS-B", bounds=bounds, tol=1e-5)
        return np.asarray(softmax(found.x[:-1]))


def _judge_of(design: Design, family_name: str, shape: float | None, fits: list[Fit]) -> _Judge:
    stride = math.ceil(design.y.size / MOST_ROWS)
    is_judged = np.arange(design.y.size) % stride == 0
    judged = design if stride == 1 else design.subset(is_judged)
    weights = judged.prior_weights * np.any([fit.left_out for fit in fits], axis=0)[is_judged]
    if judged.weights is not None:
        weights = weights / judged.weights.mean()
    return _Judge(judged, judged.family(family_name).with_shape(shape), is_judged, weights)


def _on_shared_columns(fits: list[Fit]) -> tuple[Ints, Floats]:
    """Return the columns that any of these fits of one size uses, and fits × those columns."""
    columns = np.unique(np.concatenate([fit.columns for fit in fits]))
    coefs = np.zeros((len(fits), columns.size, *fits[0].coefs.shape[2:]))
    for row, fit in zip(coefs, fits, strict=True):
        row[columns.searchsorted(fit.columns)] = fit.coefs[0]
    used = is_used(coefs)
    return columns[used], coefs[:, used]


def _blended(members: list[list[Fit]], shares: Floats) -> tuple[Ints, Floats]:
    """Return the columns used, and each resample's weighted mean of the members' coefficients."""
    columns, coefs = _on_shared_columns(list(chain(*members)))
    return columns, np.tensordot(shares, np.split(coefs, len(members)), 1)


def _in_proportion(members: list[list[Fit]], shares: Floats) -> list[Fit]:
    """Return fits of each member in proportion to its share, using every resample equally often."""
    n_resamples = len(members[0])
    n_places = len(members) * n_resamples
    owners = np.searchsorted(np.cumsum(shares), (np.arange(n_places) + 0.5) / n_places)
    return [members[owner][place % n_resamples] for place, owner in enumerate(owners)]


def obstacle_to_averaging(design: Design, family_name: str) -> str | None:
    """Say why resamples of these rows cannot fit the kept terms and judge the fits, if so."""
    family = design.family(family_name)
    clusters = find_clusters(family, design.y, design.groups)
    n_kept = np.count_nonzero(design.is_held)
    is_of_counts = has_a_fixed_dispersion(design, family)
    # A table's row is often all there is of a level, which a resample without it cannot predict.
    rows_needed = 2 * n_kept if is_of_counts else n_kept + 2
    is_enough = len(clusters) >= LEAST_CLUSTERS and clusters.rarer_outcome >= 2
    if is_enough and design.y.size >= rows_needed:
        return None
    text = "The averaged model resamples whole rows or groups, and there are too few of them."
    if design.trials is not None:
        text += " To resample the trials, give each outcome a row, with its count in freq_weights=."
    return text


def average(design: Design, evidence: Evidence, options: Options) -> Averaged:
    """Build the averaged model. `design` must hold the rows that were used for the selection."""
    if obstacle := obstacle_to_averaging(design, options.family):
        raise DataError(f"{obstacle} The selected model needs no resamples.")
    problem = evidence.problem
    members = fit_members(evidence, options)
    judge = _judge_of(design, options.family, problem.settings.shape, members[0])
    chosen = []
    etas = []
    for fits in members:
        by_size = judge.predictions(fits)
        best = int(np.nanargmin([judge.deviance(eta) for eta in by_size]))
        chosen.append([Fit(fit.columns, fit.coefs[best, None], fit.left_out) for fit in fits])
        etas.append(by_size[best])

    shares = judge.shares(np.array(etas), problem.data.may_be_overdispersed)
    # One wild fit would swamp a mean of counts or amounts, so their coefficients are blended.
    if not judge.family.takes_labels:
        return Averaged(*_blended(chosen, shares), centre=np.zeros(1), slope=1.0)
    # Probabilities are bounded. In wide data their mean predicts better than such a blend.
    mixture = _in_proportion(chosen, shares)
    (eta,) = judge.predictions(mixture)
    return Averaged(*_on_shared_columns(mixture), judge.centre(eta), judge.slope(eta))
