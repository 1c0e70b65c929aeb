"""The scorer and the search for models made of runs, each of which has one coefficient."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.fused import runs_of, summed
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._scoring.design_effects import design_effects
from wmfstats._scoring.refits import Refit
from wmfstats._scoring.scorer import PRICE_ABOVE_NOISE, Model, Scorer, as_model
from wmfstats._scoring.search import Search
from wmfstats._tolerances import EXPLAINED, JITTER, TINY

REACH = 3  # columns by which a shared boundary moves in one step


class RunScorer(Scorer):
    def __init__(self, data: StandardizedData, settings: PathSettings, path: FullPath) -> None:
        self.data = data
        self.settings = settings
        self._baseline = None
        self._refits = {}
        # A run has two ends to choose, but neighbouring runs are much alike.
        self.price = 3.0 * math.log(max(data.columns.n_offered, 1)) + PRICE_ABOVE_NOISE
        self._effect = 1.0
        models = [as_model(path.model(knot)) for knot in range(len(path.loss))]
        self.pilot_model = models[int(np.argmin(self.costs(models, self.price)))]
        (lean,) = self.refits([self.pilot_model])
        self.design_effects = design_effects(data, lean.linear_predictor(data), lean.loss)
        self._effect = float(np.median(self.design_effects)) if data.columns.n_candidates else 1.0

    def refits(self, models: Sequence[Model], near: Model | None = None) -> list[Refit]:
        gram = self.data.gram
        for model in set(models) - self._refits.keys():
            ties = runs_of(self.data).ties(model)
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
        sums = summed(self.data.gram[:, self.data.columns.n_kept : -1], 1)
        both = summed(sums[self.data.columns.n_kept : -1], 0)
        return sums, both.diagonal() + both.diagonal()[:, None] - 2.0 * both

    def best_run_beside(self, model: Model) -> int | None:
        """Return the run, among all that fit between the model's own, that lowers the loss most."""
        data = self.data
        sums, squares = self._sums
        ties = runs_of(data).ties(model)
        (fit,) = self.refits([model])
        root = np.linalg.cholesky(
            ties.T @ data.gram[:-1, :-1] @ ties + JITTER * np.eye(ties.shape[1])
        )
        explained = np.linalg.solve(root, ties.T @ sums[:-1])
        explained = explained.T @ explained
        scores = sums[-1] - fit.coefs @ sums[fit.solver_columns]
        left = squares - (explained.diagonal() + explained.diagonal()[:, None] - 2.0 * explained)
        taken = summed(ties[data.columns.n_kept :].sum(axis=1), 0)
        is_free = np.triu(taken == taken[:, None], 1) & (left > EXPLAINED * squares)
        gains = is_free * (scores - scores[:, None]) ** 2 / np.maximum(left, TINY)
        return (
            int(runs_of(data).code(*np.unravel_index(gains.argmax(), gains.shape)))
            if gains.any()
            else None
        )

    def reweighted(self, weights: Floats) -> RunScorer:
        """Return a scorer with the same prices, for a resample."""
        other = copy.copy(self)
        other.data = replace(self.data, weights=weights)
        other._refits = {}
        vars(other).pop("_sums", None)
        return other


class RunSearch(Search):
    scorer: RunScorer

    def _moves(self, model: Model) -> Iterator[Model]:
        largest = self.scorer.settings.largest_size
        others = [
            m for m in dict.fromkeys(self._candidates(model)) if m != model and len(m) <= largest
        ]
        yield from (
            others[k] for k in np.argsort(self.scorer.costs(others, self.price), kind="stable")
        )

    def _candidates(self, model: Model) -> Iterator[Model]:
        """Yield every model one move away; some may repeat."""
        code = runs_of(self.data).code
        spans = list(zip(*runs_of(self.data).spans(model), strict=True))
        for rest in (model, *(model[:k] + model[k + 1 :] for k in range(len(model)))):
            yield rest
            if (run := self.scorer.best_run_beside(rest)) is not None:
                yield as_model([*rest, run])
        for k, (start, stop) in enumerate(spans):
            rest = model[:k] + model[k + 1 :]
            for cut in range(start + 1, stop, max(1, (stop - start) // 8)):
                yield as_model([*rest, code(start, cut), code(cut, stop)])
        for k, ((start, middle), (following, stop)) in enumerate(itertools.pairwise(spans)):
            rest = model[:k] + model[k + 2 :]
            yield as_model([*rest, code(start, stop)])
            if middle == following:
                for cut in range(max(start + 1, middle - REACH), min(stop, middle + REACH + 1)):
                    yield as_model([*rest, code(start, cut), code(cut, stop)])
