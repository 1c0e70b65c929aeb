"""The design as the solvers see it: standardised, and with its columns in a canonical order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._paths.families import Family

CELLS_PER_BLOCK = 2**17
Whiteners = tuple[tuple[Ints, Floats], ...]


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays only.

    A *unit* is what enters and leaves a model: one column, or all the columns of a term. A
    *position* indexes `layout`, which lists the kept columns and then each unit's columns. Units
    are ranked by their marginal association with the response, so that no tie is ever broken by
    the order of the caller's columns.
    """

    family: Family
    xt: Floats  # design columns × rows
    centre: Floats
    scale: Floats
    whiteners: Whiteners  # per term of several columns: back to its coding
    y: Floats  # Gaussian: less the offset and the kept columns' fit, and standardised
    y_centre: float
    y_scale: float
    offset: Floats
    weights: Floats  # sum to one
    n_trials: float  # what the likelihood counts: rows, or binomial trials
    groups: Ints | None
    has_intercept: bool
    layout: Ints
    starts: Ints  # unit u has the positions from starts[u] up to starts[u + 1]
    n_candidates: int  # units before any screening
    is_weighted: bool = False  # then only ratios are known, so a dispersion may be below 1
    kept_fit: Floats | float = 0.0  # the kept columns' coefficients that were taken out of y

    @property
    def n_rows(self) -> int:
        return self.y.size

    @property
    def n_kept(self) -> int:
        return int(self.starts[0])

    @property
    def n_units(self) -> int:
        return self.starts.size - 1

    @property
    def screened_once(self) -> bool:
        return self.n_units < self.n_candidates

    @property
    def is_grouped(self) -> bool:
        return self.layout.size > self.n_kept + self.n_units

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def unit_of_position(self) -> Ints:
        """Each position's unit, or −1 for a kept column."""
        return np.concatenate(
            [np.full(self.n_kept, -1), np.arange(self.n_units).repeat(self.widths)]
        )

    @cached_property
    def may_be_overdispersed(self) -> bool:
        """Whether the data can show more variance than the family allows, as 0/1 rows cannot."""
        return self.family.name == "poisson" or self.n_trials > self.n_rows

    def positions_of(self, units: Ints) -> Ints:
        """Return the positions of the kept columns and of these sorted units."""
        kept = np.arange(self.n_kept)
        if not self.is_grouped:
            return np.concatenate([kept, units + self.n_kept])
        return np.concatenate([kept, np.flatnonzero(np.isin(self.unit_of_position, units))])

    def columns_of(self, units: Ints) -> Ints:
        """Return these units' design columns, in formula order."""
        return np.sort(self.layout[self.positions_of(units)[self.n_kept :]])

    def standardized(self, positions: Ints | slice, rows: Ints | slice = slice(None)) -> Floats:
        columns = self.layout[positions]
        block = (
            self.xt[columns, rows] if isinstance(rows, slice) else self.xt[np.ix_(columns, rows)]
        )
        block -= self.centre[columns, None]
        block /= self.scale[columns, None]
        return block

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the standardised columns a few at a time, with their positions."""
        for block in _slices(self.layout.size, self.n_rows):
            yield block, self.standardized(block)

    def linear_predictors(self, positions: Ints, coefs: Floats, rows: Ints) -> Floats:
        """Return models × rows for `coefs` of shape models × positions."""
        used = np.flatnonzero(coefs.any(axis=0))
        return coefs[:, used] @ self.standardized(positions[used], rows) + self.offset[rows]

    def with_units(self, units: Ints) -> Problem:
        """Return the same problem with only these units, in this order."""
        widths = self.widths[units]
        starts = self.n_kept + np.concatenate([[0], np.cumsum(widths)])
        within = np.arange(self.n_kept, starts[-1]) - starts[:-1].repeat(widths)
        positions = np.concatenate(
            [np.arange(self.n_kept), self.starts[units].repeat(widths) + within]
        )
        return replace(self, layout=self.layout[positions], starts=starts)

    def to_data_scale(self, positions: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Return design columns in formula order, and `coefs` (models × positions) for them."""
        order = np.argsort(self.layout[positions])
        columns = self.layout[positions][order]
        raw = coefs * self.y_scale
        raw[:, : self.n_kept] += self.kept_fit
        raw = raw[:, order] / self.scale[columns]
        if self.has_intercept:
            raw[:, 0] += self.y_centre - raw @ self.centre[columns]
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
    design: Design, members_of_units: Sequence[Ints], weights: Floats
) -> tuple[Floats, Whiteners]:
    """Make each term's columns orthonormal, so that its coding cannot affect the selection."""
    xt, whiteners = design.x.T.copy(), []
    for members in members_of_units:
        centre, scale = centre_and_scale(xt[members], weights, design.has_intercept)
        z = (xt[members] - centre[:, None]) / scale[:, None]
        values, vectors = np.linalg.eigh((z * weights) @ z.T)
        stretch = np.where(values > 1e-12, np.maximum(values, 1e-12) ** -0.5, 0.0)
        whitener = (vectors * stretch) @ vectors.T / scale
        xt[members] = whitener @ xt[members]
        whiteners.append((members, whitener))
    return xt, tuple(whiteners)


def _rank_units(problem: Problem, names: list[str]) -> Ints:
    """Order the units by mean squared correlation with the response, and then by name."""
    deviations = problem.y - problem.has_intercept * (problem.weights @ problem.y)
    weighted = problem.weights * deviations
    squares = np.concatenate([(z @ weighted) ** 2 for _, z in problem.blocks()] or [np.zeros(0)])
    strength = np.add.reduceat(squares, problem.starts[:-1]) / problem.widths
    variance = max(float(weighted @ deviations), 1e-300)
    return np.lexsort((np.array(names), -np.round(strength / variance, 12)))


def _without_kept_fit(problem: Problem) -> Problem:
    """Take out what the kept columns explain, or the rest could drown in its rounding error."""
    z, roots = problem.standardized(slice(problem.n_kept)), np.sqrt(problem.weights)
    coefs = np.linalg.lstsq((z * roots).T, problem.y * roots, rcond=None)[0]
    rest = problem.y - coefs @ z
    spread = max(float(np.sqrt(problem.weights @ rest**2)), 1e-13)
    return replace(
        problem, y=rest / spread, y_scale=problem.y_scale * spread, kept_fit=coefs * problem.y_scale
    )


def build_problem(design: Design, family: Family, whole_terms: bool) -> Problem:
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
    if family.is_gaussian:
        (y_centre,), (y_scale,) = centre_and_scale(
            (y - offset)[None], weights, design.has_intercept
        )
        y, offset = (y - offset - y_centre) / y_scale, np.zeros(n_rows)

    problem = Problem(
        family=family,
        xt=np.require(xt, np.float64, ["C", "W"]),
        centre=centre,
        scale=scale,
        whiteners=whiteners,
        y=np.require(y, np.float64, ["C", "W"]),
        y_centre=float(y_centre),
        y_scale=float(y_scale),
        offset=offset,
        weights=weights,
        n_trials=float(n_rows if design.trials is None else design.trials.sum()),
        groups=design.groups,
        has_intercept=design.has_intercept,
        layout=np.concatenate([kept, candidates]),
        starts=kept.size + np.append(firsts, candidates.size),
        n_candidates=firsts.size,
        is_weighted=design.weights is not None,
    )
    if family.is_gaussian and kept.size > design.has_intercept:
        problem = _without_kept_fit(problem)
    return problem.with_units(_rank_units(problem, names)) if names else problem
