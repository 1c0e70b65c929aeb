"""Levels that are spelt in several ways. `Female` and `female` are one; `Aa` and `AA` are not."""

from __future__ import annotations

import re
from collections.abc import Sequence

from wmfstats._labels import Labels, Level

_WORD = re.compile(r"\b[^\W\d_]{3,}\b|^no$", re.IGNORECASE)
_DOUBLED = re.compile(r"(?:(\w)\1+\W*)+")  # genotypes and ratings, such as aabb or aaa
_LONGEST_CODE = 5
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.0+)?")


def _is_word(text: str) -> bool:
    """Whether text is ordinary writing, in which case means nothing."""
    if not _WORD.search(text) or _DOUBLED.fullmatch(text.casefold()):
        return False
    has_usual_case = text in (text.lower(), text.upper(), text.title(), text.capitalize())
    return has_usual_case or len(text) > _LONGEST_CODE


def merged_spellings(labels: Labels) -> tuple[Labels, list[list[str]]]:
    """Join the words that differ only in case, under their commonest spelling.

    Also return the spellings of each level that had several, with that one first.
    """
    by_letters: dict[str, list[int]] = {}
    for position, level in enumerate(labels.levels):
        by_letters.setdefault(str(level).casefold(), []).append(position)
    if len(by_letters) == len(labels.levels):
        return labels, []
    counts = labels.counts()
    target = list(range(len(labels.levels)))
    merged = []
    for positions in by_letters.values():
        positions.sort(key=lambda position: -counts[position])
        spellings = [str(labels.levels[position]) for position in positions]
        if len(spellings) > 1 and all(map(_is_word, spellings)):
            merged.append(spellings)
            for position in positions:
                target[position] = positions[0]
    return labels.recoded(target, labels.levels).without_unused(), merged


def respelled_position(level: Level, levels: Sequence[Level]) -> int:
    """The position of the only one of `levels` that is this word in another case, or −1.

    A date, as the level of a category, may be written to another resolution.
    """
    if date := _DATE_AND_TIME.fullmatch(str(level)):
        others = [_DATE_AND_TIME.fullmatch(str(other)) for other in levels]
        parts = [other and other.groups() for other in others]
        return parts.index(date.groups()) if date.groups() in parts else -1
    if not (isinstance(level, str) and _is_word(level)):
        return -1
    letters = level.casefold()
    alike = [i for i, other in enumerate(levels) if str(other).casefold() == letters]
    return alike[0] if len(alike) == 1 and _is_word(str(levels[alike[0]])) else -1


def lookalikes(labels: Labels) -> tuple[Level, Level] | None:
    """Two levels that differ only in case, spaces or invisible characters, if there are any."""
    seen: dict[str, Level] = {}
    for level in labels.levels:
        appearance = "".join(filter(str.isprintable, str(level).casefold())).replace(" ", "")
        first = seen.setdefault(appearance, level)
        if first != level:
            return first, level
    return None
