"""Every criterion, by the name that `wmf_fit` knows it by."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from wmfstats._choice import frequency_criteria, path_criteria, stability
from wmfstats._choice.record import Choice
from wmfstats._families import FAMILIES
from wmfstats._options import Options
from wmfstats._paths.penalties import PENALTIES
from wmfstats._resampling.resampling import Resampling


@dataclass(frozen=True)
class Criterion:
    name: str
    label: str
    choose: Callable[[Resampling, Options], Choice]
    rests_on: Literal["path", "folds", "bootstrap", "half-samples", "splits"] = "path"
    needs_row_deviance: bool = False

    def obstacle(self, options: Options) -> str | None:
        """Say why this criterion has no meaning under these options, if that is so."""
        if self.needs_row_deviance and FAMILIES[options.family].has_times:
            return (
                "needs a deviance for each row, which a partial likelihood lacks. Use 'aic' or 'cv'"
            )
        if options.missing == "impute" and self.rests_on not in ("bootstrap", "half-samples"):
            return "would look at one imputation only. Use 'wmf', 'mf' or 'stability'"
        if PENALTIES[options.penalty].is_fused and self.name in ("ebic", "stability", "ccv"):
            return "is defined for single columns, and not for runs. Use 'wmf', 'bic' or 'cv'"
        return None


CRITERIA = {
    criterion.name: criterion
    for criterion in (
        Criterion("wmf", "WMF", frequency_criteria.weighted_maximum_frequency, "bootstrap"),
        Criterion("mf", "MF", frequency_criteria.maximum_frequency, "bootstrap"),
        Criterion("aic", "AIC", path_criteria.aic),
        Criterion("bic", "BIC", path_criteria.bic),
        Criterion("mbic", "modified BIC", path_criteria.modified_bic),
        Criterion("ebic", "EBIC", path_criteria.ebic),
        Criterion("gic", "GIC", path_criteria.gic),
        Criterion("cp", "Cp", path_criteria.mallows_cp, needs_row_deviance=True),
        Criterion("gcv", "GCV", path_criteria.gcv, needs_row_deviance=True),
        Criterion("cv", "CV minimum", path_criteria.cv_minimum, "folds"),
        Criterion("cv1se", "CV 1-SE", path_criteria.cv_one_standard_error, "folds"),
        Criterion(
            "stability", "stability selection", stability.stability_selection, "half-samples"
        ),
        Criterion("ccv", "consistent CV", path_criteria.consistent_cross_validation, "splits"),
    )
}
