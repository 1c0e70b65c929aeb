"""The fused lasso's exact path, as a lasso on the sums of every interval of columns.

The penalty is Σ |β[j+1] − β[j]| + SPARSITY Σ |β[j]|. Any β is a stack of level intervals, and its
penalty is the least total of their heights times their own penalties. So LARS finds it.
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._kernels.knots import Knots, PathLimits
from wmfstats._kernels.lars import INTERVALS, lars_paths
from wmfstats._paths.ridge import partial_out
from wmfstats._paths.runs import RunData, summed
from wmfstats._tolerances import EXACT, NEGLIGIBLE

SPARSITY = 0.3
MOST_RUNS = 15  # unless max_size says otherwise


def check_fused_memory(n_columns: int, max_size: int) -> None:
    check_memory(
        16.0 * (2 * max_size + 8) * n_columns**2 / 2,
        f"The fused lasso on {n_columns:,} columns",
        "Average neighbouring columns, lower max_size",
    )


def _coefficients(gram: Floats, n_kept: int, max_size: int) -> tuple[Floats, Floats, int]:
    """Return one sample's coefficients and λ, at the last point with each number of intervals."""
    rest, kept_slopes = partial_out(gram, n_kept)
    n_columns = len(rest) - 1
    n_slots = 2 * max_size + 3
    starts, stops = np.triu_indices(n_columns + 1, 1)
    factors = 1.0 * (starts > 0) + (stops < n_columns) + SPARSITY * (stops - starts)
    sums = summed(summed(rest[:-1, :-1], 0), 1)
    products = summed(rest[-1, :-1], 0)
    out = Knots(
        np.zeros((1, n_slots, factors.size)), np.full((1, n_slots), np.nan), np.zeros(1, np.int64)
    )
    limits = PathLimits(max_size=n_slots - 1, precision=EXACT)
    xy = products[stops] - products[starts]
    lars_paths(sums[None], INTERVALS, xy[None], factors[None], 0.0 * factors[None], limits, out)

    order = np.argsort(-out.lambdas[0])[: np.isfinite(out.lambdas[0]).sum()]
    slopes = np.zeros((max(order.size, 1), n_columns))
    for row, heights in zip(slopes, out.coefs[0, order], strict=False):
        for interval in np.flatnonzero(heights):
            row[starts[interval] : stops[interval]] += heights[interval]
    kept = kept_slopes[:, -1] - slopes @ kept_slopes[:, :-1].T
    return (
        np.hstack([kept, slopes]),
        out.lambdas[0, order] if order.size else np.zeros(1),
        int(out.status[0]),
    )


def _runs_of(data: RunData, coefs: Floats) -> Ints:
    """Return the codes of the stretches over which the slopes are level and not zero."""
    slopes = coefs[data.n_kept :]
    starts = np.flatnonzero(np.abs(np.diff(slopes, prepend=np.inf)) > NEGLIGIBLE)
    stops = np.append(starts[1:], slopes.size)[: starts.size]
    return data.code(starts, stops)[np.abs(slopes[starts]) > NEGLIGIBLE]


def fused_points(
    data: RunData, gram: Floats, max_size: int
) -> tuple[list[Ints], Floats, Floats, int]:
    """Return the models of at most `max_size` runs, their coefficients and λ, and the status."""
    coefs, lambdas, status = _coefficients(gram, data.n_kept, max_size)
    models = [_runs_of(data, row) for row in coefs]
    small = [k for k, model in enumerate(models) if model.size <= max_size]
    return [models[k] for k in small], coefs[small], lambdas[small], status
