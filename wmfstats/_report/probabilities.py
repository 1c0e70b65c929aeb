"""The candidates' probabilities and credible sets, as labelled frames."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from wmfstats._common import Ints, listing
from wmfstats._posterior.posterior import q_values
from wmfstats._posterior.sets import LEVEL
from wmfstats._result.records import FittedSelection

SET_COLUMNS = {
    "probability": float,
    "members": object,
    "set_probability": float,
    "purity": float,
    "is_credible": bool,
}

ROWS_PER_COEFFICIENT = 3  # below which the dispersion is too small by a third


def candidate_names(fitted: FittedSelection, candidates: Ints | list[int]) -> list[str]:
    """Name each candidate by its column, or by its term if it is a whole term."""
    design = fitted.design
    columns = fitted.data.cases.columns
    firsts = columns.order[columns.starts[candidates]]
    is_term = (columns.widths[candidates] > 1) | (fitted.layout.unit == "term")
    return [
        design.terms[design.term_of_column[column]] if whole else design.columns[column]
        for column, whole in zip(firsts.tolist(), is_term.tolist(), strict=True)
    ]


def probability_text(probability: float) -> str:
    """Round to two places, but never to certainty, nor up to the level that a set must reach."""
    if probability > 0.99:
        return ">0.99"
    if probability < 0.01:
        return "<0.01"
    if probability < LEVEL <= round(probability, 2):
        return f"{math.floor(1000 * probability) / 1000:.3f}"
    return f"{probability:.2f}"


def posterior_table(fitted: FittedSelection) -> pd.DataFrame:
    """Return each candidate's inclusion probability and q-value, the most probable first."""
    probabilities = fitted.posterior.probabilities
    order = np.argsort(-probabilities, kind="stable")
    columns = {
        "probability": probabilities[order],
        "q_value": q_values(probabilities)[order],
        "selected": np.isin(order, fitted.choice.candidates),
    }
    return pd.DataFrame(columns, pd.Index(candidate_names(fitted, order), name="candidate"))


def credible_sets_table(fitted: FittedSelection, level: float) -> pd.DataFrame:
    """Return a row for each credible set, labelled by its selected candidate."""
    sets = fitted.credible_sets(level)
    rows = [
        (
            fitted.posterior.probabilities[own.members[0]],
            tuple(candidate_names(fitted, own.members)),
            own.probability,
            own.purity,
            own.is_credible,
        )
        for own in sets
    ]
    index = pd.Index(candidate_names(fitted, [own.members[0] for own in sets]), name="candidate")
    return pd.DataFrame(rows, index, list(SET_COLUMNS)).astype(SET_COLUMNS)


def sampling_trouble(fitted: FittedSelection) -> Iterator[str]:
    """Say so if the dispersion or the deviances were rough, or the chains did not come to agree."""
    posterior = fitted.posterior
    # The deviances' dispersion has no correction for the k coefficients, so it is too small by
    # about (n − k) / n.
    n_rows, n_free = fitted.model.design.y.size, fitted.model.n_free
    if fitted.estimates.overdispersed and n_rows < ROWS_PER_COEFFICIENT * n_free:
        yield (
            f"With {n_free} coefficients on {n_rows} rows the dispersion is poorly known, and the "
            "probabilities can be too high. Judge by the p-values."
        )
    if posterior.is_rough:
        yield (
            "The probabilities are rough: they rest on a quadratic model of the deviance, which "
            "fits these data poorly. bootstrap='pairs' refits exactly, but will take minutes."
        )
    if posterior.unsettled.size:
        yield (
            "The sampler's chains disagree on the probabilities of "
            f"{listing(candidate_names(fitted, posterior.unsettled), 4)}, which could be off by "
            f"{2.0 * posterior.errors.max():.1f}. Very different models fit about equally well. "
            "Quote those figures only roughly, or compare a fit with another random_state."
        )
