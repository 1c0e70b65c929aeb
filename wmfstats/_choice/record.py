"""What a criterion returns."""

from __future__ import annotations

from dataclasses import dataclass

from wmfstats._common import Floats, Ints


@dataclass(frozen=True, eq=False)
class Choice:
    candidates: Ints  # sorted
    # By size. The log of what a frequency rule maximised, or what a path rule minimised.
    scores: Floats | None = None
    limit: int | None = None  # names the size table, if the rule used the bootstrap
    published_size: int | None = None  # the paper's choice, if the safeguard looked at it
    by_prediction: bool = False  # no model recurred, so the safeguard went by cross-validation

    @property
    def size(self) -> int:
        return self.candidates.size

    @property
    def overruled(self) -> bool:
        return self.by_prediction or self.published_size not in (None, self.size)
