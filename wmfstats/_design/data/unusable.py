"""The columns that `.` leaves out, and how each could be used."""

from __future__ import annotations

from collections.abc import Mapping

from wmfstats._common import listing
from wmfstats._design.data.columns import quoted
from wmfstats._labels import Labels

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
