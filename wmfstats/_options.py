"""The options of a selection, which travel through the layers as one frozen record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    """Checked values, named as the arguments of `wmf_fit` and `select` are."""

    family: str = "gaussian"
    penalty: str = "adaptive_lasso"
    solver: str = "auto"
    criterion: str = "wmf"
    safeguard: bool = True
    bootstrap: str = "auto"
    n_boot: int = 500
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
