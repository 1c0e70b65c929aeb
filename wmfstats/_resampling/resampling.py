"""Everything a criterion may ask about one data set, each part computed when first needed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats
from wmfstats._options import Options
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.full_path import FullPath, follow
from wmfstats._paths.likelihood_scale import (
    degrees_of_freedom,
    minus_two_log_likelihood,
    pearson_dispersion,
)
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, penalty_factors
from wmfstats._paths.tuning import is_wide, tune
from wmfstats._resampling.clusters import Clusters, find_clusters
from wmfstats._resampling.cross_validation import CrossValidation, cross_validate
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies, bootstrap
from wmfstats._resampling.half_samples import Stability, stability_shares
from wmfstats._resampling.schemes import SCHEMES, Scheme, automatic_scheme
from wmfstats._resampling.scoring import Scorer
from wmfstats._tolerances import EXACT

LEAST_SIZES = 8  # always followed, where there are as many
FEW_SIZES = 12  # no more than this are all followed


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
    data: StandardizedData
    settings: PathSettings
    options: Options
    path: FullPath
    folds: Folds  # by case
    tables: dict[Plan, SizeTable] = field(default_factory=dict)
    full_cv: CrossValidation | None = None
    stability: Stability | None = None

    @classmethod
    def gather(cls, data: StandardizedData, folds: Folds, options: Options) -> Resampling:
        """Tune the penalty and follow the full-data path.

        A family's shape comes from a lean model on a first path, and then stays fixed.
        """
        first = cls._gathered(data, folds, options)
        if not data.family.has_shape:
            return first
        (lean,) = first.scorer.refits([first.scorer.lean])
        shape = data.family.fitted_shape(data.y, first.scorer.linear_predictor(lean), data.weights)
        return cls._gathered(replace(data, family=data.family.with_shape(shape)), folds, options)

    @classmethod
    def _gathered(cls, data: StandardizedData, folds: Folds, options: Options) -> Resampling:
        data, settings, batch = tune(data, options)
        path = follow(batch, settings, penalty_factors(batch, settings, EXACT))
        return cls(data, settings, options, path, folds)

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.data, self.settings, self.path)

    @property
    def row_folds(self) -> Folds:
        count = self.data.rows_per_case
        return Folds(self.folds.train.repeat(count, axis=1), self.folds.test.repeat(count, axis=1))

    def scheme_for(self, options: Options) -> str:
        return automatic_scheme(self.data) if options.bootstrap == "auto" else options.bootstrap

    def path_dispersion(self) -> float:
        """Estimate it from the largest model on the path that leaves half the rows free."""
        path = self.path
        knot = path.last_knot((self.data.n_rows - self.data.n_kept) // 2)
        return pearson_dispersion(self.data, path.solver_columns, path.coefs[knot])

    def path_degrees_of_freedom(self) -> Floats:
        path, l2 = self.path, self.settings.l2
        if l2 == 0.0:
            return np.count_nonzero(path.coefs[:, self.data.n_kept :], axis=1).astype(float)
        batch = Batch(self.data, Samples.full(self.data), path.candidates[None])
        return np.array(
            [degrees_of_freedom(batch, path, l2, knot) for knot in range(len(path.loss))]
        )

    def first_limit(self) -> int:
        """Return the largest size worth following: comfortably above what BIC, a liberal, takes."""
        misfit = minus_two_log_likelihood(self.data, self.path.loss, self.path_dispersion())
        columns = np.count_nonzero(self.path.coefs, axis=1)
        price = math.log(self.data.by_case.n_rows)
        if is_wide(self.data):  # among so many columns BIC would never stop
            price += math.log(self.data.n_offered)
        by_bic = int(self.path.sizes[np.argmin(misfit + price * columns)])
        return self.limit_for(by_bic)

    def limit_for(self, size: int) -> int:
        """Return a largest size to follow that is comfortably above this one."""
        largest, limit = self.settings.largest_size, max(LEAST_SIZES, size + max(4, size // 4))
        if self.options.max_size is not None:
            return largest
        return largest if largest <= max(FEW_SIZES, limit + 2) else limit

    def size_table(self, plan: Plan) -> SizeTable:
        """Return the plan's table, going on from one with fewer of the same resamples."""
        if plan not in self.tables:
            data, settings, options = self.data, self.settings, self.options
            alike = [other for other in self.tables if other.limit == plan.limit]
            fewer = [other for other in alike if other.scheme == plan.scheme and other < plan]
            earlier = self.tables[max(fewer)].frequencies if fewer else None
            scheme = self.scheme(plan.scheme)
            frequencies = bootstrap(
                data, settings, scheme, plan.limit, plan.n_boot, options, earlier
            )
            if alike:
                cv = self.tables[alike[0]].cv
            else:
                cv = cross_validate(data, settings, self.row_folds, plan.limit, options)
            self.tables[plan] = SizeTable(frequencies, cv)
        return self.tables[plan]

    def scheme(self, name: str) -> Scheme:
        return SCHEMES[name](
            self.data, self.settings, _clusters(self.data), self.options.random_state
        )

    def cv_of_every_size(self) -> CrossValidation:
        if self.full_cv is None:
            largest = int(self.path.sizes.max())
            self.full_cv = cross_validate(
                self.data, self.settings, self.row_folds, largest, self.options
            )
        return self.full_cv

    def stability_shares(self) -> Stability:
        if self.stability is None:
            clusters = _clusters(self.data)
            self.stability = stability_shares(self.data, self.settings, clusters, self.options)
        return self.stability


def _clusters(data: StandardizedData) -> Clusters:
    cases = data.by_case
    clusters = find_clusters(cases.family, cases.y, cases.groups)
    if cases is data:
        return clusters
    return replace(
        clusters, of_row=clusters.to_rows(np.arange(len(clusters))).repeat(data.rows_per_case)
    )
