"""The refit of a model of runs, in which a run's columns share one coefficient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._paths.runs import RunData
from wmfstats._refit.estimates import Estimates, estimate


def column_ties(data: RunData, runs: Ints) -> Floats:
    """Return the model's design columns × its free coefficients: 1 where a column has that one."""
    used = data.solver_columns_of(runs)
    return data.ties(runs)[used[np.argsort(data.column_order[used])]]


def summed_design(design: Design, columns: Ints, ties: Floats) -> Design:
    """Return a design with one column for each coefficient: the sum of those that share it."""
    names = [[design.columns[j] for j in columns[own > 0]] for own in ties.T]
    labels = tuple(own[0] if len(own) == 1 else f"{own[0]}..{own[-1]}" for own in names)
    return replace(design, x=np.asfortranarray(design.take(columns) @ ties), columns=labels)


def estimate_tied(design: Design, family: Family, columns: Ints, ties: Floats) -> Estimates:
    free = estimate(summed_design(design, columns, ties), family, np.arange(ties.shape[1]))
    return replace(
        free,
        columns=columns,
        params=ties @ free.params,
        unscaled_cov=ties @ free.unscaled_cov @ ties.T,
        cov=ties @ free.cov @ ties.T,
        n_free=ties.shape[1],
    )


def untied(design: Design, estimates: Estimates, ties: Floats) -> tuple[Design, Estimates]:
    """Return the design of sums and its estimates, for statsmodels."""
    first = ties.argmax(axis=0) if ties.size else estimates.columns
    pairs = np.ix_(first, first)
    parts = {"unscaled_cov": estimates.unscaled_cov[pairs], "cov": estimates.cov[pairs]}
    free = replace(
        estimates, columns=np.arange(first.size), params=estimates.params[first], **parts
    )
    return summed_design(design, estimates.columns, ties), free
