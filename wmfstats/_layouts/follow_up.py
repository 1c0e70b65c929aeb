"""What the follow-up of some rows shows about an event by a fixed time.

That is a yes-or-no outcome, which censoring hides in some rows. Rows whose outcome is known are
weighted by the inverse of their chance to be uncensored (Graf et al., 1999; Uno et al., 2007).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wmfstats._common import Bools, Floats
from wmfstats._design import Design
from wmfstats._design.statuses import surv_columns
from wmfstats.errors import OptionError


class FollowUp:
    """The times and events of a Cox model's rows, fitted or new. Every array is (rows,)."""

    def __init__(self, rows: Design) -> None:
        assert rows.times is not None
        self._start, self._stop = rows.times.T
        self._is_event = rows.y > 0
        self._encoder = rows.encoder

    @property
    def time_columns(self) -> list[str]:
        """The data's columns from which the times in Surv() are computed."""
        return list(surv_columns(self._encoder.response).times)

    @property
    def intervals(self) -> Floats:
        """Each row's start and stop time, shape (rows, 2)."""
        return np.column_stack([self._start, self._stop])

    @property
    def censors_other_events(self) -> bool:
        """Whether several statuses count as censored, so that one may be a competing event."""
        return bool(self._encoder.censored_statuses)

    def check_horizons(self, horizons: Sequence[float]) -> None:
        """Refuse times at which these rows cannot show who has had the event."""
        if self._start.max() > max(self._start.min(), 0.0):
            raise OptionError(
                "times= needs each row to be followed from the same origin, but the follow-up is "
                "split or some subjects enter late. Leave it out; the C-index and the calibration "
                "slope allow for both."
            )
        first = self._stop[self._is_event].min(initial=np.inf)
        end = self._stop.max()
        for time in horizons:
            if not first <= time < end:
                events = f"The first is at {first:g}" if self._is_event.any() else "They have none"
                raise OptionError(
                    f"times={time:g} needs rows with an event by then, and rows followed for "
                    f"longer. {events}, and the follow-up ends at {end:g}. Choose a time in "
                    "between."
                )

    def had_event_by(self, time: float) -> Bools:
        return self._is_event & (self._stop <= time)

    def is_known_at(self, time: float) -> Bools:
        """Mark the rows that were not censored by this time."""
        return self._is_event | (self._stop > time)

    def has_a_risk_at(self, time: float) -> bool:
        """Whether the Kaplan–Meier curve reaches this time, or has fallen to zero before it."""
        end = self._stop.max()
        return bool(end > time or self._is_event[self._stop == end].all())

    def censoring_weights(self, time: float) -> Callable[[Floats], Floats]:
        """Return a function that applies inverse-probability-of-censoring weights to row weights.

        An event at T is divided by G(T−), and a row that outlasts `time` by G(time). G is the
        Kaplan–Meier chance to be uncensored, in which events come before censoring at the same
        time. So the weighted share of events is exactly the Kaplan–Meier risk.
        """
        is_censored = ~self.is_known_at(time)
        _, step = np.unique(np.where(self._stop > time, np.inf, self._stop), return_inverse=True)

        def reweighted(weights: Floats) -> Floats:
            leaving = np.bincount(step, weights)
            censored = np.bincount(step, weights * is_censored)
            later = np.append(np.cumsum(leaving[:0:-1])[::-1], 0.0)
            staying = np.divide(later, later + censored, out=np.ones(later.size), where=later > 0)
            uncensored_before = np.append(1.0, np.cumprod(staying)[:-1])
            return np.where(is_censored, 0.0, weights / uncensored_before[step])

        return reweighted
