"""A choice of model with its refit: the record that a result holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._choice.criteria import CRITERIA, Criterion
from wmfstats._choice.record import Choice
from wmfstats._choice.run_search import resampled_boundaries
from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._options import Options
from wmfstats._paths.runs import RunData
from wmfstats._paths.standardized import StandardizedData
from wmfstats._refit.averaged import Averaged, average
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.blas import single_threaded_blas
from wmfstats._resampling.resampling import Plan, Resampling, SizeTable
from wmfstats._resampling.scoring import as_model
from wmfstats._result.study import Study


@dataclass(frozen=True, eq=False)
class FittedSelection:
    study: Study
    options: Options
    choice: Choice
    estimates: Estimates
    penalized: Floats  # for the estimates' columns

    @cached_property
    def family(self) -> Family:
        """The family as it applies to the refit's rows."""
        return self.estimation_design.family(self.options.family).with_shape(self.estimates.shape)

    @property
    def design(self) -> Design:
        return self.study.design

    @property
    def estimation_design(self) -> Design:
        return self.study.estimation_design

    @property
    def resampling(self) -> Resampling:
        return self.study.resampling(self.options)

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.options.criterion]

    @property
    def data(self) -> StandardizedData:
        return self.resampling.data

    @property
    def table(self) -> SizeTable:
        """The bootstrap's table. If the criterion did without one, this runs the bootstrap."""
        resampling = self.resampling
        options = self.options
        plan = self.choice.plan or Plan(
            resampling.scheme_for(options),
            options.fixed_n_boot,
            max(resampling.first_limit(), self.choice.size),
        )
        with single_threaded_blas:
            return resampling.size_table(plan)

    @property
    def unit(self) -> str:
        """What a model's size counts."""
        return "run" if isinstance(self.data, RunData) else self.options.unit

    @property
    def has_safeguard(self) -> bool:
        return self.options.criterion == "wmf" and self.options.safeguard

    @property
    def is_offered(self) -> Bools:
        """By design column: all but the spares that this criterion does not see."""
        return ~self.design.is_aliased | self.study.variant(self.options).spares

    @property
    def is_kept(self) -> Bools:
        """By design column: whether `keep` holds it in every model, or holds its interaction."""
        cases = self.data.by_case
        return np.isin(np.arange(len(self.design.columns)), cases.column_order[: cases.n_kept])

    @property
    def set_aside(self) -> dict[str, str]:
        unseen = {} if self.is_offered.all() else self.design.aliased
        return self.design.set_aside | {name: why for name, why in unseen.items() if why}

    def column_names(self, columns: Ints) -> list[str]:
        return [self.study.design.columns[j] for j in columns]

    def model_names(self, candidates: Ints) -> tuple[str, ...]:
        """Name a model's candidates in formula order: its columns, or its whole terms."""
        design = self.study.design
        columns = self.data.design_columns_of(candidates)
        if isinstance(self.data, RunData):
            names = self.column_names(self.data.column_order[self.data.n_kept :])
            ends = [
                (names[a], names[b - 1]) for a, b in zip(*self.data.spans(candidates), strict=True)
            ]
            return tuple(first if first == last else f"{first}..{last}" for first, last in ends)
        if self.options.unit == "term":
            return tuple(design.terms[term] for term in np.unique(design.term_of_column[columns]))
        return tuple(self.column_names(columns))

    @property
    def averaged(self) -> Averaged:
        """The averaged model, which is built when it is first asked for."""
        study, variant = self.study, self.study.variant(self.options)
        if variant not in study.averages:
            with single_threaded_blas:
                study.averages[variant] = average(
                    study.selection_design, self.resampling, self.options
                )
        return study.averages[variant]

    @property
    def reported(self) -> Ints:
        """The parameters that users see, class by class. A Cox model's intercept only centres."""
        by_column = np.arange(self.estimates.params.size).reshape(-1, self.family.n_predictors)
        return by_column[int(self.family.has_times) :].T.ravel()

    @property
    def reported_columns(self) -> Ints:
        """The design column of each reported parameter."""
        return self.estimates.columns[self.reported // self.family.n_predictors]

    @property
    def inference_df(self) -> Any:
        """The degrees of freedom of the t distribution behind p-values; infinite for the normal."""
        design = self.estimation_design
        family = self.family
        if self.estimates.pooled_df is not None:
            return self.estimates.pooled_df
        if design.groups is not None:
            return float(design.groups.max())
        has_scale = family.estimates_scale or self.estimates.overdispersed
        n_free = self.estimates.n_free or self.estimates.columns.size
        return float(design.y.size - n_free) if has_scale else math.inf

    def columns_of(self, model: str) -> Ints:
        """Return the design columns that the "selected" or the "averaged" model needs."""
        return self.averaged.columns if model == "averaged" else self.estimates.columns

    def linear_predictor(self, x: Floats, offset: Floats | None, model: str = "selected") -> Floats:
        """Return a value for each row of `x`, or rows × the classes after the first."""
        if model == "averaged":
            return self.averaged.linear_predictor(self.family, x, offset)
        if self.family.n_predictors > 1:
            return x @ self.estimates.params.reshape(-1, self.family.n_predictors)
        return x @ self.estimates.params + (0.0 if offset is None else offset)

    def linear_predictor_of(self, design: Design, model: str = "selected") -> Floats:
        """Return it for a design that has the model's columns, among others."""
        number = {name: j for j, name in enumerate(design.columns)}
        columns = np.array(
            [number[name] for name in self.column_names(self.columns_of(model))], np.int64
        )
        return self.linear_predictor(design.take_mean(columns), design.offset, model)

    @cached_property
    def boundaries(self) -> Ints:
        """Where resamples would start and stop each of the fused lasso's runs."""
        with single_threaded_blas:
            return resampled_boundaries(self.resampling, as_model(self.choice.candidates))
