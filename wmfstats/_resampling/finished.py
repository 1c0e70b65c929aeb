"""The store of a study's finished work, which its results under all criteria share."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple

from wmfstats._paths.prepare import Variant


class Job(NamedTuple):
    """Names one piece of work on one set of candidates.

    ============= =================== ===============
    kind          detail              outcome
    ============= =================== ===============
    "search"                          Search
    "scheme"      name, is_searched   Scheme
    "frequencies" Plan                Frequencies
    "cv"          scheme, limit       CrossValidation
    "full cv"                         CrossValidation
    "stability"                       Stability
    "posterior"                       Posterior
    "choice"      Options             Choice
    "averaged"                        Averaged
    "derived"     design columns      Inference
    ============= =================== ===============
    """

    variant: Variant
    kind: Literal[
        "search",
        "scheme",
        "frequencies",
        "cv",
        "full cv",
        "stability",
        "posterior",
        "choice",
        "averaged",
        "derived",
    ]
    detail: Hashable = None


class FinishedWork(dict[Job, Any]):
    """The outcome of each job that has been done. One is added once, and never replaced."""

    def __init__(self, loaded: Mapping[Job, Any] | None = None) -> None:
        # What a file held is saved again, since this release might not compute the same.
        self.loaded = dict(loaded or {})
        super().__init__(self.loaded)
