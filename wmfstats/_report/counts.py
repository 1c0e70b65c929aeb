"""The numbers of cases and of events in a table's lines."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Bools
from wmfstats._design import Design
from wmfstats._design.subjects import subjects_of
from wmfstats._refit.fitted_model import Equation


class Counter:
    def __init__(self, design: Design) -> None:
        self._trials = np.ones(design.y.size) if design.trials is None else design.trials
        self.subjects = subjects_of(design)

    def __call__(self, equation: Equation, rows: Bools | None = None) -> dict[str, float]:
        """Count the trials or subjects, and any events, in these rows; by default, in all."""
        trials = self._trials if rows is None else self._trials * rows
        n = trials.sum() if self.subjects is None else np.unique(self.subjects[trials > 0]).size
        if equation.events is None:
            return {"n": float(n)}
        return {"n": float(n), "events": round(float(trials @ equation.events))}
