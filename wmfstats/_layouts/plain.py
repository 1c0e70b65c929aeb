"""The contract of a layout, and the plain one: a solver row per case, a parameter per column.

Another layout is a subclass, listed in `LAYOUTS`. It provides the three methods under *Required*,
a `model_type` if its parameters differ, and any hooks that it needs.

    _for_solvers    y, offset and weights of shape (solver rows,), with a case's rows side by side,
                    and a matrix of (solver columns, solver rows). A candidate keeps its number.
                    Its `to_data_scale` gives (models, design columns), or with several linear
                    predictors for a case, (models, design columns, classes − 1)
    regression      `glm.z` is (solver rows, coefficients). The parameters are
                    origin + to_params @ coefficients
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, final

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints, counted
from wmfstats._design import Design
from wmfstats._design.derived import implicit_intercept, submodel
from wmfstats._design.estimable import as_seen, of_full_rank
from wmfstats._design.whole_terms import in_whole_term
from wmfstats._families import FAMILIES, Family
from wmfstats._options import Options
from wmfstats._paths.prepare import Variant, ranked, standardize
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.standardized import StandardizedData
from wmfstats._refit.estimates import Estimates, Regression, estimate, standardized_regression
from wmfstats._refit.fitted_model import FittedModel
from wmfstats._refit.pooling import pool
from wmfstats._resampling.evidence import Evidence
from wmfstats._scoring.scorer import Model, as_model
from wmfstats._scoring.search import Search
from wmfstats._scoring.significance import omitted_candidates, prior_rows
from wmfstats._tolerances import TINY


def fields_of(record: Any) -> dict[str, Any]:
    """Return a dataclass's fields, from which a layout makes its own subclass."""
    return {item.name: getattr(record, item.name) for item in fields(record)}


@dataclass(frozen=True, eq=False)
class Layout:
    """Maps cases to solver rows, and the solver's coefficients to reported parameters.

    It is chosen once for a fit.
    """

    design: Design
    options: Options

    problem_type: ClassVar[type[PenalizedProblem]] = PenalizedProblem
    search_type: ClassVar[type[Search]] = Search
    model_type: ClassVar[type[FittedModel]] = FittedModel

    # Required

    @classmethod
    def serves(cls, family: Family, options: Options) -> bool:
        """Whether this layout is the one for such a fit."""
        return True

    def _for_solvers(self, cases: StandardizedData) -> StandardizedData:
        """Turn one imputation's standardised cases into solver rows and solver columns."""
        return cases

    def regression(self, rows: Design, family: Family, columns: Ints) -> Regression:
        """Return the unpenalised regression of these rows on these design columns."""
        return standardized_regression(rows, family, columns)

    # Optional: the options that it takes

    @classmethod
    def check_options(cls, options: Options) -> None:
        """Refuse options that this kind of model cannot take."""

    @classmethod
    def obstacle_to(cls, criterion: str) -> str | None:
        """Say why a criterion has no meaning for this kind of model, if that is so."""
        return None

    # Optional: if `to_data_scale` gives more than one number for a column

    def _as_parameters(self, by_column: Floats) -> Floats:
        """Put coefficients from `to_data_scale` in the order of the refit's parameters."""
        return by_column.ravel()

    def path_table(self, lambdas: pd.Index, columns: Ints, coefs: Floats) -> pd.DataFrame:
        """Label a path's coefficients, as `to_data_scale` gives them."""
        first = int(FAMILIES[self.options.family].is_proportional)  # then no intercept is shown
        names = [self.design.columns[j] for j in columns[first:]]
        return pd.DataFrame(coefs[:, first:], lambdas, names)

    def path_curves(self, coefs: Floats) -> Floats:
        """Return one number to draw for each point of a path and each design column."""
        return coefs

    # Optional: if the candidates are not columns or terms

    def variant(self, options: Options) -> Variant:
        """Return which candidates a criterion with these options chooses from."""
        is_ours = not options.is_published
        hierarchy = is_ours if options.hierarchy == "auto" else bool(options.hierarchy)
        constant = self._implicit_intercept if is_ours and options.sees_implicit_intercept else None
        return Variant(
            aliased=is_ours and bool(self.design.aliased),
            hierarchy=hierarchy and bool(self.design.parents),
            small_terms_whole=is_ours and options.unit == "auto" and self._has_small_terms,
            centred=constant is not None and bool(self.design.kept[constant != 0.0].all()),
        )

    def _ranked(self, data: StandardizedData) -> StandardizedData:
        """Put the candidates in the order of their correlation with the response."""
        columns = data.cases.columns
        first_columns = columns.order[columns.starts[:-1]]
        if self.options.unit == "term":
            names = [self.design.terms[t] for t in self.design.term_of_column[first_columns]]
        else:
            names = [self.design.columns[j] for j in first_columns]
        return ranked(data, names)

    def omitted(self, evidence: Evidence, model: Model) -> Ints | None:
        """Return the candidates outside the model that would be significant if added to it."""
        return omitted_candidates(evidence.scorer, model)

    def refit(
        self, rows: Design, evidence: Evidence, candidates: Ints, options: Options
    ) -> tuple[Estimates, Floats]:
        """Refit the selected model on `rows`, pooled over any imputations.

        Return its `Estimates`, and the penalised coefficients of shape (parameters,). In wide data
        the refit may have a normal prior on the selected columns.
        """
        columns, penalized = self._penalized(evidence, candidates, options)
        baselines = rows.family(options.family).baselines()
        columns, penalized = _on_columns_of_full_rank(rows, baselines, columns, penalized)
        worth = np.zeros(columns.size)
        # Shrunken adjustments would leave part of their effect to an exposure.
        if (
            options.inference != "split"
            and not options.is_published
            and rows.roles.exposure is None
        ):
            kept = evidence.data.cases.columns.kept_design_columns
            worth[~np.isin(columns, kept)] = prior_rows(evidence.scorer, as_model(candidates))
        return self._pooled(rows, columns, worth), self._as_parameters(penalized)

    def fitted_model(
        self, rows: Design, estimates: Estimates, evidence: Evidence, candidates: Ints
    ) -> FittedModel:
        """Return the `FittedModel` of these estimates, which were fitted to `rows`."""
        family = rows.family(self.options.family).with_shape(estimates.shape)
        return self.model_type(rows, family, estimates)

    @property
    def unit(self) -> str:
        """What a model is made of: "column" or "term"."""
        return "term" if self.options.unit == "term" else "column"

    def n_tried(self, data: StandardizedData) -> int:
        """Return the number of candidates that a selective interval must allow for."""
        return data.columns.n_offered

    def size_label(self, size: int, data: StandardizedData) -> str:
        """Write a model's size, as in "3 of 10 columns"."""
        return f"{size} of {counted(data.columns.n_offered, self.unit_of(data))}"

    def model_names(self, data: StandardizedData, candidates: Ints) -> tuple[str, ...]:
        """Name a model's candidates in formula order: its columns, or its whole terms."""
        columns = data.cases.columns.design_columns_of(candidates)
        if self.options.unit == "term":
            terms = np.unique(self.design.term_of_column[columns])
            return tuple(self.design.terms[term] for term in terms)
        return tuple(self.design.columns[j] for j in columns)

    # Derived

    @final
    def standardize(self, rows: Design, variant: Variant) -> StandardizedData:
        """Return these rows as the solvers take them, with their other imputations."""
        family = rows.family(self.options.family)
        whole_terms = self.options.unit == "term"
        constant = self._implicit_intercept if variant.centred else None
        first, *others = (
            self._for_solvers(standardize(imputed, family, whole_terms, variant, constant))
            for imputed in rows.each_imputation()
        )
        return self._ranked(replace(first, other_imputations=tuple(others)))

    @final
    def unit_of(self, data: StandardizedData) -> str:
        """Return what a model's size counts."""
        columns = data.cases.columns
        is_mixed = columns.block_width is not None and columns.has_multicolumn_terms
        return "candidate" if is_mixed else self.unit

    @final
    def unshrunk(self, model: FittedModel) -> FittedModel:
        """Return the same model without the prior that wide data give it."""
        if model.estimates.prior != "wide":
            return model
        firth = model.family.separates_easily
        estimates = self._pooled(model.design, model.estimates.columns, firth=firth)
        return replace(model, family=model.family.with_shape(estimates.shape), estimates=estimates)

    @final
    def model_of(self, rows: Design, columns: Ints) -> FittedModel:
        """Return the unpenalised fit of any design columns, less those that others explain.

        The model has a design of its own, so its columns must be found by their names.
        """
        own = submodel(rows, columns, self._implicit_intercept)
        family = own.family(self.options.family)
        every = np.arange(len(own.columns))
        estimates = self._pooled(own, every[of_full_rank(own, family.baselines(), every)])
        return self.model_type(own, family.with_shape(estimates.shape), estimates)

    @final
    def null_model(self, rows: Design, family: Family) -> FittedModel:
        """Return the fit of the intercept and the offset alone."""
        own = submodel(rows, np.arange(int(rows.has_intercept)), self._implicit_intercept)
        intercept = np.arange(len(own.columns))
        return self.model_type(own, family, estimate(self.regression(own, family, intercept)))

    def _penalized(
        self, evidence: Evidence, candidates: Ints, options: Options
    ) -> tuple[Ints, Floats]:
        """Return a model's design columns, and their penalised coefficients."""
        data = evidence.data
        coefs = evidence.problem.penalized_estimate(evidence.path_for(options), candidates)
        columns, (raw,) = data.to_data_scale(
            data.columns.solver_columns_of(candidates), coefs[None]
        )
        return columns, raw

    def _pooled(
        self, rows: Design, columns: Ints, prior_rows: Floats | None = None, firth: bool = False
    ) -> Estimates:
        family = rows.family(self.options.family)
        fits = [
            estimate(self.regression(imputed, family, columns), prior_rows, firth)
            for imputed in rows.each_imputation()
        ]
        return pool(fits, rows, family)

    @cached_property
    def _implicit_intercept(self) -> Floats | None:
        return implicit_intercept(self.design)

    @cached_property
    def _has_small_terms(self) -> bool:
        return bool(in_whole_term(self.design).any())


def _on_columns_of_full_rank(
    rows: Design, baselines: Ints | None, columns: Ints, coefs: Floats
) -> tuple[Ints, Floats]:
    """Drop the columns that simpler ones explain, and give the rest the same fitted values."""
    is_staying = of_full_rank(rows, baselines, columns)
    if is_staying.all():
        return columns, coefs
    x = as_seen(rows.take(columns), baselines)
    lengths = np.linalg.norm(x[:, is_staying], axis=0).clip(TINY)
    scaled = np.linalg.lstsq(x[:, is_staying] / lengths, x @ coefs, rcond=None)[0]
    return columns[is_staying], (scaled.T / lengths).T
