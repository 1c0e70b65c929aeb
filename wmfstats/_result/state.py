"""A fitted selection as versioned plain data: numbers, text, lists, dicts and arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._choice.record import Choice, Comparison
from wmfstats._design import design_from_state, design_to_state
from wmfstats._layouts import layout_type
from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.prepare import Variant
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.trace import PathSettings
from wmfstats._refit.averaged import Averaged
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.half_samples import Stability
from wmfstats._resampling.resampling import Plan, Resampling
from wmfstats._result.keys import State, pack, unpack
from wmfstats._result.migrations import MIGRATIONS
from wmfstats._result.records import FittedSelection, Study
from wmfstats._version import __version__
from wmfstats.errors import SavedResultError

FORMAT = 4


def _evidence_to_state(study: Study, variant: Variant) -> State:
    resampling = study.evidence[variant].resampling
    problem = resampling.problem
    return {
        "spares": variant.aliased,
        "hierarchy": variant.hierarchy,
        "small_terms_whole": variant.small_terms_whole,
        "centred": variant.centred,
        "layout": problem.data.cases.columns.order,
        "starts": problem.data.cases.columns.starts,
        "averaged": pack(study.averages.get(variant)),
        "options": pack(resampling.options, cv=len(resampling.folds)),
        "recipe": pack(problem.settings, penalty=problem.settings.penalty.name),
        "path": pack(problem.known_path),
        "counts": [
            {"scheme": plan.scheme, "is_searched": plan.is_searched, "frequencies": pack(counts)}
            for plan, counts in resampling.counts.items()
        ],
        "errors": [{"scheme": name, "cv": pack(cv)} for (name, _), cv in resampling.errors.items()],
        "full_cv": pack(resampling.full_cv),
        "stability": pack(resampling.stability),
    }


def to_state(fitted: FittedSelection) -> State:
    study = fitted.study
    return {
        "format": FORMAT,
        "written_by": __version__,
        "design": design_to_state(study.design),
        "selecting": study.selecting,
        "cautions": list(study.cautions),
        "folds": pack(study.folds),  # so a splitter need not be stored
        "evidence": [_evidence_to_state(study, variant) for variant in study.evidence],
        "options": pack(fitted.options, cv=len(study.folds)),
        "choice": pack(fitted.choice, comparison=pack(fitted.choice.comparison)),
        "estimates": pack(fitted.estimates),
        "penalized": fitted.penalized,
    }


def _migrated(state: State) -> State:
    version = state.get("format") if isinstance(state, dict) else None
    if not isinstance(version, int) or not 1 <= version <= FORMAT:
        raise SavedResultError(
            f"This result is in format {version}, and wmfstats {__version__} reads formats up to "
            f"{FORMAT}. Upgrade wmfstats."
        )
    for older in range(version, FORMAT):
        state = MIGRATIONS[older](state)
    return state


def _counts_from_state(state: State) -> tuple[Plan, Frequencies]:
    frequencies = unpack(Frequencies, state["frequencies"])
    plan = Plan(state["scheme"], frequencies.n_boot, frequencies.max_size, state["is_searched"])
    return plan, frequencies


def _errors_from_state(state: State) -> tuple[tuple[str, int], CrossValidation]:
    cv = unpack(CrossValidation, state["cv"])
    return (state["scheme"], cv.error.size - 1), cv


def _problem_from_state(study: Study, variant: Variant, saved: State) -> PenalizedProblem:
    """Standardise again, and put the candidates in the order that the saved evidence counts."""
    recipe = saved["recipe"]
    data = study.layout.standardize(study.selection_design, variant).with_shape(recipe.get("shape"))
    order = np.array(saved["layout"])
    columns = replace(data.cases.columns, order=order, starts=np.array(saved["starts"]))
    settings = unpack(PathSettings, recipe, penalty=PENALTIES[recipe["penalty"]])
    path = unpack(FullPath, saved["path"])
    return study.layout.problem_type(data.with_columns(columns), settings, path)


def _restore_evidence(study: Study, saved: State) -> None:
    variant = Variant(
        aliased=saved["spares"],
        hierarchy=saved["hierarchy"],
        small_terms_whole=saved.get("small_terms_whole", False),
        centred=saved.get("centred", False),
    )
    if saved.get("averaged"):
        study.averages[variant] = unpack(Averaged, saved["averaged"])
    resampling = Resampling(
        problem=_problem_from_state(study, variant, saved),
        folds=study.folds,
        options=unpack(Options, saved["options"]),
        counts=dict(map(_counts_from_state, saved["counts"])),
        errors=dict(map(_errors_from_state, saved["errors"])),
        full_cv=unpack(CrossValidation, saved["full_cv"]),
        stability=unpack(Stability, saved["stability"]),
    )
    study.evidence[variant] = study.layout.evidence(resampling)


def from_state(state: State) -> FittedSelection:
    state = _migrated(state)
    design = design_from_state(state["design"])
    options = unpack(Options, state["options"])
    layout = layout_type(design.family(options.family), options)(design, options)
    folds = unpack(Folds, state["folds"])
    study = Study(layout, state["selecting"], folds, tuple(state["cautions"]))
    for saved in state["evidence"]:
        _restore_evidence(study, saved)
    comparison = unpack(Comparison, state["choice"].get("comparison"))
    return FittedSelection(
        study=study,
        options=options,
        choice=unpack(Choice, state["choice"], comparison=comparison),
        estimates=unpack(Estimates, state["estimates"]),
        penalized=state["penalized"],
    )
