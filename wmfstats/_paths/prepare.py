"""From a design to standardised data."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats
from wmfstats._design import Design
from wmfstats._design.whole_terms import in_whole_term, is_reference
from wmfstats._families.base import Family
from wmfstats._paths.columns import Columns, Parents
from wmfstats._paths.matrix import DenseMatrix, Matrix, centre_and_scale
from wmfstats._paths.recoding import recode
from wmfstats._paths.sparse_matrix import SparseMatrix, sparse_centre_and_scale
from wmfstats._paths.standardized import Scaling, StandardizedData
from wmfstats._tolerances import PERFECT, TINY

MANY_COLUMNS = 150
SPARSE_SHARE = 0.1


class Variant(NamedTuple):
    """Which candidates a rule chooses from. By default the paper's rules have none of these."""

    aliased: bool = False  # aliased columns and reference levels compete too
    hierarchy: bool = False  # an interaction needs the terms within it
    small_terms_whole: bool = False  # splines and small factors enter and leave whole
    centred: bool = False  # kept columns make up an intercept, so the candidates are centred


def _parent_columns(design: Design, is_offered: Bools) -> Parents:
    """Number the interactions' columns that are on offer, and their parents."""
    number = {name: j for j, name in enumerate(design.columns) if is_offered[j]}
    return {
        number[child]: [number[name] for name in parents if name in number]
        for child, parents in design.parents.items()
        if child in number
    }


def _without_references_of(design: Design, is_whole: Bools) -> Bools:
    """A whole term needs no column for its reference level, and nor do its interactions."""
    is_needless = is_whole & is_reference(design)
    needless = {design.columns[j] for j in np.flatnonzero(is_needless)}
    is_built_on_one = [not needless.isdisjoint(design.parents.get(c, ())) for c in design.columns]
    return ~(is_needless | (is_built_on_one & is_reference(design)))


def _columns(design: Design, whole_terms: bool, variant: Variant) -> Columns:
    """Part the design's columns into kept ones and candidates, still in formula order."""
    is_offered = ~design.is_aliased | variant.aliased
    is_whole = np.full(is_offered.size, whole_terms)
    if variant.small_terms_whole:
        is_whole = in_whole_term(design)
        is_offered &= _without_references_of(design, is_whole)
    parents = _parent_columns(design, is_offered) if variant.hierarchy else {}
    is_kept = design.kept.copy()
    for child, needed in parents.items():
        is_kept[needed] |= design.kept[child]
    kept = np.flatnonzero((is_kept & ~design.is_aliased) | design.is_confounder)
    free = np.flatnonzero(~is_kept & ~design.is_confounder & is_offered)
    opens_a_term = np.diff(design.term_of_column[free], prepend=-1) > 0
    firsts = np.flatnonzero(opens_a_term | ~is_whole[free])
    return Columns(
        order=np.concatenate([kept, free]),
        starts=kept.size + np.append(firsts, free.size),
        n_offered=firsts.size,
        has_intercept=design.has_intercept,
        parent_columns=parents,
        aliased_columns=tuple(np.flatnonzero(design.is_aliased & is_offered).tolist()),
        block_width=1 if variant.small_terms_whole else None,
    )


def _is_mostly_zeros(xt: Floats) -> bool:
    """Whether the dummies of large factors make products by the non-zeros alone the quicker."""
    return len(xt) > MANY_COLUMNS and int(np.count_nonzero(xt)) < SPARSE_SHARE * xt.size


def _matrix(xt: Any, weights: Floats, has_intercept: bool) -> Matrix:
    """Wrap the columns, dense or sparse, with their centres and scales."""
    is_sparse = sparse.issparse(xt) or _is_mostly_zeros(xt)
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
) -> tuple[Floats, Floats, Scaling]:
    """Return the solvers' response and offset, and what was taken out of them."""
    y = design.y
    offset = np.zeros(y.size) if design.offset is None else design.offset
    if family.is_least_squares:
        (centre,), (scale,) = centre_and_scale((y - offset)[None], weights, design.has_intercept)
        scaling = Scaling(y_centre=float(centre), y_scale=float(scale))
        return (y - offset - centre) / scale, np.zeros(y.size), scaling
    unit = family.response_unit(y)
    return y / unit, offset - math.log(unit), Scaling()


def _without_kept_fit(data: StandardizedData) -> StandardizedData:
    """Take out what the kept columns explain, or the rest could drown in its rounding error."""
    z = data.standardized(slice(data.columns.n_kept))
    roots = np.sqrt(data.weights)
    coefs = np.linalg.lstsq((z * roots).T, data.y * roots, rcond=None)[0]
    rest = data.y - coefs @ z
    spread = max(float(np.sqrt(data.weights @ rest**2)), PERFECT)
    y_scale = data.scaling.y_scale
    scaling = replace(data.scaling, y_scale=y_scale * spread, kept_fit=coefs * y_scale)
    return replace(data, y=rest / spread, scaling=scaling)


def standardize(
    design: Design,
    family: Family,
    whole_terms: bool,
    variant: Variant,
    constant: Floats | None = None,
) -> StandardizedData:
    """Scale the cases for the solvers. With `whole_terms`, each term is one candidate.

    `constant` is a combination of kept columns that stands for the intercept.
    """
    weights = _row_shares(design)
    columns = _columns(design, whole_terms, variant)
    y, offset, scaling = _scaled_response(design, family, weights)
    xt = design.x.T
    if columns.parent_columns or columns.has_multicolumn_terms or constant is not None:
        xt, recoding = recode(xt, weights, columns, constant)
        scaling = replace(scaling, recoding=recoding)
    data = StandardizedData(
        family=family,
        matrix=_matrix(xt, weights, design.has_intercept),
        columns=columns,
        scaling=scaling,
        y=np.require(y, np.float64, ["C", "W"]),
        offset=offset,
        weights=weights,
        groups=design.groups,
        n_trials=float(y.size if design.trials is None else design.trials.sum()),
        sample_size=family.sample_size(design.y, design.trials),
        is_weighted=design.weights is not None,
        has_sampling_weights=design.has_sampling_weights,
    )
    if design.has_sampling_weights:  # the weights of a part of the rows need not average 1
        mean_weight = design.prior_weights.sum() / data.n_trials
        data = replace(data, typical_weight=design.typical_weight / mean_weight)
    if family.is_least_squares and columns.n_kept > design.has_intercept:
        return _without_kept_fit(data)
    return data


def ranked(data: StandardizedData, names: list[str]) -> StandardizedData:
    """Order the candidates by mean squared correlation with the response, and then by name."""
    if not names:
        return data
    if not data.family.is_separable:  # the response alone says little, so take its residuals
        deviations: Floats = data.score_and_information(data.offset)[0] / data.weights
    elif data.columns.has_intercept:
        deviations = data.y - data.weights @ data.y
    else:
        deviations = data.y
    weighted = data.weights * deviations
    no_weights = np.zeros((0, weighted.size))
    (covariances,), _ = data.products(weighted[None], no_weights)
    variance = max(float(weighted @ deviations), TINY)
    strength = data.columns.by_candidate(covariances**2) / data.columns.widths / variance
    # Rounding makes equal strengths tie, so that the names decide and rounding error does not.
    ranking = np.lexsort((np.array(names), -np.round(strength, 12)))
    return data.with_columns(data.cases.columns.restricted_to(ranking))
