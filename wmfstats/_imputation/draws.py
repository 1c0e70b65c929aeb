"""One variable's gaps, drawn from one regression.

Numbers are drawn by predictive mean matching. Factors and binary variables are drawn from a
logistic regression. Each regression is fitted under random weights (the Bayesian bootstrap), which
carries the uncertainty of its coefficients into the draws.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_softmax, softmax

from wmfstats._common import Bools, Floats, Ints

N_DONORS = 5
LEAST_POOL = 4 * N_DONORS
RIDGE = 1e-5  # for each row, on standardised columns: enough to solve with duplicate columns
ROWS_PER_SLOPE = 5
LEVEL_TOLERANCE = 0.02  # in rows: how far a level's expected count may be from its count


def slopes(x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """Return the weighted least-squares coefficients, with a slight ridge."""
    weighted = x.T if weights is None else x.T * weights
    gram = weighted @ x + RIDGE * len(x) * np.eye(x.shape[1])
    return np.linalg.solve(gram, weighted @ y)


def match(
    x: Floats, y: Floats, x_gaps: Floats, rng: np.random.Generator, kinds: tuple[Ints, Ints]
) -> Ints:
    """Predictive mean matching: return, for each row of `x_gaps`, a donor among those of `x`.

    `x` and `y` are the observed rows. `kinds` has a class for each of them, and one for each gap. A
    donor is of its gap's class, if that has enough rows.
    """
    fitted = x @ slopes(x, y)
    wanted = x_gaps @ slopes(x, y, rng.exponential(size=y.size))
    donors = np.empty(wanted.size, np.int64)
    for kind in np.unique(kinds[1]):
        pool = np.flatnonzero(kinds[0] == kind)
        if pool.size < LEAST_POOL:
            pool = np.arange(y.size)
        gaps = kinds[1] == kind
        donors[gaps] = pool[_near(fitted[pool], wanted[gaps], rng)]
    return donors


def _near(fitted: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each wanted value, draw the position of one of the fitted values next to it."""
    # Rows with equal predictions form a tie, from which any row may be the donor.
    shuffled = rng.permutation(fitted.size)
    order = shuffled[np.argsort(fitted[shuffled], kind="stable")]
    ordered = fitted[order]
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2.0, wanted)]
    first = np.searchsorted(ordered, nearest)
    last = np.searchsorted(ordered, nearest, "right")
    width = np.minimum(np.maximum(last - first, N_DONORS), fitted.size)
    lowest = ((first + last - width) // 2).clip(0, fitted.size - width)
    return order[lowest + rng.integers(width)]


def level_probabilities(x: Floats, codes: Ints, weights: Floats, x_new: Floats) -> Floats:
    """Return `x_new`'s rows × levels, from a logistic regression whose first column is constant.

    With p = softmax(x B), it minimises −Σ w log p(own level) + λ Σ slope² / 2. λ is the number of
    columns divided by the rarest level's rows, up to 1. Under a weaker prior the slopes would fit
    those few rows, and inflate the level's rate in others. L-BFGS finds the minimum, since a
    hundred levels make too large a Hessian for Newton's method.
    """
    from scipy.optimize import minimize

    counts = np.eye(codes.max() + 1)[codes] * weights[:, None]
    is_slope = np.arange(x.shape[1])[:, None] > 0
    ridge = is_slope * min(x.shape[1] / np.bincount(codes).min(), 1.0)
    start = np.zeros((x.shape[1], counts.shape[1]))
    start[0] = np.log(counts.sum(axis=0))

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        beta = flat.reshape(start.shape)
        logs = log_softmax(x @ beta, axis=1)
        loss = np.sum(ridge * beta**2) / 2.0 - np.sum(counts * logs)
        gradient = ridge * beta - x.T @ (counts - weights[:, None] * np.exp(logs))
        return float(loss), gradient.ravel()

    options = {"gtol": LEVEL_TOLERANCE}
    found = minimize(loss_and_gradient, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(softmax(x_new @ found.x.reshape(start.shape), axis=1))


def draw_level(x: Floats, y: Floats, x_gaps: Floats, rng: np.random.Generator) -> Ints:
    """Draw each gap's level from its predicted probabilities, and give a row of `x` that has it."""
    _, examples, codes = np.unique(y, return_index=True, return_inverse=True)
    probabilities = level_probabilities(x, codes, rng.exponential(size=y.size), x_gaps)
    thresholds = probabilities.cumsum(axis=1)[:, :-1]
    return examples[(rng.random((len(x_gaps), 1)) > thresholds).sum(axis=1)]


def means_by(codes: Ints, values: Floats, n_codes: int) -> Floats:
    """Return codes × columns: the mean of the rows with each code, or 0 if there are none."""
    sums = np.column_stack([np.bincount(codes, column, n_codes) for column in values.T])
    return sums / np.bincount(codes, minlength=n_codes).clip(1)[:, None]


def cluster_effects(
    x: Floats, targets: Floats, seen: Bools, clusters: Ints, rng: np.random.Generator
) -> Floats:
    """Draw what each row's cluster adds to each column of `targets`, which only `seen` rows have.

    The model is target = x β + u + e, with var(e) = σ² and u ~ N(x̄ γ, τ²) for the cluster's means
    x̄. Given a cluster's m residuals target − x β, whose mean is r, u is normal with

        mean = x̄ γ + s (r − x̄ γ),    variance = (1 − s) τ²,    s = m τ² / (m τ² + σ²).

    The first column of `x` is constant, and the most useful ones come next. If the rows are too
    few to tell u from e, no column is returned.
    """
    n_clusters = int(clusters.max()) + 1
    own = clusters[seen]
    sizes = np.bincount(own, minlength=n_clusters)
    is_seen = sizes > 0
    df_within = own.size - int(is_seen.sum())
    if df_within < ROWS_PER_SLOPE or is_seen.sum() < 2:
        return np.empty((len(x), 0))

    x_seen = x[seen, : 1 + df_within // ROWS_PER_SLOPE]
    x_means = means_by(own, x_seen, n_clusters)
    target_means = means_by(own, targets[seen], n_clusters)
    x_within = x_seen - x_means[own]
    within = targets[seen] - target_means[own]
    beta = slopes(x_within, within)
    sigma2 = ((within - x_within @ beta) ** 2).sum(axis=0) / (df_within - x_seen.shape[1] + 1)

    residuals = target_means - x_means @ beta
    between = means_by(clusters, x[:, : max(1, is_seen.sum() // ROWS_PER_SLOPE)], n_clusters)
    expected = between @ slopes(between[is_seen], residuals[is_seen])
    surprises = residuals - expected
    spread = (surprises[is_seen] ** 2).sum(axis=0) / (is_seen.sum() - between.shape[1])
    tau2 = (spread - sigma2 * np.mean(1.0 / sizes[is_seen])).clip(0.0)

    signal = sizes[:, None] * tau2
    share = np.divide(signal, signal + sigma2, out=np.zeros_like(signal), where=signal > 0.0)
    noise = np.sqrt((1.0 - share) * tau2) * rng.standard_normal(share.shape)
    return (expected + share * surprises + noise)[clusters]
