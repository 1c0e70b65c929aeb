"""The warnings that a call gives."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

from wmfstats._report.cautions import Caution
from wmfstats.errors import WMFWarning


def warn_once_each(cautions: Iterable[Caution]) -> None:
    """Give one warning of each class, pointing at the line that called our public function."""
    by_category: dict[type[WMFWarning], list[str]] = {}
    for category, text in cautions:
        by_category.setdefault(category, []).append(text)
    for category, texts in by_category.items():
        warnings.warn(" ".join(texts), category, stacklevel=3)
