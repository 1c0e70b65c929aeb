"""What a fit tells the user as it goes: that it is compiling, and its warnings."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from wmfstats._report.cautions import Caution
from wmfstats.errors import WMFWarning


def _is_our_kernel(started: Any) -> bool:
    try:
        return bool(started.data["dispatcher"].py_func.__module__.startswith("wmfstats"))
    except (AttributeError, KeyError, TypeError):  # numba describes its events in another way
        return False


def _listening_for_compilation() -> AbstractContextManager[Any]:
    from numba.core import event

    class CompileNotice(event.Listener):
        """Numba sends this event only when it really compiles, not when it reads its cache."""

        given = False

        def on_start(self, started: Any) -> None:
            if not self.given and _is_our_kernel(started):
                self.given = True
                print(
                    "wmfstats: compiling a solver for this machine. "
                    "This happens once, and can take some seconds.",
                    file=sys.stderr,
                    flush=True,
                )

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", CompileNotice())


@contextmanager
def announcing_compilation(progress: str | bool) -> Iterator[None]:
    """Say so if a kernel is compiled. If numba's events have changed, compile in silence."""
    with ExitStack() as stack:
        if progress:
            with suppress(Exception):
                stack.enter_context(_listening_for_compilation())
        yield


def warn_once_each(cautions: Iterable[Caution]) -> None:
    """Give one warning of each class, pointing at the line that called our public function."""
    by_category: dict[type[WMFWarning], list[str]] = {}
    for category, text in cautions:
        by_category.setdefault(category, []).append(text)
    for category, texts in by_category.items():
        warnings.warn(" ".join(texts), category, stacklevel=3)
