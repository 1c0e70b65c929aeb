"""The records that a result holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmfstats._choice.criteria import CRITERIA, Criterion
from wmfstats._choice.record import Choice
from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import FAMILIES, Family
from wmfstats._options import Options
from wmfstats._paths.standardized import StandardizedData, standardize
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.parallel import single_threaded_blas
from wmfstats._resampling.resampling import Plan, Resampling, SizeTable


class Variant(NamedTuple):
    """What the candidates are. The paper's rules have neither addition, unless asked."""

    spares: bool
    hierarchy: bool


@dataclass(frozen=True, eq=False)
class Study:
    """The data and the evidence from them, which results under different criteria share."""

    design: Design
    selecting: Bools | None  # the rows that select, if the others estimate
    folds: Folds
    cautions: tuple[str, ...]
    resamplings: dict[Variant, Resampling] = field(default_factory=dict)

    @cached_property
    def estimation_design(self) -> Design:
        return self.design if self.selecting is None else self.design.subset(~self.selecting)

    def variant(self, options: Options) -> Variant:
        is_ours = not options.is_published
        hierarchy = is_ours if options.hierarchy == "auto" else bool(options.hierarchy)
        return Variant(
            is_ours and bool(self.design.spares), hierarchy and bool(self.design.parents)
        )

    def standardized(self, options: Options, variant: Variant) -> StandardizedData:
        """Standardise the rows that select."""
        part = self.design if self.selecting is None else self.design.subset(self.selecting)
        return standardize(part, FAMILIES[options.family], options.unit == "term", *variant)

    def resampling(self, options: Options) -> Resampling:
        """Return the evidence on these options' candidates, gathering it if it is new."""
        variant = self.variant(options)
        if variant not in self.resamplings:
            with single_threaded_blas:
                data = self.standardized(options, variant)
                self.resamplings[variant] = Resampling.gather(data, self.folds, options)
        return self.resamplings[variant]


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
        resampling, options = self.resampling, self.options
        plan = self.choice.plan or Plan(
            resampling.scheme_for(options),
            options.fixed_n_boot,
            max(resampling.first_limit(), self.choice.size),
        )
        with single_threaded_blas:
            return resampling.size_table(plan)

    @property
    def has_safeguard(self) -> bool:
        return self.options.criterion == "wmf" and self.options.safeguard

    @property
    def is_offered(self) -> Bools:
        """By design column: all but the spares that this criterion does not see."""
        return ~self.design.is_spare | self.study.variant(self.options).spares

    @property
    def is_kept(self) -> Bools:
        """By design column: whether `keep` holds it in every model, or holds its interaction."""
        return np.isin(
            np.arange(len(self.design.columns)), self.data.column_order[: self.data.n_kept]
        )

    @property
    def set_aside(self) -> dict[str, str]:
        unseen = {} if self.is_offered.all() else self.design.spares
        return self.design.set_aside | {name: why for name, why in unseen.items() if why}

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
