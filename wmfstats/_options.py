"""The options of a selection, which travel through the layers as one frozen record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

PUBLISHED_N_BOOT = 500


@dataclass(frozen=True)
class Options:
    """Checked values, named as the arguments of `wmf_fit` and `select` are."""

    family: str = "gaussian"
    penalty: str = "adaptive_lasso"
    solver: str = "auto"
    criterion: str = "wmf"
    safeguard: bool = True
    bootstrap: str = "auto"
    n_boot: int | str = 500
    cv: Any = 10
    gamma: float = 1.0
    c: float = 1.0
    l2: float | None = None
    max_size: int | None = None
    screen: str | int | bool = "auto"
    rescreen: bool = True
    unit: str = "column"
    inference: str = "naive"
    n_jobs: int | None = None
    random_state: int = 0
    progress: str | bool = "auto"
    ebic_gamma: float = 1.0
    threshold: float = 0.6
    q: float = 0.1
    size: int | None = None  # the number of candidates, where the caller chose it
    hierarchy: bool | str = False
    missing: str = "drop"
    # Whether our rules centre the candidates if kept columns add up to a constant, as in `0 + g`.
    # No argument sets this, but a saved result may have it off.
    sees_implicit_intercept: bool = True

    @property
    def is_published(self) -> bool:
        """Whether this is one of the paper's rules, which none of our additions may change."""
        return self.criterion == "mf" or (self.criterion == "wmf" and not self.safeguard)

    @property
    def has_safeguard(self) -> bool:
        return self.criterion == "wmf" and self.safeguard

    @property
    def as_default_rule(self) -> Options:
        return replace(self, criterion="wmf", safeguard=True, size=None)

    @property
    def needs_whole_path(self) -> bool:
        """The safeguard and the false-discovery rate only start their searches from the path."""
        return not (self.has_safeguard or self.criterion == "fdr")

    @property
    def fixed_n_boot(self) -> int:
        """The number of resamples for a criterion that does not settle it for itself."""
        return PUBLISHED_N_BOOT if isinstance(self.n_boot, str) else self.n_boot
