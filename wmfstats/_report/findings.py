"""The findings as labelled pandas objects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wmfstats._choice.published import prediction_weights
from wmfstats._choice.safeguard import log_scores
from wmfstats._common import Floats, Ints
from wmfstats._design.whole_terms import in_whole_term, is_reference
from wmfstats._result.records import FittedSelection
from wmfstats._scoring.scorer import as_model
from wmfstats._threads import single_threaded_blas


def _objects(items: list[tuple[str, ...]]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def _by_size(fitted: FittedSelection) -> tuple[list[Ints], Floats, Floats]:
    """Return the model that stands for each size, its frequency, and the safeguard's log score."""
    choice = fitted.choice
    if (compared := choice.comparison) is not None:
        best = list(compared.best_of_each_size().values())
        return [compared.models[k] for k in best], compared.frequencies[best], compared.scores[best]
    frequencies = fitted.frequencies
    sizes = np.flatnonzero(frequencies.mf)
    models = [frequencies.best(size) for size in sizes.tolist()]
    shares = frequencies.mf[sizes]
    if fitted.options.has_safeguard and choice.scores is not None:  # only its scores are known
        return models, shares, choice.scores[sizes]
    with single_threaded_blas:
        scorer = fitted.evidence.scorer
        costs = scorer.costs([as_model(model) for model in models])
    return models, shares, log_scores(scorer, shares, costs)


def size_scores(fitted: FittedSelection) -> pd.DataFrame:
    """Return each size's model, frequency and safeguard score, which need no cross-validation."""
    models, shares, scores = _by_size(fitted)
    columns = {
        "model": _objects([fitted.model_names(model) for model in models]),
        "mf": shares,
        "safeguard": scores - scores.max(),
    }
    every_size = pd.RangeIndex(fitted.plan.limit + 1, name="size")
    return pd.DataFrame(columns, every_size[[model.size for model in models]])


def published_scores(fitted: FittedSelection, shares: pd.Series) -> pd.DataFrame:
    """Return the path's CV errors, and the paper's weights on these frequencies by size."""
    unit = fitted.data.scaling.y_scale**2
    sizes = shares.index.to_numpy()
    weights = prediction_weights(fitted.cv, fitted.options.c)[sizes]
    columns = {
        "cv_error": fitted.cv.error[sizes] * unit,
        "cv_se": fitted.cv.standard_error[sizes] * unit,
        "weight": weights,
        "wmf": shares * weights,
    }
    return pd.DataFrame(columns, shares.index)


def sizes_table(fitted: FittedSelection) -> pd.DataFrame:
    """Return each size's model with its frequency, CV error, weight, WMF and safeguard score."""
    own = size_scores(fitted)
    return own[["model", "mf"]].join([published_scores(fitted, own["mf"]), own["safeguard"]])


def models_table(fitted: FittedSelection, size: int) -> pd.DataFrame:
    """List the resamples' models of this size, and last any other that was compared."""
    frequencies = fitted.frequencies
    models = list(frequencies.models[size])
    shares = (frequencies.counts[size] / frequencies.n_boot).tolist()
    if (compared := fitted.choice.comparison) is not None:
        for k in np.flatnonzero((compared.sizes == size) & (compared.frequencies == 0.0)):
            models.append(compared.models[k])
            shares.append(0.0)
    names = _objects([fitted.model_names(model) for model in models])
    return pd.DataFrame({"model": names, "frequency": np.array(shares)})


def _unused_references(fitted: FittedSelection) -> Ints:
    """Return the columns of reference levels, in terms that are selected whole."""
    if not fitted.variant.small_terms_whole:
        return np.zeros(0, np.int64)
    return np.flatnonzero(in_whole_term(fitted.design) & is_reference(fitted.design))


def _by_column(fitted: FittedSelection, by_candidate: Floats) -> pd.Series:
    """Give each column its candidate's value: 1 if it is kept, 0 if it was screened out."""
    design = fitted.design
    data = fitted.data.cases
    values = np.zeros(len(design.columns))
    values[data.columns.order] = np.append(by_candidate, 1.0)[data.columns.candidate_of_column]
    for reference in _unused_references(fitted):
        values[reference] = values[design.term_of_column == design.term_of_column[reference]].max()
    shares = pd.Series(values, design.columns, name="inclusion")[fitted.is_offered]
    return shares.iloc[int(design.has_intercept) :]


def inclusion_at(fitted: FittedSelection, size: int) -> pd.Series:
    """Return the share of resamples whose model of this size includes each column."""
    frequencies = fitted.frequencies
    counts = fitted.data.columns.inclusion(frequencies.models[size], frequencies.counts[size])
    return _by_column(fitted, counts / frequencies.n_boot)


def inclusion(fitted: FittedSelection) -> pd.Series:
    """Return each column's inclusion frequency: at the selected size, or in the half-samples."""
    if fitted.criterion.rests_on == "half-samples":
        return _by_column(fitted, fitted.evidence.stability_shares().shares)
    return inclusion_at(fitted, fitted.choice.size)


def has_inclusion(fitted: FittedSelection) -> bool:
    """Whether the criterion drew the resamples that inclusion frequencies need."""
    return fitted.criterion.rests_on in ("bootstrap", "half-samples")


def has_probabilities(fitted: FittedSelection) -> bool:
    """Whether the criterion chose by the candidates' probabilities."""
    return fitted.criterion.rests_on == "sampler"


def probabilities(fitted: FittedSelection) -> pd.Series:
    """Return each column's posterior inclusion probability."""
    return _by_column(fitted, fitted.posterior.probabilities).rename("probability")


def path_table(fitted: FittedSelection) -> pd.DataFrame:
    """Return the full-data path's coefficients by lambda, on the scale of the data."""
    data = fitted.data
    path = fitted.evidence.problem.path
    settings = fitted.evidence.problem.settings
    columns, coefs = data.to_data_scale(path.solver_columns, path.coefs)
    unused = _unused_references(fitted)
    places = np.searchsorted(columns, unused)
    columns = np.insert(columns, places, unused)
    coefs = np.insert(coefs, places, 0.0, axis=1)
    # The solvers standardise a Gaussian y, and adaptive weights carry its units too.
    power = 1.0 + (settings.gamma if settings.penalty.pilot else 0.0)
    lambdas = pd.Index(path.lambdas * data.cases.scaling.y_scale**power, name="lambda")
    return fitted.layout.path_table(lambdas, columns, coefs)


def comparison_table(models: dict[str, tuple[tuple[str, ...], int]]) -> pd.DataFrame:
    """Tabulate each criterion's model. `models` gives its column names and its candidate count."""
    names = [model for model, _ in models.values()]
    columns = {
        "size": [len(model) for model in names],
        "model": _objects(names),
        "candidates": [count for _, count in models.values()],
    }
    return pd.DataFrame(columns, pd.Index(list(models), name="criterion"))
