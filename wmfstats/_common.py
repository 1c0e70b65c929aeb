"""What every layer shares: array types, the wording of messages, and the memory limit."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wmfstats.errors import MemoryLimitError, OptionError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

MEMORY_LIMIT_VARIABLE = "WMFSTATS_MEMORY_LIMIT_GB"
DEFAULT_MEMORY_LIMIT_GB = 4.0


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names with commas, and count those beyond the first `most`."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def counted(number: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def did_you_mean(name: object, choices: Iterable[str]) -> str:
    """Suggest the nearest choice as a sentence with a leading space, or return ""."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the named choices."""
    valid = list(choices)
    if not (isinstance(value, str) and value in valid):
        raise OptionError(
            f"{argument}={brief(value)} is not valid.{did_you_mean(value, valid)} "
            f"The choices are {', '.join(map(repr, valid))}."
        )


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before it is allocated, anything larger than the memory limit."""
    setting = os.environ.get(MEMORY_LIMIT_VARIABLE, DEFAULT_MEMORY_LIMIT_GB)
    try:
        limit = float(setting)
    except ValueError:
        raise OptionError(
            f"The environment variable {MEMORY_LIMIT_VARIABLE} is {setting!r}. "
            "Set it to a number of gigabytes."
        ) from None
    if n_bytes > limit * 1e9:
        raise MemoryLimitError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and the limit is {limit:g} GB. "
            f"{remedy}, or raise the limit with the environment variable {MEMORY_LIMIT_VARIABLE}."
        )


def brief(value: object) -> str:
    """Show an argument in a message, however long it is."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 80 else f"{text[:76]} ..."


def dense(values: Any) -> Floats:
    """Return a part of a matrix, sparse or not, as an array."""
    return values.toarray() if hasattr(values, "toarray") else values
