"""Recode columns so that a selection cannot depend on how a term is coded, or on an origin."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Floats, dense
from wmfstats._paths.columns import Columns
from wmfstats._paths.matrix import centre_and_scale
from wmfstats._tolerances import JITTER, RANK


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


def _centring(means: Floats, columns: Columns, constant: Floats) -> sparse.csr_array:
    """Return the combinations that take each candidate's mean out of it."""
    shifts = means.copy()
    shifts[columns.kept_design_columns] = 0.0
    outer = sparse.csr_array(shifts[:, None]) @ sparse.csr_array(constant[None])
    return sparse.csr_array(sparse.identity(means.size)) - outer


def recode(
    xt: Any, weights: Floats, columns: Columns, constant: Floats | None
) -> tuple[Any, sparse.csr_array]:
    """Take each interaction's parents out of it, and then make each wide candidate orthonormal.

    If the combination `constant` of kept columns is 1 in every row, also centre the candidates.
    Return the new columns, and the matrix that gives them from the old.
    """
    has_intercept = columns.has_intercept or constant is not None
    residuals = sparse.lil_array(sparse.identity(xt.shape[0]))
    for child, needed in columns.parent_columns.items():
        members = [*needed, child]
        residuals[[child], members] = _less_parents(dense(xt[members]), weights, has_intercept)
    residuals = residuals.tocsr()
    whitening = sparse.lil_array(sparse.identity(xt.shape[0]))
    for candidate in np.flatnonzero(columns.widths > 1):
        term = columns.order[columns.starts[candidate] : columns.starts[candidate + 1]]
        values = dense(residuals[term] @ xt)
        whitening[np.ix_(term, term)] = _whitener(values, weights, has_intercept)
    recoding = whitening.tocsr() @ residuals
    if constant is not None:
        recoding = _centring(recoding @ (xt @ weights), columns, constant) @ recoding
    return recoding @ xt, recoding
