"""A fitted selection as versioned plain data: numbers, text, lists, dicts and arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._design import design_from_state, design_to_state
from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.trace import PathSettings
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.half_samples import Stability
from wmfstats._resampling.refit_scores import RefitScores
from wmfstats._resampling.resampling import Resampling, SizeTable
from wmfstats._result.keys import State, pack, unpack
from wmfstats._result.migrations import MIGRATIONS
from wmfstats._result.records import FittedSelection, Study, selection_data
from wmfstats._version import __version__
from wmfstats.errors import SavedResultError

FORMAT = 2


def _table_to_state(table: SizeTable) -> State:
    return {
        "frequencies": pack(table.frequencies),
        "cv": pack(table.cv),
        "merits": pack(table.refit_scores),
    }


def _resampling_to_state(resampling: Resampling) -> State:
    return {
        "layout": resampling.data.column_order,
        "starts": resampling.data.starts,
        # The folds themselves are stored, so a splitter need not be.
        "options": pack(resampling.options, cv=len(resampling.folds)),
        "folds": pack(resampling.folds),
        "recipe": pack(resampling.settings, penalty=resampling.settings.penalty.name),
        "path": pack(resampling.path),
        "tables": [_table_to_state(table) for table in resampling.tables.values()],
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
        "evidence": _resampling_to_state(study.resampling),
        "options": pack(fitted.options, cv=len(study.resampling.folds)),
        "choice": pack(fitted.choice),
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


def _table_from_state(state: State) -> SizeTable:
    frequencies, cv = (
        unpack(Frequencies, state["frequencies"]),
        unpack(CrossValidation, state["cv"]),
    )
    return SizeTable(frequencies, cv, unpack(RefitScores, state["merits"]))


def from_state(state: State) -> FittedSelection:
    state = _migrated(state)
    design, saved = design_from_state(state["design"]), state["evidence"]
    options = unpack(Options, saved["options"])
    data = selection_data(design, state["selecting"], options)
    tables = [_table_from_state(table) for table in saved["tables"]]
    resampling = Resampling(
        data=replace(
            data, column_order=np.array(saved["layout"]), starts=np.array(saved["starts"])
        ),
        settings=unpack(
            PathSettings, saved["recipe"], penalty=PENALTIES[saved["recipe"]["penalty"]]
        ),
        options=options,
        path=unpack(FullPath, saved["path"]),
        folds=unpack(Folds, saved["folds"]),
        tables={table.frequencies.max_size: table for table in tables},
        full_cv=unpack(CrossValidation, saved["full_cv"]),
        stability=unpack(Stability, saved["stability"]),
    )
    return FittedSelection(
        study=Study(design, state["selecting"], resampling, tuple(state["cautions"])),
        options=unpack(Options, state["options"]),
        choice=unpack(Choice, state["choice"]),
        estimates=unpack(Estimates, state["estimates"]),
        penalized=state["penalized"],
    )
