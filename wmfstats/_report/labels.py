"""The caller's names for things, in tables and plots."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from wmfstats._common import brief, did_you_mean
from wmfstats.errors import OptionError


def refuse_unknown(argument: str, names: Iterable[object], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise OptionError(
                f"{argument} names {name!r}, which is no term, column or variable of this result."
                f"{did_you_mean(name, known)} Correct it, or leave it out."
            )


def checked_labels(labels: Any, known: Collection[str]) -> dict[str, str]:
    if not (labels is None or isinstance(labels, Mapping)):
        raise OptionError(f"labels={brief(labels)} is not valid. Give a dict from names to text.")
    refuse_unknown("labels", labels or {}, known)
    return {name: str(text) for name, text in (labels or {}).items()}
