"""What a fit tells the user as it goes: that it is compiling, and its warnings."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from numba.core import event

from wmfstats._report.cautions import Caution
from wmfstats.errors import WMFWarning


class _CompileNotice(event.Listener):
    """Numba sends this event only when it really compiles, not when it reads its cache."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("wmfstats"):
            self.given = True
            print(
                "wmfstats: compiling a solver for this machine. "
                "This happens once, and takes about 20 s.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        pass


def announcing_compilation(progress: str | bool) -> AbstractContextManager[Any]:
    return event.install_listener("numba:compile", _CompileNotice()) if progress else nullcontext()


def warn_once_each(cautions: Iterable[Caution]) -> None:
    """Give one warning of each class, pointing at the line that called our public function."""
    by_category: dict[type[WMFWarning], list[str]] = {}
    for category, text in cautions:
        by_category.setdefault(category, []).append(text)
    for category, texts in by_category.items():
        warnings.warn(" ".join(texts), category, stacklevel=3)
