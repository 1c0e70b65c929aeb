"""The kernels' cache of machine code. It extends numba's internals, so importing it may fail."""

from __future__ import annotations

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from wmfstats._kernels.ahead import after_cache_miss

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


class DiskCache(caching.FunctionCache):
    """A cache whose failures cost a compilation, and never the fit."""

    _impl_class = _CheckedFiles

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._kernel_name = function.__name__
        if _SOURCE_KEY not in self._impl.filename_base:
            raise RuntimeError("numba ignores our file names, and could load stale code")

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        found = self._load(*arguments, **options)
        if found is None and after_cache_miss(self._kernel_name):
            return self._load(*arguments, **options)
        return found

    def _load(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().load_overload(*arguments, **options)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(*arguments, **options)
