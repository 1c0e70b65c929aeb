"""Every criterion, by the name that `wmf_fit` knows it by."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from wmfstats._choice import frequency_criteria, path_criteria, stability
from wmfstats._choice.record import Choice
from wmfstats._families.base import Family
from wmfstats._options import Options
from wmfstats._resampling.resampling import Resampling


@dataclass(frozen=True)
class Criterion:
    name: str
    label: str
    choose: Callable[[Resampling, Options], Choice]
    rests_on: Literal["path", "folds", "bootstrap", "half-samples"] = "path"
    needs_row_deviance: bool = False

    def suits(self, family: Family) -> bool:
        return not (self.needs_row_deviance and family.has_times)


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
    )
}
