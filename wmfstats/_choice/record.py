"""What a criterion returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._resampling.frequencies import Plan


@dataclass(frozen=True, eq=False)
class ComparedModels:
    """The models that the safeguard compared, in order of size, with the parts of their scores."""

    models: list[Ints]
    frequencies: Floats
    deviances: Floats  # leave-one-out
    prices: Floats
    scores: Floats  # their logs; −∞ for a model that is ruled out

    @cached_property
    def sizes(self) -> Ints:
        return np.array([model.size for model in self.models])

    @property
    def best(self) -> int:
        """The index of the best score. A tie goes to the smaller model, then the higher-ranked."""
        return int(np.argmax(self.scores))

    def best_of_each_size(self) -> dict[int, int]:
        """Return, by size, the place of the model with the best score."""
        worst_first = np.argsort(-self.scores, kind="stable")[::-1].tolist()
        return dict(sorted({int(self.sizes[k]): k for k in worst_first}.items()))

    def scores_by_size(self, max_size: int) -> Floats:
        scores = np.full(max_size + 1, -np.inf)
        np.maximum.at(scores, self.sizes, self.scores)
        return scores


@dataclass(frozen=True, eq=False)
class Choice:
    """The model that a criterion selected, with the figures behind that decision."""

    candidates: Ints  # sorted
    # By size. The log of what a frequency rule maximised, or what a path rule minimised.
    scores: Floats | None = None
    # These five are the plan of the resamples, if the rule used the bootstrap.
    scheme: str = ""
    n_boot: int = 0
    limit: int | None = None
    is_searched: bool = False
    is_exact: bool = False
    comparison: ComparedModels | None = None  # the safeguard's
    rival: Ints | None = None  # a model that is about as good
    is_unsettled: bool = False  # other resamples could choose the rival
    joint_p_value: float | None = None  # set if only the candidates together are significant
    omitted: Ints | None = None  # candidates that would be significant beside these
    is_pruned: bool = False  # the rule covers more sizes, but those above `limit` could not win
    is_rough: bool = False  # the exchanges should have been exact, but that would take too long
    legacy: dict[str, Any] | None = None  # a saved rule that overruled the counts: see `_compat`

    @property
    def size(self) -> int:
        return self.candidates.size

    @property
    def plan(self) -> Plan | None:
        if self.limit is None:
            return None
        return Plan(self.scheme, self.n_boot, self.limit, self.is_searched, self.is_exact)
