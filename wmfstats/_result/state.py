"""Findings as versioned plain data: numbers, text, lists, dicts and arrays.

The keys are the field names of the records below. So renaming a field, or changing what it
means, is a new format: raise FORMAT, add a migration, and add a saved file to the tests.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._design import design_from_state, design_to_state
from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.trace import Recipe
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.evidence import Evidence, SizeTable
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.half_samples import Stability
from wmfstats._resampling.merits import Merits
from wmfstats._result.estimates import Estimates
from wmfstats._result.findings import Findings, Study, selection_problem
from wmfstats._version import __version__
from wmfstats.errors import SavedResultError

State = dict[str, Any]
FORMAT = 1
MIGRATIONS: dict[int, Callable[[State], State]] = {}  # from the format named to the next one


def _plain(record: Any, **replacements: Any) -> Any:
    if record is None:
        return None
    values = {field.name: getattr(record, field.name) for field in fields(record)} | replacements
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}


def _record(kind: type, state: State | None, **replacements: Any) -> Any:
    return None if state is None else kind(**(state | replacements))


def _table_to_state(table: SizeTable) -> State:
    return {name: _plain(part) for name, part in _plain(table).items()}


def _evidence_to_state(evidence: Evidence) -> State:
    return {
        "layout": evidence.problem.layout,
        "starts": evidence.problem.starts,
        # The folds themselves are stored, so a splitter need not be.
        "options": _plain(evidence.options, cv=len(evidence.folds)),
        "folds": _plain(evidence.folds),
        "recipe": _plain(evidence.recipe, penalty=evidence.recipe.penalty.name),
        "path": _plain(evidence.path),
        "tables": [_table_to_state(table) for table in evidence.tables.values()],
        "full_cv": _plain(evidence.full_cv),
        "stability": _plain(evidence.stability),
    }


def findings_to_state(findings: Findings) -> State:
    study = findings.study
    return {
        "format": FORMAT,
        "written_by": __version__,
        "design": design_to_state(study.design),
        "selecting": study.selecting,
        "cautions": list(study.cautions),
        "evidence": _evidence_to_state(study.evidence),
        "options": _plain(findings.options, cv=len(study.evidence.folds)),
        "choice": _plain(findings.choice),
        "estimates": _plain(findings.estimates),
        "penalized": findings.penalized,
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


def _table_from_state(state: State) -> SizeTable:
    frequencies, cv = Frequencies(**state["frequencies"]), CrossValidation(**state["cv"])
    return SizeTable(frequencies, cv, Merits(**state["merits"]))


def findings_from_state(state: State) -> Findings:
    state = _migrated(state)
    design, saved = design_from_state(state["design"]), state["evidence"]
    options = Options(**saved["options"])
    problem = selection_problem(design, state["selecting"], options)
    tables = [_table_from_state(table) for table in saved["tables"]]
    evidence = Evidence(
        problem=replace(
            problem, layout=np.array(saved["layout"]), starts=np.array(saved["starts"])
        ),
        recipe=_record(Recipe, saved["recipe"], penalty=PENALTIES[saved["recipe"]["penalty"]]),
        options=options,
        path=FullPath(**saved["path"]),
        folds=Folds(**saved["folds"]),
        tables={table.frequencies.max_size: table for table in tables},
        full_cv=_record(CrossValidation, saved["full_cv"]),
        stability=_record(Stability, saved["stability"]),
    )
    return Findings(
        study=Study(design, state["selecting"], evidence, tuple(state["cautions"])),
        options=Options(**state["options"]),
        choice=Choice(**state["choice"]),
        estimates=Estimates(**state["estimates"]),
        penalized=state["penalized"],
    )
