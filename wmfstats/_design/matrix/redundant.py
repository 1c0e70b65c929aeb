"""Find the columns that add nothing: constant, duplicated or aliased."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats, Ints, dense, listing
from wmfstats._design.data.table import BLOCK_CELLS
from wmfstats._tolerances import SINGULAR
from wmfstats.errors import DataError

Competing = Literal["column", "term"] | None  # what competes, if aliased columns do
_EXTREME = 1e100  # beyond it, sums of squares and their inverses can overflow


def simplicity(degrees: Ints, terms: Ints, is_reference: Bools) -> Ints:
    """Rank columns by their term's degree and then its width, with reference levels last."""
    widths = np.bincount(terms, ~is_reference).astype(np.int64)[terms]
    return (is_reference * (degrees.max(initial=0) + 1) + degrees) * (len(terms) + 1) + widths


def sort_out(
    x: Any,
    names: Sequence[str],
    kept: Bools,
    ranks: Ints,
    has_intercept: bool,
    terms: Ints,
    compete: Competing,
) -> tuple[dict[int, str], dict[int, str]]:
    """Part the redundant columns into those set aside and the aliased, which still compete.

    An aliased column competes, unless the kept columns alone explain it, or those and the rest
    of its term where terms compete whole.
    """
    reasons = find_redundant(x, names, kept, ranks, has_intercept)
    aliased = {
        j: why
        for j, why in reasons.items()
        if compete and why.startswith("aliased") and not kept[j]
    }
    for j in list(aliased):
        beside = np.flatnonzero(
            kept | (terms == terms[j] if compete == "term" else np.arange(kept.size) == j)
        )
        if beside.size > has_intercept + 1:
            within = find_redundant(
                x[:, beside],
                [names[k] for k in beside.tolist()],
                kept[beside],
                ranks[beside],
                has_intercept,
            )
            if j in beside[list(within)]:
                del aliased[j]
    return {j: why for j, why in reasons.items() if j not in aliased}, aliased


def find_redundant(
    x: Any, names: Sequence[str], kept: Bools, ranks: Ints, has_intercept: bool
) -> dict[int, str]:
    """The position of each column to set aside, with the reason.

    Of columns that repeat each other, kept ones stay first, then those of lower rank, then the
    first by name. So the order of the columns does not matter.
    """
    low = dense(x.min(axis=0)).ravel()
    high = dense(x.max(axis=0)).ravel()
    size = np.maximum(np.abs(low), np.abs(high))
    _refuse_extremes(size, names)
    constant = high - low <= 8 * np.finfo(float).eps * size
    reasons = {
        int(j): "zero in every row" if size[j] == 0 else "constant"
        for j in np.flatnonzero(constant)[int(has_intercept) :]
    }
    # Without an intercept, a shifted copy is a different predictor.
    centres = np.ravel(x.mean(axis=0)) if has_intercept else np.zeros(x.shape[1])
    columns = _Columns(x, centres, names, kept, ranks)
    varying = np.flatnonzero(~constant)
    room = x.shape[0] - has_intercept
    if len(varying) < 2 or (len(varying) < room and columns.are_independent(varying)):
        return reasons
    reasons |= columns.duplicates(varying)
    distinct = np.setdiff1d(varying, list(reasons))
    # With as many columns as rows every column is aliased, but the kept ones must not be.
    reasons |= columns.aliased(distinct if len(distinct) < room else distinct[kept[distinct]])
    return dict(sorted(reasons.items()))


def without_columns(x: Any, staying: Ints) -> Floats:
    """Close the gaps in place, so that a large `x` is never copied."""
    if sparse.issparse(x):
        return x[:, staying]
    for target in np.flatnonzero(staying != np.arange(len(staying))):
        x[:, target] = x[:, staying[target]]
    return x[:, : len(staying)]


def _refuse_extremes(size: Floats, names: Sequence[str]) -> None:
    extreme = np.flatnonzero(~(size < _EXTREME) | ((size > 0) & (size < 1 / _EXTREME))).tolist()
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
        ranked = sorted(columns, key=lambda j: (not self.kept[j], self.ranks[j], self.names[j]))
        return np.array(ranked, dtype=np.int64)

    def _centred(self, columns: Ints, rows: slice = slice(None)) -> Floats:
        block = dense(self.x[:, columns][rows]).T if self.is_sparse else self.x[rows].T[columns]
        block -= self.centres[columns, None]
        return block

    def _unit(self, columns: Ints) -> Floats:
        block = self._centred(columns)
        block /= np.sqrt(np.einsum("ij,ij->i", block, block))[:, None]
        return block

    def _in_blocks(self, columns: Ints) -> list[Ints]:
        step = max(1, BLOCK_CELLS // self.x.shape[0])
        return [columns[start : start + step] for start in range(0, len(columns), step)]

    def _correlations(self, columns: Ints) -> Floats:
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
        """The quick answer for most data: no order of the columns could find one redundant."""
        gram = self._correlations(columns)
        gram[np.diag_indices_from(gram)] -= 2 * SINGULAR
        try:
            np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            return False
        return True

    def duplicates(self, columns: Ints) -> dict[int, str]:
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
        """Project the unit columns, by algebra where they are mostly zeros."""
        found = np.empty((columns.size, directions.shape[1]))
        is_thin = np.zeros(columns.size, bool)
        if self.is_sparse:
            is_thin = np.diff(self.x.indptr)[columns] < len(directions) / 2
            thin = self.x[:, columns[is_thin]].T
            centres = self.centres[columns[is_thin]]
            lengths = np.sqrt(thin.multiply(thin).sum(axis=1) - len(directions) * centres**2)
            centred = thin @ directions - np.outer(centres, directions.sum(axis=0))
            found[is_thin] = centred / lengths[:, None]
        for at in self._in_blocks(np.flatnonzero(~is_thin)):
            found[at] = self._unit(columns[at]) @ directions
        return found

    def _lookalikes(self, columns: Ints) -> list[Ints]:
        """Clusters of columns whose projections on a few fixed directions agree up to sign."""
        directions = np.random.default_rng(0).standard_normal((self.x.shape[0], 4))
        prints = np.abs(self._projections(columns, directions))
        cluster = np.zeros(len(columns), dtype=np.int64)
        for projection in prints.T:
            order = np.lexsort((projection, cluster))
            apart = np.diff(projection[order]) > 6 * np.sqrt(SINGULAR)
            cluster[order] = np.append(0, np.cumsum(apart | (np.diff(cluster[order]) > 0)))
        shared = order[np.bincount(cluster)[cluster[order]] > 1]
        return np.split(columns[shared], np.flatnonzero(np.diff(cluster[shared])) + 1)

    def aliased(self, columns: Ints) -> dict[int, str]:
        """A Cholesky factorisation in order of priority, which skips what is already explained."""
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
                reasons[int(column)] = (
                    f"aliased with {listing((self.names[k] for k in sources), 4)}"
                )
        return reasons
