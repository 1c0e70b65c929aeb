"""Reading new rows for a saved result that lacks something which no migration can supply."""

from __future__ import annotations

from wmfstats._common import Floats
from wmfstats.errors import DataError

# Before format 5, a spline or a scaling of dates was learnt in the ticks of the column's dtype.
UNKNOWN_TIME_UNIT = (
    "the version that saved this result counted time in ticks, and did not record their length. "
    "Fit it again"
)


def guessed_event_code(status: Floats, response: str) -> float:
    """Guess from the new rows whether an event is 1 or 2. Format 2 did not record it."""
    if (status == 1).all():
        raise DataError(
            f"The status in {response} is 1 in every new row, and this saved result does not say "
            "whether that is an event. Fit the model again."
        )
    return 2.0 if status.max() == 2 else 1.0
