"""The search's moves among runs: drop one, redraw one, join two, or move or make a boundary."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from wmfstats._choice.search import Search
from wmfstats._common import Ints
from wmfstats._paths.runs import RunData
from wmfstats._resampling.resampling import Resampling
from wmfstats._resampling.run_scoring import RunScorer
from wmfstats._resampling.scoring import Model, as_model

N_RESAMPLES = 100  # behind the boundaries' ranges
REACH = 3  # columns by which a shared boundary moves in one step


class RunSearch(Search):
    scorer: RunScorer
    data: RunData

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
        code = self.data.code
        spans = list(zip(*self.data.spans(model), strict=True))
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


def resampled_boundaries(resampling: Resampling, model: Model) -> Ints:
    """Return (starts, stops) × resamples × runs: where each resample would draw each run.

    The path's own runs have ragged edges, so each resample searches from the selected runs
    instead. Where it keeps no run that overlaps one of them, both are −1.
    """
    scorer = resampling.scorer
    scheme = resampling.scheme("pairs")
    assert isinstance(scorer, RunScorer)
    starts, stops = scorer.data.spans(model)
    found = np.full((2, N_RESAMPLES, len(model)), -1)
    for b in range(N_RESAMPLES if model else 0):
        own = scorer.reweighted(scheme(range(b, b + 1)).weights(scorer.data)[0])
        own_starts, own_stops = scorer.data.spans(RunSearch(own, own.price).descend(model))
        overlap = np.minimum(stops[:, None], own_stops) - np.maximum(starts[:, None], own_starts)
        if overlap.size:
            nearest = overlap.argmax(axis=1)
            is_found = overlap.max(axis=1) > 0
            found[:, b] = np.where(is_found, [own_starts[nearest], own_stops[nearest]], -1)
    return found
