"""The findings as labelled pandas objects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from wmfstats._choice.criteria import CRITERIA
from wmfstats._choice.published import prediction_weights
from wmfstats._choice.safeguard import safeguard_scores
from wmfstats._common import Floats
from wmfstats._paths.runs import RunData
from wmfstats._pipeline.run import choose
from wmfstats._prediction.predict import labelled
from wmfstats._resampling.blas import single_threaded_blas
from wmfstats._result.records import FittedSelection


def _objects(items: list[tuple[str, ...]]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def sizes_table(fitted: FittedSelection) -> pd.DataFrame:
    table = fitted.table
    unit = fitted.data.y_scale**2
    frequencies = table.frequencies
    weights = prediction_weights(table, fitted.options.c)
    sizes = pd.RangeIndex(frequencies.max_size + 1, name="size")
    scores = fitted.choice.scores
    if scores is None or not fitted.has_safeguard:
        with single_threaded_blas:
            scores = safeguard_scores(fitted.resampling.scorer, frequencies)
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
    data = fitted.data.by_case
    values = np.zeros(len(design.columns))
    values[data.column_order] = np.append(by_candidate, 1.0)[data.candidate_of_column]
    shares = pd.Series(values, design.columns, name="inclusion")[fitted.is_offered]
    return shares.iloc[int(design.has_intercept) :]


def inclusion_at(fitted: FittedSelection, size: int) -> pd.Series:
    data = fitted.data
    frequencies = fitted.table.frequencies
    if isinstance(data, RunData):
        shares = frequencies.counts[size] / frequencies.n_boot
        return _by_column(fitted, data.shares_by_column(frequencies.models[size], shares))
    return _by_column(fitted, frequencies.inclusion(size, data.n_candidates))


def inclusion(fitted: FittedSelection) -> pd.Series:
    if fitted.criterion.rests_on == "half-samples":
        return _by_column(fitted, fitted.resampling.stability_shares().shares)
    return inclusion_at(fitted, fitted.choice.size)


def has_inclusion(fitted: FittedSelection) -> bool:
    """Whether the criterion has paid for the resamples that inclusion frequencies need."""
    return fitted.criterion.rests_on in ("bootstrap", "half-samples")


def path_table(fitted: FittedSelection) -> pd.DataFrame:
    data = fitted.data
    path = fitted.resampling.path
    settings = fitted.resampling.settings
    columns, coefs = data.to_data_scale(path.solver_columns, path.coefs)
    # The solvers standardise a Gaussian y, and adaptive weights carry its units too.
    power = 1.0 + (settings.gamma if settings.penalty.pilot else 0.0)
    lambdas = pd.Index(path.lambdas * data.by_case.y_scale**power, name="lambda")
    names = fitted.column_names(columns)
    classes = fitted.design.classes or ()
    if coefs.ndim == 3:
        labels = pd.MultiIndex.from_product([classes[1:], names], names=["class", "column"])
        return pd.DataFrame(coefs.transpose(0, 2, 1).reshape(len(coefs), -1), lambdas, labels)
    return pd.DataFrame(coefs, lambdas, names).iloc[:, int(fitted.family.has_times) :]


def comparison_table(fitted: FittedSelection) -> pd.DataFrame:
    rivals = {
        name: replace(fitted.options, criterion=name, safeguard=True)
        for name, criterion in CRITERIA.items()
        if not criterion.obstacle(fitted.options)
    }
    published = replace(fitted.options, criterion="wmf", safeguard=False)
    rivals = {"wmf": rivals.pop("wmf"), "wmf (published)": published, **rivals}
    models = []
    for options in rivals.values():
        choice = fitted.choice if options == fitted.options else choose(fitted.study, options)
        models.append(replace(fitted, options=options).model_names(choice.candidates))
    columns = {
        "size": [len(model) for model in models],
        "model": _objects(models),
    }
    return pd.DataFrame(columns, pd.Index(list(rivals), name="criterion"))


def by_parameter(fitted: FittedSelection, values: Floats) -> pd.Series | pd.DataFrame:
    """Label values as statsmodels does: by column, with a column for each class after the first."""
    width = fitted.family.n_predictors
    hidden = int(fitted.family.has_times)
    index = pd.Index(fitted.column_names(fitted.estimates.columns))[hidden:]
    return labelled(fitted, values[hidden:] if width == 1 else values.reshape(-1, width), index)
