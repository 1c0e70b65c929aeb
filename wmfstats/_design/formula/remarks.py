"""Notes and cautions from a function in a formula, which can return only its values."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

CAUTION = "caution"  # for the summary and a warning
NOTE = "note"  # for the summary alone

_WARNING_FILTERS = threading.RLock()  # two threads must not swap the filters at once


class _Remark(UserWarning):
    """Its arguments are a kind and a text."""


def remark(kind: str, text: str) -> None:
    """Say something of the term that is being computed. The text follows "In <term>, "."""
    warnings.warn(_Remark(kind, text), stacklevel=2)


@contextmanager
def collecting_remarks() -> Iterator[dict[str, str]]:
    """Silence all warnings. Yield a dict that on leaving holds the remarks, by their kind."""
    remarks: dict[str, str] = {}
    with _WARNING_FILTERS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", _Remark)
        yield remarks
    remarks.update(w.message.args for w in caught if isinstance(w.message, _Remark))
