"""Several linear predictors as one: a row for each case and class, a column for each contrast.

A design column's contrasts form one candidate, so it enters for all the classes at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._families.multinomial import ClassRows
from wmfstats._paths.matrix import DenseMatrix
from wmfstats._paths.standardized import StandardizedData


@dataclass(frozen=True, eq=False)
class ClassData(StandardizedData):
    cases: Any = None

    @property
    def by_case(self) -> StandardizedData:
        return self.cases

    @cached_property
    def lineage(self) -> Ints:
        return self.by_case.lineage

    def design_columns_of(self, candidates: Ints) -> Ints:
        return self.by_case.design_columns_of(candidates)

    def with_candidates(self, candidates: Ints) -> StandardizedData:
        return with_copies(
            arranged(self, self.by_case.with_candidates(candidates)), self.other_imputations
        )

    def to_data_scale(self, solver_columns: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Return design columns, and models × columns × the classes after the first."""
        assert isinstance(self.family, ClassRows)
        width = self.rows_per_case - 1
        log_odds = coefs.reshape(len(coefs), -1, width) @ self.family.to_log_odds.T
        stacked = log_odds.transpose(0, 2, 1).reshape(len(coefs) * width, log_odds.shape[1])
        columns, raw = self.by_case.to_data_scale(solver_columns[::width] // width, stacked)
        return columns, raw.reshape(len(coefs), width, columns.size).transpose(0, 2, 1)


def arranged(data: StandardizedData, cases: StandardizedData) -> StandardizedData:
    """Return `data` with the candidates of `cases`, which is its `by_case` in another order."""
    if not isinstance(data, ClassData):
        return cases
    width = data.rows_per_case - 1
    order = (cases.column_order[:, None] * width + np.arange(width)).ravel()
    return replace(data, cases=cases, column_order=order, starts=cases.starts * width)


def by_class(cases: StandardizedData) -> StandardizedData:
    """Spread the cases over their classes."""
    n_classes = cases.family.n_predictors + 1
    n_columns = cases.matrix.centre.size
    check_memory(
        8.0 * cases.n_rows * n_columns * n_classes * (n_classes - 1),
        f"A multinomial model of {n_classes} classes and {n_columns:,} columns",
        "Merge classes or use fewer columns",
    )
    family = ClassRows(n_classes)
    xt = np.kron(cases.matrix.block(np.arange(n_columns), slice(None)), family.contrasts.T)
    shared = {item.name: getattr(cases, item.name) for item in fields(cases)}
    changed: dict[str, Any] = {
        "family": family,
        "matrix": DenseMatrix(np.ascontiguousarray(xt), np.zeros(len(xt)), np.ones(len(xt))),
        "y": family.read(cases.y, "").y,
        "offset": np.zeros(xt.shape[1]),
        "weights": cases.weights.repeat(n_classes) / n_classes,
        "n_trials": float(xt.shape[1]),
        "y_scale": math.sqrt(n_classes),  # so that a loss is reported for each case
        "groups": None if cases.groups is None else cases.groups.repeat(n_classes),
        "lines": {},
        "has_intercept": False,  # the classes' intercepts are kept columns like any other
    }
    return arranged(ClassData(**shared | changed, cases=cases), cases)


def with_copies(data: StandardizedData, copies: Sequence[StandardizedData]) -> StandardizedData:
    """Return `data` with these other imputations, their candidates put in its order."""
    order: Any = {"column_order": data.by_case.column_order, "starts": data.by_case.starts}
    alike = tuple(arranged(other, replace(other.by_case, **order)) for other in copies)
    return replace(data, other_imputations=alike) if alike else data
