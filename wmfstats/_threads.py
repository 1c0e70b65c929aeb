"""Hold BLAS to one thread while a fit runs, and leave its limits as they were."""

from __future__ import annotations

import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: Any, count: int) -> None:
    # From 3.8, threadpoolctl heeds only the first live thread that set a limit. But the last
    # fit to end, in whichever thread, must be able to restore it.
    try:
        library._real_set_num_threads(count)
    except (AttributeError, TypeError):  # that method is private, and not in every version
        library.set_num_threads(count)


def _is_per_thread(library: Any) -> bool:
    """Whether a library's limit binds only the thread that sets it, found by trying."""
    before = library.num_threads
    _set_threads(library, before)  # if this cannot be done, raise here and not in the other thread
    different = 1 if before > 1 else 2
    other = threading.Thread(target=_set_threads, args=(library, different))
    other.start()
    other.join()
    is_unmoved = bool(library.num_threads == before)
    _set_threads(library, before)
    return is_unmoved


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Return those whose limit binds the whole process, and those whose limit binds one thread."""
    try:
        libraries = _blas().lib_controllers
        per_thread = [library for library in libraries if _is_per_thread(library)]
    except (AttributeError, TypeError):  # threadpoolctl has changed: BLAS keeps its threads
        return [], []
    shared = [library for library in libraries if library not in per_thread]
    return shared, per_thread


def _limit(libraries: list[Any]) -> list[tuple[Any, int]]:
    """Hold these libraries to one thread, and return the limits that they had."""
    found = [(library, library.num_threads) for library in libraries]
    for library in libraries:
        _set_threads(library, 1)
    return found


class _BlasLimit:
    """Hold BLAS to one thread while our code runs.

    That prevents oversubscription, and keeps sums in one order whatever the number of jobs. A
    limit for the whole process is set by the first user and restored by the last. A limit for
    one thread is set and restored by each.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shared: list[tuple[Any, int]] = []
        self._stacks: dict[int, list[list[tuple[Any, int]]]] = {}  # by thread

    def __enter__(self) -> None:
        with self._lock:
            shared, per_thread = _libraries()
            if not self._stacks:
                self._shared = _limit(shared)
            self._stacks.setdefault(threading.get_ident(), []).append(_limit(per_thread))

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            stack = self._stacks[threading.get_ident()]
            to_restore = stack.pop()
            if not stack:
                del self._stacks[threading.get_ident()]
            if not self._stacks:
                to_restore += self._shared
            for library, limit in to_restore:
                _set_threads(library, limit)


single_threaded_blas = _BlasLimit()
