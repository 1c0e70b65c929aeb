"""Compiled solvers. They know only arrays, with one row for each design column.

Each solver follows, as λ falls, the minimiser of

    mean loss(β) + ½ Σ ridge[j] β[j]² + λ Σ factors[j] |β[j]|

A factor of 0 leaves a column unpenalised and a factor of infinity keeps it out. So with only
those two factors, the same solvers give ridge and maximum-likelihood fits.

The Cython is in `src`, and `compiled` is the build of it that suits this processor. The Python
modules hold the records that its functions take.
"""

from __future__ import annotations

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING

if find_spec("wmfstats._kernels.baseline") is None:
    raise ImportError(
        "This copy of wmfstats has not been compiled: Python has found its source folder. Start "
        "Python in another folder, or build the source in place with `pip install -e .`."
    )

from wmfstats._kernels import baseline

BASELINE_VARIABLE = "WMFSTATS_BASELINE_KERNELS"


def _can_use_avx2() -> bool:
    if baseline.CHECKS_BOUNDS:
        return False  # such a build has no AVX2 file of its own, and an older one checks nothing
    is_built = find_spec("wmfstats._kernels.avx2") is not None
    return is_built and baseline.has_avx2() and not os.environ.get(BASELINE_VARIABLE)


if TYPE_CHECKING or not _can_use_avx2():
    compiled = baseline
else:
    from wmfstats._kernels import avx2 as compiled  # noqa: F401
