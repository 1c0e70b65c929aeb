"""How kernels are compiled.

Only `_PUBLIC` is needed for right answers. The rest saves time by way of numba's internals, and
each part is left out if the installed numba does not offer it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# A change beneath `deferred` could crash instead of raising, so later versions go without it.
NEWEST_TRIED = (0, 68)


def _if_known(name: str, value: bool) -> dict[str, bool]:
    """Return a private option if numba has it. It would refuse an unknown one only at the fit."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, name):
            return {name: value}
    return {}


def _deferred_pipeline() -> dict[str, Any]:
    """Return the option that leaves a helper's machine code to its caller, if that is safe."""
    with suppress(Exception):  # a changed base class can raise anything
        from wmfstats._kernels.deferred import HelperCompiler

        is_tried = numba.version_info.short <= NEWEST_TRIED
        is_offered = "pipeline_class" in inspect.signature(numba.jit).parameters
        # A wrapper would need the machine code that is never made.
        if is_tried and is_offered and _NO_C_WRAPPER and _NO_PYTHON_WRAPPER:
            return {"pipeline_class": HelperCompiler}
    return {}


# Sums may be reordered so that they vectorise. Infinity keeps its meaning: it marks exclusion.
_PUBLIC: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}
_NO_C_WRAPPER = _if_known("no_cfunc_wrapper", True)
_NO_PYTHON_WRAPPER = _if_known("no_cpython_wrapper", True)
_NO_REFERENCE_COUNTS = _if_known("_nrt", False)

_KERNEL: dict[str, Any] = _PUBLIC | _NO_C_WRAPPER
_ALLOCATOR: dict[str, Any] = _KERNEL | _NO_PYTHON_WRAPPER | _deferred_pipeline()
_HELPER: dict[str, Any] = _ALLOCATOR | _NO_REFERENCE_COUNTS


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if that can be done safely."""
    compiled: Any = numba.njit(**_KERNEL)(function)
    # Numba's own cache is no substitute: it would keep stale code after a helper has changed.
    with suppress(Exception):  # nowhere is writable, or numba's caching has changed
        from wmfstats._kernels.disk_cache import DiskCache

        compiled._cache = DiskCache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels may call, and that neither makes nor returns arrays.

    Without a Python wrapper and without reference counting, it compiles and runs sooner.
    """
    return numba.njit(**_HELPER)(function)


def allocator(function: Function) -> Function:
    """Compile a helper that makes or returns arrays."""
    return numba.njit(**_ALLOCATOR)(function)
