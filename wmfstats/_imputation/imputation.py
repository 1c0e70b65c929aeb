"""Multiple imputation by chained equations (van Buuren, 2018).

`features` gathers what the regressions may use, `chain` runs them in turn, and `draws` has the
regressions themselves. `by_subject` joins the rows of split follow-up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wmfstats._common import Floats, check_memory
from wmfstats._design import Design
from wmfstats._imputation.by_subject import BySubject, by_subject, unnamed_subjects_caution
from wmfstats._imputation.chain import ImputationChain, ImputationStep, plan
from wmfstats._imputation.features import Features, gather
from wmfstats._imputation.incomplete import encoded
from wmfstats._options import Options
from wmfstats._resampling.folds import selection_rows
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream

N_IMPUTATIONS = 20


@dataclass(frozen=True, eq=False)
class _Plan:
    """What every imputation does: first the subjects' gaps, if any, and then the rows'."""

    features: Features
    row_steps: list[ImputationStep]
    subjects: BySubject | None
    subject_steps: list[ImputationStep]


def _plan(design: Design, options: Options, with_response: bool) -> _Plan:
    family = design.family(options.family)
    features = gather(design, family, with_response)
    subjects = by_subject(design, features, family, with_response)
    if subjects is None:
        return _Plan(features, plan(features), None, [])
    changing = [own for own in features.variables if own.column not in subjects.examples]
    row_steps = plan(replace(features, variables=changing))
    return _Plan(features, row_steps, subjects, plan(subjects.features))


def _completed(planned: _Plan, given: Floats, seed: int, numbers: range) -> Floats:
    """Run one chain, and return the rows × variables of `given` with their gaps filled."""
    rng = np.random.default_rng([seed, Stream.IMPUTATION, numbers.start])
    chain = ImputationChain(planned.features, rng)
    if planned.subjects is not None:
        planned.subjects.fill(chain, planned.subject_steps)
    for step in planned.row_steps:
        chain.advance(step)
    values = given.copy()
    for column, donors in chain.donors.items():
        values[:, column] = given[donors, column]
    return values


def _completions(design: Design, options: Options, with_response: bool) -> list[Floats]:
    """Return the variables with their gaps filled, once for each imputation."""
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    planned = _plan(design, options, with_response)
    task = partial(_completed, planned, incomplete.values, options.random_state)
    return map_batches(task, N_IMPUTATIONS, 1, options, "imputations")


def impute(design: Design, options: Options, with_response: bool = True) -> Design:
    """Return the design with its gaps imputed afresh, several times over.

    Under split inference each half is imputed alone, so that neither sees the other's responses.
    """
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    n_cells = N_IMPUTATIONS * math.prod(design.x.shape)
    check_memory(24.0 * n_cells, "The imputations", "Use fewer columns")
    selecting = selection_rows(design, options)
    completed = np.empty((N_IMPUTATIONS, *incomplete.values.shape))
    for rows in [np.ones(design.y.size, bool)] if selecting is None else [selecting, ~selecting]:
        completed[:, rows] = _completions(design.subset(rows), options, with_response)
    imputed = design.with_matrices(encoded(design, values) for values in completed)
    caution = unnamed_subjects_caution(imputed)
    if caution is None or caution in design.history.cautions:  # a fold is imputed again
        return imputed
    return replace(imputed, history=design.history.with_caution(caution))
