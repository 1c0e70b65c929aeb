"""What a criterion returns."""

from __future__ import annotations

from dataclasses import dataclass

from wmfstats._common import Floats, Ints
from wmfstats._resampling.resampling import Plan


@dataclass(frozen=True, eq=False)
class Choice:
    candidates: Ints  # sorted
    # By size. The log of what a frequency rule maximised, or what a path rule minimised.
    scores: Floats | None = None
    # These three name the size table, if the rule used the bootstrap.
    scheme: str = ""
    n_boot: int = 0
    limit: int | None = None
    published_size: int | None = None  # the paper's choice, if that table gives it exactly
    by_prediction: bool = False  # in format 1: no model recurred, so cross-validation chose
    start: Ints | None = None  # the frequencies' choice, if the search replaced it
    rival: Ints | None = None  # a model that is about as good
    is_unsettled: bool = False  # and other resamples could choose it
    joint_p_value: float | None = None  # set if only the candidates together are significant
    omitted: Ints | None = None  # candidates that would be significant beside these
    larger_predicts_better: bool = False

    @property
    def size(self) -> int:
        return self.candidates.size

    @property
    def plan(self) -> Plan | None:
        return None if self.limit is None else Plan(self.scheme, self.n_boot, self.limit)

    @property
    def overruled(self) -> bool:
        is_other_size = self.published_size not in (None, self.size)
        return self.by_prediction or is_other_size or self.start is not None
