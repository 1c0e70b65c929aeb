"""How kernels are compiled, and how their machine code is cached."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import caching, serialize

from wmfstats._kernels.deferred import HELPER_PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. Infinity keeps its meaning: it marks exclusion.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = {
    **_SETTINGS,
    "no_cpython_wrapper": True,
    "pipeline_class": HELPER_PIPELINE,
}
_UNCOUNTED: dict[str, Any] = {**_INTERNAL, "_nrt": False}
_FOLDER = Path(__file__).parent
_SOURCES = [*_FOLDER.glob("*.py"), *_FOLDER.parent.glob("_tolerances.py")]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


_SOURCE_KEY = _digest(b"".join(path.read_bytes() for path in sorted(_SOURCES)))


class _CheckedFiles(caching.CompileResultCacheImpl):
    """Cache files that are named after all the kernels' sources, and that carry a checksum.

    Numba watches only the file of the kernel itself, and would run damaged machine code.
    """

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_SOURCE_KEY}"

    def reduce(self, compiled: Any) -> tuple[str, bytes]:
        content = serialize.dumps(super().reduce(compiled))
        return _digest(content), content

    def rebuild(self, context: Any, stored: tuple[str, bytes]) -> Any:
        checksum, content = stored
        if checksum != _digest(content):
            raise ValueError("the cache file is damaged")
        return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    """A cache whose failures cost a compilation, and never the fit."""

    _impl_class = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any place is writable."""
    compiled: Any = njit(**_SETTINGS)(function)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels may call, and that neither makes nor returns arrays.

    Without a Python wrapper and without reference counting, it compiles and runs sooner.
    """
    return njit(**_UNCOUNTED)(function)


def allocator(function: Function) -> Function:
    """Compile a helper that makes or returns arrays."""
    return njit(**_INTERNAL)(function)
