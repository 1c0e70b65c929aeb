"""One selection from start to finish, on arrays. The formula API and the estimators share it."""

from __future__ import annotations

from dataclasses import replace

from wmfstats._choice.criteria import CRITERIA, choose
from wmfstats._choice.published import is_quick
from wmfstats._common import counted
from wmfstats._design import Design
from wmfstats._design.derived import with_confounders, with_intercept_kept
from wmfstats._design.estimable import check_interactions_stay, estimable, estimable_in
from wmfstats._layouts import layout_type
from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._pipeline.checks import check_enough, check_scales
from wmfstats._pipeline.confounders import Rule, find_confounders
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.finished import Job
from wmfstats._resampling.folds import make_folds, selection_rows
from wmfstats._resampling.parallel import sending_data_once
from wmfstats._result.records import FittedSelection, Study
from wmfstats._scoring.scorer import as_model
from wmfstats._scoring.search import Search
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import OptionError


def select_model(study: Study, options: Options) -> FittedSelection:
    """Choose a model from a planned study by the options' criterion, and refit it."""
    with single_threaded_blas, sending_data_once():
        evidence = gather_evidence(study, options)
        choice = choose(evidence, options)
        omitted = study.layout.omitted(evidence, as_model(choice.candidates))
        rows = study.estimation_design
        estimates, penalized = study.layout.refit(rows, evidence, choice.candidates, options)
    return FittedSelection(study, options, replace(choice, omitted=omitted), estimates, penalized)


def select_again(fitted: FittedSelection, options: Options) -> FittedSelection:
    """Select from the same study under other options. Raise if their `size` cannot be met."""
    again = select_model(fitted.study, options)
    if options.size is not None and again.choice.size != options.size:
        n_candidates = again.data.columns.n_offered
        remedy = f"Take {again.choice.size}, or see the others in `sizes`"
        if again.evidence.problem.settings.largest_size < options.size <= n_candidates:
            remedy += "; a higher max_size or screen in the fit may reach further"
        raise OptionError(
            f"No model of size={options.size} was found among the "
            f"{counted(n_candidates, again.unit)} on offer. {remedy}."
        )
    return again


def plan_study(design: Design, options: Options) -> Study:
    """Check the data, and settle their layout, the rows that select, and those rows' folds."""
    if design.roles.confounders:  # a fold selects its own
        design = with_confounders(design, {})
    design = estimable(design, options)
    if design.roles.exposure is not None:  # without it, the exposure's coefficient is no contrast
        design = with_intercept_kept(design)
    selecting = selection_rows(design, options)
    rows = design
    if selecting is not None:
        check_enough(design.subset(~selecting), options)
        smaller = estimable_in(design, ~selecting, options)
        check_interactions_stay(design, smaller.history.set_aside)
        design = smaller
        rows = design.subset(selecting)
    cautions = check_enough(rows, options) + check_scales(design, options)
    if design.roles.exposure is not None:
        confounders, adjustment_cautions = find_confounders(rows, options, _columns_chosen)
        design = with_confounders(design, confounders)
        cautions += adjustment_cautions
    family = rows.family(options.family)
    folds = make_folds(rows, family, options.cv, options.random_state)
    layout = layout_type(family, options)(design, options)
    return Study(layout, selecting, folds, tuple(cautions))


def _columns_chosen(design: Design, options: Options, rule: Rule) -> list[str]:
    """Return the design columns that a whole selection chooses, without refitting them."""
    with single_threaded_blas:
        evidence = gather_evidence(plan_study(design, options), options)
        candidates = rule(evidence, options)
    return [design.columns[j] for j in evidence.data.cases.columns.design_columns_of(candidates)]


def gather_evidence(study: Study, options: Options) -> Evidence:
    """Return the `Evidence` that a criterion chooses from.

    The data are standardised and the penalty is tuned once for each variant of the candidates.
    """
    layout = study.layout
    evidence = study.evidence(options)
    job = Job(evidence.variant, "search")
    if job not in study.work:
        data = layout.standardize(study.selection_design, evidence.variant)
        if data.family.has_shape:
            data = data.with_shape(_pilot_shape(layout.problem_type.tuned(data, options)))
        study.work[job] = layout.search_type.of(layout.problem_type.tuned(data, options))
    return evidence


def _pilot_shape(first: PenalizedProblem) -> float | None:
    """Estimate a family's shape parameter from the pilot model of a first path.

    It then stays fixed throughout the selection.
    """
    data = first.data
    scorer = Search.of(first).scorer
    (pilot,) = scorer.refits([scorer.pilot_model])
    return data.family.fitted_shape(data.y, pilot.linear_predictor(data), data.weights)


def model_chosen(study: Study, options: Options) -> tuple[tuple[str, ...], int]:
    """Return the names and the size of the model that these options choose, without a refit."""
    with single_threaded_blas:
        evidence = gather_evidence(study, options)
        choice = choose(evidence, options)
        return study.layout.model_names(evidence.data, choice.candidates), choice.size


def published_if_quick(fitted: FittedSelection) -> tuple[str, ...] | None:
    """Return the names in the model of the paper's rule, to show beside the default rule's.

    Return None if the fit used another rule, or if the paper's would take long.
    """
    published = replace(fitted.options, safeguard=False, progress=False)
    is_default = fitted.options == fitted.options.as_default_rule
    if not (is_default and is_quick(fitted.evidence.problem, published)):
        return None
    names, _ = model_chosen(fitted.study, published)
    return names


def every_criterion(fitted: FittedSelection) -> dict[str, tuple[tuple[str, ...], int]]:
    """Return each criterion's `model_chosen`, with the paper's rule after the default."""
    own = fitted.options
    rivals = {
        name: replace(own, criterion=name, safeguard=True, size=None)
        for name, criterion in CRITERIA.items()
        if not criterion.obstacle(own)
    }
    published = replace(own, criterion="wmf", safeguard=False, size=None)
    rivals = {"wmf": rivals.pop("wmf"), "wmf (published)": published, **rivals}
    selected = fitted.model_names(fitted.choice.candidates), fitted.choice.size
    return {
        name: selected if options == own else model_chosen(fitted.study, options)
        for name, options in rivals.items()
    }
