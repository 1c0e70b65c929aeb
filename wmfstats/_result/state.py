"""A fitted selection as versioned plain data: numbers, text, lists, dicts and arrays."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._choice.record import Choice, ComparedModels
from wmfstats._compat.migrations import migrated
from wmfstats._design import design_from_state, design_to_state
from wmfstats._layouts import layout_type
from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.prepare import Variant
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.trace import PathSettings
from wmfstats._posterior.draws import Draws
from wmfstats._posterior.posterior import Posterior
from wmfstats._refit.averaged import Averaged
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.finished import FinishedWork, Job
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies, Plan
from wmfstats._resampling.half_samples import Stability
from wmfstats._result.keys import State, pack, unpack
from wmfstats._result.records import FittedSelection, Study
from wmfstats._version import __version__
from wmfstats.errors import SavedResultError

FORMAT = 5


def _work_to_save(fitted: FittedSelection) -> dict[Job, Any]:
    """Return the work to save: any that was loaded, the criterion's, and any averaged model.

    Work that was done only to look at the result, or for another criterion, is left out.
    """
    work = fitted.study.work
    evidence = fitted.evidence
    job = partial(Job, fitted.variant)
    own: dict[Job, Any] = {job("search"): evidence.search}
    if fitted.choice.plan is not None:
        own[job("frequencies", fitted.plan)] = fitted.frequencies
    if fitted.options.is_published:
        plan = fitted.with_every_size.plan
        own[job("cv", (plan.scheme, plan.limit))] = fitted.cv
    if fitted.criterion.rests_on == "folds":
        own[job("full cv")] = evidence.cv_of_every_size()
    if fitted.criterion.rests_on == "half-samples":
        own[job("stability")] = evidence.stability_shares()
    if fitted.criterion.rests_on == "sampler":
        own[job("posterior")] = fitted.posterior
    if job("averaged") in work:
        own[job("averaged")] = fitted.averaged
    return work.loaded | own


def _path_to_save(fitted: FittedSelection, problem: PenalizedProblem) -> FullPath | None:
    """Return the full-data path, if the criterion followed all of it or a file held it.

    The safeguard follows only the start of a GLM's path, which is quickly followed again.
    """
    is_followed = problem.data.family.is_least_squares or fitted.options.needs_whole_path
    is_own = problem is fitted.evidence.problem
    return problem.path if is_own and is_followed else problem.loaded_path


def _posterior_to_state(posterior: Posterior | None) -> State | None:
    if posterior is None or (draws := posterior.draws) is None:
        return pack(posterior)
    matrices = {"others": draws.others, "chances": draws.chances}
    arrays = {name: [own.data, own.indices, own.indptr] for name, own in matrices.items()}
    return pack(posterior, draws=pack(draws, **arrays))


def _posterior_from_state(saved: State | None) -> Posterior | None:
    if saved is None or (draws := saved["draws"]) is None:
        return unpack(Posterior, saved)
    shape = (draws["shares"].shape[1], saved["probabilities"].size)
    matrices = {name: sparse.csr_array(tuple(draws[name]), shape) for name in ("others", "chances")}
    return unpack(Posterior, saved, draws=unpack(Draws, draws, **matrices))


def _evidence_to_state(fitted: FittedSelection, variant: Variant, work: dict[Job, Any]) -> State:
    def outcomes(kind: str) -> list[tuple[Any, Any]]:
        return [(job.detail, work[job]) for job in work if job[:2] == (variant, kind)]

    problem = work[Job(variant, "search")].problem
    return {
        "spares": variant.aliased,
        "hierarchy": variant.hierarchy,
        "small_terms_whole": variant.small_terms_whole,
        "centred": variant.centred,
        "layout": problem.data.cases.columns.order,
        "starts": problem.data.cases.columns.starts,
        "recipe": pack(problem.settings, penalty=problem.settings.penalty.name),
        "path": pack(_path_to_save(fitted, problem)),
        "counts": [
            {
                "scheme": plan.scheme,
                "is_searched": plan.is_searched,
                "is_exact": plan.is_exact,
                "frequencies": pack(counts),
            }
            for plan, counts in outcomes("frequencies")
        ],
        "errors": [{"scheme": scheme, "cv": pack(cv)} for (scheme, _), cv in outcomes("cv")],
        "full_cv": pack(work.get(Job(variant, "full cv"))),
        "stability": pack(work.get(Job(variant, "stability"))),
        "posterior": _posterior_to_state(work.get(Job(variant, "posterior"))),
        "averaged": pack(work.get(Job(variant, "averaged"))),
    }


def to_state(fitted: FittedSelection) -> State:
    """Return a fitted selection as plain data in the current format, for a file or a pickle."""
    study = fitted.study
    work = _work_to_save(fitted)
    variants = [job.variant for job in work if job.kind == "search"]
    return {
        "format": FORMAT,
        "written_by": __version__,
        "design": design_to_state(study.design),
        "selecting": study.selecting,
        "cautions": list(study.cautions),
        "folds": pack(study.folds),  # so a splitter need not be stored
        "evidence": [_evidence_to_state(fitted, variant, work) for variant in variants],
        "options": pack(fitted.options, cv=len(study.folds)),
        "choice": pack(fitted.choice, comparison=pack(fitted.choice.comparison)),
        "estimates": pack(fitted.estimates),
        "penalized": fitted.penalized,
    }


def _check_format(state: State) -> None:
    version = state.get("format") if isinstance(state, dict) else None
    if not isinstance(version, int) or not 1 <= version <= FORMAT:
        raise SavedResultError(
            f"This result is in format {version}, and wmfstats {__version__} reads formats up to "
            f"{FORMAT}. Upgrade wmfstats."
        )


def _problem_from_state(study: Study, variant: Variant, saved: State) -> PenalizedProblem:
    """Standardise again, and put the candidates in the order that the saved evidence counts."""
    recipe = saved["recipe"]
    data = study.layout.standardize(study.selection_design, variant).with_shape(recipe["shape"])
    order = np.array(saved["layout"])
    columns = replace(data.cases.columns, order=order, starts=np.array(saved["starts"]))
    settings = unpack(PathSettings, recipe, penalty=PENALTIES[recipe["penalty"]])
    path = unpack(FullPath, saved["path"])
    return study.layout.problem_type(data.with_columns(columns), settings, path)


def _work_from_state(study: Study, saved: State) -> dict[Job, Any]:
    variant = Variant(
        aliased=saved["spares"],
        hierarchy=saved["hierarchy"],
        small_terms_whole=saved["small_terms_whole"],
        centred=saved["centred"],
    )
    job = partial(Job, variant)
    work = {
        job("search"): study.layout.search_type.of(_problem_from_state(study, variant, saved)),
        job("full cv"): unpack(CrossValidation, saved["full_cv"]),
        job("stability"): unpack(Stability, saved["stability"]),
        job("posterior"): _posterior_from_state(saved["posterior"]),
        job("averaged"): unpack(Averaged, saved["averaged"]),
    }
    for entry in saved["counts"]:
        table = unpack(Frequencies, entry["frequencies"])
        search = (entry["is_searched"], entry["is_exact"])
        plan = Plan(entry["scheme"], table.n_boot, table.max_size, *search)
        work[job("frequencies", plan)] = table
    for entry in saved["errors"]:
        cv = unpack(CrossValidation, entry["cv"])
        work[job("cv", (entry["scheme"], cv.error.size - 1))] = cv
    return {done: outcome for done, outcome in work.items() if outcome is not None}


def from_state(state: State) -> FittedSelection:
    """Rebuild a fitted selection from saved data, migrating an older format first."""
    _check_format(state)
    state = migrated(state, FORMAT)
    design = design_from_state(state["design"])
    options = unpack(Options, state["options"])
    layout = layout_type(design.family(options.family), options)(design, options)
    folds = unpack(Folds, state["folds"])
    study = Study(layout, state["selecting"], folds, tuple(state["cautions"]))
    loaded: dict[Job, Any] = {}
    for saved in state["evidence"]:
        loaded |= _work_from_state(study, saved)
    comparison = unpack(ComparedModels, state["choice"]["comparison"])
    return FittedSelection(
        study=replace(study, work=FinishedWork(loaded)),
        options=options,
        choice=unpack(Choice, state["choice"], comparison=comparison),
        estimates=unpack(Estimates, state["estimates"]),
        penalized=state["penalized"],
    )
