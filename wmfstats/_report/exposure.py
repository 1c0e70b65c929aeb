"""An exposure's effect under each adjustment, and what it rests on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wmfstats._common import listing
from wmfstats._report.terms import Terms
from wmfstats._report.validity import has_adjustments, is_prespecified, shrunk_exposure_models
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

ADJUSTMENTS = ("crude", "selected", "fully adjusted")


def exposure_effects(fitted: FittedSelection, alpha: float) -> pd.DataFrame:
    """Return the exposure's rows of each model's coefficient table; NaN where it has none."""
    if fitted.design.exposure is None:
        raise OptionError("This fit has no exposure. Fit again with exposure='name'.")
    names = fitted.column_names(fitted.design.exposure_columns)
    own = fitted.inference.coefficient_table(alpha, names)
    crude, full = (
        own * np.nan if other is None else other.coefficient_table(alpha, names).reindex(own.index)
        for other in (fitted.crude, fitted.fully_adjusted)
    )
    tables = [crude, own, full]
    names = ["adjustment", *(name or "column" for name in tables[0].index.names)]
    return pd.concat(tables, keys=ADJUSTMENTS, names=names)


def reason_for(fitted: FittedSelection, column: int) -> str:
    """Say why a design column is in the model."""
    design = fitted.design
    name = design.columns[column]
    if design.is_of_exposure[column]:
        return "exposure"
    if name in design.confounders:
        return f"predicts {design.confounders[name]}"
    return "kept" if fitted.is_kept[column] else "predicts the outcome"


def _reasons(fitted: FittedSelection) -> str:
    by_reason: dict[str, list[str]] = {}
    for column in fitted.estimates.columns[int(fitted.design.has_intercept) :]:
        by_reason.setdefault(reason_for(fitted, column), []).append(fitted.design.columns[column])
    del by_reason["exposure"]
    terms = Terms(fitted.design)
    parts = [f"{listing(terms.named(names), 8)} ({reason})" for reason, names in by_reason.items()]
    return f"Adjusted for {'; '.join(parts)}." if parts else "No adjustment was selected."


def _left_some_out(fitted: FittedSelection) -> bool:
    return fitted.choice.size < fitted.data.columns.n_offered


def exposure_notes(fitted: FittedSelection) -> Iterator[str]:
    design = fitted.design
    if design.exposure is None:
        if np.count_nonzero(design.kept) > design.has_intercept and _left_some_out(fitted):
            yield (
                "A kept term is adjusted only for what predicts the outcome, so its coefficient "
                "may be confounded. If its effect is the question, use exposure=."
            )
        return
    method = (
        " This is double selection: the columns that predict the exposure are in every model, and "
        "those that predict the outcome were selected beside them."
    )
    yield _reasons(fitted) + ("" if is_prespecified(fitted) else method)
    yield (
        f"The effect of {design.exposure} is causal only if every confounder is among the "
        "candidates, and no candidate is a consequence of the exposure. The data cannot show that."
        + " The other coefficients are adjustments, and not effects."
        * has_adjustments(fitted)
    )
    yield from shrunk_exposure_models(fitted)
    if fitted.fully_adjusted is None:
        yield "There are too few rows for a fully adjusted model."
