"""The resamples and folds of one problem. Each is run once, and its outcome is kept."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._resampling.clusters import Clusters, clusters_of
from wmfstats._resampling.cross_validation import CrossValidation, cross_validate
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies, bootstrap
from wmfstats._resampling.half_samples import Stability, stability_shares
from wmfstats._resampling.schemes import SCHEMES, Scheme


class Plan(NamedTuple):
    """Which resamples a table counts, and how far their paths are followed."""

    scheme: str
    n_boot: int
    limit: int


@dataclass(frozen=True, eq=False)
class SizeTable:
    """What the WMF rules choose from, for every size from 0 up to a limit."""

    frequencies: Frequencies
    cv: CrossValidation


@dataclass(eq=False)
class Resampling:
    problem: PenalizedProblem
    folds: Folds  # by case
    options: Options  # for the seed, and for how the work is run
    tables: dict[Plan, SizeTable] = field(default_factory=dict)
    full_cv: CrossValidation | None = None
    stability: Stability | None = None
    _schemes: dict[str, Scheme] = field(default_factory=dict)

    @cached_property
    def clusters(self) -> Clusters:
        return clusters_of(self.problem.data)

    def scheme(self, name: str) -> Scheme:
        """Return the named bootstrap, ready to draw."""
        if name not in self._schemes:
            seed = self.options.random_state
            self._schemes[name] = SCHEMES[name](self.problem, self.clusters, seed)
        return self._schemes[name]

    def size_table(self, plan: Plan) -> SizeTable:
        """Return the plan's table, going on from one with fewer of the same resamples."""
        if plan in self.tables:
            return self.tables[plan]
        alike = [o for o in self.tables if (o.scheme, o.limit) == (plan.scheme, plan.limit)]
        fewer = [other for other in alike if other.n_boot < plan.n_boot]
        earlier = self.tables[max(fewer)].frequencies if fewer else None
        scheme = self.scheme(plan.scheme)
        frequencies = bootstrap(
            self.problem, scheme, plan.limit, plan.n_boot, self.options, earlier
        )
        if alike:
            cv = self.tables[alike[0]].cv
        else:
            cv = cross_validate(self.problem, self.folds, plan.limit, self.options, scheme.of_grams)
        self.tables[plan] = SizeTable(frequencies, cv)
        return self.tables[plan]

    def cv_of_every_size(self) -> CrossValidation:
        if self.full_cv is None:
            largest = int(self.problem.path.sizes.max())
            self.full_cv = cross_validate(self.problem, self.folds, largest, self.options)
        return self.full_cv

    def stability_shares(self) -> Stability:
        if self.stability is None:
            self.stability = stability_shares(self.problem, self.clusters, self.options)
        return self.stability
