"""From the arrays of a scikit-learn estimator to a `Design`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wmfstats._common import listing
from wmfstats._design.data.rows import RowFilter, cluster_codes, read_extras
from wmfstats._design.data.strays import stray_cautions, strays_in_block
from wmfstats._design.data.table import DataTable
from wmfstats._design.history import History
from wmfstats._design.matrix.assemble import plan_columns, set_redundant_aside
from wmfstats._design.matrix.encoder import Encoder
from wmfstats._design.record import Design
from wmfstats._design.response import read_response
from wmfstats._families import FAMILIES
from wmfstats.errors import DataError


def design_from_arrays(
    x: Any,
    y: Any,
    *,
    names: Sequence[str],
    family: str,
    groups: Any = None,
    weights: Any = None,
) -> Design:
    """Return the design of a finite rows × `names` matrix, dense or sparse, with an intercept.

    With both `weights` and `groups`, the weights are taken as sampling weights.
    """
    # A table with no columns serves to check the lengths of the groups and the weights.
    table = DataTable(pd.DataFrame(index=pd.RangeIndex(x.shape[0])), "X")
    rows = RowFilter(x.shape[0], may_drop_missing=False)
    groups = None if groups is None else np.asarray(groups)
    weights = None if weights is None else np.asarray(weights)
    extras = read_extras(table, rows, groups=groups, weights=weights)
    missing = [cause for cause in rows.dropped if cause != "zero weight"]
    if missing:
        raise DataError(f"Some rows have {listing(missing)}. Give every row a value.")
    rows.check()
    used = rows.selector()
    x = x[used] if rows.dropped else x
    response = read_response(np.asarray(y, dtype=np.float64)[used], "y", FAMILIES[family])
    plan = plan_columns([(str(name),) for name in names], {}, has_intercept=True)
    matrix = _with_intercept(x, len(plan.columns))
    strays = {} if sparse.issparse(x) else dict(strays_in_block(matrix, plan.columns))
    columns = set_redundant_aside(matrix, plan, kept_terms=set(), compete="column")
    cautions = (*response.cautions, *stray_cautions(strays, len(names)))
    design = Design(
        formula="y ~ .",
        x=columns.x,
        y=response.y,
        trials=None,
        weights=None if extras.weights is None else np.array(extras.weights[used]),
        offset=None,
        groups=None if extras.groups is None else cluster_codes(extras.groups[used]),
        has_intercept=True,
        columns=columns.names,
        terms=columns.terms,
        term_of_column=columns.term_of_column,
        kept=columns.kept,
        aliased=columns.aliased,
        index=table.index[used],
        response="y",
        classes=response.classes,
        positions=np.flatnonzero(rows.used) if rows.dropped else None,
        ingredients={},
        history=History(table.n_rows, rows.dropped, columns.set_aside, cautions=cautions),
        encoder=Encoder(columns.names, columns.specs, response="y"),
    )
    return design if weights is None or groups is None else design.as_sample()


def _with_intercept(x: Any, n_columns: int) -> Any:
    """A copy of `x` after a column of ones, stored column by column."""
    if sparse.issparse(x):
        ones = np.ones((x.shape[0], 1))
        stacked = sparse.csc_array(sparse.hstack([ones, x], "csc", np.float64))
        stacked.sum_duplicates()
        return stacked
    matrix = np.empty((len(x), n_columns), order="F")
    matrix[:, 0] = 1.0
    matrix[:, 1:] = x
    return matrix
