"""What a criterion may consult, and which resamples it should ask for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath, early_path
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.quadratic import is_tall
from wmfstats._paths.standardized import StandardizedData
from wmfstats._resampling.blocks import suits_blocks
from wmfstats._resampling.resampling import Resampling
from wmfstats._scoring.scorer import Scorer
from wmfstats._scoring.search import Search

LEAST_SIZES = 8  # always followed, where there are as many
FEW_SIZES = 12  # no more than this are all followed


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
    def suits_blocks(self) -> bool:
        return suits_blocks(self.problem, self.resampling.clusters)

    @cached_property
    def early_path(self) -> FullPath:
        """The path's first sizes at least, which is all that the safeguard needs.

        The whole path of a tall GLM would take longer than the rest of the fit.
        """
        if is_tall(self.data) and self.suits_blocks:
            return early_path(self.data, self.problem.settings, self.problem.quadratic.total)
        return self.problem.path

    def path_for(self, options: Options) -> FullPath:
        """Return as much of the full-data path as these options' criterion needs."""
        return self.early_path if options.has_safeguard else self.problem.path


def scheme_for(evidence: Evidence, options: Options) -> str:
    """Return the name of the bootstrap that these options use."""
    data = evidence.data
    if options.bootstrap != "auto":
        return options.bootstrap
    if not options.is_published and evidence.suits_blocks:
        return "blocks"
    has_plain_residuals = (
        data.family.is_least_squares and data.groups is None and not data.other_imputations
    )
    # Pairs leave too few distinct rows if the columns were screened once and are still too many.
    if has_plain_residuals and data.columns.screened_once and data.is_wide:
        return "residual"
    return "pairs"


def limit_above(evidence: Evidence, size: int) -> int:
    """Return a largest size to follow that is comfortably above this one."""
    largest = evidence.problem.settings.largest_size
    if evidence.resampling.options.max_size is not None:
        return largest
    limit = max(LEAST_SIZES, size + max(4, size // 4))
    return largest if largest <= max(FEW_SIZES, limit + 2) else limit
