"""The records that a result holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._choice.criteria import CRITERIA, Criterion
from wmfstats._choice.record import Choice
from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import FAMILIES, Family
from wmfstats._options import Options
from wmfstats._paths.standardized import StandardizedData, standardize
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.parallel import single_threaded_blas
from wmfstats._resampling.resampling import Resampling, SizeTable


@dataclass(frozen=True, eq=False)
class Study:
    """The data and the evidence from them, which results under different criteria share."""

    design: Design
    selecting: Bools | None  # the rows that select, if the others estimate
    resampling: Resampling
    cautions: tuple[str, ...]

    @cached_property
    def estimation_design(self) -> Design:
        return self.design if self.selecting is None else self.design.subset(~self.selecting)


@dataclass(frozen=True, eq=False)
class FittedSelection:
    study: Study
    options: Options
    choice: Choice
    estimates: Estimates
    penalized: Floats  # for the estimates' columns

    @property
    def family(self) -> Family:
        return FAMILIES[self.options.family]

    @property
    def design(self) -> Design:
        return self.study.design

    @property
    def estimation_design(self) -> Design:
        return self.study.estimation_design

    @property
    def resampling(self) -> Resampling:
        return self.study.resampling

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.options.criterion]

    @property
    def data(self) -> StandardizedData:
        return self.study.resampling.data

    @property
    def table(self) -> SizeTable:
        """The bootstrap's table. If the criterion did without one, this runs the bootstrap."""
        resampling, limit = self.resampling, self.choice.limit
        if limit is None:
            limit = max(resampling.first_limit(), self.choice.size)
        with single_threaded_blas:
            return resampling.size_table(limit)

    def column_names(self, columns: Ints) -> list[str]:
        return [self.study.design.columns[j] for j in columns]

    def model_names(self, candidates: Ints) -> tuple[str, ...]:
        """Name a model's candidates in formula order: its columns, or its whole terms."""
        design, columns = self.study.design, self.data.design_columns_of(candidates)
        if self.options.unit == "term":
            return tuple(design.terms[term] for term in np.unique(design.term_of_column[columns]))
        return tuple(self.column_names(columns))

    def linear_predictor(self, x: Floats, offset: Floats | None) -> Floats:
        return x @ self.estimates.params + (0.0 if offset is None else offset)


def selection_data(design: Design, selecting: Bools | None, options: Options) -> StandardizedData:
    """Standardise the rows that select."""
    part = design if selecting is None else design.subset(selecting)
    return standardize(part, FAMILIES[options.family], options.unit == "term")
