"""From the arrays of a scikit-learn estimator to a `Design`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wmfstats._common import listing
from wmfstats._design.data.rows import RowFilter, cluster_codes, read_extras
from wmfstats._design.data.table import DataTable
from wmfstats._design.matrix.assemble import plan_columns, reduced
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
    """A design with an intercept, from finite arrays."""
    table = DataTable(pd.DataFrame(index=pd.RangeIndex(x.shape[0])), "X")
    rows = RowFilter(x.shape[0], may_drop_missing=False)
    given = {"groups": groups, "weights": weights}
    extras = read_extras(
        table, rows, **{name: None if v is None else np.asarray(v) for name, v in given.items()}
    )
    if missing := [cause for cause in rows.dropped if cause != "zero weight"]:
        raise DataError(f"Some rows have {listing(missing)}. Give every row a value.")
    rows.check()
    used = rows.selector()
    x = x[used] if rows.dropped else x
    response = read_response(np.asarray(y, dtype=np.float64)[used], "y", FAMILIES[family])
    plan = plan_columns([(str(name),) for name in names], {}, has_intercept=True)
    if sparse.issparse(x):
        matrix = sparse.csc_array(sparse.hstack([np.ones((x.shape[0], 1)), x], "csc", np.float64))
        matrix.sum_duplicates()
    else:
        matrix = np.empty((len(x), len(plan.columns)), order="F")
        matrix[:, 0] = 1.0
        matrix[:, 1:] = x
    fields, _ = reduced(matrix, plan, set(), "column")
    return Design(
        formula="y ~ .",
        y=response.y,
        trials=None,
        weights=None if extras.weights is None else np.array(extras.weights[used]),
        offset=None,
        groups=None if extras.groups is None else cluster_codes(extras.groups[used]),
        index=table.index[used],
        response="y",
        classes=response.classes,
        rows_given=table.n_rows,
        rows_dropped=rows.dropped,
        positions=np.flatnonzero(rows.used) if rows.dropped else None,
        notes=(),
        cautions=response.cautions,
        encoder=Encoder(fields["columns"], plan.specs, response="y"),
        **fields,
    )
