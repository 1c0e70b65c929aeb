"""One selection from start to finish, on arrays. The formula API and the estimators share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._choice.criteria import CRITERIA, Criterion
from wmfstats._choice.record import Choice
from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._options import Options
from wmfstats._paths.families import FAMILIES, Family
from wmfstats._paths.full_path import penalized_estimate
from wmfstats._paths.problem import Problem, build_problem
from wmfstats._resampling.evidence import Evidence, SizeTable
from wmfstats._resampling.parallel import single_threaded_blas
from wmfstats._result.estimates import Estimates, estimate
from wmfstats._result.rows import check_enough, estimable_in, selection_rows, take_rows
from wmfstats._result.scales import check_scales


@dataclass(frozen=True, eq=False)
class Study:
    """The data and the evidence from them, which results under different criteria share."""

    design: Design
    selecting: Bools | None  # the rows that select, if the others estimate
    evidence: Evidence
    cautions: tuple[str, ...]

    @cached_property
    def estimation_design(self) -> Design:
        return self.design if self.selecting is None else take_rows(self.design, ~self.selecting)


@dataclass(frozen=True, eq=False)
class Findings:
    study: Study
    options: Options
    choice: Choice
    estimates: Estimates
    penalized: Floats  # for the estimates' columns

    @property
    def family(self) -> Family:
        return FAMILIES[self.options.family]

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.options.criterion]

    @property
    def problem(self) -> Problem:
        return self.study.evidence.problem

    @property
    def table(self) -> SizeTable:
        """The bootstrap's table. If the criterion did without one, this runs the bootstrap."""
        evidence, limit = self.study.evidence, self.choice.limit
        if limit is None:
            limit = max(evidence.first_limit(), self.choice.size)
        with single_threaded_blas:
            return evidence.size_table(limit)

    def column_names(self, columns: Ints) -> list[str]:
        return [self.study.design.columns[j] for j in columns]

    def model_names(self, units: Ints) -> tuple[str, ...]:
        """Name a model's units in formula order: its columns, or its whole terms."""
        design, columns = self.study.design, self.problem.columns_of(units)
        if self.options.unit == "term":
            return tuple(design.terms[term] for term in np.unique(design.term_of_column[columns]))
        return tuple(self.column_names(columns))

    def linear_predictor(self, x: Floats, offset: Floats | None) -> Floats:
        return x @ self.estimates.params + (0.0 if offset is None else offset)


def selection_problem(design: Design, selecting: Bools | None, options: Options) -> Problem:
    part = design if selecting is None else take_rows(design, selecting)
    return build_problem(part, FAMILIES[options.family], options.unit == "term")


def investigate(design: Design, options: Options) -> Study:
    selecting = selection_rows(design, options)
    if selecting is None:
        cautions = check_enough(design, options)
    else:
        check_enough(take_rows(design, ~selecting), options)
        cautions = check_enough(take_rows(design, selecting), options)
        design = estimable_in(design, ~selecting)
    cautions += check_scales(design, options)
    with single_threaded_blas:
        evidence = Evidence.gather(selection_problem(design, selecting, options), options)
    return Study(design, selecting, evidence, tuple(cautions))


def choose(study: Study, options: Options) -> Choice:
    with single_threaded_blas:
        return CRITERIA[options.criterion].choose(study.evidence, options)


def conclude(study: Study, options: Options) -> Findings:
    evidence, problem = study.evidence, study.evidence.problem
    with single_threaded_blas:
        choice = choose(study, options)
        coefs = penalized_estimate(problem, evidence.recipe, evidence.path, choice.units)
        columns, penalized = problem.to_data_scale(problem.positions_of(choice.units), coefs[None])
        estimates = estimate(study.estimation_design, problem.family, columns)
    return Findings(study, options, choice, estimates, penalized[0])
