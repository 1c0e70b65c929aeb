"""What a result holds: the study of one data set, and one choice of model with its refit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wmfstats._choice.criteria import CRITERIA, Criterion
from wmfstats._choice.discoveries import posterior_of
from wmfstats._choice.record import Choice
from wmfstats._choice.safeguard import with_larger_sizes
from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._design.cells import is_cross_classified
from wmfstats._families import Family
from wmfstats._layouts import Layout
from wmfstats._options import Options
from wmfstats._paths.prepare import Variant
from wmfstats._paths.standardized import StandardizedData
from wmfstats._posterior.posterior import Posterior
from wmfstats._posterior.sets import CredibleSet, credible_sets
from wmfstats._refit.averaged import Averaged, average
from wmfstats._refit.estimates import Estimates, has_a_fixed_dispersion
from wmfstats._refit.fitted_model import FittedModel
from wmfstats._refit.inference import Inference
from wmfstats._refit.pooling import pool
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.evidence import Evidence, scheme_for
from wmfstats._resampling.finished import FinishedWork, Job
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies, Plan
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import OptionError


@dataclass(frozen=True, eq=False)
class Study:
    """One data set, prepared for selection, with the work that has been done on it.

    The results that `select()` gives under different criteria share one study.
    """

    layout: Layout
    selecting: Bools | None  # by row: True selects, False estimates. None without a split
    folds: Folds  # for cross-validation, of the rows that select
    cautions: tuple[str, ...]  # warnings about the data, found before selecting
    work: FinishedWork = field(default_factory=FinishedWork)

    def evidence(self, options: Options) -> Evidence:
        """Return the view of the finished work that a criterion with these options has."""
        return Evidence(self.layout.variant(options), self.folds, options, self.work)

    @property
    def design(self) -> Design:
        return self.layout.design

    @property
    def selection_design(self) -> Design:
        return self.design if self.selecting is None else self.design.subset(self.selecting)

    @cached_property
    def estimation_design(self) -> Design:
        return self.design if self.selecting is None else self.design.subset(~self.selecting)


@dataclass(frozen=True, eq=False)
class FittedSelection:
    """The model that one criterion chose from a study, with its refit and its tests."""

    study: Study
    options: Options
    choice: Choice
    estimates: Estimates
    penalized: Floats  # the penalised coefficients, in the order of `estimates.params`

    @property
    def layout(self) -> Layout:
        return self.study.layout

    @property
    def design(self) -> Design:
        return self.study.design

    @property
    def criterion(self) -> Criterion:
        return CRITERIA[self.options.criterion]

    @property
    def variant(self) -> Variant:
        return self.layout.variant(self.options)

    @property
    def evidence(self) -> Evidence:
        return self.study.evidence(self.options)

    @property
    def data(self) -> StandardizedData:
        return self.evidence.data

    @cached_property
    def model(self) -> FittedModel:
        """The selected model, as refitted."""
        rows = self.study.estimation_design
        return self.layout.fitted_model(rows, self.estimates, self.evidence, self.choice.candidates)

    @cached_property
    def plain_inference(self) -> Inference:
        """The selected model's tests as if it had been fixed in advance, and without shrinking."""
        with single_threaded_blas:
            model = self.layout.unshrunk(self.model)
        is_near_separation = model.family.separates_easily and self.data.was_wide
        return Inference.of(model, self.layout.regression, is_near_separation)

    @cached_property
    def selective_inference(self) -> Inference:
        """The same tests, made stricter to allow for the selection.

        Under split inference the refit's rows took no part in selecting, so nothing is adjusted.
        """
        if self.study.selecting is not None:
            return self.plain_inference
        share = self.choice.size / max(self.layout.n_tried(self.data), 1)
        columns = self.estimates.columns
        selected = columns[~self.is_kept[columns]].tolist()
        return replace(self.plain_inference, shares=dict.fromkeys(selected, share))

    @property
    def is_shrunk(self) -> bool:
        """Whether the estimates that predict are shrunk, because the data are wide."""
        return self.estimates.prior == "wide"

    @property
    def inference(self) -> Inference:
        """The tests that the result reports."""
        is_selective = self.options.inference == "selective" or self.is_shrunk
        return self.selective_inference if is_selective else self.plain_inference

    @cached_property
    def crude(self) -> Inference:
        """The tests of the unadjusted model: the exposure, its modifiers and any intercept."""
        design = self.design
        is_in = (design.is_of_exposure | design.is_of_modifier) & ~design.is_aliased
        is_in[: design.has_intercept] = True
        return self.inference_on(np.flatnonzero(is_in))

    @cached_property
    def fully_adjusted(self) -> Inference | None:
        """The tests of the model with every column, or None if the rows are too few."""
        every = np.flatnonzero(~self.design.is_aliased)
        is_fitted_already = np.isin(every, self.estimates.columns).all()
        if not (is_fitted_already or self.study.estimation_design.suits_a_full_model):
            return None
        return self.inference_on(every)

    def inference_on(self, columns: Ints) -> Inference:
        """Return the tests of a model of these design columns, on the refit's rows."""
        work = self.study.work
        job = Job(self.variant, "derived", tuple(columns.tolist()))
        if job not in work:
            with single_threaded_blas:
                work[job] = Inference.of(self._model_of(columns), self.layout.regression)
        omits_terms = not np.isin(self.estimates.columns, columns).all()
        if omits_terms and self._lends_dispersion:
            lent = work[job].model.with_dispersion_of(self.plain_inference.model)
            return Inference.of(lent, self.layout.regression)
        return work[job]

    @cached_property
    def _lends_dispersion(self) -> bool:
        """Whether smaller models take this one's dispersion.

        In a table, the terms that they omit are laid out by design, and are not noise. Among
        sampled individuals those terms vary by chance, and so belong in a crude estimate's error.
        """
        rows = self.study.estimation_design
        has_own_errors = rows.groups is not None or self.estimates.robust
        if has_own_errors or rows.imputations.are_several:
            return False
        return has_a_fixed_dispersion(rows, self.family) and is_cross_classified(rows)

    def _model_of(self, columns: Ints) -> FittedModel:
        """Fit these design columns. If they have no gaps, one fit serves every imputation."""
        rows = self.study.estimation_design
        if not (rows.imputations.are_several and rows.has_no_gaps_in(columns)):
            return self.layout.model_of(rows, columns)
        once = self.layout.model_of(rows.with_matrices([rows.x]), columns)
        count = rows.imputations.count
        design = once.design.with_matrices([once.design.x] * count)
        estimates = pool([once.estimates] * count, design, once.family)
        return replace(once, design=design, estimates=estimates)

    @property
    def family(self) -> Family:
        """The family as it applies to the refit's rows."""
        return self.model.family

    @cached_property
    def plan(self) -> Plan:
        """The criterion's resampling plan or, if it drew no resamples, a plan that suits it."""
        if self.choice.plan is not None:
            return self.choice.plan
        problem = self.evidence.problem
        with single_threaded_blas:
            limit = max(problem.limit_above(problem.liberal_size()), self.choice.size)
            return Plan(scheme_for(self.evidence, self.options), self.options.fixed_n_boot, limit)

    @cached_property
    def with_every_size(self) -> FittedSelection:
        """The same selection, whose `frequencies` include the sizes that could not win."""
        if not self.choice.is_pruned:
            return self
        if self.choice.is_searched:
            with single_threaded_blas:
                return replace(self, choice=with_larger_sizes(self.evidence, self.choice))
        largest = self.evidence.problem.settings.largest_size
        return replace(self, choice=replace(self.choice, limit=largest, is_pruned=False))

    @property
    def frequencies(self) -> Frequencies:
        """How often the resamples gave each model. They are drawn now if they were not before."""
        with single_threaded_blas:
            return self.evidence.frequencies(self.plan)

    @property
    def cv(self) -> CrossValidation:
        """The path's cross-validated errors, which are computed when first asked for."""
        with single_threaded_blas:
            return self.evidence.cv(self.with_every_size.plan)

    @property
    def has_posterior(self) -> bool:
        return self.layout.obstacle_to("fdr") is None

    @property
    def posterior(self) -> Posterior:
        """The candidates' probabilities, which are sampled when they are first asked for."""
        if not self.has_posterior:
            raise OptionError(
                f"Probabilities are for single columns and terms, and this model is made of "
                f"{self.unit}s. Read the ranges of their boundaries, or use another penalty."
            )
        with single_threaded_blas:
            is_default = self.options == self.options.as_default_rule
            return posterior_of(self.evidence, self.choice if is_default else None)

    def credible_sets(self, level: float) -> list[CredibleSet]:
        with single_threaded_blas:
            return credible_sets(self.posterior, self.data.cases, self.choice.candidates, level)

    @property
    def averaged(self) -> Averaged:
        """The averaged model, which is built when it is first asked for."""
        work = self.study.work
        job = Job(self.variant, "averaged")
        if job not in work:
            with single_threaded_blas:
                work[job] = average(self.study.selection_design, self.evidence, self.options)
        return work[job]

    # Columns and their names

    @property
    def is_offered(self) -> Bools:
        """By design column: False for the aliased ones, if this criterion leaves those out."""
        return ~self.design.is_aliased | self.variant.aliased

    @property
    def is_kept(self) -> Bools:
        """By design column: whether `keep` holds it in every model, or holds its interaction."""
        kept = self.data.cases.columns.kept_design_columns
        return np.isin(np.arange(len(self.design.columns)), kept)

    @property
    def set_aside(self) -> dict[str, str]:
        """The columns that could not be selected under this criterion, each with the reason."""
        unseen = {} if self.is_offered.all() else self.design.aliased
        return self.design.history.set_aside | {name: why for name, why in unseen.items() if why}

    @property
    def unit(self) -> str:
        """The noun for what a model's size counts, such as "candidate" or "run"."""
        return self.layout.unit_of(self.data)

    def column_names(self, columns: Ints) -> list[str]:
        return [self.design.columns[j] for j in columns]

    def model_names(self, candidates: Ints) -> tuple[str, ...]:
        return self.layout.model_names(self.data, candidates)

    # Linear predictors of the "selected" or the "averaged" model

    def columns_of(self, model: str) -> Ints:
        """Return the design columns that the model needs."""
        return self.averaged.columns if model == "averaged" else self.estimates.columns

    def linear_predictor(self, x: Floats, offset: Floats | None, model: str = "selected") -> Floats:
        """Return the linear predictor of each row of `x`, which is rows × `columns_of(model)`."""
        if model == "averaged":
            return self.averaged.linear_predictor(self.family, x, offset)
        return self.model.linear_predictor(x, offset)

    def linear_predictor_of(self, design: Design, model: str = "selected") -> Floats:
        """Return the linear predictor of each row of a design that has the model's columns.

        Columns are matched by name, and averaged over any imputations.
        """
        number = {name: j for j, name in enumerate(design.columns)}
        names = self.column_names(self.columns_of(model))
        columns = np.array([number[name] for name in names], np.int64)
        return self.linear_predictor(design.take_mean(columns), design.offset, model)
