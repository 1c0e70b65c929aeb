"""Recognise columns that label the rows and so cannot predict, and say why `.` leaves one out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, listing
from wmfstats._design.data.columns import FEWEST_ROWS, MOST_LEVELS, has_too_many_levels, quoted
from wmfstats._labels import Labels

_CERTAIN_NAME = re.compile(
    r"(?:^|[\W_])(?i:id)$|[a-z](?:Id|ID)$|^Unnamed: \d+$|^row[._]?names$|^__index_level_"
)
_LIKELY_NAME = re.compile(r"ID$|^(?i:id[\W_]|.?.?.?[psu]id$|index$|key$|row$|obs$|order$)")
_NOT_A_NAME = re.compile(r"lipid|fluid|rapid|acid", re.IGNORECASE)
_NEARLY_ALL = 0.9  # a few people share a name
_SUSPECT_PREFIXES = ("unnamed", "row", "index", "key", "obs", "order", "__index")

# The reasons, as the summary gives them.
ROW_NUMBER = "identifier"
TEXT = "identifier or free text"
REPEATED = "a label that repeats"
DATE = "date or time"

_ROWS_PER_LABEL = 1.5  # from which a label looks like that of a subject or a place
_MOST_LISTED = 10
_ADVICE = {
    ROW_NUMBER: "As identifiers: {all}. To use one as a number, add '+ {term}' to the formula.",
    TEXT: "As identifiers or free text: {all}. To use one as a factor, add '+ C({term})'.",
    REPEATED: (
        "As labels with many values: {all}. If rows with the same label belong together, pass "
        "groups={name!r}; to use one as a factor, add '+ C({term})'."
    ),
    DATE: (
        "As dates or times: {all}. To use one, make it a number, such as the year or the days "
        "since a start."
    ),
}


class Suspicion(NamedTuple):
    """Why a column looks like an identifier. If certain it is set aside, otherwise a caution."""

    reason: str
    is_certain: bool


def too_many_levels(labels: Labels, spelling: str, names_the_cells: bool = False) -> str | None:
    """Why a factor, spelt as in a formula, is an identifier or free text; or None."""
    if labels.declared or not has_too_many_levels(labels):
        return None
    n_levels = len(labels.levels)
    if names_the_cells and n_levels <= MOST_LEVELS:
        return None
    n_values = int((labels.codes >= 0).sum())
    return (
        f"{spelling} has {n_levels:,} different values in {n_values:,} rows, such as "
        f"{str(labels.levels[0])[:40]!r}, like an identifier or free text. "
        f"If it is a factor, write C({spelling})."
    )


def names_the_rows(labels: Labels) -> bool:
    """Whether the rows of a table of counts have nearly all their own level.

    `has_too_many_levels` would be too strict, since a contingency table has few rows for each.
    """
    n_values = int((labels.codes >= 0).sum())
    return has_too_many_levels(labels) and len(labels.levels) > _NEARLY_ALL * n_values


def has_identifier_name(name: str) -> bool:
    """Whether a name such as "id" or "row" suggests an identifier.

    It must be quick on wide data.
    """
    lower = name.lower()
    if "id" not in lower and not lower.startswith(_SUSPECT_PREFIXES):
        return False
    is_likely = _LIKELY_NAME.search(name) and not _NOT_A_NAME.search(name)
    return bool(is_likely or _CERTAIN_NAME.search(name))


def numeric_identifier(values: Floats, name: str) -> Suspicion | None:
    """Why a numeric column looks like an identifier, and whether that is certain."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_ROWS or (values != np.round(values)).any():
        return None
    n_distinct = len(np.unique(values))
    named_so = bool(_CERTAIN_NAME.search(name))
    if n_distinct < len(values):
        if named_so and n_distinct > 2:
            reason = (
                f"{quoted(name)} is named like an identifier, and is used as a number. If it "
                f"labels rows that belong together, such as a subject's, pass groups={name!r}."
            )
            return Suspicion(reason, is_certain=False)
        return None
    if has_identifier_name(name):
        sign = "is named like an identifier and has a different whole number in every row"
        return Suspicion(f"{quoted(name)} {sign}.", is_certain=named_so)
    if (np.diff(values) == 1).all() and values[0] in (0, 1):
        return Suspicion(f"{quoted(name)} counts the rows, like an identifier.", is_certain=False)
    return None


def kind_of_text(labels: Labels) -> str:
    """The reason to leave out a factor with too many levels."""
    repeats = labels.counts().sum() >= _ROWS_PER_LABEL * len(labels.levels)
    return REPEATED if repeats else TEXT


def unusable_cautions(reasons: Mapping[str, str]) -> list[str]:
    """One caution for all the columns that were left out, if there are any."""
    sentences = []
    for reason, advice in _ADVICE.items():
        if names := [name for name in reasons if reasons[name] == reason]:
            listed = listing(map(quoted, names), _MOST_LISTED)
            sentences.append(advice.format(all=listed, term=quoted(names[0]), name=names[0]))
    if not sentences:
        return []
    return [" ".join(["Some columns of '.' are set aside.", *sentences])]
