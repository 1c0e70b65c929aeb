"""The scorer for models made of runs, each of which has one coefficient."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.runs import RunData, summed
from wmfstats._paths.trace import PathSettings
from wmfstats._resampling.design_effects import design_effects
from wmfstats._resampling.refits import Refit
from wmfstats._resampling.scoring import PRICE_ABOVE_NOISE, Model, Scorer, as_model
from wmfstats._tolerances import EXPLAINED, JITTER, TINY


class RunScorer(Scorer):
    data: RunData

    def __init__(self, data: Any, settings: PathSettings, path: FullPath) -> None:
        self.data = data
        self.settings = settings
        self._baseline = None
        self._refits = {}
        # A run has two ends to choose, but neighbouring runs are much alike.
        self.price = 3.0 * math.log(max(data.n_offered, 1)) + PRICE_ABOVE_NOISE
        self._effect = 1.0
        models = [as_model(path.model(knot)) for knot in range(len(path.loss))]
        self.pilot_model = models[int(np.argmin(self.costs(models, self.price)))]
        (lean,) = self.refits([self.pilot_model])
        self.design_effects = design_effects(data, lean.linear_predictor(data), lean.loss)
        self._effect = float(np.median(self.design_effects)) if data.n_candidates else 1.0

    def refits(self, models: Sequence[Model], near: Model | None = None) -> list[Refit]:
        gram = self.data.gram
        for model in set(models) - self._refits.keys():
            ties = self.data.ties(model)
            used = np.flatnonzero(ties.any(axis=1))
            ties = ties[used]
            products = gram[-1, used]
            information = ties.T @ gram[np.ix_(used, used)] @ ties + JITTER * np.eye(ties.shape[1])
            coefs = ties @ np.linalg.solve(information, products @ ties)
            self._refits[model] = Refit(used, coefs, max(gram[-1, -1] - products @ coefs, 0.0))
        return [self._refits[model] for model in models]

    def costs(self, models: Sequence[Model], price: float, near: Model | None = None) -> Floats:
        sizes = np.array([len(model) for model in models])
        total_prices = price * self._effect * sizes * self._small_sample_factor(sizes)
        return self.deviance(np.array([fit.loss for fit in self.refits(models)])) + total_prices

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """Cross-products summed along the free columns, and the square of each interval's sum."""
        sums = summed(self.data.gram[:, self.data.n_kept : -1], 1)
        both = summed(sums[self.data.n_kept : -1], 0)
        return sums, both.diagonal() + both.diagonal()[:, None] - 2.0 * both

    def best_run_beside(self, model: Model) -> int | None:
        """Return the run, among all that fit between the model's own, that lowers the loss most."""
        data = self.data
        sums, squares = self._sums
        ties = data.ties(model)
        (fit,) = self.refits([model])
        root = np.linalg.cholesky(
            ties.T @ data.gram[:-1, :-1] @ ties + JITTER * np.eye(ties.shape[1])
        )
        explained = np.linalg.solve(root, ties.T @ sums[:-1])
        explained = explained.T @ explained
        scores = sums[-1] - fit.coefs @ sums[fit.solver_columns]
        left = squares - (explained.diagonal() + explained.diagonal()[:, None] - 2.0 * explained)
        taken = summed(ties[data.n_kept :].sum(axis=1), 0)
        is_free = np.triu(taken == taken[:, None], 1) & (left > EXPLAINED * squares)
        gains = is_free * (scores - scores[:, None]) ** 2 / np.maximum(left, TINY)
        return (
            int(data.code(*np.unravel_index(gains.argmax(), gains.shape))) if gains.any() else None
        )

    def reweighted(self, weights: Floats) -> RunScorer:
        """Return a scorer with the same prices, for a resample."""
        other = copy.copy(self)
        other.data = replace(self.data, weights=weights)
        other._refits = {}
        vars(other).pop("_sums", None)
        return other
