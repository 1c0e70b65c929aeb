"""An exposure within the subgroups of its modifiers, each of which may be confounded apart.

Let s be a subgroup's indicator, and d the exposure. The crude effect in that subgroup is
proportional to w'y, with w = s (d − its mean there). Leaving out a column x that has the
coefficient δ biases it by δ w'x, so the columns that predict w must be adjusted for. The design's
own product columns would not do: they have none for the reference level, and depend on an amount's
origin. For an amount, s is its centred value, and w is then behind the slope of the effect.
"""

from __future__ import annotations

import itertools

import numpy as np

from wmfstats._common import Floats
from wmfstats._design import Design
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._effects.rows import as_column, from_matrix
from wmfstats._labels import Labels, Values
from wmfstats._tolerances import TINY


def _fitted_values(rows: Design, factor: Factor) -> Values:
    """Return a modifier's value in each row.

    If the strata absorbed its columns, it is computed again from the data's.
    """
    values = from_matrix(rows, factor)
    if values is not None:
        return values
    assert rows.ingredients is not None
    inputs = {
        name: as_column(rows, name, rows.ingredients[name].values)
        for name in columns_behind(factor)
    }
    return rows.encoder.values(factor, DataTable(inputs))


def _memberships(rows: Design, factor: Factor) -> Floats:
    """Return the indicator of every level, or an amount's centred columns, as subgroups × rows."""
    found = [_fitted_values(imputed, factor) for imputed in rows.each_imputation()]
    values = np.array([own.codes if isinstance(own, Labels) else own for own in found])
    distinct = np.unique(values)
    if isinstance(found[0], Labels) or (values.ndim == 2 and distinct.size == 2):
        return np.array([np.mean(values == level, axis=0) for level in distinct])
    columns = values.mean(axis=0).reshape(rows.y.size, -1)
    return np.asarray(columns - np.average(columns, axis=0, weights=rows.prior_weights)).T


def within_subgroups(rows: Design, exposure: Floats) -> Floats:
    """Return the module's w, as rows × (each subgroup with each column of `exposure`).

    `exposure` is rows × the exposure's columns that have no modifier.
    """
    products = dict.fromkeys(rows.modifiers_in(rows.columns[j]) for j in rows.exposure_columns)
    found = [np.zeros((rows.y.size, 0))]
    for factors in filter(None, products):
        for parts in itertools.product(*(_memberships(rows, factor) for factor in factors)):
            subgroup = np.prod(parts, axis=0)
            weights = rows.prior_weights * subgroup**2
            means = weights @ exposure / max(weights.sum(), TINY)
            found.append(subgroup[:, None] * (exposure - means))
    return np.hstack(found)
