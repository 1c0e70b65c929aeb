"""Whether a GLM's quadratic model can stand for the exact deviance in the resamples' exchanges.

The model is expanded at the full data's best fit. Where the classes nearly separate, it then asks
every resample to reproduce that fit. Where a column is very skewed, it misjudges that column.

So the best model's nearest rivals, which differ from it by one exchange, are judged both ways. If a
rival's deviance is higher by Δ, that difference varies between resamples with a standard deviation
of about 2 √(φ Δ). Its chance of leading in one is then Φ(−√(Δ / φ) / 2). For the exact deviance φ
is 1. For the quadratic model it is the dispersion of the residuals at the centre, which near
separation is far below 1.

The error is the distance between the two chances, summed over a member's rivals and averaged over
the members. Rivals that are far behind either way add nothing to it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from wmfstats._common import Floats
from wmfstats._families.dispersion import score_dispersion
from wmfstats._scoring.exchanges import Exchanges
from wmfstats._scoring.refits import refit
from wmfstats._scoring.scorer import Model, Scorer, as_candidates, as_model
from wmfstats._tolerances import EXPLAINED, JITTER

RIVALS_PER_MEMBER = 3
# In place of the 2 above. Near separation a few rows make up Δ, so its tails are long, and with 2
# the test passed data whose inclusions were too high by 0.7.
SPREAD = 3.0
TOLERATED_ERROR = 0.06  # about a fifth of real responses exceed it


def _rivals(scorer: Scorer, model: Model) -> list[Model]:
    """Return the models that have one of each member's most promising substitutes in its place."""
    _, gains = scorer.expansion(model).without([[member] for member in model])
    gains[:, as_candidates(model)] = 0.0
    return [
        as_model({*model, entrant} - {member})
        for member, own in zip(model, gains, strict=True)
        for entrant in np.argsort(-own, kind="stable")[:RIVALS_PER_MEMBER].tolist()
        if own[entrant] > 0.0
    ]


def _modelled_losses(scorer: Scorer, exchanges: Exchanges, models: list[Model]) -> Floats:
    """Return each model's least loss under the quadratic model, up to a constant."""
    columns = scorer.data.columns
    candidates = as_candidates(as_model(np.concatenate(models)))
    gram = exchanges.full_data_gram(scorer.data, candidates)
    solver_columns = columns.solver_columns_of(candidates)
    losses = []
    for model in models:
        at = np.searchsorted(solver_columns, columns.solver_columns_of(as_candidates(model)))
        coefs = np.linalg.lstsq(gram[np.ix_(at, at)], gram[at, -1], rcond=EXPLAINED**2)[0]
        losses.append(-gram[-1, at] @ coefs)
    return np.array(losses)


def _chances_of_leading(deviances: Floats) -> Floats:
    """Return the chance that each later model fits a resample better than the first does."""
    behind = deviances[1:] - deviances[0]
    return ndtr(-np.sign(behind) * np.sqrt(np.abs(behind)) / SPREAD)


def quadratic_error(scorer: Scorer, exchanges: Exchanges, model: Model) -> float:
    """Return the error of the exchanges' quadratic model, which was expanded about this one."""
    if scorer.data.family.is_least_squares or not model:
        return 0.0
    models = [model, *_rivals(scorer, model)]
    # Not the scorer's refits, since the quadratic model is that of the first imputation alone.
    exact = refit(scorer.data, scorer.settings, [as_candidates(own) for own in models]).loss
    modelled = _modelled_losses(scorer, exchanges, models)
    slope = exchanges.deviance_per_loss
    at_centre = scorer.data.score_and_information(exchanges.centre.linear_predictor(scorer.data))
    dispersion = np.clip(slope * score_dispersion(*at_centre), JITTER, 1.0)
    exact_chances = _chances_of_leading(slope * exact)
    modelled_chances = _chances_of_leading(slope * modelled / dispersion)
    return float(np.abs(exact_chances - modelled_chances).sum() / len(model))
