"""The design as the solvers see it: standardised, and with its columns in a canonical order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._paths.matrix import DenseMatrix, Matrix
from wmfstats._tolerances import JITTER, PERFECT, TINY

CELLS_PER_BLOCK = 2**17
Whiteners = tuple[tuple[Ints, Floats], ...]


@dataclass(frozen=True, eq=False)
class StandardizedData:
    """Arrays only.

    A *candidate* is what enters and leaves a model: one column, or all the columns of a term. A
    *solver column* indexes `column_order`, which lists the kept columns and then each candidate's.
    Candidates are ranked by their marginal association with the response, so that no tie is ever
    broken by the order of the caller's columns.
    """

    family: Family
    matrix: Matrix
    whiteners: Whiteners  # per term of several columns: back to its coding
    y: Floats  # Gaussian: less the offset and the kept columns' fit, and standardised
    y_centre: float
    y_scale: float
    offset: Floats
    weights: Floats  # sum to one
    n_trials: float  # what the likelihood counts: rows, or binomial trials
    groups: Ints | None
    has_intercept: bool
    column_order: Ints
    starts: Ints  # candidate u has the solver columns from starts[u] up to starts[u + 1]
    n_offered: int  # candidates before any screening
    is_weighted: bool = False  # then only ratios are known, so a dispersion may be below 1
    kept_fit: Floats | float = 0.0  # the kept columns' coefficients that were taken out of y

    @property
    def n_rows(self) -> int:
        return self.y.size

    @property
    def n_kept(self) -> int:
        return int(self.starts[0])

    @property
    def n_candidates(self) -> int:
        return self.starts.size - 1

    @property
    def screened_once(self) -> bool:
        return self.n_candidates < self.n_offered

    @property
    def has_multicolumn_terms(self) -> bool:
        return self.column_order.size > self.n_kept + self.n_candidates

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def candidate_of_column(self) -> Ints:
        """Each solver column's candidate, or −1 for a kept column."""
        return np.concatenate(
            [np.full(self.n_kept, -1), np.arange(self.n_candidates).repeat(self.widths)]
        )

    @cached_property
    def may_be_overdispersed(self) -> bool:
        """Whether the data can show more variance than the family allows, as 0/1 rows cannot."""
        return self.family.has_counts or self.n_trials > self.n_rows

    def solver_columns_of(self, candidates: Ints) -> Ints:
        """Return the solver columns of the kept columns and of these sorted candidates."""
        kept = np.arange(self.n_kept)
        if not self.has_multicolumn_terms:
            return np.concatenate([kept, candidates + self.n_kept])
        return np.concatenate([kept, np.flatnonzero(np.isin(self.candidate_of_column, candidates))])

    def design_columns_of(self, candidates: Ints) -> Ints:
        """Return these candidates' design columns, in formula order."""
        return np.sort(self.column_order[self.solver_columns_of(candidates)[self.n_kept :]])

    def standardized(
        self, solver_columns: Ints | slice, rows: Ints | slice = slice(None)
    ) -> Floats:
        """Return a new array of these columns × these rows."""
        return self.matrix.block(self.column_order[solver_columns], rows)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the standardised columns a few at a time, with their solver columns."""
        for block in _slices(self.column_order.size, self.n_rows):
            yield block, self.standardized(block)

    def linear_predictors(self, solver_columns: Ints, coefs: Floats, rows: Ints) -> Floats:
        """Return models × rows for `coefs` of shape models × solver columns."""
        used = np.flatnonzero(coefs.any(axis=0))
        return coefs[:, used] @ self.standardized(solver_columns[used], rows) + self.offset[rows]

    def with_candidates(self, candidates: Ints) -> StandardizedData:
        """Return the same data with only these candidates, in this order."""
        widths = self.widths[candidates]
        starts = self.n_kept + np.concatenate([[0], np.cumsum(widths)])
        within = np.arange(self.n_kept, starts[-1]) - starts[:-1].repeat(widths)
        solver_columns = np.concatenate(
            [np.arange(self.n_kept), self.starts[candidates].repeat(widths) + within]
        )
        return replace(self, column_order=self.column_order[solver_columns], starts=starts)

    def to_data_scale(self, solver_columns: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Return design columns in formula order, and each model's coefficients for them."""
        order = np.argsort(self.column_order[solver_columns])
        columns = self.column_order[solver_columns][order]
        raw = coefs * self.y_scale
        raw[:, : self.n_kept] += self.kept_fit
        raw = raw[:, order] / self.matrix.scale[columns]
        if self.has_intercept:
            raw[:, 0] += self.y_centre - raw @ self.matrix.centre[columns]
        for members, whitener in self.whiteners:
            if members[0] in columns:
                at = np.searchsorted(columns, members)
                raw[:, at] = raw[:, at] @ whitener
        return columns, raw


def _slices(n_columns: int, n_rows: int) -> Iterator[slice]:
    width = max(1, CELLS_PER_BLOCK // n_rows)
    return (slice(start, start + width) for start in range(0, n_columns, width))


def centre_and_scale(xt: Floats, weights: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """Without an intercept nothing is centred, because that would change the model."""
    centre, scale = np.zeros(len(xt)), np.ones(len(xt))
    for block in _slices(*xt.shape):
        if has_intercept:
            centre[block] = xt[block] @ weights
        deviations = xt[block] - centre[block, None]
        scale[block] = np.sqrt(np.square(deviations, out=deviations) @ weights)
    return centre, np.where(scale > 0.0, scale, 1.0)


def _whiten(
    design: Design, members_of_terms: Sequence[Ints], weights: Floats
) -> tuple[Floats, Whiteners]:
    """Make each term's columns orthonormal, so that its coding cannot affect the selection."""
    xt, whiteners = design.x.T.copy(), []
    for members in members_of_terms:
        centre, scale = centre_and_scale(xt[members], weights, design.has_intercept)
        z = (xt[members] - centre[:, None]) / scale[:, None]
        values, vectors = np.linalg.eigh((z * weights) @ z.T)
        stretch = np.where(values > JITTER, np.maximum(values, JITTER) ** -0.5, 0.0)
        whitener = (vectors * stretch) @ vectors.T / scale
        xt[members] = whitener @ xt[members]
        whiteners.append((members, whitener))
    return xt, tuple(whiteners)


def _rank_candidates(data: StandardizedData, names: list[str]) -> Ints:
    """Order the candidates by mean squared correlation with the response, and then by name."""
    deviations = data.y - data.has_intercept * (data.weights @ data.y)
    weighted = data.weights * deviations
    squares = np.concatenate([(z @ weighted) ** 2 for _, z in data.blocks()] or [np.zeros(0)])
    strength = np.add.reduceat(squares, data.starts[:-1]) / data.widths
    variance = max(float(weighted @ deviations), TINY)
    return np.lexsort((np.array(names), -np.round(strength / variance, 12)))


def _without_kept_fit(data: StandardizedData) -> StandardizedData:
    """Take out what the kept columns explain, or the rest could drown in its rounding error."""
    z, roots = data.standardized(slice(data.n_kept)), np.sqrt(data.weights)
    coefs = np.linalg.lstsq((z * roots).T, data.y * roots, rcond=None)[0]
    rest = data.y - coefs @ z
    spread = max(float(np.sqrt(data.weights @ rest**2)), PERFECT)
    return replace(
        data, y=rest / spread, y_scale=data.y_scale * spread, kept_fit=coefs * data.y_scale
    )


def standardize(design: Design, family: Family, whole_terms: bool) -> StandardizedData:
    """Scale the design for the solvers. With `whole_terms`, each term is one candidate."""
    n_rows = design.y.size
    weights = np.ones(n_rows) if design.weights is None else design.weights / design.weights.max()
    if design.trials is not None:
        weights = weights * design.trials
    weights = weights / weights.sum()

    kept, candidates = np.flatnonzero(design.kept), np.flatnonzero(~design.kept)
    labels = design.term_of_column[candidates] if whole_terms else candidates
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    names = [(design.terms if whole_terms else design.columns)[i] for i in labels[firsts]]
    xt = design.x.T
    whiteners: Whiteners = ()
    if firsts.size < candidates.size:
        several = [members for members in np.split(candidates, firsts[1:]) if members.size > 1]
        xt, whiteners = _whiten(design, several, weights)
    centre, scale = centre_and_scale(xt, weights, design.has_intercept)
    if design.has_intercept:
        centre[0], scale[0] = 0.0, 1.0

    y, y_centre, y_scale = design.y, 0.0, 1.0
    offset = np.zeros(n_rows) if design.offset is None else design.offset
    if family.is_least_squares:
        (y_centre,), (y_scale,) = centre_and_scale(
            (y - offset)[None], weights, design.has_intercept
        )
        y, offset = (y - offset - y_centre) / y_scale, np.zeros(n_rows)

    data = StandardizedData(
        family=family,
        matrix=DenseMatrix(np.require(xt, np.float64, ["C", "W"]), centre, scale),
        whiteners=whiteners,
        y=np.require(y, np.float64, ["C", "W"]),
        y_centre=float(y_centre),
        y_scale=float(y_scale),
        offset=offset,
        weights=weights,
        n_trials=float(n_rows if design.trials is None else design.trials.sum()),
        groups=design.groups,
        has_intercept=design.has_intercept,
        column_order=np.concatenate([kept, candidates]),
        starts=kept.size + np.append(firsts, candidates.size),
        n_offered=firsts.size,
        is_weighted=design.weights is not None,
    )
    if family.is_least_squares and kept.size > design.has_intercept:
        data = _without_kept_fit(data)
    return data.with_candidates(_rank_candidates(data, names)) if names else data
