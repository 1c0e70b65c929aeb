"""Honest performance: of the whole procedure in outer folds, or of one fit on new rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from wmfstats._common import Floats, Ints, counted
from wmfstats._design import Design
from wmfstats._design.estimable import estimable_in
from wmfstats._design.response import new_rows
from wmfstats._families import FAMILIES
from wmfstats._options import Options
from wmfstats._pipeline.imputation import impute
from wmfstats._pipeline.run import plan_study, select_model
from wmfstats._prediction.measures import (
    Evaluation,
    Predicted,
    apparent,
    null_predictor,
    with_standard_error,
    without_columns,
)
from wmfstats._prediction.predict import MODELS, linear_predictor
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.folds import Folds, make_folds
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError, OptionError

N_BLOCKS = 10  # of rows, for standard errors where there are no folds, or too many


def _blocks(predicted: Predicted, seed: int) -> Ints:
    """Number the blocks of rows that a standard error leaves out in turn."""
    if predicted.fold.max() + 1 >= N_BLOCKS:
        return predicted.fold % N_BLOCKS
    rows = predicted.rows
    clusters = find_clusters(predicted.family, rows.y, rows.groups)
    keys = uniforms(seed, Stream.VALIDATION, range(1, 2), len(clusters))[0]
    return clusters.to_rows(clusters.deal(keys, N_BLOCKS))


def _metrics(fitted: FittedSelection, held_out: dict[str, Predicted], seed: int) -> pd.DataFrame:
    """Tabulate each model's apparent and validated figures."""
    rows = {}
    for model, validated in held_out.items():
        both = [(p, _blocks(p, seed)) for p in (apparent(fitted, model), validated)]
        for name in fitted.family.measures:
            rows[model, name] = [
                value for pair in both for value in with_standard_error(name, *pair)
            ]
    columns = ["apparent", "apparent_se", "validated", "validated_se"]
    frame = pd.DataFrame(rows, columns).T.rename_axis(["model", "measure"])
    half_width = stdtrit(N_BLOCKS - 1, 0.975) * frame["validated_se"]
    frame["ci_lower"], frame["ci_upper"] = (frame["validated"] + s * half_width for s in (-1, 1))
    return frame


def _evaluation(
    fitted: FittedSelection,
    held_out: dict[str, Predicted],
    selection: pd.Series | None,
    description: str,
    seed: int,
) -> Evaluation:
    first = held_out["selected"]
    columns: dict[str, Any] = {"fold": first.fold, "observed": first.rows.y}
    for model, predicted in held_out.items():
        columns |= fitted.model.named_means(model, predicted.family.mean(predicted.eta))
    predictions = pd.DataFrame(columns, first.rows.index)
    return Evaluation(
        _metrics(fitted, held_out, seed), held_out, predictions, selection, description
    )


def _outer_fold(
    design: Design, options: Options, folds: Folds, numbers: range
) -> tuple[dict[str, Floats], list[str]]:
    """Select on one fold's training rows. Return its test rows' predictors, and its terms."""
    part, test = (design.subset(rows[numbers.start]) for rows in (folds.train, folds.test))
    try:
        if design.incomplete is not None:  # the test rows were imputed without any response
            part = impute(part, options)
        part = estimable_in(part, np.ones(part.y.size, bool), options.unit)
        fitted = select_model(plan_study(part, options), options)
    except DataError as error:
        raise DataError(f"A training fold cannot be fitted, so use more folds: {error}") from error
    etas = {model: fitted.linear_predictor_of(test, model) for model in MODELS}
    terms = fitted.design.term_of_column[fitted.estimates.columns]
    return etas | {"null": null_predictor(fitted, test)}, [
        fitted.design.terms[t] for t in np.unique(terms)
    ]


def cross_validated(fitted: FittedSelection, options: Options) -> Evaluation:
    """Repeat the selection in the folds of `options.cv`. Its other fields say how to run them."""
    design = fitted.design
    seed = options.random_state
    name = fitted.options.family
    folds = make_folds(design, design.family(name), options.cv, seed, Stream.VALIDATION)
    inner = replace(
        fitted.options, cv=min(len(fitted.study.folds) + 1, 3), n_jobs=1, progress=False
    )
    if fitted.criterion.rests_on == "folds" or fitted.options.is_published:
        inner = replace(inner, cv=max(len(fitted.study.folds), 2))
    if design.incomplete is not None:
        design = impute(design, options, with_response=False)
    elif design.other_imputations:
        raise OptionError(
            "Your imputations may have used every row's response, which would flatter the held-out "
            "rows. Pass newdata, or fit the incomplete frame with missing='impute' and validate "
            "that."
        )
    task = partial(_outer_fold, design, inner, folds)
    outcomes = map_batches(task, len(folds), 1, options, "outer folds")

    fold, tested = np.nonzero(folds.test)
    rows = without_columns(design).subset(tested)
    etas = {key: np.concatenate([found[key] for found, _ in outcomes]) for key in outcomes[0][0]}
    held_out = {
        model: Predicted(rows, name, fitted.estimates.shape, etas[model], etas["null"], fold)
        for model in MODELS
    }
    counts = Counter(term for _, terms in outcomes for term in terms)
    terms = design.terms[int(design.has_intercept) :]
    shares = pd.Series([counts[term] / len(folds) for term in terms], terms, float, "selected")
    description = f"The whole procedure, repeated in {len(folds)} outer folds"
    selection = shares.sort_values(ascending=False, kind="stable")
    return _evaluation(fitted, held_out, selection, description, seed)


def on_new_rows(fitted: FittedSelection, newdata: Any, offset: Any, seed: int) -> Evaluation:
    """Score the fit on the rows of `newdata` that both models can predict."""
    name = fitted.options.family
    rows, used = new_rows(fitted.design, FAMILIES[name], newdata, offset)
    etas = {m: linear_predictor(fitted, newdata, m, offset, "nan")[0][used] for m in MODELS}
    is_known: Any = np.isfinite(np.column_stack(list(etas.values()))).all(axis=1)
    if is_known.sum() < 2:
        raise DataError(
            "newdata has hardly a row that can be predicted. The averaged model needs most of the "
            "fit's columns, with no missing value and no new level."
        )
    null = null_predictor(fitted, rows)
    fold = np.zeros(rows.y.size, np.int64)
    held_out = {
        model: Predicted(rows, name, fitted.estimates.shape, eta, null, fold).subset(is_known)
        for model, eta in etas.items()
    }
    description = f"This fit, on {counted(int(is_known.sum()), 'new row')}"
    if lost := used.size - int(is_known.sum()):
        description += f"; {lost:,} more had a missing value or a new level"
    return _evaluation(fitted, held_out, None, description, seed)
