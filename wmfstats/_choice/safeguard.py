"""The safeguard: this package's check on the published choice. docs/method.md has the reasons."""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.likelihood_scale import minus_two_log_likelihood, pearson_dispersion
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.tuning import is_wide
from wmfstats._resampling.resampling import Resampling, SizeTable

# The constants were tuned on other draws than those of the reported study.
TEMPERATURE = 9.0  # the deviance that is worth a factor of e in frequency
DEFERENCE = 0.1  # the published choice stands if it is this close to the best score
EXCESS_PRICE = 12.0  # about the χ² that a column must reach, so a design effect multiplies that
CLEAR_GAIN = 12.0  # in cross-validated deviance; noise gains this much in under 2% of data sets


def safeguard_scores(data: StandardizedData, table: SizeTable) -> Floats:
    refit_scores, price = table.refit_scores, math.log(max(data.n_trials, data.n_offered))
    cost = price * refit_scores.degrees_of_freedom + EXCESS_PRICE * refit_scores.excess_variance
    with np.errstate(divide="ignore"):
        return np.log(table.frequencies.mf) - (refit_scores.deviance + cost) / TEMPERATURE


def safeguarded_size(scores: Floats, published: int, n_candidates: int) -> int:
    best = int(np.argmax(scores))
    out_of_its_reach = best in (0, n_candidates)
    return best if out_of_its_reach or scores[best] - scores[published] > DEFERENCE else published


def predictive_size(resampling: Resampling, table: SizeTable, size: int) -> int | None:
    """Return the size that predicts best if the score has collapsed for want of a recurring model.

    In wide data, when many columns can stand in for one another, every MF is small. The score then
    falls back on no column or on a few unstable ones, however well more would predict.
    """
    data, path, mf = resampling.data, resampling.path, table.frequencies.mf
    collapsed = size == 0 or mf[size] < (0.5 if size == 1 else 0.05)
    # After screening once, the CV errors flatter noise.
    if not collapsed or data.screened_once or not is_wide(data) or mf.size == 1:
        return None
    dispersion = pearson_dispersion(data, path.solver_columns, path.coefs[0])
    deviance = minus_two_log_likelihood(data, table.cv.error, dispersion)
    design_effect = 1.0 + np.max(table.refit_scores.excess_variance[1:] / np.arange(1, mf.size))
    gains = (deviance[size] - deviance) / design_effect
    sizes = np.intersect1d(np.flatnonzero(mf), path.sizes)
    best = int(sizes[np.argmax(gains[sizes] - sizes)])
    return best if best > size and gains[sizes].max() > CLEAR_GAIN else None
