"""Find the columns that add nothing: constant, duplicated or aliased.

A column is aliased if regressing it on the columns of higher priority leaves 1 − R² below
`SINGULAR`. It is a duplicate if a single column does that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats, Ints, dense, listing
from wmfstats._design.data.table import BLOCK_CELLS
from wmfstats._tolerances import CONSTANT, SINGULAR
from wmfstats.errors import DataError

Competing = Literal["column", "term"] | None  # the unit of selection; None sets aliased ones aside
ZERO = "zero in every row"
_EXTREME = 1e100  # beyond it, sums of squares and their inverses can overflow


def simplicity(degrees: Ints, terms: Ints, is_reference: Bools) -> Ints:
    """Return a rank for each column, lowest for the simplest.

    All the arguments are by column. Columns are ranked by their term's degree and then its width,
    with reference levels last.
    """
    widths = np.bincount(terms, weights=~is_reference).astype(np.int64)[terms]
    above_every_degree = degrees.max(initial=0) + 1
    tiers = np.where(is_reference, degrees + above_every_degree, degrees)
    above_every_width = len(terms) + 1
    return tiers * above_every_width + widths


def sort_out(
    x: Any,
    names: Sequence[str],
    kept: Bools,
    ranks: Ints,
    has_intercept: bool,
    terms: Ints,
    compete: Competing,
) -> tuple[dict[int, str], dict[int, str]]:
    """Divide the redundant columns into those to set aside and aliased ones that stay candidates.

    `x` is rows × columns, and `kept`, `ranks` and `terms` are by column. An aliased column stays
    unless the kept columns alone explain it, or those and the rest of its term where terms are
    selected whole. Both results map a position to the reason.
    """

    def is_redundant_in_every_model(j: int) -> bool:
        candidate = terms == terms[j] if compete == "term" else np.arange(kept.size) == j
        smallest_model = np.flatnonzero(kept | candidate)
        if smallest_model.size <= int(has_intercept) + 1:  # no other predictor is beside it
            return False
        redundant = find_redundant(
            x[:, smallest_model],
            [names[k] for k in smallest_model.tolist()],
            kept[smallest_model],
            ranks[smallest_model],
            has_intercept,
        )
        return j in smallest_model[list(redundant)]

    set_aside = {}
    aliased = {}
    for j, reason in find_redundant(x, names, kept, ranks, has_intercept).items():
        may_compete = compete is not None and reason.startswith("aliased") and not kept[j]
        if may_compete and not is_redundant_in_every_model(j):
            aliased[j] = reason
        else:
            set_aside[j] = reason
    return set_aside, aliased


def find_redundant(
    x: Any, names: Sequence[str], kept: Bools, ranks: Ints, has_intercept: bool
) -> dict[int, str]:
    """Map each constant, duplicated or aliased column of `x` (rows × columns) to the reason.

    Of columns that repeat each other, kept ones stay first, then those of lower rank, then the
    first by name. So the order of the columns does not matter.
    """
    low = dense(x.min(axis=0)).ravel()
    high = dense(x.max(axis=0)).ravel()
    size = np.maximum(np.abs(low), np.abs(high))
    _refuse_extremes(size, names)
    constant = high - low <= CONSTANT * size
    n_intercepts = int(has_intercept)
    reasons = {}
    for j in np.flatnonzero(constant)[n_intercepts:].tolist():
        reasons[j] = ZERO if size[j] == 0 else "constant"
    # Without an intercept, a shifted copy is a different predictor.
    centres = np.ravel(x.mean(axis=0)) if has_intercept else np.zeros(x.shape[1])
    columns = _Columns(x, centres, names, kept, ranks)
    varying = np.flatnonzero(~constant)
    if len(varying) < 2:
        return reasons
    highest_rank = x.shape[0] - n_intercepts
    if len(varying) < highest_rank and columns.are_independent(varying):
        return reasons
    reasons |= columns.duplicates(varying)
    distinct = np.setdiff1d(varying, list(reasons))
    if len(distinct) >= highest_rank:
        # With as many columns as rows every column is aliased, but the kept ones must not be.
        distinct = distinct[kept[distinct]]
    reasons |= columns.aliased(distinct)
    return dict(sorted(reasons.items()))


def without_columns(x: Any, staying: Ints) -> Floats:
    """Return the `staying` columns. A dense `x` is overwritten, so that it is never copied."""
    if sparse.issparse(x):
        return x[:, staying]
    for target in np.flatnonzero(staying != np.arange(len(staying))):
        x[:, target] = x[:, staying[target]]
    return x[:, : len(staying)]


def _refuse_extremes(size: Floats, names: Sequence[str]) -> None:
    too_large = ~(size < _EXTREME)  # written so that NaN counts too
    too_small = (size > 0) & (size < 1 / _EXTREME)
    extreme = np.flatnonzero(too_large | too_small).tolist()
    if len(extreme):
        raise DataError(
            f"The values of {listing(names[j] for j in extreme)} are too large or too small to "
            f"compute with (size {size[extreme[0]]:.0e}). Change their units."
        )


class _Columns:
    """Comparisons of centred columns, which never copy more than a block of `x`."""

    def __init__(
        self, x: Any, centres: Floats, names: Sequence[str], kept: Bools, ranks: Ints
    ) -> None:
        self.x = x
        self.centres = centres
        self.names = names
        self.kept = kept
        self.ranks = ranks

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.x))

    def _by_priority(self, columns: Ints) -> Ints:
        """Sort columns by their claim to stay: kept ones first, then by rank, then by name."""
        ranked = sorted(columns, key=lambda j: (not self.kept[j], self.ranks[j], self.names[j]))
        return np.array(ranked, dtype=np.int64)

    def _centred(self, columns: Ints, rows: slice = slice(None)) -> Floats:
        """A centred copy, transposed to columns × rows."""
        block = dense(self.x[:, columns][rows]).T if self.is_sparse else self.x[rows].T[columns]
        block -= self.centres[columns, None]
        return block

    def _unit(self, columns: Ints) -> Floats:
        """As `_centred`, with each column scaled to length 1."""
        block = self._centred(columns)
        block /= np.sqrt(np.einsum("ij,ij->i", block, block))[:, None]
        return block

    def _in_blocks(self, columns: Ints) -> list[Ints]:
        step = max(1, BLOCK_CELLS // self.x.shape[0])
        return [columns[start : start + step] for start in range(0, len(columns), step)]

    def _correlations(self, columns: Ints) -> Floats:
        """The cosines between the centred columns, summed over blocks of rows."""
        gram = np.zeros((len(columns), len(columns)))
        step = max(256, BLOCK_CELLS // len(columns))
        for start in range(0, self.x.shape[0], step):
            block = self._centred(columns, slice(start, start + step))
            gram += block @ block.T
        norms = np.sqrt(gram.diagonal())
        gram /= norms
        gram /= norms[:, None]
        return gram

    def are_independent(self, columns: Ints) -> bool:
        """Whether no column is redundant in any order, which is the quick answer for most data.

        Every 1 − R² is at least the least eigenvalue of the correlation matrix C, and that
        exceeds t exactly if C − tI has a Cholesky factor.
        """
        gram = self._correlations(columns)
        gram[np.diag_indices_from(gram)] -= 2 * SINGULAR
        try:
            np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            return False
        return True

    def duplicates(self, columns: Ints) -> dict[int, str]:
        """The columns whose correlation with one of higher priority is ±1, with the reason."""
        reasons = {}
        for cluster in self._lookalikes(columns):
            waiting = self._by_priority(cluster)
            while len(waiting) > 1:
                first = waiting[0]
                rest = waiting[1:]
                unit = self._unit(waiting[:1])[0]
                cosines = np.concatenate([self._unit(b) @ unit for b in self._in_blocks(rest)])
                same = 1 - cosines**2 < SINGULAR
                reasons.update({int(j): f"duplicate of {self.names[first]}" for j in rest[same]})
                waiting = rest[~same]
        return reasons

    def _projections(self, columns: Ints, directions: Floats) -> Floats:
        """Return columns × directions: the projections of the centred columns of length 1.

        Columns that are mostly zeros are projected without being made dense.
        """
        found = np.empty((columns.size, directions.shape[1]))
        is_thin = np.zeros(columns.size, bool)
        if self.is_sparse:
            is_thin = np.diff(self.x.indptr)[columns] < len(directions) / 2
            thin = self.x[:, columns[is_thin]].T
            centres = self.centres[columns[is_thin]]
            # With m the mean of x: ‖x − m‖² = Σx² − nm², and (x − m)·d = x·d − mΣd.
            sums_of_squares = thin.multiply(thin).sum(axis=1)
            lengths = np.sqrt(sums_of_squares - len(directions) * centres**2)
            centred = thin @ directions - np.outer(centres, directions.sum(axis=0))
            found[is_thin] = centred / lengths[:, None]
        for at in self._in_blocks(np.flatnonzero(~is_thin)):
            found[at] = self._unit(columns[at]) @ directions
        return found

    def _lookalikes(self, columns: Ints) -> list[Ints]:
        """Clusters of columns whose projections on a few fixed directions agree up to sign.

        Duplicates share a cluster, so sorting takes the place of comparing all pairs.
        """
        directions = np.random.default_rng(0).standard_normal((self.x.shape[0], 4))
        fingerprints = np.abs(self._projections(columns, directions))
        # Duplicate unit columns are within √SINGULAR of each other, so this is six standard
        # deviations of the difference between their projections.
        widest_gap = 6 * np.sqrt(SINGULAR)
        cluster = np.zeros(len(columns), dtype=np.int64)
        for projection in fingerprints.T:
            order = np.lexsort((projection, cluster))
            is_apart = np.diff(projection[order]) > widest_gap
            was_apart = np.diff(cluster[order]) > 0
            cluster[order] = np.append(0, np.cumsum(is_apart | was_apart))
        sizes = np.bincount(cluster)
        in_company = order[sizes[cluster[order]] > 1]
        boundaries = np.flatnonzero(np.diff(cluster[in_company])) + 1
        return np.split(columns[in_company], boundaries)

    def aliased(self, columns: Ints) -> dict[int, str]:
        """The columns that those of higher priority explain, with the reason.

        This is a Cholesky factorisation that skips what is already explained. Let LLᵀ be the
        correlation matrix of the columns that stay so far, and c their correlations with the next
        one. Regressing it on them gives

            z = L⁻¹c,    coefficients b = L⁻ᵀz,    1 − R² = 1 − zᵀz.

        If it stays, L⁻¹ gains the row (−b, 1) / √(1 − R²). The test is that of the sweep operator:
        Goodnight (1979), The American Statistician 33, 149–158.
        """
        if len(columns) < 2:
            return {}
        columns = self._by_priority(columns)
        gram = self._correlations(columns)
        inverse = np.zeros_like(gram)  # of the Cholesky factor of the columns that stay
        staying: list[int] = []
        reasons = {}
        for j, column in enumerate(columns):
            rank = len(staying)
            projection = inverse[:rank, :rank] @ gram[j, staying]
            coefficients = projection @ inverse[:rank, :rank]
            unexplained = 1 - projection @ projection
            # Rounding in `unexplained` grows with the coefficients.
            if unexplained > SINGULAR + 1e-15 * (coefficients @ coefficients):
                inverse[rank, : rank + 1] = np.append(-coefficients, 1) / np.sqrt(unexplained)
                staying.append(j)
            else:
                sources = sorted(columns[staying][np.abs(coefficients) > 1e-4])
                source_names = [self.names[k] for k in sources]
                reasons[int(column)] = f"aliased with {listing(source_names, 4)}"
        return reasons
