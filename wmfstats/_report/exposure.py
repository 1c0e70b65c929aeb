"""An exposure's effect under each adjustment."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

ADJUSTMENTS = ("crude", "selected", "fully adjusted")


def exposure_effects(fitted: FittedSelection, alpha: float) -> pd.DataFrame:
    """Return the exposure's rows of each model's coefficient table; NaN where it has none."""
    if fitted.design.roles.exposure is None:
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
