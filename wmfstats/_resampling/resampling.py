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
from wmfstats._paths.full_path import FullPath, early_path, full_path
from wmfstats._paths.likelihood_scale import (
    degrees_of_freedom,
    minus_two_log_likelihood,
    pearson_dispersion,
)
from wmfstats._paths.quadratic import LeastSquares, is_tall
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._paths.tuning import is_wide, tune
from wmfstats._resampling.blas import single_threaded_blas
from wmfstats._resampling.blocks import blocks_could_serve, deal_blocks, is_nearly_quadratic
from wmfstats._resampling.clusters import Clusters, find_clusters
from wmfstats._resampling.cross_validation import CrossValidation, cross_validate
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies, bootstrap
from wmfstats._resampling.half_samples import Stability, stability_shares
from wmfstats._resampling.run_scoring import RunScorer
from wmfstats._resampling.schemes import SCHEMES, Scheme, automatic_scheme
from wmfstats._resampling.scoring import Scorer
from wmfstats.errors import OptionError

MOST_GRAM_FOLDS = 100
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
    folds: Folds  # by case
    tables: dict[Plan, SizeTable] = field(default_factory=dict)
    full_cv: CrossValidation | None = None
    stability: Stability | None = None
    known_path: FullPath | None = None
    schemes: dict[str, Scheme] = field(default_factory=dict)

    @classmethod
    def gather(cls, data: StandardizedData, folds: Folds, options: Options) -> Resampling:
        """Tune the penalty.

        A family's shape comes from a lean model on a first path, and then stays fixed.
        """
        first = cls(*tune(data, options), options, folds)
        if not data.family.has_shape:
            return first
        (lean,) = first.scorer.refits([first.scorer.pilot_model])
        shape = data.family.fitted_shape(data.y, lean.linear_predictor(first.data), data.weights)
        return cls(*tune(data.with_shape(shape), options), options, folds)

    @property
    def path(self) -> FullPath:
        if self.known_path is None:
            with single_threaded_blas:
                self.known_path = full_path(self.data, self.settings)
        return self.known_path

    @cached_property
    def early_path(self) -> FullPath:
        """The path's first sizes at least. The whole of a tall GLM's waits until it is needed."""
        if is_tall(self.data) and self._suits_blocks:
            return early_path(self.data, self.settings, self.quadratic.total)
        return self.path

    def path_for(self, options: Options) -> FullPath:
        """Return as much of the full-data path as these options' criterion needs."""
        return self.early_path if options.criterion == "wmf" and options.safeguard else self.path

    @cached_property
    def quadratic(self) -> LeastSquares:
        return LeastSquares.of(self.data, self.settings)

    @cached_property
    def _suits_blocks(self) -> bool:
        could_serve = blocks_could_serve(self.data, self.settings, self.clusters)
        return could_serve and is_nearly_quadratic(self.quadratic)

    @cached_property
    def scorer(self) -> Scorer:
        kind = RunScorer if self.settings.penalty.is_fused else Scorer
        return kind(self.data, self.settings, self.early_path)

    @property
    def row_folds(self) -> Folds:
        """The folds on the solvers' rows, of which a case may have several."""
        count = self.data.rows_per_case
        return Folds(self.folds.train.repeat(count, axis=1), self.folds.test.repeat(count, axis=1))

    def scheme_for(self, options: Options) -> str:
        """Return the name of the bootstrap that these options use."""
        if options.bootstrap != "auto":
            return options.bootstrap
        is_ours = not options.is_published
        return "blocks" if is_ours and self._suits_blocks else automatic_scheme(self.data)

    def path_dispersion(self) -> float:
        """Estimate it from the largest model on the path that leaves half the rows free."""
        path = self.path
        knot = path.last_knot((self.data.n_rows - self.data.n_kept) // 2)
        return pearson_dispersion(self.data, path.solver_columns, path.coefs[knot])

    def path_degrees_of_freedom(self) -> Floats:
        """Return them for each knot, without the kept columns."""
        path = self.path
        l2 = self.settings.l2
        if self.settings.penalty.is_fused:
            return path.sizes.astype(float)
        if l2 == 0.0:
            return np.count_nonzero(path.coefs[:, self.data.n_kept :], axis=1).astype(float)
        batch = Batch(self.data, Samples.full(self.data), path.candidates[None])
        return np.array(
            [degrees_of_freedom(batch, path, l2, knot) for knot in range(len(path.loss))]
        )

    def first_limit(self) -> int:
        """Return the largest size worth following: comfortably above what BIC, a liberal, takes."""
        misfit = minus_two_log_likelihood(self.data, self.path.loss, self.path_dispersion())
        if self.settings.penalty.is_fused:
            return self.settings.largest_size
        columns = np.count_nonzero(self.path.coefs, axis=1)
        price = math.log(self.data.by_case.n_rows)
        if is_wide(self.data):  # among so many columns BIC would never stop
            price += math.log(self.data.n_offered)
        by_bic = int(self.path.sizes[np.argmin(misfit + price * columns)])
        return self.limit_for(by_bic)

    def limit_for(self, size: int) -> int:
        """Return a largest size to follow that is comfortably above this one."""
        largest = self.settings.largest_size
        limit = max(LEAST_SIZES, size + max(4, size // 4))
        if self.options.max_size is not None:
            return largest
        return largest if largest <= max(FEW_SIZES, limit + 2) else limit

    def size_table(self, plan: Plan) -> SizeTable:
        """Return the plan's table, going on from one with fewer of the same resamples."""
        if plan not in self.tables:
            data = self.data
            settings = self.settings
            options = self.options
            alike = [o for o in self.tables if (o.scheme, o.limit) == (plan.scheme, plan.limit)]
            fewer = [other for other in alike if other.n_boot < plan.n_boot]
            earlier = self.tables[max(fewer)].frequencies if fewer else None
            scheme = self.scheme(plan.scheme)
            frequencies = bootstrap(
                data, settings, scheme, plan.limit, plan.n_boot, options, earlier
            )
            if alike:
                cv = self.tables[alike[0]].cv
            else:
                # Many folds, or a GLM with few rows, are quicker without cross-products.
                pays = len(self.folds) <= MOST_GRAM_FOLDS and (
                    data.family.is_least_squares or is_tall(data)
                )
                quadratic = self.quadratic if plan.scheme == "blocks" and pays else None
                cv = cross_validate(data, settings, self.row_folds, plan.limit, options, quadratic)
            self.tables[plan] = SizeTable(frequencies, cv)
        return self.tables[plan]

    def scheme(self, name: str) -> Scheme:
        """Return the named bootstrap, ready to draw."""
        data = self.data
        settings = self.settings
        seed = self.options.random_state
        if name == "blocks" and settings.n_screened is not None:
            raise OptionError(
                "bootstrap='blocks' cannot screen each resample, and is meant for far more rows "
                "than columns. Use bootstrap='pairs'."
            )
        if name == "blocks" and name not in self.schemes:
            self.schemes[name] = deal_blocks(self.quadratic, self.clusters, seed)
        elif name not in self.schemes:
            self.schemes[name] = SCHEMES[name](data, settings, self.clusters, seed)
        return self.schemes[name]

    @cached_property
    def clusters(self) -> Clusters:
        cases = self.data.by_case
        clusters = find_clusters(cases.family, cases.y, cases.groups)
        if cases is self.data:
            return clusters
        of_case = clusters.to_rows(np.arange(len(clusters)))
        return replace(clusters, of_row=of_case.repeat(self.data.rows_per_case))

    def cv_of_every_size(self) -> CrossValidation:
        if self.full_cv is None:
            largest = int(self.path.sizes.max())
            self.full_cv = cross_validate(
                self.data, self.settings, self.row_folds, largest, self.options
            )
        return self.full_cv

    def stability_shares(self) -> Stability:
        if self.stability is None:
            self.stability = stability_shares(self.data, self.settings, self.clusters, self.options)
        return self.stability
