"""What a criterion may consult, and which resamples it should ask for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath, early_path, early_path_of_tall_data
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.quadratic import LeastSquares, is_tall
from wmfstats._paths.standardized import StandardizedData
from wmfstats._resampling.blocks import could_use_blocks, deal_blocks, suits_blocks
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.resampling import Plan, Resampling
from wmfstats._resampling.schemes import Scheme
from wmfstats._scoring.scorer import Scorer
from wmfstats._scoring.search import Search, path_models


@dataclass(frozen=True, eq=False)
class Evidence:
    """The path, the resamples and the scores of one set of candidates."""

    resampling: Resampling
    scorer_type: type[Scorer]
    search_type: type[Search]

    @property
    def problem(self) -> PenalizedProblem:
        return self.resampling.problem

    @property
    def data(self) -> StandardizedData:
        return self.problem.data

    @cached_property
    def scorer(self) -> Scorer:
        return self.scorer_type(self.data, self.problem.settings, self.early_path)

    @cached_property
    def search(self) -> Search:
        return self.search_type.of(self.problem, self.scorer)

    def frequencies(self, plan: Plan) -> Frequencies:
        """Count the models of the plan's resamples, unless that has been done."""
        if plan not in self.resampling.counts:
            finder = self.search.finder if plan.is_searched else path_models
            has_own_blocks = plan.is_searched and plan.scheme == "blocks"
            self.resampling.count(plan, finder, self._search_blocks if has_own_blocks else None)
        return self.resampling.counts[plan]

    @cached_property
    def _search_blocks(self) -> Scheme:
        """Blocks of the quadratic model that the search gives to resamples of rows too."""
        resampling = self.resampling
        if self.search.centre is None or not self.problem.has_cross_products:
            return resampling.scheme("blocks")
        quadratic = LeastSquares.at(self.data, self.search.centre)
        seed = resampling.options.random_state
        return deal_blocks(self.problem, resampling.clusters, seed, quadratic)

    @cached_property
    def suits_blocks(self) -> bool:
        return suits_blocks(self.problem, self.resampling.clusters)

    @cached_property
    def early_path(self) -> FullPath:
        """The path's first sizes at least, which is all that the safeguard needs.

        The whole path of a GLM could take longer than the rest of the fit.
        """
        settings = self.problem.settings
        if self.data.family.is_least_squares:
            return self.problem.path
        if is_tall(self.data) and settings.n_screened is None:
            return early_path_of_tall_data(self.data, settings, self.problem.quadratic.total)
        return early_path(self.data, settings)

    def path_for(self, options: Options) -> FullPath:
        """Return as much of the full-data path as these options' criterion needs."""
        return self.early_path if options.has_safeguard else self.problem.path


def scheme_for(evidence: Evidence, options: Options) -> str:
    """Return the name of the bootstrap that these options use."""
    data = evidence.data
    if options.bootstrap != "auto":
        return options.bootstrap
    # The exchanges work on a quadratic model anyway, so it need not be close in every row.
    is_exchanged = options.has_safeguard and evidence.search.has_exchanges
    if is_exchanged and could_use_blocks(evidence.problem, evidence.resampling.clusters):
        return "blocks"
    if not options.is_published and evidence.suits_blocks:
        return "blocks"
    has_plain_residuals = (
        data.family.is_least_squares and data.groups is None and not data.other_imputations
    )
    # Pairs leave too few distinct rows if the columns were screened once and are still too many.
    if has_plain_residuals and data.columns.screened_once and data.is_wide:
        return "residual"
    return "pairs"
