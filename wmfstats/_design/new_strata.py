"""New rows in strata of their own, such as a new cohort's matched sets or centres."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wmfstats._design.data.columns import read_labels
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression, placeholder
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.encoder import require_columns
from wmfstats._design.record import Design
from wmfstats._design.response import new_rows
from wmfstats._families import Family


def is_of_bare_columns(factor: Factor) -> bool:
    """Whether a factor is strata() of plain columns: strata(a, b), but not strata(a > 0)."""
    arguments = ", ".join(map(placeholder, range(len(columns_behind(factor)))))
    return isinstance(factor, Expression) and factor.code == f"strata({arguments})"


def new_rows_in_any_strata(
    design: Design, family: Family, newdata: Any, offset: Any
) -> tuple[Design, np.ndarray]:
    """As `new_rows`, but the strata only tell the new rows apart, so the fit need not know them.

    Strata that are computed, such as `strata(age > 60)`, are read as the fit's.
    """
    encoder = design.encoder
    if not (encoder.strata and all(map(is_of_bare_columns, encoder.strata))):
        return new_rows(design, family, newdata, offset)
    table = DataTable(newdata, "newdata")
    names = [name for factor in encoder.strata for name in columns_behind(factor)]
    require_columns(table, names)
    unstratified = replace(design, encoder=replace(encoder, strata=(), strata_levels=None))
    rows, used = new_rows(unstratified, family, newdata, offset)
    codes = np.column_stack([read_labels(table.column(name), name).codes[used] for name in names])
    strata = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    has_stratum = codes.min(axis=1) >= 0
    positions = np.arange(table.n_rows)[used]
    return replace(rows, strata=strata).subset(has_stratum), positions[has_stratum]
