"""Every criterion, by the name that `wmf_fit` knows it by."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from wmfstats._choice import path_criteria, published, stability
from wmfstats._choice.discoveries import discoveries
from wmfstats._choice.given_size import of_given_size
from wmfstats._choice.record import Choice
from wmfstats._choice.safeguard import safeguarded_choice
from wmfstats._families import FAMILIES
from wmfstats._layouts import layout_type
from wmfstats._options import Options
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.finished import Job
from wmfstats._scoring.codings import plainest
from wmfstats._scoring.scorer import as_candidates, as_model


@dataclass(frozen=True)
class Criterion:
    """A selection rule, with its names and the computation that it rests on."""

    name: str
    label: str
    rule: Callable[[Evidence, Options], Choice]  # as published
    rests_on: Literal["path", "folds", "bootstrap", "half-samples", "splits", "sampler"] = "path"

    def obstacle(self, options: Options) -> str | None:
        """Say why this criterion has no meaning under these options, if that is so."""
        if options.missing == "impute" and self.rests_on in ("path", "folds", "splits"):
            return "would look at one imputation only. Use 'wmf', 'mf', 'stability' or 'fdr'"
        return layout_type(FAMILIES[options.family], options).obstacle_to(self.name)


CRITERIA = {
    criterion.name: criterion
    for criterion in (
        Criterion("wmf", "WMF", published.weighted_maximum_frequency, "bootstrap"),
        Criterion("mf", "MF", published.maximum_frequency, "bootstrap"),
        Criterion("aic", "AIC", path_criteria.aic),
        Criterion("bic", "BIC", path_criteria.bic),
        Criterion("mbic", "modified BIC", path_criteria.modified_bic),
        Criterion("ebic", "EBIC", path_criteria.ebic),
        Criterion("gic", "GIC", path_criteria.gic),
        Criterion("cp", "Cp", path_criteria.mallows_cp),
        Criterion("gcv", "GCV", path_criteria.gcv),
        Criterion("cv", "CV minimum", path_criteria.cv_minimum, "folds"),
        Criterion("cv1se", "CV 1-SE", path_criteria.cv_one_standard_error, "folds"),
        Criterion(
            "stability", "stability selection", stability.stability_selection, "half-samples"
        ),
        Criterion("ccv", "consistent CV", path_criteria.consistent_cross_validation, "splits"),
        Criterion("fdr", "FDR", discoveries, "sampler"),
    )
}


def choose(evidence: Evidence, options: Options) -> Choice:
    """Return the choice of the criterion in `options`, from the store if it was made before."""
    # The folds are the study's, and how the work is run cannot change its outcome.
    job = Job(evidence.variant, "choice", replace(options, cv=None, n_jobs=None, progress=False))
    if job in evidence.work:
        return evidence.work[job]
    if options.size is not None:
        choice = of_given_size(
            evidence, choose(evidence, replace(options, size=None)), options.size
        )
    elif options.has_safeguard:  # which counts its models in their plainest coding already
        choice = safeguarded_choice(evidence, options)
    else:
        choice = CRITERIA[options.criterion].rule(evidence, options)
        (model,) = plainest(evidence.data, [as_model(choice.candidates)])
        choice = replace(choice, candidates=as_candidates(model))
    evidence.work[job] = choice
    return choice
