"""Compile the exchanges in another process, while this one compiles the path's solver.

Numba compiles on one core, and a default fit needs both. The other process writes to the disk
cache, from which this one reads. If it fails, this one compiles as it would have done.
"""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

SOLVERS = ("descent_paths", "lars_paths")
COMPILED_AHEAD = "improve_paths"
LONGEST_WAIT = 120.0  # seconds
_PROGRAM = "from wmfstats._kernels.exchange import compile_exchanges; compile_exchanges()"

_workers: list[subprocess.Popen[bytes]] = []


def _start() -> None:
    if _workers or (os.cpu_count() or 1) < 2 or getattr(sys, "frozen", False):
        return
    with suppress(OSError, TypeError):  # no processes here, or no interpreter to name
        package_parent = Path(__file__).parents[2]  # where `-c` imports from first
        command = [sys.executable, "-c", _PROGRAM]
        nowhere = subprocess.DEVNULL
        worker = subprocess.Popen(
            command, cwd=package_parent, stdin=nowhere, stdout=nowhere, stderr=nowhere
        )
        _workers.append(worker)


def after_cache_miss(kernel: str) -> bool:
    """Start the other process or wait for it. Return whether the cache is worth another look."""
    if kernel in SOLVERS:
        _start()
    if kernel != COMPILED_AHEAD or not _workers:
        return False
    with suppress(subprocess.TimeoutExpired):
        _workers[0].wait(LONGEST_WAIT)
    return True
