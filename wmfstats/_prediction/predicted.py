"""Predictions beside their responses, which is what every measure of performance takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._design.imputations import NOT_IMPUTED
from wmfstats._families import Family
from wmfstats._labels import Level
from wmfstats._result.records import FittedSelection
from wmfstats._tolerances import JITTER

# A figure as a function of the rows' weights. A weight of 0 leaves its row out.
Statistic: TypeAlias = Callable[[Floats], float]


@dataclass(frozen=True, eq=False)
class Predicted:
    """Responses, and linear predictors for them from one model in each fold."""

    rows: Design  # with no columns. Repeated folds hold a case several times
    family_name: str
    shape: float | None
    eta: Floats
    null: Floats  # from the same rows as `eta`, with the intercept and the offset alone
    fold: Ints
    case: Ints  # which of the caller's rows this is
    risks: dict[float, Floats] = field(default_factory=dict)  # of an event by each horizon

    def of_cases(self, is_in: Bools) -> Predicted:
        """Return the predictions of the marked cases."""
        rows = is_in[self.case]
        return replace(
            self,
            rows=self.rows.subset(rows),
            eta=self.eta[rows],
            null=self.null[rows],
            fold=self.fold[rows],
            case=self.case[rows],
            risks={time: risk[rows] for time, risk in self.risks.items()},
        )

    def _family_within(self, parts: Ints) -> Family:
        strata = 0 if self.rows.strata is None else self.rows.strata
        rows = replace(self.rows, strata=parts + (parts.max() + 1) * strata)
        return rows.family(self.family_name).with_shape(self.shape)

    @cached_property
    def family(self) -> Family:
        """Risks from different fits cannot be compared, so each fold has its own risk sets."""
        return self._family_within(self.fold)

    @cached_property
    def pooled_family(self) -> Family:
        """With whole risk sets, once for each repeat. A fold's are smaller, and would flatter."""
        repeat = pd.Series(self.case).groupby(self.case).cumcount()
        return self._family_within(repeat.to_numpy())


class Subgroup(NamedTuple):
    """What a validation found within one subgroup."""

    level: Level
    is_in: Bools  # by case
    size: int  # in rows, or in trials
    n_rarer: int  # of those, how many have the outcome that limits a comparison
    metrics: pd.DataFrame
    too_small: dict[str, str]  # the measures that were not tried, with the reason


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a validation found."""

    metrics: pd.DataFrame
    held_out: dict[str, Predicted]  # by model
    apparent: dict[str, Predicted]
    # By model, the predictions of every row by the caller's fit and then by each fold's. They serve
    # only to compare those fits, and new rows have none.
    fits: dict[str, list[Predicted]]
    units: Ints  # by held-out row: those that a standard error leaves out together
    predictions: pd.DataFrame
    description: str
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()  # notes that also merit a warning
    selection: pd.Series | None = None  # the share of the folds that selected each term
    by: str = ""  # what the subgroups are of
    subgroups: tuple[Subgroup, ...] = ()


def with_ties(values: Floats) -> Floats:
    """Make equal the predictions that differ only by rounding, as those of like rows can."""
    distinct, place = np.unique(values, return_inverse=True)
    sizes = np.minimum(np.abs(distinct[:-1]), np.abs(distinct[1:]))
    is_first = np.append(True, ~(np.diff(distinct) <= JITTER * sizes))
    return np.asarray(distinct[is_first][is_first.cumsum() - 1][place].reshape(values.shape))


def without_columns(design: Design) -> Design:
    """Return the responses alone, so that subsets of them are cheap."""
    x = np.zeros((design.y.size, 0))
    return replace(design, x=x, imputations=NOT_IMPUTED, ingredients=None)


def null_predictor(fitted: FittedSelection, rows: Design) -> Floats:
    """Predict `rows` from the fit's own rows, with the intercept and the offset alone."""
    null = fitted.layout.null_model(fitted.study.estimation_design, fitted.family)
    return null.linear_predictor(np.ones((rows.y.size, null.estimates.columns.size)), rows.offset)


def apparent(fitted: FittedSelection, model: str = "selected") -> Predicted:
    """Return a model's predictions of the rows that it was fitted on."""
    study = fitted.study
    design = study.estimation_design if model == "selected" else study.selection_design
    case = np.arange(study.design.y.size)
    if study.selecting is not None:
        case = case[~study.selecting if model == "selected" else study.selecting]
    return Predicted(
        rows=without_columns(design),
        family_name=fitted.options.family,
        shape=fitted.estimates.shape,
        eta=fitted.linear_predictor_of(design, model),
        null=null_predictor(fitted, design),
        fold=np.zeros(design.y.size, np.int64),
        case=case,
    )
