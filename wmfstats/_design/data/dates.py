"""Dates and durations, read so that neither their resolution nor their time zone matters."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats
from wmfstats._design.data.columns import is_time, quoted
from wmfstats.errors import DataError

SECONDS_IN_A_DAY = 86_400
_UTC = "UTC"


def with_time_dtype(series: pd.Series) -> pd.Series:
    """Convert Python's date and duration objects, so that `.dt` works however they are stored."""
    kind = pd.api.types.infer_dtype(series) if series.dtype == object else ""
    with suppress(ValueError):  # mixed time zones, or years out of range
        if kind in ("date", "datetime", "datetime64", "empty"):
            return pd.to_datetime(series)
    return pd.to_timedelta(series) if kind in ("timedelta", "timedelta64") else series


def as_times(values: Any) -> pd.Series | None:
    """One or several dates or durations as a Series; None for anything else."""
    if not isinstance(values, pd.Series):
        if np.ndim(values) > 1:
            return None
        values = pd.Series(values if np.ndim(values) else [values])
    if not is_time(values):
        return None
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    times = with_time_dtype(values)
    if times.dtype != object:
        return times
    if any(getattr(time, "tzinfo", None) is None for time in times.dropna()):
        raise ValueError("it takes durations, or dates that all have a time zone or all have none")
    return pd.to_datetime(times, utc=True)


def zone_of(times: pd.Series) -> Any:
    return getattr(times.dtype, "tz", None)


def in_days(times: pd.Series) -> Floats:
    """Durations in days, and dates in days since 1970-01-01 UTC, as R counts them."""
    ticks = (times if zone_of(times) is None else times.dt.tz_convert(None)).to_numpy()
    ticks_in_a_day = np.timedelta64(1, "D") // np.timedelta64(1, times.dt.unit)
    # Whole days are split off, so that every resolution gives the same float, and the same bin.
    days, rest = np.divmod(ticks.view(np.int64), ticks_in_a_day)
    return np.where(np.isnat(ticks), np.nan, days + rest / ticks_in_a_day)


def as_numbers(values: Any) -> Floats:
    """Values as floats, with dates and durations in days."""
    times = as_times(values)
    return np.asarray(values, dtype=np.float64) if times is None else in_days(times)


def argument_in_days(value: Any, column: pd.Series) -> Any:
    """A knot, a break or a centre in the days of its `column`. Anything but a time is unchanged.

    Text is read as a date or a duration, and a date with no time zone is in the column's.
    """
    items = list(value) if np.ndim(value) == 1 else [value]
    days = [_item_in_days(item, column) for item in items]
    return days if np.ndim(value) == 1 else days[0]


def _item_in_days(item: Any, column: pd.Series) -> Any:
    is_duration = column.dtype.kind == "m"
    if isinstance(item, str) and item != "center":  # which is a constraint of cr() and cc()
        try:
            item = pd.Timedelta(item) if is_duration else pd.Timestamp(item)
        except ValueError:
            example = "'30 days'" if is_duration else "'2020-01-31'"
            raise ValueError(f"{item!r} is not a time such as {example}") from None
    times = as_times(item)
    if times is None:
        return item
    if (times.dtype.kind == "m") != is_duration:
        raise ValueError("it mixes dates with durations")
    if not is_duration and zone_of(times) is None:
        times = times.dt.tz_localize(zone_of(column))
    return float(in_days(times)[0])


def date_texts(days: Floats, zone: Any) -> list[str]:
    """Days since 1970 as dates, with the time of day if it takes that to tell them apart."""
    is_finite = np.isfinite(days)
    seconds = np.round(days[is_finite] * SECONDS_IN_A_DAY).astype("datetime64[s]")
    dates = pd.DatetimeIndex(seconds).tz_localize(_UTC).tz_convert(zone)
    texts = np.where(days < 0, "-Inf", "Inf").astype(object)
    texts[is_finite] = dates.strftime("%Y-%m-%d" if dates.normalize().is_unique else "%Y-%m-%d %X")
    return list(texts)


def in_zone(dates: pd.Series, zone: str | None, name: str) -> pd.Series:
    """New dates in the fit's time zone. Dates with and without a zone agree only in UTC."""
    own = zone_of(dates)
    if own is None and zone is None:
        return dates
    if own is None:
        if zone != _UTC and dates.notna().any():
            raise DataError(
                f"{quoted(name)} had the time zone {zone} in the fit, and has none now. Give it "
                f"its own, as with .dt.tz_localize({zone!r})."
            )
        dates = dates.dt.tz_localize(_UTC)
    elif zone is None and not dates.dt.tz_localize(None).equals(dates.dt.tz_convert(None)):
        raise DataError(
            f"{quoted(name)} had no time zone in the fit, and has {own} now. Convert it to the "
            "zone of the fitted dates, and then remove that with .dt.tz_localize(None)."
        )
    return dates.dt.tz_convert(zone)
