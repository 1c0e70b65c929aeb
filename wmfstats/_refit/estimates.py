"""The unpenalised fit of the selected model, with its covariance.

It is computed on standardised columns. On raw ones, least-squares routines take columns in very
different units, or far from zero, for linearly dependent, and say nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._design.subjects import Subjects
from wmfstats._families import Family
from wmfstats._families.dispersion import effective_rows, is_overdispersed, pearson_dispersion
from wmfstats._paths.bulk import variances_of_bulk
from wmfstats._paths.matrix import centre_and_scale
from wmfstats._refit.firth_maxima import highest_maximum
from wmfstats._refit.glm import Glm
from wmfstats._refit.influence import rows_dominating_the_fit
from wmfstats._tolerances import PERFECT, RANK, SETTLED, TINY
from wmfstats.errors import DataError

WEAK_PRIOR_SD = 2.5  # for each SD of a column, where separation leaves no estimate
SHAPE_ITERATIONS = 50


@dataclass(frozen=True, eq=False)
class Estimates:
    """A refitted model's parameters, their covariance, and how they were estimated."""

    columns: Ints  # design columns, the kept ones included
    params: Floats  # (parameters,), in the layout's order
    unscaled_cov: Floats  # (parameters, parameters): the inverse information
    cov: Floats  # the same, after any dispersion, sandwich or pooling
    dispersion: float  # Pearson's estimate
    overdispersed: bool  # whether the standard errors use that estimate
    firth: bool  # whether the likelihood has Firth's penalty
    perfect: bool  # a fit whose estimated variance is only rounding error
    dominant_rows: Ints | None = None  # indices of rows of extreme leverage or influence
    prior: str = ""  # why the slopes have a normal prior: "wide" data, or "separation"
    prior_rows: float = 0.0  # in wide data: that prior's strength, as a number of rows
    shape: float | None = None  # the family's shape parameter: the negative binomial's theta
    log_likelihood: float | None = None  # only where the loss is no sum over rows
    pooled_df: Floats | None = None  # by parameter, if imputations were pooled
    missing_information: Floats | None = None  # by parameter: Rubin's fraction, FMI
    n_free: int | None = None  # how many coefficients were estimated; None if unknown
    robust: bool = False  # the errors are the sandwich's although there are no groups

    @property
    def is_penalized(self) -> bool:
        """Whether Firth's penalty or the weak prior keeps the estimate finite."""
        return self.firth or self.prior == "separation"


@dataclass(frozen=True, eq=False)
class Regression:
    """A GLM on standardised columns, with the linear map from its coefficients to parameters."""

    design: Design
    columns: Ints  # design columns
    glm: Glm
    start: Floats
    to_params: Floats  # parameters × the coefficients of `glm`
    sources: Ints  # for each coefficient, the place in `columns` that it belongs to
    origin: Floats | float = 0.0  # the parameters where the coefficients are zero


class Maximum(NamedTuple):
    """A fit on the standardised columns."""

    glm: Glm  # with the penalty and the shape that it was fitted with
    beta: Floats
    prior: str


class Errors(NamedTuple):
    """The covariance of the standardised coefficients, and what went into it."""

    bread: Floats  # the inverse information
    cov: Floats
    dispersion: float
    overdispersed: bool
    robust: bool
    scale: float  # the dispersion that the model's own covariance has


def standardized_regression(design: Design, family: Family, columns: Ints) -> Regression:
    """Return the regression of the cases on these design columns, centred and scaled."""
    weights = design.prior_weights
    shares = weights / weights.sum()
    xt = design.take(columns).T
    centre, scale = centre_and_scale(xt, shares, design.has_intercept)
    to_params = np.diag(1.0 / scale)
    if design.has_intercept:
        centre[0] = 0.0
        scale[0] = 1.0
        to_params[0] = -centre / scale
        to_params[0, 0] = 1.0
    xt -= centre[:, None]
    xt /= scale[:, None]
    offset = np.zeros(design.y.size) if design.offset is None else design.offset
    glm = Glm(family, xt.T, design.y, weights, offset)
    _check_rank(design, glm, columns)

    start = np.zeros(columns.size)
    if design.has_intercept and family.is_separable:
        start[0] = family.null_intercept(design.y, shares, offset)
    elif family.has_free_scale:  # the response may be in any unit, so zero is no start
        start[:] = np.linalg.lstsq(glm.z, family.link(design.y) - offset, rcond=None)[0]
    return Regression(design, columns, glm, start, to_params, np.arange(columns.size))


def _may_be_saturated(design: Design, family: Family) -> bool:
    """Whether the errors need no residuals, as in a table of counts with a term for each cell."""
    if design.groups is not None or _estimates_risk_ratios(design, family):
        return False
    return has_a_fixed_dispersion(design, family)


def has_a_fixed_dispersion(design: Design, family: Family) -> bool:
    """Whether the family fixes the dispersion at 1, and the data could contradict that."""
    has_trials = design.trials is not None and bool(design.trials.max() > 1)
    return (family.has_counts and not family.has_shape) or has_trials


def _check_rank(design: Design, glm: Glm, columns: Ints) -> None:
    """Refuse a model that these rows cannot estimate."""
    if columns.size >= design.y.size + _may_be_saturated(design, glm.family):
        raise DataError(
            f"The model has {columns.size} coefficients and only {design.y.size} rows to "
            "estimate them from. Use more rows, fewer kept terms, or a lower max_size."
        )
    pivots = np.abs(np.diag(glm.root_information(glm.weights / glm.weights.sum())))
    if np.any(pivots < RANK):
        names = listing(design.columns[j] for j in columns[pivots < RANK])
        raise DataError(
            "In the rows used for estimation, these selected columns are constant or are "
            f"combinations of others: {names}. Leave them out of the formula, merge rare levels, "
            "or lower max_size."
        )


def _fit(glm: Glm, start: Floats) -> tuple[Glm, Floats, bool]:
    """Maximise over the coefficients and any shape in turn. Also say whether a maximum exists."""
    beta, exists = glm.estimate(start)
    if glm.firth:
        return glm, highest_maximum(glm, beta), True
    if not (glm.family.has_shape and exists):
        return glm, beta, exists
    for _ in range(SHAPE_ITERATIONS):
        before = glm.family.shape
        shape = glm.family.fitted_shape(glm.y, glm.linear_predictor(beta), glm.weights)
        glm = replace(glm, family=glm.family.with_shape(shape))
        beta, exists = glm.estimate(beta)
        if not exists or math.isclose(shape or 0.0, before or 0.0, rel_tol=SETTLED):
            break
    return glm, beta, exists


def _information_of_a_row(regression: Regression) -> float:
    """Return a row's information about a slope, as the refit weighs it."""
    design = regression.design
    glm = regression.glm
    n_trials = design.y.size if design.trials is None else design.trials.sum()
    information = float(glm.score_and_information(regression.start)[1].sum() / n_trials)
    if glm.family.estimates_scale:  # less noise needs less shrinking
        fitted, _ = glm.estimate(regression.start)
        information *= glm.value(fitted) / max(glm.value(regression.start), TINY)
    return information


def bulk_shares(design: Design, columns: Ints) -> Floats:
    """Return each column's bulk's variance as a share of its own: 1 unless outliers make that."""
    xt = design.take(columns).T
    shares = design.prior_weights / design.prior_weights.sum()
    scale = centre_and_scale(xt, shares, design.has_intercept)[1]
    return variances_of_bulk(xt / scale[:, None])


def _with_weak_prior(regression: Regression, glm: Glm, variances: Floats | float) -> Glm:
    """Add the weak normal prior on the slopes, for standardised columns of these variances."""
    design = regression.design
    is_slope = regression.sources >= design.has_intercept
    weak_ridge = (
        is_slope * variances * glm.weights.mean() * design.typical_weight / WEAK_PRIOR_SD**2
    )
    return replace(glm, ridge=np.maximum(glm.ridge, weak_ridge))


def _fit_with_weak_prior(regression: Regression, glm: Glm) -> tuple[Glm, Floats, bool]:
    """Fit under the weak prior, which keeps the slopes finite under separation.

    It is scaled by the SD of each column's bulk, since one outlier would make it a strong prior.
    Outliers some 10⁸ times the bulk leave it below the information's rounding error. The steps
    then do not settle, and the whole column's SD must serve.
    """
    of_bulk = bulk_shares(regression.design, regression.columns)[regression.sources]
    fitted, beta, exists = _fit(_with_weak_prior(regression, glm, of_bulk), regression.start)
    if exists or np.all(of_bulk == 1.0):
        return fitted, beta, exists
    return _fit(_with_weak_prior(regression, glm, 1.0), regression.start)


def _with_firth(regression: Regression) -> Glm:
    """Add Firth's penalty, and rescale the weights so that a typical row counts as one.

    The penalty adds about half an event. Beside the lightly weighted cases of a case-control
    sample, that would otherwise outweigh many real ones.
    """
    glm = regression.glm
    return replace(glm, firth=True, weights=glm.weights / regression.design.typical_weight)


def _maximised(regression: Regression, prior_rows: Floats, firth: bool) -> Maximum:
    """Return the model as it was fitted, its estimate, and the reason for any normal prior."""
    glm = _with_firth(regression) if firth else regression.glm
    prior = ""
    if prior_rows.any():
        ridge = prior_rows[regression.sources] * _information_of_a_row(regression)
        glm = replace(glm, ridge=ridge)
        prior = "wide"
    fitted, beta, exists = _fit(glm, regression.start)
    if exists:
        return Maximum(fitted, beta, prior)
    has_firth = glm.family.firth_term(glm.offset) is not None
    if has_firth and not prior:
        fitted, beta, _ = _fit(_with_firth(regression), regression.start)
        return Maximum(fitted, beta, prior)
    fitted, beta, _ = _fit_with_weak_prior(regression, glm)
    return Maximum(fitted, beta, prior or "separation")


def maximised_like(regression: Regression, estimates: Estimates) -> Maximum:
    """Fit with the penalty against separation that these estimates have, if any."""
    glm = _with_firth(regression) if estimates.firth else regression.glm
    if estimates.prior:
        fitted, beta, _ = _fit_with_weak_prior(regression, glm)
    else:
        fitted, beta, _ = _fit(glm, regression.start)
    return Maximum(fitted, beta, estimates.prior)


def _dispersion(design: Design, glm: Glm, beta: Floats) -> tuple[float, bool]:
    """Return Pearson's dispersion, and whether a GLM's standard errors must allow for it."""
    family = glm.family
    residual_df = design.y.size - beta.size
    if not family.is_separable or residual_df == 0:
        return 1.0, False
    glm = replace(glm, weights=design.prior_weights)  # Firth's may have another scale
    dispersion = pearson_dispersion(*glm.score_and_information(beta), residual_df)
    can_show_it = has_a_fixed_dispersion(design, family)
    if design.has_sampling_weights:  # unequal weights make the estimate less precise
        assert design.weights is not None
        share = effective_rows(design.weights) / design.y.size
        return dispersion, can_show_it and is_overdispersed(dispersion, share * residual_df)
    is_high = is_overdispersed(dispersion, residual_df)
    # Weights of the wrong scale can put the dispersion below 1 as well.
    is_low = design.weights is not None and is_overdispersed(1 / max(dispersion, TINY), residual_df)
    return dispersion, bool(can_show_it and (is_high or is_low))


def _sandwich(glm: Glm, beta: Floats, bread: Floats, units: Ints) -> Floats:
    """Return B (Σ U U') B, where U is the score of a unit's cases (Liang and Zeger, 1986)."""
    by_row = glm.family.row_scores(glm.y, glm.linear_predictor(beta), glm.weights, glm.z.T)
    scores = np.zeros((units.max() + 1, beta.size))
    np.add.at(scores, units.repeat(glm.y.size // units.size), by_row.T)
    influences = scores @ bread  # squaring the scores first would square their condition number
    return influences.T @ influences


def _with_squared_weights(design: Design, weights: Floats, glm: Glm, beta: Floats) -> Glm:
    """Return the model whose precision is the variance that independent rows give its score.

    That holds if the weights are unrelated to the response. Sampling weights need not be, so their
    squares are scaled to inflate the information as much as their typical weight does.
    """
    squared = replace(glm, weights=glm.weights * weights.repeat(glm.y.size // weights.size))
    if not design.has_sampling_weights:
        return replace(squared, ridge=glm.ridge * weights.mean())
    wanted = 1.0 if glm.firth else design.typical_weight  # Firth's weights are divided by it
    before, after = (own.score_and_information(beta)[1].sum() for own in (glm, squared))
    rescaled = squared.weights * (wanted * before / after)
    return replace(glm, weights=rescaled, ridge=glm.ridge * wanted)


def _floored(sandwich: Floats, design: Design, glm: Glm, beta: Floats, bread: Floats) -> Floats:
    """Raise a sandwich, in every direction, to what the model expects of independent rows.

    Separated rows have no residuals, so their part of a sandwich vanishes. The floor is F = B P B,
    where P is the precision with each of the caller's weights squared; without weights F is B.
    With F = L L', the eigenvalues of L⁻¹ V L⁻ᵀ are raised to 1.
    """
    if design.weights is not None:
        glm = _with_squared_weights(design, design.weights, glm, beta)
    root = bread @ glm.root_precision(beta).T
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, sandwich).T))
    raised = root @ axes * np.sqrt(np.maximum(ratios, 1.0))
    return np.asarray(raised @ raised.T)


def _cluster_factor(design: Design, n_coefficients: int) -> float:
    """Return G/(G − 1) × (n − 1)/(n − k) for n cases, as Stata and statsmodels have it.

    A subject's start–stop rows are one case.
    Under sampling weights it is G/(G − 1), as in R's survey package.
    """
    groups = design.groups
    assert groups is not None
    n_groups = groups.max() + 1
    if design.has_sampling_weights:
        return float(n_groups / (n_groups - 1))
    n_cases = Subjects(design).count()
    cases_left = max(n_cases - n_coefficients, 1)
    return float(n_groups / (n_groups - 1) * (n_cases - 1) / cases_left)


def _estimates_risk_ratios(design: Design, family: Family) -> bool:
    """Whether a model for counts is fitted to yes or no, with no time at risk (Zou, 2004).

    Its variance μ is then too large, for the true one is μ (1 − μ).
    """
    return family.has_counts and design.offset is None and bool(np.isin(design.y, (0, 1)).all())


def _is_perfect(glm: Glm, beta: Floats) -> bool:
    """Whether the residuals are rounding error, beside the response's spread or its size."""
    if not glm.family.estimates_scale:
        return False
    linked = glm.family.link(glm.y)
    residuals = linked - glm.linear_predictor(beta)
    deviations = linked - np.average(linked, weights=glm.weights)
    total = glm.weights @ (deviations**2 + 1e-15 * linked**2)
    return bool(glm.weights @ residuals**2 <= PERFECT * total)


def errors_at(design: Design, maximum: Maximum, is_near_separation: bool) -> Errors:
    """Return the covariance of the standardised coefficients."""
    glm, beta, _ = maximum
    inverse_root = np.linalg.inv(glm.root_precision(beta))
    bread = inverse_root @ inverse_root.T
    dispersion, overdispersed = _dispersion(design, glm, beta)
    robust = design.groups is None and _estimates_risk_ratios(design, glm.family)
    overdispersed &= not robust
    scale = dispersion if glm.family.estimates_scale or overdispersed else 1.0
    cov: Floats = scale * bread
    if robust:
        cov = _sandwich(glm, beta, bread, np.arange(design.y.size))
    if design.groups is not None:
        cov = _cluster_factor(design, beta.size) * _sandwich(glm, beta, bread, design.groups)
    if is_near_separation and (robust or design.groups is not None):
        cov = _floored(cov, design, glm, beta, bread)
    return Errors(bread, cov, dispersion, overdispersed, robust, scale)


def estimate(
    regression: Regression, prior_rows: Floats | None = None, firth: bool = False
) -> Estimates:
    """Fit by maximum likelihood, with an optional normal prior on each design column.

    `prior_rows`, shape (columns,), gives each prior's strength as a number of rows.

    If there is no finite maximum, the estimate is Firth's or has a weak prior. `firth` asks for
    Firth's in any case.
    """
    prior_rows = np.zeros(regression.columns.size) if prior_rows is None else prior_rows
    with np.errstate(all="ignore"):
        maximum = _maximised(regression, prior_rows, firth)
    glm, beta, prior = maximum
    errors = errors_at(regression.design, maximum, glm.firth or prior == "separation")
    perfect = _is_perfect(glm, beta)
    dominant_rows = None
    if glm.family.is_separable and not (prior or glm.firth or perfect):
        scale = errors.scale * regression.design.typical_weight
        dominant_rows = rows_dominating_the_fit(glm, beta, errors.bread, scale)
    to_params = regression.to_params
    bread = errors.bread / regression.design.typical_weight if glm.firth else errors.bread
    return Estimates(
        columns=regression.columns,
        params=regression.origin + to_params @ beta,
        unscaled_cov=to_params @ bread @ to_params.T,
        cov=to_params @ errors.cov @ to_params.T,
        dispersion=errors.dispersion,
        overdispersed=errors.overdispersed,
        firth=glm.firth,
        perfect=perfect,
        dominant_rows=dominant_rows,
        prior=prior,
        prior_rows=float(prior_rows.max(initial=0.0)),
        shape=glm.family.shape,
        log_likelihood=glm.family.log_likelihood(glm.y, glm.linear_predictor(beta), glm.weights),
        n_free=beta.size,
        robust=errors.robust,
    )
