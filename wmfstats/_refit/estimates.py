"""The unpenalised fit of the selected model, with its covariance.

It is computed on standardised columns. On raw ones, least-squares routines take columns in very
different units, or far from zero, for linearly dependent, and say nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._families import FAMILIES, Family
from wmfstats._families.multinomial import ClassRows
from wmfstats._paths.likelihood_scale import is_overdispersed
from wmfstats._paths.matrix import centre_and_scale
from wmfstats._refit.influence import rows_dominating_the_fit
from wmfstats._refit.newton import Glm, maximise
from wmfstats._refit.robust import cluster_robust
from wmfstats._tolerances import PERFECT, RANK, SETTLED, TINY
from wmfstats.errors import DataError

WEAK_PRIOR_SD = 2.5  # for each SD of a column, where separation leaves no estimate
SHAPE_ITERATIONS = 50


@dataclass(frozen=True, eq=False)
class Estimates:
    columns: Ints  # design columns, the kept ones included
    params: Floats  # by column, and within it by class
    unscaled_cov: Floats  # the inverse information
    cov: Floats
    dispersion: float  # Pearson's estimate
    overdispersed: bool  # whether the standard errors use that estimate
    firth: bool
    perfect: bool  # a Gaussian fit that leaves only rounding error
    dominant_rows: Ints | None = None  # those that alone decide the fit
    prior: str = ""  # why the slopes have a normal prior: "wide" data, or "separation"
    prior_rows: float = 0.0  # in wide data: the rows without an effect that it is worth
    shape: float | None = None  # the family's
    log_likelihood: float | None = None  # only where the loss is no sum over rows
    pooled_df: Floats | None = None  # by parameter, if imputations were pooled
    missing_information: Floats | None = None
    n_free: int | None = None  # if some coefficients are tied


def _standardized_glm(design: Design, family: Family, columns: Ints) -> tuple[Glm, Floats]:
    """Return the model on standardised columns, and the map from its coefficients to raw ones."""
    weights = design.prior_weights
    xt = design.take(columns).T
    centre, scale = centre_and_scale(xt, weights / weights.sum(), design.has_intercept)
    to_raw = np.diag(1.0 / scale)
    if design.has_intercept:
        centre[0] = 0.0
        scale[0] = 1.0
        to_raw[0] = -centre / scale
        to_raw[0, 0] = 1.0
    xt -= centre[:, None]
    xt /= scale[:, None]
    offset = np.zeros(design.y.size) if design.offset is None else design.offset
    _check_rank(design, Glm(family, xt.T, design.y, weights, offset), columns)
    if family.has_times:  # no intercept is estimated: the map's first row only centres the risks
        return Glm(family, xt[1:].T, design.y, weights, offset - offset.mean()), to_raw[:, 1:]
    if family.n_predictors == 1:
        return Glm(family, xt.T, design.y, weights, offset), to_raw
    rows = ClassRows(family.n_predictors + 1)
    y = rows.read(design.y, "").y
    weights = weights.repeat(rows.n_classes)
    glm = Glm(rows, np.kron(xt.T, rows.contrasts), y, weights, np.zeros(y.size))
    return glm, np.kron(to_raw, rows.to_log_odds)


def _check_rank(design: Design, glm: Glm, columns: Ints) -> None:
    """Refuse a model that these rows cannot estimate."""
    remedy = "Leave them out of the formula, merge rare levels, or lower max_size."
    if columns.size >= design.y.size:
        raise DataError(
            f"The model has {columns.size} coefficients and only {design.y.size} rows to "
            "estimate them from. Use more rows, fewer kept terms, or a lower max_size."
        )
    pivots = np.abs(np.diag(glm.root_information(glm.weights / glm.weights.sum())))
    if np.any(pivots < RANK):
        names = listing(design.columns[j] for j in columns[pivots < RANK])
        raise DataError(
            "In the rows used for estimation, these selected columns are constant or are "
            f"combinations of others: {names}. {remedy}"
        )


def _fit(glm: Glm, start: Floats, firth: bool = False) -> tuple[Glm, Floats, bool]:
    """Maximise over the coefficients and any shape in turn. Also say whether that settled."""
    beta, settled = maximise(glm, start, firth)
    for _ in range(SHAPE_ITERATIONS if glm.family.has_shape and settled else 0):
        before = glm.family.shape
        eta = glm.z @ beta + glm.offset
        shape = glm.family.fitted_shape(glm.y, eta, glm.weights)
        glm = replace(glm, family=glm.family.with_shape(shape))
        beta, settled = maximise(glm, beta, firth)
        if not settled or math.isclose(shape or 0.0, before or 0.0, rel_tol=SETTLED):
            break
    return glm, beta, settled


def _information_of_a_row(glm: Glm, start: Floats, n_trials: float) -> float:
    """Return a row's information about a slope, as the refit weighs it."""
    information = float(glm.score_and_information(start)[1].sum()) / n_trials
    if glm.family.estimates_scale:  # less noise needs less shrinking
        fitted = maximise(glm, start, firth=False)[0]
        information *= glm.objective(fitted, False) / max(glm.objective(start, False), TINY)
    return information


def _maximised(
    design: Design, family: Family, columns: Ints, prior_rows: Floats | None
) -> tuple[Glm, Floats, Floats, str]:
    """Return the model, the map to raw coefficients, the estimate, and what had to be added."""
    glm, to_raw = _standardized_glm(design, family, columns)
    start = np.zeros(glm.z.shape[1])
    shares = glm.weights / glm.weights.sum()
    if design.has_intercept and family.is_separable:
        start[0] = family.null_intercept(glm.y, shares, glm.offset)
    elif family.has_free_scale:  # the response may be in any unit, so zero is no start
        start[:] = np.linalg.lstsq(glm.z, family.link(glm.y) - glm.offset, rcond=None)[0]

    def by_parameter(by_column: Any) -> Any:
        return by_column.repeat(family.n_predictors)[int(family.has_times) :]

    addition = ""
    if prior_rows is not None and prior_rows.any():
        n_trials = design.y.size if design.trials is None else design.trials.sum()
        ridge = by_parameter(prior_rows) * _information_of_a_row(glm, start, n_trials)
        glm = replace(glm, ridge=ridge)
        addition = "wide"
    fitted, beta, exists = _fit(glm, start)
    if not exists and family.has_firth and not addition:
        fitted, beta, _ = _fit(glm, start, firth=True)
        addition = "firth"
    elif not exists:
        is_slope = by_parameter(np.arange(columns.size) >= design.has_intercept)
        ridge = np.maximum(glm.ridge, is_slope * glm.weights.mean() / WEAK_PRIOR_SD**2)
        (fitted, beta, _) = _fit(replace(glm, ridge=ridge), start)
        addition = addition or "separation"
    return fitted, to_raw, beta, addition


def _pearson(design: Design, glm: Glm, beta: Floats) -> tuple[float, bool]:
    """Return Pearson's dispersion, and whether a GLM's standard errors must allow for it."""
    family = glm.family
    free = design.y.size - beta.size
    if not family.is_separable:
        return 1.0, False
    residual, variance = glm.score_and_information(beta)
    dispersion = float(np.sum(residual**2 / np.maximum(variance, TINY))) / free
    has_trials = design.trials is not None and design.trials.max() > 1
    can_show_it = (family.has_counts and not family.has_shape) or has_trials
    # Weights of the wrong scale can put the dispersion below 1 as well.
    low = design.weights is not None and is_overdispersed(1.0 / max(dispersion, TINY), free)
    return dispersion, bool(can_show_it and (low or is_overdispersed(dispersion, free)))


def estimate(
    design: Design, family: Family, columns: Ints, prior_rows: Floats | None = None
) -> Estimates:
    """Fit these design columns by maximum likelihood, each with a prior worth `prior_rows`.

    If there is no finite maximum, the estimate is Firth's or has a weak prior.
    """
    with np.errstate(all="ignore"):
        glm, to_raw, beta, addition = _maximised(design, family, columns, prior_rows)
    inverse_root = np.linalg.inv(glm.root_precision(beta))
    bread = inverse_root @ inverse_root.T
    dispersion, overdispersed = _pearson(design, glm, beta)
    has_scale = family.estimates_scale or overdispersed
    scale = dispersion if has_scale else 1.0
    cov = (
        bread * scale if design.groups is None else cluster_robust(glm, beta, bread, design.groups)
    )

    mean = np.average(glm.y, weights=glm.weights)
    total = glm.weights @ ((glm.y - mean) ** 2 + 1e-15 * glm.y**2)
    perfect = family.is_least_squares and dispersion * (glm.y.size - beta.size) <= PERFECT * total
    is_plain = family.is_separable and not (addition or perfect)
    return Estimates(
        columns=columns,
        params=to_raw @ beta,
        unscaled_cov=to_raw @ bread @ to_raw.T,
        cov=to_raw @ cov @ to_raw.T,
        dispersion=dispersion,
        overdispersed=overdispersed,
        firth=addition == "firth",
        perfect=bool(perfect),
        dominant_rows=rows_dominating_the_fit(glm, beta, bread, scale) if is_plain else None,
        prior="" if addition == "firth" else addition,
        prior_rows=0.0 if prior_rows is None else float(prior_rows.max(initial=0.0)),
        shape=glm.family.shape,
        log_likelihood=glm.family.log_likelihood(glm.y, glm.z @ beta + glm.offset, glm.weights),
    )


def effective_groups(design: Design, family: Family, estimates: Estimates) -> Floats:
    """Return how many groups each column rests on (Carter, Schnepel and Steigerwald, 2017)."""
    assert design.groups is not None
    if not family.is_separable:  # then count as if the rows were equally informative
        family = FAMILIES["gaussian"]
    glm, to_raw = _standardized_glm(design, family.with_shape(estimates.shape), estimates.columns)
    variance = glm.weights
    if not family.is_least_squares:
        variance = glm.score_and_information(np.linalg.solve(to_raw, estimates.params))[1]
    inverse_root = np.linalg.inv(glm.root_information(variance))
    influence = (glm.z @ inverse_root @ inverse_root.T) ** 2 * variance[:, None]
    shares = np.zeros((design.groups.max() + 1, estimates.columns.size))
    np.add.at(shares, design.groups, influence / influence.sum(axis=0))
    return 1.0 / (shares**2).sum(axis=0)
