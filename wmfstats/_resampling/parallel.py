"""Run batches of samples through joblib, with a progress bar."""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from wmfstats._options import Options
from wmfstats._threads import single_threaded_blas

Outcome = TypeVar("Outcome")
_on_cluster: ContextVar[dict[Any, Any]] = ContextVar("futures of data")
_progress_setting: ContextVar[str | bool] = ContextVar("the progress= of the call under way")
PATIENCE = 2.0  # seconds before progress="auto" shows the bar
SECONDS_PER_LINE = 30.0  # of progress, in a log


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
        placed = _on_cluster.get({})
        data = task.args[0]
        if data not in placed:
            placed[data] = client.submit(partial(_unwrap, data), pure=False, key=f"data-{uuid4()}")
        return [submit(partial(task.func, *task.args[1:])), placed[data]]


@contextmanager
def showing_progress(setting: str | bool) -> Iterator[None]:
    """Let one call's `progress` overrule the fit's, in all the work that the call sets off."""
    token = _progress_setting.set(setting)
    try:
        yield
    finally:
        _progress_setting.reset(token)


@contextmanager
def _progress(label: str, total: int, setting: str | bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that reports finished samples. A quick fit never even imports tqdm."""
    setting = _progress_setting.get(setting)
    began = time.monotonic()
    done = 0
    bar = None

    def advance(count: int) -> None:
        nonlocal done, bar
        overdue = setting == "auto" and done + count < total and time.monotonic() - began > PATIENCE
        if bar is None and (setting is True or overdue) and sys.stderr is not None:
            bar = _open_bar(label, total, done)
        done += count
        if bar is not None:
            bar.update(count)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


@dataclass
class _ProgressLines:
    """Progress for a log, which cannot redraw a bar: a whole line now and then."""

    label: str
    total: int
    done: int
    last_written: float = -math.inf

    def update(self, count: int) -> None:
        self.done += count
        if time.monotonic() - self.last_written >= SECONDS_PER_LINE:
            self.last_written = time.monotonic()
            print(f"{self.label}: {self.done:,} of {self.total:,}", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Do nothing: unlike a bar, the lines stay in the log."""


def _can_redraw(stream: Any) -> bool:
    """Whether this is a terminal, or the output of a notebook's cell."""
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith("ipykernel")


def _open_bar(label: str, total: int, done: int) -> Any:
    if not _can_redraw(sys.stderr):
        return _ProgressLines(label, total, done)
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
        outcomes = map(partial(_run, task), batches)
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
