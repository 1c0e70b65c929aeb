"""A sample's rows, and the gradient and curvature of each family's loss on them.

The residual is a row's score, ∂ log L / ∂η, and the variance is its observed information,
−∂² log L / ∂η². Both are stored times the row's weight. The dispersion is left out.

    family              mean μ          residual              variance
    Gaussian            η               y − μ                 1
    binomial            expit η         y − μ                 μ (1 − μ)
    Poisson             exp η           y − μ                 μ
    negative binomial   exp η           (y − μ) θ / (θ + μ)   μ θ (θ + y) / (θ + μ)²
    gamma               exp η           y / μ − 1             y / μ
    multinomial         softmax η       y − μ                 μ
    Cox                 see risk_sets   y − μ                 μ
    ordinal             expit η         y − μ ± r             μ (1 − μ)

See McCullagh and Nelder (1989). In the last three a row's score depends on other rows, so the
Hessian is diag(variance) and a term that couples them: see `coupled_hessian_product`
and `hessian_row_by_case`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.contrasts import add_column, clear, column_product, from_rows, to_rows
from wmfstats._kernels.exponential import exp
from wmfstats._kernels.extra import FROZEN, NOW, Extra
from wmfstats._kernels.jit import allocator, helper
from wmfstats._kernels.linalg import column_products, copy_into, dot
from wmfstats._kernels.risk_sets import expected_events, freeze, hessian_product
from wmfstats._tolerances import JITTER, TINY

GAUSSIAN, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, GAMMA, MULTINOMIAL, COX, ORDINAL = range(8)
MOST_HALVINGS = 40
OVERSHOOT = 1.25  # a step is halved if it meets this much more curvature than was modelled


class SampleRows(NamedTuple):
    """A batch of samples, padded with rows of weight zero to a common length."""

    z: Floats  # samples × columns × rows; or by case, as `contrasts` describes
    y: Floats  # samples × rows, as are the next two
    weights: Floats  # each sample's sum to one
    offset: Floats
    family: int
    extra: Extra | None = None


class Fit(NamedTuple):
    """One sample, a point `beta`, and what the loss is like there."""

    z: Floats
    y: Floats
    weights: Floats
    offset: Floats
    family: int
    extra: Extra | None
    sample: int
    ridge: Floats
    beta: Floats
    gradient: Floats  # negative gradient of the loss and the ridge
    eta: Floats
    residual: Floats  # weighted, as is the variance
    variance: Floats
    shift: Floats  # scratch, by row


@allocator
def new_fit(rows: SampleRows, b: int, ridge: Floats) -> Fit:
    """Make the scratch space for sample b. `move_to` fills it."""
    by_column = np.zeros((2, ridge.size))
    by_row = np.zeros((4, rows.y.shape[1]))
    return Fit(
        rows.z[b],
        rows.y[b],
        rows.weights[b],
        rows.offset[b],
        rows.family,
        rows.extra,
        b,
        ridge,
        by_column[0],
        by_column[1],
        by_row[0],
        by_row[1],
        by_row[2],
        by_row[3],
    )


@helper
def _softmax(fit: Fit, n_classes: int) -> None:
    """Each case is a run of rows, one for each class. Store their weighted probabilities."""
    for start in range(0, fit.y.size, n_classes):
        stop = min(start + n_classes, fit.y.size)
        total = 0.0
        largest = fit.eta[start]
        for i in range(start, stop):
            largest = max(largest, fit.eta[i])
        for i in range(start, stop):
            fit.variance[i] = exp(fit.eta[i] - largest)
            total += fit.variance[i]
        for i in range(start, stop):
            fit.variance[i] *= fit.weights[i] / total
            fit.residual[i] = fit.weights[i] * fit.y[i] - fit.variance[i]


@helper
def _cut_pairs(fit: Fit, gap_information: Floats) -> None:
    """Each case is two logistic rows a and b. Their gap adds ±r, with r = 1 / (exp(a − b) − 1)."""
    for i in range(fit.y.size):
        odds_against = exp(-fit.eta[i])
        mean = 1.0 / (1.0 + odds_against)
        fit.residual[i] = fit.weights[i] * (fit.y[i] - mean)
        fit.variance[i] = fit.weights[i] * mean * mean * odds_against
    for i in range(0, fit.y.size - 1, 2):
        # Cuts out of order give a huge r, so that the step is halved.
        r = 1.0 / max(exp(fit.eta[i] - fit.eta[i + 1]) - 1.0, JITTER)
        fit.residual[i] += fit.weights[i] * r
        fit.residual[i + 1] -= fit.weights[i] * r
        gap_information[i] = fit.weights[i] * r * (1.0 + r)


@helper
def _update_extra_means(fit: Fit, extra: Extra | None) -> None:
    """The cases that numba compiles only for the families that bring an `Extra`."""
    y = fit.y
    weights = fit.weights
    eta = fit.eta
    residual = fit.residual
    variance = fit.variance
    if extra is None:
        raise ValueError("The solver has no case for this family's code.")
    elif fit.family == NEGATIVE_BINOMIAL:
        for i in range(y.size):
            mean = exp(eta[i])
            damping = extra.parameter / (extra.parameter + mean)
            residual[i] = weights[i] * (y[i] - mean) * damping
            variance[i] = weights[i] * mean * damping * damping * (1.0 + y[i] / extra.parameter)
    elif fit.family == GAMMA:
        for i in range(y.size):
            variance[i] = weights[i] * y[i] * exp(-eta[i])
            residual[i] = variance[i] - weights[i]
    elif fit.family == MULTINOMIAL:
        _softmax(fit, int(extra.parameter))
    elif fit.family == ORDINAL:
        _cut_pairs(fit, extra.by_link[NOW])
    elif fit.family == COX:
        expected_events(extra, fit.sample, y, weights, weights, eta, variance)
        for i in range(y.size):
            residual[i] = weights[i] * y[i] - variance[i]
    else:
        raise ValueError("The solver has no case for this family's code.")


@helper
def _update_means(fit: Fit) -> None:
    """Compute the residuals and variances from the linear predictor: the one case per family."""
    y = fit.y
    weights = fit.weights
    eta = fit.eta
    residual = fit.residual
    variance = fit.variance
    if fit.family == BINOMIAL:
        for i in range(y.size):
            odds_against = exp(-eta[i])
            mean = 1.0 / (1.0 + odds_against)
            residual[i] = weights[i] * (y[i] - mean)
            variance[i] = weights[i] * mean * mean * odds_against
    elif fit.family == POISSON:
        for i in range(y.size):
            mean = exp(eta[i])
            residual[i] = weights[i] * (y[i] - mean)
            variance[i] = weights[i] * mean
    elif fit.family == GAUSSIAN:
        for i in range(y.size):
            residual[i] = weights[i] * (y[i] - eta[i])
            variance[i] = weights[i]
    else:
        _update_extra_means(fit, fit.extra)


@helper
def freeze_curvature(extra: Extra | None) -> None:
    """Keep the Hessian's present ingredients, if the family has any beside the variances."""
    if extra is not None:
        freeze(extra)


@helper
def _ready_softmax_row(extra: Extra, z: Floats, variance: Floats, column: int) -> None:
    """Multiply a solver column by each case's weight × (diag(μ) − μμ'), into `by_contrast`.

    That centres its contrast within the case, by the weighted probabilities in `variance`.
    """
    contrasts = extra.contrasts
    n_classes, width = contrasts.shape
    own = column % width
    for i in range(z.shape[1]):
        first = i * n_classes
        case_weight = TINY
        weighted_sum = 0.0
        for k in range(n_classes):
            case_weight += variance[first + k]
            weighted_sum += variance[first + k] * contrasts[k, own]
        centre = weighted_sum / case_weight
        for a in range(width):
            total = 0.0
            for k in range(n_classes):
                total += variance[first + k] * (contrasts[k, own] - centre) * contrasts[k, a]
            extra.by_contrast[a, i] = total * z[column // width, i]


@helper
def hessian_row_by_case(
    fit: Fit, extra: Extra, variance: Floats, columns: Ints, k: int, row: Floats
) -> bool:
    """If the columns are held by case, fill a Hessian's row k to its diagonal, and return True."""
    if fit.family != MULTINOMIAL:
        return False
    _ready_softmax_row(extra, fit.z, variance, columns[k])
    for j in range(k + 1):
        row[j] = column_product(extra, fit.z, columns[j])
    return True


@helper
def _cut_hessian_product(
    gap_information: Floats, variance: Floats, vector: Floats, out: Floats
) -> None:
    for i in range(0, vector.size - 1, 2):
        pull = gap_information[i] * (vector[i] - vector[i + 1])
        out[i] = variance[i] * vector[i] + pull
        out[i + 1] = variance[i + 1] * vector[i + 1] - pull


@helper
def coupled_hessian_product(
    fit: Fit, extra: Extra | None, variance: Floats, vector: Floats, out: Floats
) -> bool:
    """If the loss is no sum over rows, set `out` to its Hessian times `vector`, and return True."""
    if extra is None:
        return False
    if fit.family == COX:
        hessian_product(extra, fit.sample, fit.y, variance, vector, out)
        return True
    if fit.family == ORDINAL:
        _cut_hessian_product(extra.by_link[FROZEN], variance, vector, out)
        return True
    return False


@helper
def _gradient_by_case(fit: Fit, extra: Extra | None) -> bool:
    """If the columns are held by case, multiply them by the residuals, and return True."""
    if extra is None:
        return False
    if fit.family != MULTINOMIAL:
        return False
    from_rows(extra, fit.residual)
    for j in range(fit.gradient.size):
        fit.gradient[j] = column_product(extra, fit.z, j)
    return True


@helper
def _update_gradient(fit: Fit) -> None:
    if not _gradient_by_case(fit, fit.extra):
        column_products(fit.z, fit.residual, fit.gradient)
    for j in range(fit.beta.size):
        fit.gradient[j] -= fit.ridge[j] * fit.beta[j]


@helper
def _add_multiple(target: Floats, source: Floats, multiple: float) -> None:
    for i in range(target.size):
        target[i] += multiple * source[i]


@helper
def _predictor_by_case(fit: Fit, extra: Extra | None) -> bool:
    """If the columns are held by case, set η, which has no offset, and return True."""
    if extra is None:
        return False
    if fit.family != MULTINOMIAL:
        return False
    clear(extra)
    for j in range(fit.beta.size):
        if fit.beta[j] != 0.0:
            add_column(extra, fit.z, j, fit.beta[j])
    to_rows(extra, fit.eta)
    return True


@helper
def _shift_by_case(fit: Fit, extra: Extra | None, columns: Ints, step: Floats, count: int) -> bool:
    """If the columns are held by case, set the shift that a step makes in η, and return True."""
    if extra is None:
        return False
    if fit.family != MULTINOMIAL:
        return False
    clear(extra)
    for k in range(count):
        add_column(extra, fit.z, columns[k], step[k])
    to_rows(extra, fit.shift)
    return True


@helper
def move_to(fit: Fit, beta: Floats) -> None:
    """Set the coefficients, and compute all that depends on them."""
    copy_into(fit.beta, beta)
    if not _predictor_by_case(fit, fit.extra):
        copy_into(fit.eta, fit.offset)
        for j in range(beta.size):
            if beta[j] != 0.0:
                _add_multiple(fit.eta, fit.z[j], beta[j])
    _update_means(fit)
    _update_gradient(fit)


@helper
def take_step(fit: Fit, columns: Ints, step: Floats, count: int, curvature: float) -> bool:
    """Move the listed columns by `step`, halved while it overshoots. Return whether it was whole.

    `curvature` is step' H step for the Hessian H that proposed the step. Overshoot is judged by
    slopes, not by the loss, which would cost a logarithm a row.
    """
    shift = fit.shift
    n_rows = shift.size
    if not _shift_by_case(fit, fit.extra, columns, step, count):
        for i in range(n_rows):
            shift[i] = 0.0
        for k in range(count):
            _add_multiple(shift, fit.z[columns[k]], step[k])
    ridge_curvature = 0.0
    for k in range(count):
        ridge_curvature += fit.ridge[columns[k]] * step[k] * step[k]
    slope_before = dot(shift, fit.residual, n_rows)
    length = 1.0
    taken = 0.0
    for _ in range(MOST_HALVINGS):
        _add_multiple(fit.eta, shift, length - taken)
        taken = length
        _update_means(fit)
        slope_after = dot(shift, fit.residual, n_rows)
        slope_lost = slope_before - slope_after + length * ridge_curvature
        if slope_lost <= OVERSHOOT * curvature + 1e-20:
            break
        length *= 0.5
    for k in range(count):
        fit.beta[columns[k]] += taken * step[k]
    _update_gradient(fit)
    return taken == 1.0


@helper
def response_scale(fit: Fit) -> float:
    """Return the size of the terms that a gradient sums, which sets its rounding error."""
    total = 1e-30
    for i in range(fit.y.size):
        total += fit.weights[i] * abs(fit.y[i])
    return total


@helper
def gradient_noise(fit: Fit) -> float:
    """Return the standard error of a standardised column's gradient."""
    return math.sqrt(dot(fit.residual, fit.residual, fit.residual.size))


@helper
def variance_left(fit: Fit) -> float:
    """Return about the share of the classes' variance that the fit leaves; or 1 if not classes."""
    if fit.family == MULTINOMIAL or fit.family == ORDINAL:
        return 2.0 * dot(fit.residual, fit.y, fit.y.size) / dot(fit.weights, fit.y, fit.y.size)
    if fit.family != BINOMIAL:
        return 1.0
    share = dot(fit.weights, fit.y, fit.y.size)
    left = 0.0
    for i in range(fit.y.size):
        left += fit.variance[i]
    return left / (share * (1.0 - share))
