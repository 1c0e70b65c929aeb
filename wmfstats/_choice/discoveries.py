"""Selection at a Bayesian false-discovery rate (Newton and others, 2004)."""

from __future__ import annotations

import numpy as np

from wmfstats._choice.record import Choice
from wmfstats._choice.safeguard import safeguarded_choice
from wmfstats._options import Options
from wmfstats._posterior.posterior import Posterior, q_values, sample_posterior
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.finished import Job


def posterior_of(evidence: Evidence, default: Choice | None = None) -> Posterior:
    """Return the posterior, which is sampled on first use and then shared by all criteria.

    `default` is the safeguard's choice, if that is at hand.
    """
    job = Job(evidence.variant, "posterior")
    if job not in evidence.work:
        default = default or safeguarded_choice(evidence, evidence.options.as_default_rule)
        evidence.work[job] = sample_posterior(evidence, default.candidates)
    return evidence.work[job]


def discoveries(evidence: Evidence, options: Options) -> Choice:
    """Select the most candidates whose mean chance of being false is at most q."""
    probabilities = posterior_of(evidence).probabilities
    found = np.flatnonzero(q_values(probabilities) <= options.q)
    if options.max_size is not None:  # a parent has the shorter lineage, so it wins a tie
        n_needed = (evidence.data.columns.lineage[found] != found[:, None]).sum(axis=1)
        found = np.sort(found[np.lexsort((n_needed, -probabilities[found]))[: options.max_size]])
    return Choice(found)
