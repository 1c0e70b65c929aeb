"""Cross-validation folds and the halves of split inference, as masks of rows."""

from __future__ import annotations

import copy
import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from wmfstats._common import Bools, Ints, brief, check_memory
from wmfstats._design.record import Design
from wmfstats._families.base import Family
from wmfstats._options import Options
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats.errors import OptionError


@dataclass(frozen=True, eq=False)
class Folds:
    """Masks of each fold's training rows and test rows, both of shape (folds, rows)."""

    train: Bools
    test: Bools

    def __len__(self) -> int:
        return len(self.train)


def independent_units(design: Design) -> Ints | None:
    """Number the sets of rows that stay together; None if each row stands alone.

    They are the groups and, if they are matched sets, the strata, whose rows mean nothing apart.
    Strata count as matched sets if they outnumber the rows in a typical row's stratum.
    """
    if design.strata is None:
        return design.groups
    units: Ints = np.unique(design.strata, return_inverse=True)[1]
    if design.groups is not None:
        units = _joined(design.groups, units)
    sizes = np.bincount(units)
    return units if sizes.size >= sizes[units].mean() else design.groups


def _joined(first: Ints, second: Ints) -> Ints:
    """Number the sets of rows that are linked through either code."""
    from scipy.sparse.csgraph import connected_components

    after_first = second + first.max() + 1
    size = after_first.max() + 1
    ends = np.array([first, after_first], np.int32)  # SciPy 1.11.2 misreads wider indices
    links = coo_array((np.ones(first.size), tuple(ends)), shape=(size, size))
    components = connected_components(links, directed=False)[1]
    return np.unique(components[first], return_inverse=True)[1]


def selection_rows(design: Design, options: Options) -> Bools | None:
    """Under split inference, mark the rows that select: a stratified half of the clusters."""
    if options.inference != "split":
        return None
    clusters = find_clusters(design.family(options.family), design.y, independent_units(design))
    keys = uniforms(options.random_state, Stream.SPLIT, range(1), len(clusters))[0]
    return clusters.to_rows(clusters.deal(keys, 2)) == 0


def make_folds(
    design: Design, family: Family, cv: Any, seed: int, stream: Stream = Stream.FOLDS
) -> Folds:
    """Deal the clusters into `cv` stratified folds at most, or take the caller's."""
    n_rows = design.y.size
    if isinstance(cv, int):
        clusters = find_clusters(family, design.y, independent_units(design))
        n_folds = min(cv, len(clusters))
        check_memory(2.0 * n_folds * n_rows, f"cv={cv}", "Use fewer folds")
        keys = uniforms(seed, stream, range(1), len(clusters))[0]
        test = clusters.to_rows(clusters.deal(keys, n_folds)) == np.arange(n_folds)[:, None]
        return Folds(~test, test)
    try:
        splits = cv if isinstance(cv, list) else _ask(cv, design, family, seed)
        folds = _as_masks(splits, design, getattr(cv, "test_fold", None), isinstance(cv, list))
    except (ValueError, IndexError, TypeError) as error:
        raise OptionError(
            f"cv={brief(cv)} cannot split the {n_rows} rows used: {str(error).rstrip('.')}. "
            "Mend it, or pass a number of folds."
        ) from error
    _check(design, family, folds)
    return folds


def _ask(splitter: Any, design: Design, family: Family, seed: int) -> list[Any]:
    """Have a copy of the splitter split the rows used, under our seed if it has none."""
    splitter = copy.deepcopy(splitter)
    if getattr(splitter, "random_state", seed) is None:
        splitter.random_state = seed % 2**32
    has_strata = family.takes_labels or not family.outcomes(design.y).all()
    labels = find_clusters(family, design.y, None).strata if has_strata else design.y
    units = independent_units(design)
    groups = {} if units is None else {"groups": units}
    if len(inspect.signature(splitter.split).parameters) < 3:
        groups = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")  # `_check` sees to it
        return list(splitter.split(np.zeros((design.y.size, 1)), labels, **groups))


def _as_masks(splits: list[Any], design: Design, test_fold: Any, is_listed: bool) -> Folds:
    """Mark each split's rows. Ready-made splits may number the rows given, or the rows used."""
    n_used = n_numbered = design.y.size
    parts = [np.asarray(rows) for train, test in splits for rows in (train, test)]
    if test_fold is not None:
        n_numbered = len(test_fold)
    elif is_listed:
        n_numbered = max(len(p) if p.dtype == bool else p.max(initial=-1) + 1 for p in parts)
    n_given = design.history.rows_given
    if n_numbered not in (n_used, n_given):
        raise ValueError(f"it numbers {n_numbered} rows, and the data have {n_given}")
    masks = np.zeros((len(parts), n_numbered), bool)
    for mask, rows in zip(masks, parts, strict=True):
        mask[rows] = True
    if n_numbered != n_used:
        masks = masks[:, design.positions]
    has_test_rows = masks[1::2].any(axis=1)
    return Folds(masks[::2][has_test_rows], masks[1::2][has_test_rows])


def _check(design: Design, family: Family, folds: Folds) -> None:
    """Refuse folds that are empty, that leak, or whose training rows lack an outcome."""
    if len(folds) == 0 or not (folds.train.any(axis=1) & folds.test.any(axis=1)).all():
        raise OptionError("cv gave no folds, or an empty one. Pass a number of folds instead.")
    groups = np.arange(design.y.size) if design.groups is None else design.groups
    for train, test in zip(folds.train, folds.test, strict=True):
        if np.isin(groups[test], groups[train]).any():
            raise OptionError(
                "cv puts a row or a group on both sides of a fold, which would flatter every "
                "model. Pass a number of folds, or a splitter such as GroupKFold."
            )
        if not family.outcomes(design.y)[:, train].any(axis=1).all():
            raise OptionError(
                "cv leaves a training fold with only one outcome. Pass a number of folds, which "
                "are stratified, or a splitter such as StratifiedKFold."
            )
