"""Recode columns so that a selection cannot depend on how a term is coded, or on an origin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Floats, Ints, dense
from wmfstats._paths.matrix import centre_and_scale
from wmfstats._tolerances import JITTER, RANK

Parents = dict[int, list[int]]  # by design column: the columns that it needs beside it


def _standardized(xt: Floats, weights: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """Return the columns centred, scaled and times the weights' roots; and their scales."""
    centre, scale = centre_and_scale(xt, weights, has_intercept)
    return (xt - centre[:, None]) / scale[:, None] * np.sqrt(weights), scale


def _less_parents(xt: Floats, weights: Floats, has_intercept: bool) -> Floats:
    """Return the combination that is the last column less its regression on the others."""
    z, scale = _standardized(xt, weights, has_intercept)
    slopes = np.linalg.lstsq(z[:-1].T, z[-1], rcond=RANK)[0]
    return np.append(-slopes * scale[-1] / scale[:-1], 1.0)


def _whitener(xt: Floats, weights: Floats, has_intercept: bool) -> Floats:
    """Return the symmetric combinations that make the columns orthonormal."""
    z, scale = _standardized(xt, weights, has_intercept)
    values, vectors = np.linalg.eigh(z @ z.T)
    stretch = np.where(values > JITTER, np.maximum(values, JITTER) ** -0.5, 0.0)
    return (vectors * stretch) @ vectors.T / scale


def recode(
    xt: Any, weights: Floats, has_intercept: bool, parents: Parents, terms: Sequence[Ints]
) -> tuple[Any, sparse.csr_array]:
    """Take each interaction's parents out of it, and then make each of `terms` orthonormal.

    Return the new columns, and the matrix that gives them from the old.
    """
    first, second = (sparse.lil_array(sparse.identity(xt.shape[0])) for _ in range(2))
    for child, needed in parents.items():
        members = [*needed, child]
        first[[child], members] = _less_parents(dense(xt[members]), weights, has_intercept)
    first = first.tocsr()
    for term in terms:
        second[np.ix_(term, term)] = _whitener(dense(first[term] @ xt), weights, has_intercept)
    recoding = second.tocsr() @ first
    return recoding @ xt, recoding
