"""Compile the exchanges in another process, while this one compiles the path's solver.

Numba compiles on one core, and a default fit needs both. The other process writes to the disk
cache, from which this one reads. If it fails, this one compiles as it would have done.
"""

from __future__ import annotations

import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

SOLVERS = ("descent_paths", "lars_paths")
COMPILED_AHEAD = "improve_paths"
LONGEST_WAIT = 120.0  # seconds
_PROGRAM = "from wmfstats._kernels.exchange import compile_exchanges; compile_exchanges()"

_workers: list[threading.Thread] = []  # each waits for its process


def _compile_elsewhere() -> None:
    with suppress(OSError, TypeError):  # no processes here, or no interpreter to name
        package_parent = Path(__file__).parents[2]  # where `-c` imports from first
        command = [sys.executable, "-c", _PROGRAM]
        nowhere = subprocess.DEVNULL
        subprocess.call(command, cwd=package_parent, stdin=nowhere, stdout=nowhere, stderr=nowhere)


def _start() -> None:
    if _workers or (os.cpu_count() or 1) < 2 or getattr(sys, "frozen", False):
        return
    worker = threading.Thread(target=_compile_elsewhere, daemon=True)
    with suppress(RuntimeError):  # no threads here
        worker.start()
        _workers.append(worker)


def after_cache_miss(kernel: str) -> bool:
    """Start the other process or wait for it. Return whether the cache is worth another look."""
    if kernel in SOLVERS:
        _start()
    if kernel != COMPILED_AHEAD or not _workers:
        return False
    _workers[0].join(LONGEST_WAIT)
    return True
