"""Multiple imputation by chained equations (van Buuren, 2018).

`features` gathers what the regressions may use, `chain` runs them in turn, and `draws` has the
regressions themselves.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from wmfstats._common import Floats, check_memory
from wmfstats._design import Design
from wmfstats._imputation.chain import Chain, Step, plan
from wmfstats._imputation.features import Features, gather
from wmfstats._imputation.incomplete import encoded
from wmfstats._options import Options
from wmfstats._resampling.folds import selection_rows
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream

N_IMPUTATIONS = 20


def _completed(
    features: Features, steps: list[Step], given: Floats, seed: int, numbers: range
) -> Floats:
    """Run one chain, and return the variables with its values in their gaps."""
    chain = Chain(features, np.random.default_rng([seed, Stream.IMPUTATION, numbers.start]))
    for step in steps:
        chain.advance(step)
    values = given.copy()
    for column, donors in chain.donors.items():
        values[:, column] = given[donors, column]
    return values


def _completions(design: Design, options: Options, with_response: bool) -> list[Floats]:
    """Return the variables with their gaps filled, once for each imputation."""
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    features = gather(design, design.family(options.family), with_response)
    given = incomplete.values
    task = partial(_completed, features, plan(features), given, options.random_state)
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
    return design.with_matrices(encoded(design, values) for values in completed)
