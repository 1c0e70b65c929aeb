"""Variable selection by prediction-weighted maximum frequency (WMF), with R-style formulas.

Start with `wmf_fit`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from wmfstats import errors, simulate
from wmfstats._api.fit import wmf_fit
from wmfstats._api.result import WMFResult, load
from wmfstats._api.validation import Validation
from wmfstats._version import __version__
from wmfstats.errors import (
    DataError,
    DataWarning,
    FormulaError,
    MemoryLimitError,
    OptionError,
    ResamplingWarning,
    SavedResultError,
    SeparationWarning,
    WMFError,
    WMFWarning,
)

if TYPE_CHECKING:
    from wmfstats._api.estimators import WMFClassifier, WMFRegressor

__all__ = [
    "DataError",
    "DataWarning",
    "FormulaError",
    "MemoryLimitError",
    "OptionError",
    "ResamplingWarning",
    "SavedResultError",
    "SeparationWarning",
    "Validation",
    "WMFClassifier",
    "WMFError",
    "WMFRegressor",
    "WMFResult",
    "WMFWarning",
    "__version__",
    "errors",
    "load",
    "simulate",
    "wmf_fit",
]


def __getattr__(name: str) -> Any:
    # scikit-learn takes longer to import than a small fit takes to run.
    if name in ("WMFClassifier", "WMFRegressor"):
        from wmfstats._api import estimators

        return getattr(estimators, name)
    raise AttributeError(f"module 'wmfstats' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
