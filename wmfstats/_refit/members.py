"""The members of the averaged model: kinds of fit, each made on every resample at several sizes."""

from __future__ import annotations

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.schemes import Scheme

N_RESAMPLES = 80
LARGEST_SIZE = 300
LARGEST_WIDE_SIZE = 60


class Fit(NamedTuple):
    """One member on one resample."""

    columns: Ints  # design columns
    coefs: Floats  # sizes × columns, as `to_data_scale` gives them
    left_out: Bools  # by case


def is_used(coefs: Floats) -> Bools:
    """Mark the columns, on axis 1, that have a coefficient anywhere."""
    return np.asarray(coefs.any(axis=(0, *range(2, coefs.ndim))))


def _as_fits(
    data: StandardizedData, solver_columns: Ints, coefs: Floats, left_out: Bools
) -> list[Fit]:
    """Put samples × sizes × solver columns on the data's scale."""
    is_shared = (solver_columns == solver_columns[0]).all()  # unless each sample is screened
    step = len(coefs) if is_shared else 1
    fits = []
    for first in range(0, len(coefs), step):
        alike = slice(first, first + step)
        columns, raw = data.to_data_scale(solver_columns[first], np.concatenate(coefs[alike]))
        used = is_used(raw)
        columns = columns[used]
        by_sample = raw[:, used].reshape(step, coefs.shape[1], columns.size, *raw.shape[2:])
        fits += [Fit(columns, *own) for own in zip(by_sample, left_out[alike], strict=True)]
    return fits


def _fit_batch(
    problem: PenalizedProblem, scheme: Scheme, penalties: list[PathSettings], numbers: range
) -> list[list[Fit]]:
    """Return members × these resamples."""
    problem, samples = problem.imputed_for(scheme(numbers), numbers)
    data = problem.data
    left_out = data.to_cases(samples.counts) == 0
    members = problem.fits_to_average(penalties, samples)
    return [_as_fits(data, member.solver_columns, member.coefs, left_out) for member in members]


def fit_members(evidence: Evidence, options: Options) -> list[list[Fit]]:
    """Fit every member on the same resamples. The result is indexed [member][resample]."""
    own = evidence.problem
    problems = own.to_average(LARGEST_WIDE_SIZE if own.data.is_wide else LARGEST_SIZE)
    size = min(problem.batch_size(problem.settings.largest_size) for problem in problems)
    penalties = [problem.settings for problem in problems]
    task = partial(_fit_batch, own, evidence.scheme("pairs"), penalties)
    batches = map_batches(task, N_RESAMPLES, size, options, "averaging")
    return [list(chain(*parts)) for parts in zip(*batches, strict=True)]
