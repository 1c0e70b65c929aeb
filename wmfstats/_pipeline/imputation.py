"""Multiple imputation by chained equations (van Buuren, 2018), on scikit-learn's regressions.

Numbers are matched to donors by their predicted means, so each is a value that was observed.
Factors are drawn from a logistic regression. Each regression is fitted under random weights (the
Bayesian bootstrap), which carries the doubt about its coefficients into the draws.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wmfstats._common import Floats, check_memory
from wmfstats._design import Design
from wmfstats._design.incomplete import encoded
from wmfstats._design.record import Incomplete
from wmfstats._options import Options
from wmfstats._resampling.folds import selection_rows
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream
from wmfstats.errors import DataError

N_IMPUTATIONS = 20
N_CYCLES = 5
N_DONORS = 5
MOST_PREDICTORS = 25  # columns in one regression beside the response's: the most correlated


def _standardized(values: Floats) -> Floats:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0.0, spread, 1.0)


def _features(values: Floats, levels: list[Any] | None) -> Floats:
    """Return a variable as standardised columns, with an indicator for each level."""
    return _standardized(
        values[:, None] if levels is None else 1.0 * (values[:, None] == np.arange(len(levels)))
    )


def _match(x: Floats, y: Floats, x_gaps: Floats, rng: np.random.Generator) -> Floats:
    """Give each gap the value of a row whose predicted value is near its own."""
    from sklearn.linear_model import ridge_regression

    def slopes(weights: Floats) -> Floats:
        return ridge_regression(x, y, 1e-3, sample_weight=weights, solver="cholesky")

    fitted = x @ slopes(np.ones(y.size))
    wanted = x_gaps @ slopes(rng.exponential(size=y.size))
    # Rows with equal predictions are one run, from which any row may be the donor.
    order = np.argsort(fitted, kind="stable")
    ordered = fitted[order]
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2.0, wanted)]
    first = np.searchsorted(ordered, nearest)
    last = np.searchsorted(ordered, nearest, "right")
    width = np.minimum(np.maximum(last - first, N_DONORS), y.size)
    lowest = ((first + last - width) // 2).clip(0, y.size - width)
    return y[order[lowest + rng.integers(width)]]


def _draw_level(x: Floats, y: Floats, x_gaps: Floats, rng: np.random.Generator) -> Floats:
    """Draw each gap's level from its predicted probabilities."""
    from sklearn.linear_model import LogisticRegression

    if np.ptp(y) == 0.0:
        return np.full(len(x_gaps), y[0])
    model = LogisticRegression(C=10.0, tol=1e-3, max_iter=1000)
    model.fit(x, y.astype(np.int64), sample_weight=rng.exponential(size=y.size))
    thresholds = model.predict_proba(x_gaps).cumsum(axis=1)[:, :-1]
    return model.classes_[(rng.random((len(x_gaps), 1)) > thresholds).sum(axis=1)]


def _completed(incomplete: Incomplete, known: Floats, seed: int, numbers: range) -> Floats:
    """Run one chain. `known` are columns that enter every regression."""
    rng = np.random.default_rng([seed, Stream.IMPUTATION, numbers.start])
    values = incomplete.values.copy()
    gaps = np.isnan(values)
    # By name, so that the order of the columns plays no part.
    order = sorted(np.flatnonzero(gaps.any(axis=0)), key=lambda j: incomplete.names[j])
    for j in order:
        observed = values[~gaps[:, j], j]
        if observed.size == 0:
            raise DataError(
                f"{incomplete.names[j]} has no value in one part of the rows, so it cannot be "
                "imputed there. Leave it out."
            )
        values[gaps[:, j], j] = rng.choice(observed, gaps[:, j].sum())
    parts = [_features(*pair) for pair in zip(values.T, incomplete.levels, strict=True)]
    features = np.hstack(parts)
    owners = np.arange(len(parts)).repeat([p.shape[1] for p in parts])
    for j in order * N_CYCLES:
        seen = ~gaps[:, j]
        own = owners == j
        strength = np.abs((features[:, own].T * seen) @ features).max(axis=0)
        room = int(np.clip(seen.sum() // 5, 1, MOST_PREDICTORS))
        best = [k for k in np.argsort(-strength, kind="stable") if not own[k]][:room]
        x = np.column_stack([known, features[:, best]])
        draw = _match if incomplete.levels[j] is None else _draw_level
        values[~seen, j] = draw(x[seen], values[seen, j], x[~seen], rng)
        features[:, own] = _features(values[:, j], incomplete.levels[j])
    return values


def _completions(design: Design, options: Options, with_response: bool) -> list[Floats]:
    """Return the variables with their gaps filled, once for each imputation."""
    assert design.incomplete is not None
    n_rows = design.y.size
    known = [] if design.offset is None else [design.offset]
    if with_response:
        known += design.family(options.family).predictors_for_imputing(design.y)
    columns = np.column_stack([np.ones(n_rows), *(_standardized(1.0 * values) for values in known)])
    task = partial(_completed, design.incomplete, columns, options.random_state)
    return map_batches(task, N_IMPUTATIONS, 1, options, "imputations")


def impute(design: Design, options: Options, with_response: bool = True) -> Design:
    """Return the design with its gaps imputed afresh, several times over.

    Under split inference each half is imputed alone, so that neither sees the other's responses.
    """
    assert design.incomplete is not None
    n_cells = N_IMPUTATIONS * math.prod(design.x.shape)
    check_memory(24.0 * n_cells, "The imputations", "Use fewer columns")
    selecting = selection_rows(design, options)
    completed = np.empty((N_IMPUTATIONS, *design.incomplete.values.shape))
    for rows in [np.ones(design.y.size, bool)] if selecting is None else [selecting, ~selecting]:
        completed[:, rows] = _completions(design.subset(rows), options, with_response)
    first, *others = (encoded(design, values) for values in completed)
    return replace(design, x=first, other_imputations=tuple(others))
