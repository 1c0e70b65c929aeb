"""The record that the design layer hands to the rest of the package."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, dense
from wmfstats._design.formula.terms import Factor
from wmfstats._design.history import History
from wmfstats._design.imputations import NOT_IMPUTED, Imputations, rows_of
from wmfstats._design.matrix.encoder import Encoder
from wmfstats._design.matrix.ingredients import Ingredient
from wmfstats._design.roles import NO_EXPOSURE, Roles
from wmfstats._families import FAMILIES
from wmfstats._families.base import Family
from wmfstats._families.dispersion import typical_weight

LEAST_WEIGHT = 1e-50  # of the largest sampling weight. A lighter row changes no digit


@dataclass(frozen=True, eq=False)
class Design:
    """Complete, finite arrays on the data's own scale, with the names that explain them.

    Three records hold the rest: what happened to the rows and columns (`history`), the further
    `imputations`, and the `roles` of an exposure's terms.

    An *aliased* column is a linear combination of others. It adds nothing to the full model, but
    can to a smaller one: if total = a + b, then total alone may do the work of both. So it can
    stay in `x` as a candidate, whereas a column that is *set aside* is not in `x` at all.

    The *parents* of an interaction's column are the columns that a hierarchical model must have
    beside it: `g[T.b]` and `x` for `g[T.b]:x`.
    """

    formula: str
    x: Any  # rows × columns, a private copy: in Fortran order, or sparse. An intercept is column 0
    y: Floats  # by row; for the binomial family, the share of events in it
    trials: Floats | None  # only for cbind(successes, failures)
    weights: Floats | None  # all positive
    offset: Floats | None
    groups: Ints | None  # cluster codes 0, 1, ... in order of first appearance
    has_intercept: bool
    columns: tuple[str, ...]  # in formula order; the intercept is "Intercept"
    terms: tuple[str, ...]  # only terms that have a column, the intercept's included
    term_of_column: Ints  # by column: its term's position in `terms`, never decreasing
    kept: Bools  # per column: in every model (the intercept, and the terms under `keep`)
    index: pd.Index  # labels of the rows used
    response: str
    classes: tuple[Any, ...] | None  # the caller's labels: (no event, event), or one for each code
    history: History
    encoder: Encoder
    # Columns that are combinations of the others, and so compete only outside the paper's rules:
    # aliased ones, with the reason, and reference levels, with "".
    aliased: dict[str, str] = field(default_factory=dict)
    parents: dict[str, list[str]] = field(default_factory=dict)  # of each interaction's column
    times: Floats | None = None  # rows × (start, stop), where the response is a time to an event
    strata: Ints | None = None  # by row: its stratum's code, a row of `encoder.strata_levels`
    imputations: Imputations = NOT_IMPUTED
    positions: Ints | None = None  # of the rows used among those given, unless they are all
    roles: Roles = NO_EXPOSURE
    # The data's columns inside expressions and interactions, which `x` may not show. Where they
    # were imputed, the gaps hold placeholders. None if these values are unknown.
    ingredients: dict[str, Ingredient] | None = None
    has_sampling_weights: bool = False  # then `groups` are the sampling units: see `as_sample`

    @cached_property
    def is_aliased(self) -> Bools:
        return np.array([name in self.aliased for name in self.columns], dtype=bool)

    @property
    def is_held(self) -> Bools:
        """By column: whether every model has it. A kept term's reference level is in none."""
        return self.kept & ~self.is_aliased

    @cached_property
    def is_of_exposure(self) -> Bools:
        return self.roles.are_of_exposure(self.terms)[self.term_of_column]

    @cached_property
    def is_of_modifier(self) -> Bools:
        return self.roles.are_modifiers(self.terms)[self.term_of_column]

    @cached_property
    def is_confounder(self) -> Bools:
        return self.roles.are_confounders(self.columns)

    def modifiers_in(self, column: str) -> tuple[Factor, ...]:
        """Return the factors by which one of the exposure's columns multiplies it."""
        return self.roles.modifiers_in(self.encoder.specs.get(column, ()))

    @property
    def exposure_columns(self) -> Ints:
        """The positions of the columns of the exposure's terms, without the aliased ones."""
        return np.flatnonzero(self.is_of_exposure & ~self.is_aliased)

    @property
    def suits_a_full_model(self) -> bool:
        """Whether there are at least two rows for each column that is not aliased."""
        return 2 * int(np.sum(~self.is_aliased)) <= self.y.size

    @property
    def prior_weights(self) -> Floats:
        """Each row's weight in the likelihood."""
        weights = np.ones(self.y.size) if self.weights is None else self.weights
        return weights if self.trials is None else weights * self.trials

    def as_sample(self) -> Design:
        """Return the design with its weights taken as inverse probabilities of being sampled.

        They are scaled to average 1 over the trials, so nothing later can depend on their unit.
        Without groups, each row is a sampling unit.
        """
        assert self.weights is not None
        # Scaling keeps their sum from overflowing, and the floor their squares from underflowing.
        weights = np.maximum(self.weights / self.weights.max(), LEAST_WEIGHT)
        weights /= np.average(weights, weights=self.trials)
        groups = np.arange(self.y.size) if self.groups is None else self.groups
        return replace(self, weights=weights, groups=groups, has_sampling_weights=True)

    @property
    def has_clusters(self) -> bool:
        """Whether some group has several rows."""
        return self.groups is not None and int(self.groups.max()) + 1 < self.y.size

    @cached_property
    def typical_weight(self) -> float:
        """The sampling weight of the rows that hold the information; 1 without such weights.

        It is Σ w² r² / Σ w r², for the response's deviations r from its mean, and is about how
        many times the weights inflate a χ². That is Kish's design effect if they are unrelated to
        the response. In a case-control sample it is near a case's weight, which is far below 1.
        """
        if self.weights is None or not self.has_sampling_weights:
            return 1.0
        has_many_classes = len(self.classes or ()) > 2
        responses = self.y == np.unique(self.y)[:, None] if has_many_classes else self.y[None]
        deviations = responses - np.average(responses, 1, self.prior_weights)[:, None]
        if not deviations.any():
            deviations = np.ones_like(deviations)
        scores = deviations / np.abs(deviations).max() * self.prior_weights
        return typical_weight((scores**2).sum(axis=0), self.weights)

    def family(self, name: str) -> Family:
        """Return the named family as it applies to these rows."""
        return FAMILIES[name].for_rows(self.y, self.times, self.strata, len(self.classes or ()))

    def take(self, columns: Ints) -> Floats:
        """Return a new array of the rows × these columns."""
        return dense(self.x.T[columns]).T

    @property
    def matrices(self) -> tuple[Any, ...]:
        """`x` in each imputation."""
        return (self.x, *self.imputations.others)

    def with_matrices(self, matrices: Iterable[Any]) -> Design:
        """Return the design with these as its `x`, one for each imputation."""
        first, *others = matrices
        return replace(self, x=first, imputations=replace(self.imputations, others=tuple(others)))

    def take_mean(self, columns: Ints) -> Floats:
        """As `take`, but averaged over the imputations."""
        total = self.take(columns)
        for x in self.imputations.others:
            total = total + x[:, columns]
        return total / self.imputations.count

    def has_no_gaps_in(self, columns: Ints) -> bool:
        """Whether these columns are the same in every imputation."""
        others = self.imputations.others
        return all(np.array_equal(x[:, columns], self.x[:, columns]) for x in others)

    def each_imputation(self) -> list[Design]:
        """Return a design for each imputation, or just this one."""
        if not self.imputations.are_several:
            return [self]
        return [self.with_matrices([x]) for x in self.matrices]

    def only_columns(self, staying: Ints) -> Design:
        """Return the design of these columns."""
        terms, term_of_column = np.unique(self.term_of_column[staying], return_inverse=True)
        names = tuple(self.columns[j] for j in staying)
        return replace(
            self.with_matrices(x.T[staying].T for x in self.matrices),
            columns=names,
            terms=tuple(self.terms[t] for t in terms),
            term_of_column=term_of_column,
            kept=self.kept[staying],
            aliased={name: self.aliased[name] for name in names if name in self.aliased},
        )

    def subset(self, rows: Bools | Ints) -> Design:
        """Return the design of the marked or numbered rows."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.int64)

        def part(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[rows]

        groups = None
        if self.groups is not None:  # renumbered, since whole clusters may be gone
            _, groups = np.unique(self.groups[rows], return_inverse=True)

        ingredients = None
        if self.ingredients is not None:
            ingredients = {name: own.subset(rows) for name, own in self.ingredients.items()}

        return replace(
            self,
            ingredients=ingredients,
            x=rows_of(self.x, rows),
            y=self.y[rows],
            trials=part(self.trials),
            weights=part(self.weights),
            offset=part(self.offset),
            times=part(self.times),
            strata=part(self.strata),
            imputations=self.imputations.subset(rows),
            groups=groups,
            index=self.index[rows],
            positions=rows if self.positions is None else self.positions[rows],
        )
