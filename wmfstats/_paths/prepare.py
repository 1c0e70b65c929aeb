"""From a design to standardised data."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families.base import Family
from wmfstats._paths.by_class import by_class
from wmfstats._paths.matrix import DenseMatrix, Matrix, centre_and_scale
from wmfstats._paths.recoding import Parents, recode
from wmfstats._paths.runs import as_runs
from wmfstats._paths.sparse_matrix import SparseMatrix, sparse_centre_and_scale
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import PERFECT, TINY


def _rank_candidates(data: StandardizedData, names: list[str]) -> Ints:
    """Order the candidates by mean squared correlation with the response, and then by name."""
    deviations = data.y - data.has_intercept * (data.weights @ data.y)
    if not data.family.is_separable:  # the response alone says little, so take its residuals
        deviations = data.score_and_information(data.offset)[0] / data.weights
    weighted = data.weights * deviations
    strength = (
        data.by_candidate(data.products(weighted[None], weighted[None][:0])[0][0] ** 2)
        / data.widths
    )
    variance = max(float(weighted @ deviations), TINY)
    return np.lexsort((np.array(names), -np.round(strength / variance, 12)))


def _without_kept_fit(data: StandardizedData) -> StandardizedData:
    """Take out what the kept columns explain, or the rest could drown in its rounding error."""
    z = data.standardized(slice(data.n_kept))
    roots = np.sqrt(data.weights)
    coefs = np.linalg.lstsq((z * roots).T, data.y * roots, rcond=None)[0]
    rest = data.y - coefs @ z
    spread = max(float(np.sqrt(data.weights @ rest**2)), PERFECT)
    return replace(
        data, y=rest / spread, y_scale=data.y_scale * spread, kept_fit=coefs * data.y_scale
    )


def _parent_columns(design: Design, is_offered: Bools) -> Parents:
    """Number the interactions' columns that are on offer, and their parents."""
    number = {name: j for j, name in enumerate(design.columns)}
    parents: Parents = {}
    for child, names in design.parents.items():
        parents[number.get(child, -1)] = [number[name] for name in names if name in number]
    return {
        child: [j for j in needed if is_offered[j]]
        for child, needed in parents.items()
        if child >= 0 and is_offered[child]
    }


def _matrix(xt: Any, weights: Floats, has_intercept: bool) -> Matrix:
    """Wrap the columns, dense or sparse, with their centres and scales."""
    is_sparse = sparse.issparse(xt)
    xt = sparse.csr_array(xt) if is_sparse else np.require(xt, np.float64, ["C", "W"])
    measure = sparse_centre_and_scale if is_sparse else centre_and_scale
    centre, scale = measure(xt, weights, has_intercept)
    if has_intercept:
        centre[0] = 0.0
        scale[0] = 1.0
    return SparseMatrix(xt, centre, scale) if is_sparse else DenseMatrix(xt, centre, scale)


def _row_shares(design: Design) -> Floats:
    """Return the rows' weights times their trials, summing to one."""
    weights = np.ones(design.y.size)
    if design.weights is not None:
        weights = design.weights / design.weights.max()
    if design.trials is not None:
        weights = weights * design.trials
    return weights / weights.sum()


def _scaled_response(
    design: Design, family: Family, weights: Floats
) -> tuple[Floats, Floats, float, float]:
    """Return the solvers' response and offset, and the centre and scale that were taken out."""
    y = design.y
    offset = np.zeros(y.size) if design.offset is None else design.offset
    if family.is_least_squares:
        (centre,), (scale,) = centre_and_scale((y - offset)[None], weights, design.has_intercept)
        return (y - offset - centre) / scale, np.zeros(y.size), float(centre), float(scale)
    unit = family.response_unit(y)
    return y / unit, offset - math.log(unit), 0.0, 1.0


def standardize(
    design: Design,
    family: Family,
    whole_terms: bool,
    spares: bool = False,
    hierarchy: bool = False,
    fused: bool = False,
) -> StandardizedData:
    """Scale the design for the solvers. With `whole_terms`, each term is one candidate."""
    weights = _row_shares(design)
    is_offered = ~design.is_aliased | spares
    parents = _parent_columns(design, is_offered) if hierarchy else {}
    is_kept = design.kept.copy()
    is_kept[[j for child in parents if design.kept[child] for j in parents[child]]] = True
    kept = np.flatnonzero(is_kept & ~design.is_aliased)
    candidates = np.flatnonzero(~is_kept & is_offered)
    labels = design.term_of_column[candidates] if whole_terms else candidates
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    names = [(design.terms if whole_terms else design.columns)[i] for i in labels[firsts]]
    xt = design.x.T
    recoding = None
    if parents or firsts.size < candidates.size:
        several = [members for members in np.split(candidates, firsts[1:]) if members.size > 1]
        xt, recoding = recode(xt, weights, design.has_intercept, parents, several)

    y, offset, y_centre, y_scale = _scaled_response(design, family, weights)
    data = StandardizedData(
        family=family,
        matrix=_matrix(xt, weights, design.has_intercept),
        recoding=recoding,
        y=np.require(y, np.float64, ["C", "W"]),
        y_centre=y_centre,
        y_scale=y_scale,
        offset=offset,
        weights=weights,
        n_trials=float(y.size if design.trials is None else design.trials.sum()),
        groups=design.groups,
        has_intercept=design.has_intercept,
        column_order=np.concatenate([kept, candidates]),
        starts=kept.size + np.append(firsts, candidates.size),
        n_offered=firsts.size,
        is_weighted=design.weights is not None,
        parent_columns=parents,
        lines={
            j: design.lines[name] for j, name in enumerate(design.columns) if name in design.lines
        },
        sample_size=family.sample_size(design.y, design.trials),
        aliased_columns=tuple(np.flatnonzero(design.is_aliased & spares).tolist()),
    )
    if family.is_least_squares and kept.size > design.has_intercept:
        data = _without_kept_fit(data)
    if fused:
        return as_runs(replace(data, aliased_columns=()))
    if family.n_predictors > 1:
        data = by_class(data)
    return data.with_candidates(_rank_candidates(data, names)) if names else data
