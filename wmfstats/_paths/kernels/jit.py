"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. Infinity keeps its meaning: it marks exclusion.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any place is writable."""
    try:
        return njit(cache=True, **_SETTINGS)(function)
    except RuntimeError:
        return njit(**_SETTINGS)(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels may call: without a wrapper, it compiles sooner."""
    return njit(**(_SETTINGS | {"no_cpython_wrapper": True}))(function)
