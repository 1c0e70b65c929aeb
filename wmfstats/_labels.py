"""A factor as the layers share it: a code for each row, and plain labels for the levels."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from wmfstats._common import Floats, Ints

Level = bool | int | float | str


@dataclass(frozen=True, eq=False)
class Labels:
    """A factor: for each row a position in `levels`, or -1 where it is missing."""

    codes: Ints
    levels: tuple[Level, ...]
    declared: bool = False  # by C() or factor(), so that its levels are not questioned
    contrast: Any = None
    reference: Level | None = None
    ordered: bool = False  # the caller chose the order of the levels

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Labels:
        return replace(self, codes=self.codes[rows])

    @property
    def is_boolean(self) -> bool:
        return bool(self.levels) and all(isinstance(level, bool) for level in self.levels)

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def recoded(self, new_codes: Any, levels: Any) -> Labels:
        """Move each level to a new position, -1 for missing."""
        lookup = np.array([*new_codes, -1], dtype=np.int64)
        return replace(self, codes=lookup[self.codes], levels=tuple(levels))

    def without_unused(self) -> Labels:
        used = self.counts() > 0
        levels = [level for level, is_used in zip(self.levels, used, strict=True) if is_used]
        return self.recoded(np.cumsum(used) - 1, levels)

    def positions_in(self, levels: Any) -> list[int]:
        """Where each level is among other levels (2, 2.0 and "2" are one), or -1."""
        lookup: dict[Level, int] = {str(level): i for i, level in enumerate(levels)}
        lookup.update({level: i for i, level in enumerate(levels)})
        return [lookup.get(level, lookup.get(str(level), -1)) for level in self.levels]


Values = Floats | Labels


def as_level(value: Any) -> Level | None:
    """A value as a plain label that does not depend on its dtype; None where it is blank."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
        return _number_as_level(float(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return unicodedata.normalize("NFC", text).strip() or None


def _number_as_level(number: float) -> Level | None:
    if np.isnan(number):
        return None
    if number.is_integer() and abs(number) < 2**63:
        return int(number)
    # 0.1 that was once a float32 is 0.10000000149011612, and is still the level 0.1.
    if len(repr(number)) > 16 and abs(number) < 1e30 and float(np.float32(number)) == number:
        return float(str(np.float32(number)))
    return number
