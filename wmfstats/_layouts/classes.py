"""What the layouts of several classes share, whether the classes have an order or not."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wmfstats._common import Floats, counted
from wmfstats._design import Design
from wmfstats._layouts.plain import fields_of
from wmfstats._paths.columns import Columns
from wmfstats._paths.standardized import Scaling, StandardizedData
from wmfstats._refit.fitted_model import FittedModel, Labelled


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadData(StandardizedData, ABC):
    """Data in which each case is the same number of neighbouring solver rows."""

    of_cases: StandardizedData

    @abstractmethod
    def columns_for(self, of_cases: Columns) -> Columns:
        """Return the solver columns that stand for these columns of the cases."""

    @classmethod
    def spreading(cls, cases: StandardizedData, y: Floats, **own: Any) -> SpreadData:
        """Build the data, dividing each case's weight equally among its solver rows.

        `y` has shape (solver rows,). `own` has the family, matrix, columns and offset.
        """
        rows_per_case = y.size // cases.n_cases
        spread: dict[str, Any] = {
            "y": y,
            "scaling": Scaling(y_scale=math.sqrt(rows_per_case)),  # a loss is reported by case
            "weights": cases.weights.repeat(rows_per_case) / rows_per_case,
            "groups": None if cases.groups is None else cases.groups.repeat(rows_per_case),
            "n_trials": float(y.size),
        }
        return cls(**fields_of(cases) | spread | own, of_cases=cases)

    @property
    def cases(self) -> StandardizedData:
        return self.of_cases

    def to_solver_rows(self, by_case: np.ndarray) -> np.ndarray:
        return by_case.repeat(self.n_solver_rows // self.n_cases, axis=-1)

    def to_cases(self, by_solver_row: np.ndarray) -> np.ndarray:
        return by_solver_row[..., :: self.n_solver_rows // self.n_cases]

    def with_columns(self, of_cases: Columns) -> StandardizedData:
        return replace(
            self,
            of_cases=self.of_cases.with_columns(of_cases),
            columns=self.columns_for(of_cases),
            other_imputations=tuple(data.with_columns(of_cases) for data in self.other_imputations),
        )


class ClassesModel(FittedModel):
    """A model whose mean is a probability for each class."""

    @property
    def _classes(self) -> list[Any]:
        return list(self.design.classes or ())

    def named_means(self, name: str, means: Floats) -> dict[str, Floats]:
        return {f"{name}: {label}": means[:, k] for k, label in enumerate(self._classes)}

    def residuals(self) -> Labelled:
        return self.family.outcomes(self.design.y).T - self.fitted_values()

    def outcome_fact(self, rows: Design) -> tuple[str, str | float]:
        counts = np.bincount(rows.y.astype(int))
        return "Classes", f"{counts.size}, the rarest in {counted(counts.min(), 'row')}"
