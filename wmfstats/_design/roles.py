"""The roles of terms and columns in a fit for one exposure's effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wmfstats._common import Bools
from wmfstats._design.formula.exposure import Exposure
from wmfstats._design.formula.terms import Factor, term_label
from wmfstats._design.matrix.encoder import ColumnSpec


@dataclass(frozen=True, eq=False)
class Roles:
    """The names of an exposure's terms, modifiers and confounders, which are empty without one.

    Being names, they hold for any subset of a design's columns. The examples are for the exposure x
    in `y ~ x * g + I(x^2) + z`. Each of the terms is kept.
    """

    exposure: str | None = None  # the term whose effect is wanted: x
    exposure_also_in: tuple[str, ...] = ()  # its other powers and its interactions: I(x^2), x:g
    modifiers: tuple[str, ...] = ()  # the other terms within its interactions: g
    confounders: dict[str, str] = field(default_factory=dict)  # column to what it predicts

    @classmethod
    def of(cls, exposed: Exposure | None) -> Roles:
        """Return the roles that the formula gives. Confounders are selected later."""
        if exposed is None:
            return NO_EXPOSURE
        exposure, *also_in = map(term_label, exposed.terms)
        return cls(exposure, tuple(also_in), tuple(map(term_label, exposed.modifiers)))

    def are_of_exposure(self, terms: Sequence[str]) -> Bools:
        """Mark the terms that change with the exposure."""
        own = {self.exposure, *self.exposure_also_in}
        return np.array([term in own for term in terms], bool)

    def are_modifiers(self, terms: Sequence[str]) -> Bools:
        return np.array([term in self.modifiers for term in terms], bool)

    def are_confounders(self, columns: Sequence[str]) -> Bools:
        return np.array([column in self.confounders for column in columns], bool)

    def modifiers_in(self, spec: ColumnSpec) -> tuple[Factor, ...]:
        """Return those of a column's factors that are modifiers."""
        return tuple(factor for factor, _ in spec if str(factor) in self.modifiers)


NO_EXPOSURE = Roles()
