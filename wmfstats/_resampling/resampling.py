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
from wmfstats._scoring.search import ModelFinder


class Plan(NamedTuple):
    """Which resamples a table counts, and how far their paths are followed."""

    scheme: str
    n_boot: int
    limit: int
    is_searched: bool = False  # whether the models are the safeguard's, or the paths' own


@dataclass(eq=False)
class Resampling:
    problem: PenalizedProblem
    folds: Folds  # by case
    options: Options  # for the seed, and for how the work is run
    counts: dict[Plan, Frequencies] = field(default_factory=dict)
    errors: dict[tuple[str, int], CrossValidation] = field(default_factory=dict)  # by scheme, limit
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

    def count(
        self,
        plan: Plan,
        finder: ModelFinder,
        scheme: Scheme | None = None,
        earlier: Frequencies | None = None,
    ) -> Frequencies:
        """Count the plan's models, going on from `earlier` or from a table of fewer resamples."""
        if plan in self.counts:
            return self.counts[plan]
        fewer = [o for o in self.counts if o < plan and o._replace(n_boot=plan.n_boot) == plan]
        if earlier is None and fewer:
            earlier = self.counts[max(fewer)]
        earlier = earlier and earlier.up_to(plan.limit)
        scheme = scheme or self.scheme(plan.scheme)
        self.counts[plan] = bootstrap(
            self.problem, scheme, finder, plan.limit, plan.n_boot, self.options, earlier
        )
        return self.counts[plan]

    def cv(self, plan: Plan) -> CrossValidation:
        """Return the cross-validated errors of the path, for the plan's sizes."""
        key = plan.scheme, plan.limit
        if key not in self.errors:
            by_grams = self.scheme(plan.scheme).of_grams
            self.errors[key] = cross_validate(
                self.problem, self.folds, plan.limit, self.options, by_grams
            )
        return self.errors[key]

    def cv_of_every_size(self) -> CrossValidation:
        if self.full_cv is None:
            largest = int(self.problem.path.sizes.max())
            self.full_cv = cross_validate(self.problem, self.folds, largest, self.options)
        return self.full_cv

    def stability_shares(self) -> Stability:
        if self.stability is None:
            self.stability = stability_shares(self.problem, self.clusters, self.options)
        return self.stability
