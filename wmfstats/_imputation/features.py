"""The predictors of the imputation models, called features: everything that is in the analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._design.formula.terms import columns_behind, filled_behind
from wmfstats._design.matrix.hierarchy import part_key
from wmfstats._families.base import Family
from wmfstats._imputation.draws import means_by
from wmfstats.errors import DataError


@dataclass(frozen=True, eq=False)
class IncompleteVariable:
    """A variable with gaps. A gap takes its value, and all its own features, from a donor row."""

    column: int  # in `Incomplete.values`
    name: str
    seen: Bools
    is_factor: bool
    target: Floats  # what its regression predicts: a number on the model's scale, or a level
    own: Ints  # the features that are computed from it alone
    involved: Bools  # by feature: whether it is computed from this variable at all


@dataclass(frozen=True, eq=False)
class Features:
    """Standardised columns. In a variable's gaps, those that are computed from it mean nothing."""

    always: Floats  # rows × what every regression has: a constant, the response, the offset, ...
    response: Floats  # rows × the response's columns; none if it must not be used
    values: Floats  # rows × features
    products: dict[int, list[int]]  # the feature of an interaction with gaps, to those of its parts
    variables: list[IncompleteVariable]
    clusters: list[Ints]  # each row's stratum, and its group


def standardized(values: Floats) -> Floats:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0.0, spread, 1.0)


def known_columns(design: Design) -> Iterator[Floats]:
    """Yield the offset, and the logarithms of the weights and the trials."""
    if design.offset is not None:
        yield design.offset
    for sizes in (design.weights, design.trials):
        if sizes is not None:
            yield np.log(sizes)


def _as_columns(values: Floats, is_factor: bool) -> list[Floats]:
    """Return a factor's indicators, or a numeric column with its mean in the gaps."""
    if is_factor:
        return [1.0 * (values == level) for level in np.unique(values[~np.isnan(values)])]
    return [np.where(np.isnan(values), np.nanmean(values), values)]


class _Collection:
    """Features as they are found, each with the data's columns that it is computed from."""

    def __init__(self) -> None:
        self.columns: list[Floats] = []
        self.behind: dict[str, list[int]] = {}

    def add(self, column: Floats, names: set[str]) -> int:
        position = len(self.columns)
        self.columns.append(column)
        for name in names:
            self.behind.setdefault(name, []).append(position)
        return position


def _add_terms(
    design: Design, found: _Collection
) -> tuple[dict[str, list[int]], dict[int, list[int]]]:
    """Add the design's columns. Return each filled variable's own features, and the products."""
    assert design.imputations.incomplete is not None
    filled = set(design.imputations.incomplete.names)
    specs = design.encoder.specs_for(design.columns)
    x = design.take(np.arange(len(specs)))
    own: dict[str, list[int]] = {}
    main_effects = {}
    interactions = []
    for j, spec in enumerate(specs):
        behind = {name for factor, _ in spec for name in columns_behind(factor)}
        needed = {name for factor, _ in spec for name in filled_behind(factor, filled)}
        if not spec or design.aliased.get(design.columns[j]) == "":  # a constant, or a reference
            continue
        if needed and len(behind) > 1:
            interactions.append((spec, behind))
            continue
        position = found.add(x[:, j], behind)
        for name in needed:
            own.setdefault(name, []).append(position)
        if len(spec) == 1:
            main_effects[part_key(spec[0])] = position
    products = {}
    for spec, behind in interactions:
        keys = [part_key(part) for part in spec]
        if all(key in main_effects for key in keys):
            products[found.add(np.zeros(len(x)), behind)] = [main_effects[key] for key in keys]
    return own, products


def gather(design: Design, family: Family, with_response: bool) -> Features:
    """Collect the features of a design whose variables have gaps."""
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    found = _Collection()
    own, products = _add_terms(design, found)
    pending = []
    for j, name in enumerate(incomplete.names):
        values = incomplete.values[:, j]
        seen = ~np.isnan(values)
        if not seen.any():
            raise DataError(
                f"{name} has no value in one part of the rows, so it cannot be imputed there. "
                "Leave it out."
            )
        # Matching by predicted means would double the rate of a rare flag.
        is_factor = incomplete.levels[j] is not None or np.unique(values[seen]).size == 2
        if name not in own:  # it appears only together with other variables
            own[name] = [found.add(column, {name}) for column in _as_columns(values, is_factor)]
        for k in own[name]:  # what an earlier imputation put there must leave no trace
            found.columns[k] = np.where(seen, found.columns[k], found.columns[k][seen].mean())
        target = values
        if not is_factor and len(own[name]) == 1:  # such as log(x), on which the model is linear
            transformed = found.columns[own[name][0]]
            if np.unique(transformed[seen]).size == np.unique(values[seen]).size:
                target = transformed
        if not is_factor:
            target = standardized(np.where(seen, target, target[seen].mean()))
        if not seen.all():
            pending.append((j, name, seen, is_factor, target))

    variables = []
    for j, name, seen, is_factor, target in pending:
        involved = np.zeros(len(found.columns), bool)
        involved[found.behind[name]] = True
        variables.append(
            IncompleteVariable(j, name, seen, is_factor, target, np.array(own[name]), involved)
        )

    responses = family.predictors_for_imputing(design.y) if with_response else []
    always = np.column_stack([*responses, *known_columns(design), np.zeros(design.y.size)])[:, :-1]
    groups = design.groups if design.has_clusters else None
    if groups is not None and responses:
        of_group = means_by(groups, always[:, :1], int(groups.max()) + 1)
        always = np.column_stack([always, of_group[groups]])
    always = standardized(always)
    return Features(
        always=np.column_stack([np.ones(design.y.size), always]),
        response=always[:, : len(responses)],
        values=np.asfortranarray(standardized(np.column_stack(found.columns))),
        products=products,
        variables=variables,
        clusters=[codes for codes in (design.strata, groups) if codes is not None],
    )
