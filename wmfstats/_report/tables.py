"""The findings as labelled pandas objects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wmfstats._choice.published import prediction_weights
from wmfstats._choice.safeguard import safeguard_scores
from wmfstats._common import Floats
from wmfstats._result.records import FittedSelection
from wmfstats._threads import single_threaded_blas


def _objects(items: list[tuple[str, ...]]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def sizes_table(fitted: FittedSelection) -> pd.DataFrame:
    table = fitted.table
    unit = fitted.data.scaling.y_scale**2
    frequencies = table.frequencies
    weights = prediction_weights(table, fitted.options.c)
    sizes = pd.RangeIndex(frequencies.max_size + 1, name="size")
    scores = fitted.choice.scores
    if scores is None or not fitted.options.has_safeguard:
        with single_threaded_blas:
            scores = safeguard_scores(fitted.evidence.scorer, frequencies)
    columns = {
        "model": _objects([fitted.model_names(frequencies.best(size)) for size in sizes]),
        "mf": frequencies.mf,
        "cv_error": table.cv.error * unit,
        "cv_se": table.cv.standard_error * unit,
        "weight": weights,
        "wmf": frequencies.mf * weights,
        "safeguard": scores - scores.max(),
    }
    return pd.DataFrame(columns, sizes)[frequencies.mf > 0]


def models_table(fitted: FittedSelection, size: int) -> pd.DataFrame:
    frequencies = fitted.table.frequencies
    models = _objects([fitted.model_names(candidates) for candidates in frequencies.models[size]])
    return pd.DataFrame(
        {"model": models, "frequency": frequencies.counts[size] / frequencies.n_boot}
    )


def _by_column(fitted: FittedSelection, by_candidate: Floats) -> pd.Series:
    """Give each column its candidate's value: 1 if it is kept, 0 if it was screened out."""
    design = fitted.design
    data = fitted.data.cases
    values = np.zeros(len(design.columns))
    values[data.columns.order] = np.append(by_candidate, 1.0)[data.columns.candidate_of_column]
    shares = pd.Series(values, design.columns, name="inclusion")[fitted.is_offered]
    return shares.iloc[int(design.has_intercept) :]


def inclusion_at(fitted: FittedSelection, size: int) -> pd.Series:
    frequencies = fitted.table.frequencies
    counts = fitted.data.columns.inclusion(frequencies.models[size], frequencies.counts[size])
    return _by_column(fitted, counts / frequencies.n_boot)


def inclusion(fitted: FittedSelection) -> pd.Series:
    if fitted.criterion.rests_on == "half-samples":
        return _by_column(fitted, fitted.evidence.resampling.stability_shares().shares)
    return inclusion_at(fitted, fitted.choice.size)


def has_inclusion(fitted: FittedSelection) -> bool:
    """Whether the criterion has paid for the resamples that inclusion frequencies need."""
    return fitted.criterion.rests_on in ("bootstrap", "half-samples")


def path_table(fitted: FittedSelection) -> pd.DataFrame:
    data = fitted.data
    path = fitted.evidence.problem.path
    settings = fitted.evidence.problem.settings
    columns, coefs = data.to_data_scale(path.solver_columns, path.coefs)
    # The solvers standardise a Gaussian y, and adaptive weights carry its units too.
    power = 1.0 + (settings.gamma if settings.penalty.pilot else 0.0)
    lambdas = pd.Index(path.lambdas * data.cases.scaling.y_scale**power, name="lambda")
    return fitted.layout.path_table(lambdas, columns, coefs)


def comparison_table(models: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    """Tabulate each criterion's model."""
    columns = {
        "size": [len(model) for model in models.values()],
        "model": _objects(list(models.values())),
    }
    return pd.DataFrame(columns, pd.Index(list(models), name="criterion"))
