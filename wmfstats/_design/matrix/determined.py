"""Refuse an exposure whose effect cannot be told from that of other columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wmfstats._common import Bools, Ints
from wmfstats._design.matrix.redundant import find_redundant
from wmfstats.errors import DataError

REMEDY = "Remove any that is a consequence or another measure of it, or that only predicts it."


def few_enough(is_offered: Bools, is_kept: Bools, terms: Ints, n_rows: int) -> Bools:
    """Mark the columns to regress on, in a search for exact linear dependence.

    Too many would explain anything by chance. So they are the offered columns if there are two rows
    for each; else the kept ones and those of multi-column terms, on the same condition; else the
    kept ones.
    """
    is_of_wide_term = np.bincount(terms, is_offered)[terms] > 1
    for marked in (is_offered, is_offered & (is_kept | is_of_wide_term)):
        if 2 * marked.sum() <= n_rows:
            return marked
    return is_offered & is_kept


def refuse_lost_interaction(lost: Mapping[str, str]) -> None:
    """Raise if any column of the exposure's interactions is `lost` (column to reason).

    Without it, one subgroup would silently be given another's effect.
    """
    for name, why in lost.items():
        raise DataError(
            f"The exposure's interaction {name} cannot be estimated ({why}). Every subgroup needs "
            "rows at each level of the exposure, or enough values of it. Merge levels, leave out "
            "the subgroup's rows, or remove the interaction."
        )


def refuse_determined_exposure(
    x: Any,
    names: Sequence[str],
    terms: Ints,
    is_offered: Bools,
    is_kept: Bools,
    is_exposure: Bools,
    has_intercept: bool,
    where: str = "",
) -> None:
    """Raise if a column of the exposure is a linear combination that involves other terms.

    `x` is rows × columns, and `terms` and the masks are by column. A term that only recodes the
    exposure does not count, and is set aside later.
    """
    is_intercept = np.arange(terms.size) < has_intercept
    is_exposure = is_exposure & is_offered

    def explained(targets: Bools, by: Bools) -> dict[int, str]:
        columns = np.flatnonzero(is_intercept | by | targets)
        found = find_redundant(
            x[:, columns],
            [names[j] for j in columns.tolist()],
            np.ones(columns.size, bool),
            targets[columns].astype(np.int64),
            has_intercept,
        )
        return {int(columns[k]): why for k, why in found.items() if targets[columns[k]]}

    def determined(by: Bools) -> dict[int, str]:
        return {j: why for j, why in explained(is_exposure, by).items() if j not in by_itself}

    if not is_exposure.any():
        return
    by_itself = explained(is_exposure, is_intercept)
    others = few_enough(is_offered, is_kept, terms, x.shape[0]) & ~is_exposure & ~is_intercept
    if not determined(others):
        return
    for term in np.unique(terms[others]):
        own = others & (terms == term)
        if len(explained(own, is_exposure)) == own.sum():
            others &= ~own
    for column, why in determined(others).items():
        raise DataError(
            f"The exposure is determined by other columns{where} ({names[column]}: {why}), so its "
            f"effect cannot be told from theirs. {REMEDY}"
        )
