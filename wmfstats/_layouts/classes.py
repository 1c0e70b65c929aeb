"""What the fitted models of several classes share, whether the classes have an order or not."""

from __future__ import annotations

from typing import Any

import numpy as np

from wmfstats._common import Floats, listing
from wmfstats._design import Design
from wmfstats._refit.fitted_model import FittedModel, Labelled


class ClassesModel(FittedModel):
    """A model whose mean is a probability for each class."""

    @property
    def _classes(self) -> list[Any]:
        return list(self.design.classes or ())

    def named_means(self, name: str, means: Floats) -> dict[str, Floats]:
        return {f"{name}: {label}": means[:, k] for k, label in enumerate(self._classes)}

    def residuals(self) -> Labelled:
        return self.family.outcomes(self.design.y).T - self.fitted_values()

    def outcome_fact(self, rows: Design) -> tuple[str, str | float]:
        counts = np.bincount(rows.y.astype(int))
        return "Classes", listing((f"{count:,}" for count in counts), 4)
