"""Conditions under which a column or a number has a level, as `predict` matches them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from wmfstats._design.data.columns import spells_a_number
from wmfstats._design.data.spelling import respelled_position
from wmfstats._equation.tree import Spellings, Tree, Unwritable, is_condition, negation, node
from wmfstats._labels import Level, as_level

_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_EXACT_INTEGERS = 2**53


def column_levels(name: str, levels: Sequence[Level], respell: bool = True) -> list[Tree]:
    """Return, for each level, the condition that the named column has it.

    With `respell`, a word in another case is the same level.
    """
    if all(not isinstance(level, str) and abs(level) < _EXACT_INTEGERS for level in levels):
        return number_levels(node("column", name), levels)
    if any(_DATE_AND_TIME.match(str(level)) for level in levels):
        raise Unwritable(f"{name} holds dates")
    return [
        node("is", node("label", name), (_spellings(k, levels, respell),))
        for k in range(len(levels))
    ]


def _spellings(position: int, levels: Sequence[Level], respell: bool) -> Spellings:
    text = str(levels[position])

    def counts(other: str) -> bool:
        return respell and respelled_position(other, levels) == position

    in_any_case = counts(text.capitalize().swapcase())  # a short word counts only in a usual case
    usual = [text.lower(), text.upper(), text.title(), text.capitalize()]
    # SQLite changes the case of ASCII alone, and does not compose accents.
    cases = [] if in_any_case and text.isascii() else [text, *filter(counts, usual)]
    exact = [unicodedata.normalize(form, own) for own in cases for form in ("NFC", "NFD")]
    return Spellings(text, tuple(dict.fromkeys(exact)), in_any_case)


def number_levels(value: Tree, levels: Sequence[Level]) -> list[Tree]:
    """Return, for each level, the condition that a number or a truth value equals it."""
    if is_condition(value):
        by_truth = {True: value, False: negation(value)}
        return [by_truth.get(level, False) for level in levels]  # type: ignore[arg-type]
    return [
        node("in", value, _stored_forms(float(level))) if spells_a_number(level) else False
        for level in levels
    ]


def _stored_forms(number: float) -> tuple[float, ...]:
    """Return the floats that count as this level: 0.1 may have been stored in single precision."""
    with np.errstate(over="ignore"):
        single = float(np.float32(number))
    return (number, single) if single != number and as_level(single) == number else (number,)
