"""One selection from start to finish, on arrays. The formula API and the estimators share it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from wmfstats._choice.criteria import CRITERIA
from wmfstats._choice.evidence import (
    larger_predicts_better,
    omitted_candidates,
    plainest_equivalent,
)
from wmfstats._choice.record import Choice
from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._options import Options
from wmfstats._paths.full_path import penalized_estimate
from wmfstats._paths.runs import RunData
from wmfstats._paths.tuning import is_wide
from wmfstats._pipeline.checks import check_enough, check_scales
from wmfstats._pipeline.rows import estimable_in, of_full_rank, selection_rows
from wmfstats._refit.estimates import estimate
from wmfstats._refit.pooling import pool
from wmfstats._refit.tied import column_ties, estimate_tied
from wmfstats._resampling.blas import single_threaded_blas
from wmfstats._resampling.folds import make_folds
from wmfstats._resampling.parallel import sending_data_once
from wmfstats._resampling.resampling import Resampling
from wmfstats._resampling.scoring import Model, Scorer, as_candidates, as_model
from wmfstats._result.records import FittedSelection
from wmfstats._result.study import Study

LEAST_PRIOR_ROWS = 10  # for two classes, a prior variance of about 0.4 for each SD of a column


def investigate(design: Design, options: Options) -> Study:
    """Check the data, and settle which rows select and which folds they form."""
    selecting = selection_rows(design, options)
    part = design
    if selecting is not None:
        check_enough(design.subset(~selecting), options)
        design = estimable_in(design, ~selecting, options.unit)
        part = design.subset(selecting)
    cautions = check_enough(part, options) + check_scales(design, options)
    folds = make_folds(part, part.family(options.family), options.cv, options.random_state)
    return Study(design, selecting, folds, tuple(cautions))


def choose(study: Study, options: Options) -> Choice:
    resampling = study.resampling(options)
    with single_threaded_blas:
        choice = CRITERIA[options.criterion].choose(resampling, options)
        plainest = plainest_equivalent(resampling.data, as_model(choice.candidates))
    return replace(choice, candidates=as_candidates(plainest))


def _penalized(study: Study, options: Options, candidates: Ints) -> tuple[Ints, Floats]:
    """Return the model's design columns, of full rank, and their penalised coefficients."""
    resampling = study.resampling(options)
    design = study.estimation_design
    data = resampling.data
    coefs = penalized_estimate(data, resampling.settings, resampling.path_for(options), candidates)
    columns, (coefs,) = data.to_data_scale(data.solver_columns_of(candidates), coefs[None])
    staying = columns if isinstance(data, RunData) else columns[of_full_rank(design, columns)]
    if staying.size < columns.size:
        x = design.take(staying)
        lengths = np.linalg.norm(x, axis=0)
        coefs = (
            np.linalg.lstsq(x / lengths, design.take(columns) @ coefs, rcond=None)[0].T / lengths
        ).T
    return staying, coefs.ravel()


def _reviewed(resampling: Resampling, choice: Choice) -> Choice:
    """Add what the reader should know about the candidates that were left out."""
    scorer = resampling.scorer
    model = as_model(choice.candidates)
    if resampling.settings.penalty.is_fused:
        return choice
    choice = replace(choice, omitted=omitted_candidates(scorer, model))
    if choice.plan is None or resampling.data.screened_once:  # its CV errors would flatter noise
        return choice
    cv = resampling.size_table(choice.plan).cv
    return replace(choice, larger_predicts_better=larger_predicts_better(scorer, cv, model))


def _prior_rows(scorer: Scorer, model: Model) -> float:
    """Return how hard to shrink, in rows that show no effect. Only wide data need it.

    There the selected columns are the luckiest of many. The nearer their likelihood ratio is to
    what the best columns of noise would reach, the more of it is luck.
    """
    cases = scorer.data.by_case
    if not model or not (is_wide(cases) or cases.n_offered >= cases.n_rows):
        return 0.0
    null, fitted = scorer.deviance(np.array([fit.loss for fit in scorer.refits([(), model])]))
    by_luck = scorer.prices(2.0 * math.log(max(cases.n_offered, 2)))[as_candidates(model)].sum()
    share = by_luck / max(null - fitted, by_luck)
    return float(max(LEAST_PRIOR_ROWS, round(cases.n_trials / 2.0 * share**2)))


def conclude(study: Study, options: Options) -> FittedSelection:
    """Choose a model under the options' criterion, and refit it."""
    resampling = study.resampling(options)
    design = study.estimation_design
    cases = resampling.data.by_case
    with single_threaded_blas, sending_data_once():
        choice = _reviewed(resampling, choose(study, options))
        columns, penalized = _penalized(study, options, choice.candidates)
        family = design.family(options.family)
        if isinstance(cases, RunData):
            estimates = estimate_tied(
                design, family, columns, column_ties(cases, choice.candidates)
            )
        else:
            is_shrunk = ~np.isin(columns, cases.column_order[: cases.n_kept])
            is_shrunk &= study.selecting is None and not options.is_published
            prior_rows = is_shrunk * _prior_rows(resampling.scorer, as_model(choice.candidates))
            fits = [
                estimate(imputed, family, columns, prior_rows)
                for imputed in design.each_imputation()
            ]
            estimates = pool(fits, design, family)
    return FittedSelection(study, options, choice, estimates, penalized)
