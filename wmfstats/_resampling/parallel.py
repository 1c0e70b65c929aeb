"""Run batches of samples through joblib, with a progress bar."""

from __future__ import annotations

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from wmfstats._options import Options

Outcome = TypeVar("Outcome")
_on_cluster: ContextVar[dict[Any, Any]] = ContextVar("futures of data")
PATIENCE = 2.0  # seconds before progress="auto" shows the bar


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: Any, count: int) -> None:
    # From 3.8, threadpoolctl heeds only the first live thread that set a limit. But the last
    # fit to end, in whichever thread, must be able to restore it.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _is_per_thread(library: Any) -> bool:
    """Whether a library's limit binds only the thread that sets it, found by trying."""
    before = library.num_threads
    other = threading.Thread(
        target=_set_threads,
        args=(
            library,
            1 if before > 1 else 2,
        ),
    )
    other.start()
    other.join()
    is_unmoved = bool(library.num_threads == before)
    _set_threads(library, before)
    return is_unmoved


@cache
def _libraries(per_thread: bool) -> list[Any]:
    return [lib for lib in _blas().lib_controllers if _is_per_thread(lib) == per_thread]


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
            if not self._stacks:
                _libraries(True)  # sort the libraries before any is limited
                self._shared = _limit(_libraries(False))
            self._stacks.setdefault(threading.get_ident(), []).append(_limit(_libraries(True)))

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            stack = self._stacks[threading.get_ident()]
            own = stack.pop()
            if not stack:
                del self._stacks[threading.get_ident()]
            for library, limit in own + ([] if self._stacks else self._shared):
                _set_threads(library, limit)


single_threaded_blas = _BlasLimit()


def _run(task: Callable[..., Outcome], numbers: range, *data: Any) -> Outcome:
    if data and isinstance(task, partial):
        task = partial(task.func, *data, *task.args)
    with single_threaded_blas:
        return task(numbers)


def _unwrap(task: Any) -> Any:
    return task


@contextmanager
def sending_data_once() -> Iterator[None]:
    """Leave the data on a Dask cluster for all the stages of a fit, and release them after."""
    token = _on_cluster.set({})
    try:
        yield
    finally:
        _on_cluster.reset(token)


def _place_on_cluster(task: Any) -> list[Any]:
    """Return the task and, apart, the data that it starts with; under Dask, as futures.

    Each worker fetches a future once. joblib would scatter the data instead, and scattered data
    die with their worker, while the scheduler can compute a future again.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return [task]
    submit = partial(client.submit, _unwrap, pure=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not isinstance(task, partial):
            return [submit(task)]
        placed, data = _on_cluster.get({}), task.args[0]
        if data not in placed:
            placed[data] = client.submit(partial(_unwrap, data), pure=False, key=f"data-{uuid4()}")
        return [submit(partial(task.func, *task.args[1:])), placed[data]]


@contextmanager
def _progress(label: str, total: int, setting: str | bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that reports finished samples. A quick fit never even imports tqdm."""
    began, done, bar = time.monotonic(), 0, None

    def advance(count: int) -> None:
        nonlocal done, bar
        overdue = setting == "auto" and done + count < total and time.monotonic() - began > PATIENCE
        if bar is None and (setting is True or overdue):
            bar = _open_bar(label, total, done)
        done += count
        if bar is not None:
            bar.update(count)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def _open_bar(label: str, total: int, done: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets a text bar, quietly
        from tqdm.auto import tqdm

    return tqdm(desc=label, total=total, initial=done, leave=False, file=sys.stderr)


def map_batches(
    task: Callable[[range], Outcome],
    total: int,
    size: int,
    options: Options,
    label: str,
    first: int = 0,
) -> list[Outcome]:
    """Apply `task` to consecutive ranges of `size` samples, and return the outcomes in order."""
    batches = [range(start, min(start + size, total)) for start in range(first, total, size)]
    outcomes: Iterator[Outcome]
    if len(batches) == 1 or effective_n_jobs(options.n_jobs) == 1:
        outcomes = (_run(task, numbers) for numbers in batches)
    else:
        placed, *data = _place_on_cluster(task)
        streams = get_active_backend(prefer="threads")[0].supports_return_generator
        return_as = "generator" if streams else "list"
        pool = Parallel(n_jobs=options.n_jobs, prefer="threads", return_as=return_as)
        outcomes = pool(delayed(_run)(placed, numbers, *data) for numbers in batches)
    collected = []
    with _progress(label, total - first, options.progress) as advance:
        for outcome, numbers in zip(outcomes, batches, strict=True):
            collected.append(outcome)
            advance(len(numbers))
    return collected
