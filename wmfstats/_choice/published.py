"""The rules of Liu and Rao: maximum frequency, and its prediction-weighted form.

    WMFⱼ = MFⱼ × softmax(−Tⱼ / (c σ²)),    σ² = min Tⱼ

MFⱼ is the share of the resamples that gave the most frequent model of size j, and Tⱼ is the
cross-validated error at that size. The rule takes the size of greatest WMF, or of greatest MF.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from wmfstats._choice.pruning import deciding_plan
from wmfstats._choice.record import Choice
from wmfstats._common import Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.evidence import Evidence, scheme_for
from wmfstats._resampling.frequencies import Frequencies, Plan
from wmfstats._tolerances import PERFECT

QUICK = 1.25e9  # in the nanoseconds of `path_work`


def _log_weights(cv: CrossValidation, c: float) -> Floats:
    """Near a perfect fit, the weights themselves would all round to zero but one."""
    errors = cv.error[1:]
    if errors.size == 0:
        return np.full(1, -np.inf)
    exponents = -(errors - errors.min()) / (c * max(errors.min(), PERFECT))
    return np.append(-np.inf, log_softmax(exponents))


def prediction_weights(cv: CrossValidation, c: float) -> Floats:
    """Return the paper's weight for each size, a softmax of the CV errors. Size 0 gets none."""
    return np.exp(_log_weights(cv, c))


def published_plan(evidence: Evidence, options: Options) -> Plan:
    """Return the plan of resamples for the paper's rules, which follow every size."""
    scheme = scheme_for(evidence, replace(options, safeguard=False))
    return Plan(scheme, options.fixed_n_boot, evidence.problem.settings.largest_size)


def is_quick(problem: PenalizedProblem, options: Options) -> bool:
    """Whether the paper's rule would take about a second at most, judged by the data's size."""
    return options.fixed_n_boot * problem.path_work() <= QUICK


def _best_size(scores: Floats, frequencies: Frequencies, n_candidates: int) -> int:
    """Maximise over sizes 1 to p − 1, a tie going to the larger. A lone candidate is taken."""
    eligible = np.flatnonzero(frequencies.mf[1 : max(n_candidates, 2)]) + 1
    largest_first = eligible[::-1]
    return int(largest_first[np.argmax(scores[largest_first])]) if eligible.size else 0


def _runner_up(
    frequencies: Frequencies, log_scores: Floats, size: int, n_candidates: int
) -> Ints | None:
    """Return a model whose log score is within two standard errors of the chosen one's.

    The log of a count c out of B resamples has a variance of about 1/c − 1/B.
    """
    counts = frequencies.counts[size]
    if counts.size > 1 and math.log(counts[0] / counts[1]) <= 2 * math.sqrt(np.sum(1 / counts[:2])):
        return frequencies.models[size][1].astype(np.int64)
    for other in np.argsort(-log_scores).tolist():
        if other != size and frequencies.mf[other] > 0 and 0 < other < n_candidates:
            variance = 1 / counts[0] + 1 / frequencies.counts[other][0] - 2 / frequencies.n_boot
            if log_scores[size] - log_scores[other] <= 2 * math.sqrt(max(variance, 0.0)):
                return frequencies.best(other)
    return None


def _choice(evidence: Evidence, options: Options, is_weighted: bool) -> Choice:
    plan = published_plan(evidence, options)
    n_candidates = evidence.data.columns.n_candidates
    log_weights: Floats = np.zeros(plan.limit + 1)
    if is_weighted:
        log_weights = _log_weights(evidence.cv(plan), options.c)
    sizes = np.arange(log_weights.size)
    is_eligible = (sizes > 0) & (sizes < max(n_candidates, 2))
    deciding, last = deciding_plan(evidence, plan, np.exp(log_weights) * is_eligible)
    frequencies = evidence.frequencies(deciding)
    in_the_running = np.where(sizes <= last, log_weights, -np.inf)[: deciding.limit + 1]
    with np.errstate(divide="ignore"):
        log_scores = np.log(frequencies.mf) + in_the_running
    size = _best_size(log_scores, frequencies, n_candidates)
    rival = _runner_up(frequencies, log_scores, size, n_candidates) if size else None
    return Choice(
        frequencies.best(size),
        log_scores,
        *deciding,
        rival=rival,
        is_unsettled=rival is not None,
        is_pruned=deciding != plan,
    )


def maximum_frequency(evidence: Evidence, options: Options) -> Choice:
    return _choice(evidence, options, is_weighted=False)


def weighted_maximum_frequency(evidence: Evidence, options: Options) -> Choice:
    return _choice(evidence, options, is_weighted=True)
