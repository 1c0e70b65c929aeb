"""What a criterion may consult. Each answer is computed when first asked for, and then stored."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.prepare import Variant
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.standardized import StandardizedData
from wmfstats._resampling.blocks import (
    check_unscreened,
    could_use_blocks,
    deal_blocks,
    suits_blocks,
)
from wmfstats._resampling.clusters import Clusters, clusters_of
from wmfstats._resampling.cross_validation import CrossValidation, cross_validate
from wmfstats._resampling.finished import FinishedWork, Job
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies, Plan, count_models
from wmfstats._resampling.half_samples import Stability, stability_shares
from wmfstats._resampling.schemes import SCHEMES, Scheme, blocks_as_rows
from wmfstats._scoring.scorer import Scorer
from wmfstats._scoring.search import Search


@dataclass(frozen=True, eq=False)
class Evidence:
    """The path, the scores and the resamples of one set of candidates."""

    variant: Variant
    folds: Folds  # by case
    options: Options  # for the seed, and for how the work is run
    work: FinishedWork

    # The full data

    @property
    def search(self) -> Search:
        return self.work[Job(self.variant, "search")]

    @property
    def scorer(self) -> Scorer:
        return self.search.scorer

    @property
    def problem(self) -> PenalizedProblem:
        return self.search.scorer.problem

    @property
    def data(self) -> StandardizedData:
        return self.problem.data

    def path_for(self, options: Options) -> FullPath:
        """Return as much of the full-data path as these options' criterion needs."""
        return self.problem.path if options.needs_whole_path else self.problem.early_path

    # Resamples

    @cached_property
    def clusters(self) -> Clusters:
        return clusters_of(self.data)

    def scheme(self, name: str, is_searched: bool = False) -> Scheme:
        """Return the named bootstrap, ready to draw."""
        is_searched = is_searched and name == "blocks"  # no other scheme depends on the search
        job = Job(self.variant, "scheme", (name, is_searched))
        if job not in self.work:
            problem = self.problem
            seed = self.options.random_state
            if is_searched:
                self.work[job] = deal_blocks(problem, self.clusters, seed, self.search.quadratic())
            else:
                self.work[job] = SCHEMES[name](problem, self.clusters, seed)
        return self.work[job]

    def frequencies(self, plan: Plan, earlier: Frequencies | None = None) -> Frequencies:
        """Count the models of the plan's resamples, of which `earlier` may hold the first."""
        job = Job(self.variant, "frequencies", plan)
        if job not in self.work:
            if plan.is_exact and plan.scheme == "blocks":
                scheme = blocks_as_rows(self.problem, self.clusters, self.options.random_state)
            else:
                scheme = self.scheme(plan.scheme, plan.is_searched)
            self.work[job] = count_models(self.search, scheme, plan, self.options, earlier)
        return self.work[job]

    def has_counted(self, plan: Plan) -> bool:
        return Job(self.variant, "frequencies", plan) in self.work

    def stability_shares(self) -> Stability:
        """Return how often each candidate is selected in the half-samples."""
        job = Job(self.variant, "stability")
        if job not in self.work:
            self.work[job] = stability_shares(self.problem, self.clusters, self.options)
        return self.work[job]

    # Folds

    def cv(self, plan: Plan) -> CrossValidation:
        """Return the cross-validated errors of the path, for the plan's sizes."""
        job = Job(self.variant, "cv", (plan.scheme, plan.limit))
        if job not in self.work:
            by_grams = plan.scheme == "blocks"
            self.work[job] = cross_validate(
                self.problem, self.folds, plan.limit, self.options, by_grams
            )
        return self.work[job]

    def cv_of_every_size(self) -> CrossValidation:
        """Return the cross-validated errors of all the sizes on the full-data path."""
        job = Job(self.variant, "full cv")
        if job not in self.work:
            largest = int(self.problem.path.sizes.max())
            self.work[job] = cross_validate(self.problem, self.folds, largest, self.options)
        return self.work[job]


def scheme_for(evidence: Evidence, options: Options) -> str:
    """Return the name of the bootstrap that these options use."""
    data = evidence.data
    if options.bootstrap == "blocks":
        check_unscreened(evidence.problem)
    if options.bootstrap != "auto":
        return options.bootstrap
    # These exchanges work on a quadratic model anyway, so it need not be close in every row.
    is_exchanged = options.has_safeguard and evidence.search.exchanges is not None
    if is_exchanged and could_use_blocks(evidence.problem, evidence.clusters):
        return "blocks"
    if not options.is_published and suits_blocks(evidence.problem, evidence.clusters):
        return "blocks"
    has_plain_residuals = (
        data.family.is_least_squares and data.groups is None and not data.is_imputed
    )
    # Pairs leave too few distinct rows if the columns were screened once and are still too many.
    if has_plain_residuals and data.columns.screened_once and data.is_wide:
        return "residual"
    return "pairs"
