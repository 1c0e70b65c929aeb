"""Cross-validation folds, as masks of rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmfstats._common import Bools, check_memory
from wmfstats._paths.standardized import StandardizedData
from wmfstats._resampling.clusters import Clusters, find_clusters
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats.errors import OptionError


@dataclass(frozen=True, eq=False)
class Folds:
    train: Bools  # folds × rows
    test: Bools

    def __len__(self) -> int:
        return len(self.train)


def make_folds(data: StandardizedData, clusters: Clusters, cv: Any, seed: int) -> Folds:
    """Deal the clusters into `cv` stratified folds (fewer if they run out), or ask a splitter."""
    if not isinstance(cv, int):
        return _from_splitter(data, cv)
    n_folds = min(cv, len(clusters))
    check_memory(2.0 * n_folds * data.n_rows, f"cv={cv}", "Use fewer folds")
    keys = uniforms(seed, Stream.FOLDS, range(1), len(clusters))[0]
    test = clusters.to_rows(clusters.deal(keys, n_folds)) == np.arange(n_folds)[:, None]
    return Folds(~test, test)


def _from_splitter(data: StandardizedData, splitter: Any) -> Folds:
    labels = (
        data.y if data.family.is_least_squares else find_clusters(data.family, data.y, None).strata
    )
    # scikit-learn warns if a splitter is given groups that it would ignore.
    groups = {"groups": data.groups} if "Group" in type(splitter).__name__ else {}
    try:
        splits = list(splitter.split(np.zeros((data.n_rows, 1)), labels, **groups))
        train, test = np.zeros((2, len(splits), data.n_rows), bool)
        for fold, (train_rows, test_rows) in enumerate(splits):
            train[fold, train_rows] = test[fold, test_rows] = True
    except (ValueError, IndexError, TypeError) as error:
        raise OptionError(
            f"cv={splitter!r} cannot split the {data.n_rows} rows used: {error} "
            "Mend the splitter, or pass a number of folds."
        ) from error
    # A predefined split names rows by number, and dropping incomplete rows renumbers them.
    if len(getattr(splitter, "test_fold", labels)) != data.n_rows:
        raise OptionError(
            f"cv defines folds for {len(splitter.test_fold)} rows, but {data.n_rows} are used. "
            "Define the folds on just the rows used."
        )
    folds = Folds(train, test)
    _check(data, folds)
    return folds


def _check(data: StandardizedData, folds: Folds) -> None:
    if len(folds) == 0 or not (folds.train.any(axis=1) & folds.test.any(axis=1)).all():
        raise OptionError("cv gave no folds, or an empty one. Pass a number of folds instead.")
    groups = np.arange(data.n_rows) if data.groups is None else data.groups
    for train, test in zip(folds.train, folds.test, strict=True):
        if np.isin(groups[test], groups[train]).any():
            raise OptionError(
                "cv puts a row or a group on both sides of a fold, which would flatter every "
                "model. Pass a number of folds, or a splitter such as GroupKFold."
            )
        if not data.family.outcomes(data.y)[:, train].any(axis=1).all():
            raise OptionError(
                "cv leaves a training fold with only one outcome. Pass a number of folds, which "
                "are stratified, or a splitter such as StratifiedKFold."
            )
