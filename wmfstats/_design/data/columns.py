"""One column of any dtype as numbers or as labels, or the reason why it has no single reading."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats
from wmfstats._design.data.spelling import lookalikes, merged_spellings
from wmfstats._labels import Labels, Level, Values, as_level
from wmfstats.errors import DataError

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A)
_FORMATTED_NUMBER = re.compile(r"[-+−($€£¥\s]*[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[-%$€£¥)\s]*")
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d+(?:[.,]\d+)?\s*[^\W\d]{1,5}")
_PADDED_CODE = re.compile(r"0\d+")
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}(?: .*)?|\d\d?:\d\d(?::.*)?"
    r"|\d\d?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|[^\W\d]{3,9}\.? \d\d?, \d{4}"
)
_MISSING_NUMBER = {"na", "n/a", "nan", "null", "none", "<na>", "#n/a"}
_TIME_KINDS = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_MOST_LEVELS = 100
FEWEST_ROWS = 10  # below it, distinct values say nothing


@dataclass
class Conversions:
    """How columns were changed as they were read, for the summary's notes."""

    numbers: list[str] = field(default_factory=list)  # text that was read as numbers
    spellings: dict[str, list[list[str]]] = field(default_factory=dict)  # joined into one level


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    if re.fullmatch(r"[^\W\d]\w*", name):
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def is_missing(values: Values) -> Bools:
    """Mark the rows with no level, or with a number that is not finite."""
    if isinstance(values, Labels):
        return values.codes < 0
    undefined = ~np.isfinite(values)
    return np.asarray(undefined.any(axis=1)) if undefined.ndim == 2 else undefined


def is_time(series: pd.Series) -> bool:
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        return True
    return series.dtype == object and pd.api.types.infer_dtype(series) in _TIME_KINDS


def is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "fiu"


def to_floats(series: pd.Series) -> Floats:
    """A numeric column as float64. It may be a view of the caller's data."""
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy(dtype=np.float64)
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def read_labels(series: pd.Series, name: str) -> Labels:
    """Every distinct value as a level: in a category's own order, otherwise sorted."""
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    if is_category:
        codes = series.cat.codes.to_numpy()
        distinct = series.cat.categories.to_numpy()
    else:
        codes, distinct = _factorize(series, name)
    found = [as_level(value) for value in distinct]
    if any(isinstance(level, str) for level in found):  # then 1 and "1" are one level
        found = [None if level is None else str(level) for level in found]
    levels = [level for level in dict.fromkeys(found) if level is not None]
    if not is_category:
        levels = _sorted_levels(levels)
    position: dict[Level | None, int] = {level: i for i, level in enumerate(levels)}
    new_codes = [position.get(level, -1) for level in found]
    is_ordered = is_category and bool(series.cat.ordered)
    raw = Labels(np.asarray(codes, np.int64), (), ordered=is_ordered)
    return raw.recoded(new_codes, levels).without_unused()


def _sorted_levels(levels: list[Level]) -> list[Level]:
    """By value if all are numbers or spell them, so that "10" follows "2". Otherwise as text."""
    if all(_NUMBER.fullmatch(level) for level in levels if isinstance(level, str)):
        return sorted(levels, key=lambda level: (float(level), level))
    return sorted(levels, key=str)


def _factorize(series: pd.Series, name: str) -> tuple[Any, Any]:
    """Each row's code, and the distinct values."""
    is_native = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub"
    try:
        return pd.factorize(series.to_numpy() if is_native else series.to_numpy(dtype=object))
    except TypeError:
        raise DataError(
            f"{quoted(name)} holds collections such as {_example(series):.40}. "
            "Give it one number or label in each row."
        ) from None


def _example(series: pd.Series) -> str:
    return str(next(iter(series.dropna()), "a missing value"))


def read_column(series: pd.Series, name: str, notes: Conversions | None = None) -> Values:
    """Numbers or labels, whichever the values are. Conversions are added to `notes`."""
    if is_numeric(series):
        return refuse_infinite(to_floats(series), name)
    if is_time(series):
        raise _time_error(name, _example(series))
    if series.dtype.kind == "c":
        raise DataError(
            f"{quoted(name)} holds complex numbers such as {_example(series)}. "
            "Use their real part or their modulus."
        )
    labels = read_labels(series, name)
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    if labels.is_boolean:
        return labels
    if not any(isinstance(level, str) for level in labels.levels):
        return labels if is_category else _object_numbers(series, labels, name)
    if not is_category and _is_numbers_as_text(labels):
        if notes is not None:
            notes.numbers.append(name)
        return _level_numbers(labels, name)
    if not is_category:
        _refuse_dates_and_broken_numbers(labels, name)
    labels = in_one_spelling(labels, name, notes)
    refuse_lookalikes(labels, name)
    return labels


def read_numbers(series: pd.Series, name: str) -> Floats:
    """A column that has to be numeric. False and True are 0 and 1."""
    values = read_column(series, name)
    if not isinstance(values, Labels):
        return values
    words = [text for text in _texts(values) if not _NUMBER.fullmatch(text)]
    if words and not values.is_boolean:
        raise DataError(
            f"{quoted(name)} must be numeric, but holds {words[0]!r}. Convert it to numbers."
        )
    return _level_numbers(values, name)


def refuse_infinite(values: Floats, name: str) -> Floats:
    infinite = np.isinf(values)
    if infinite.any():
        first = int(infinite.argmax())
        raise DataError(
            f"{quoted(name)} holds an infinite value ({values[first]} at position {first}). "
            "Correct it, or replace it with NaN to drop the row."
        )
    return values


def _level_numbers(labels: Labels, name: str) -> Floats:
    """The numbers that the labels spell, with words such as NA as missing."""
    numbers = [np.nan if str(v).lower() in _MISSING_NUMBER else float(v) for v in labels.levels]
    return refuse_infinite(np.array([*numbers, np.nan])[labels.codes], name)


def _object_numbers(series: pd.Series, labels: Labels, name: str) -> Floats:
    """From the values themselves, since labels round what looks like a float32."""
    numbers = np.full(len(series), np.nan)
    present = labels.codes >= 0
    numbers[present] = series.to_numpy(dtype=object)[present]
    return refuse_infinite(numbers, name)


def _texts(labels: Labels) -> list[str]:
    """The levels as text, without the words for a missing number."""
    return [str(level) for level in labels.levels if str(level).lower() not in _MISSING_NUMBER]


def _is_numbers_as_text(labels: Labels) -> bool:
    """Whether every level spells a number. Codes such as "007" do not count."""
    texts = _texts(labels)
    return bool(texts) and all(
        _NUMBER.fullmatch(text) and not _PADDED_CODE.fullmatch(text) for text in texts
    )


def _time_error(name: str, example: str) -> DataError:
    return DataError(
        f"{quoted(name)} holds dates or times such as {example!r}. "
        "Convert it to a number, such as the year or the days since a start."
    )


def _first_date(labels: Labels) -> str | None:
    """An example, if most of the levels are dates or times."""
    texts = _texts(labels)
    dates = [text for text in texts if _DATE.fullmatch(text)]
    return dates[0] if 2 * len(dates) > len(texts) else None


def _refuse_dates_and_broken_numbers(labels: Labels, name: str) -> None:
    """Refuse text that is mostly dates or mostly numbers, which would make a useless factor."""
    if date := _first_date(labels):
        raise _time_error(name, date)
    texts = _texts(labels)
    if any(map(_PADDED_CODE.fullmatch, texts)) and all(map(str.isalnum, texts)):
        return  # codes, such as "001" and "136A"
    others = [text for text in texts if not _NUMBER.fullmatch(text)]
    words = [text for text in others if not _FORMATTED_NUMBER.fullmatch(text)]
    if len(texts) > 10:  # a few values such as "5mg" and "10mg" are an ordinary factor
        words = [text for text in words if not _NUMBER_WITH_UNIT.fullmatch(text)]
    marks = [text for text in words if not re.search(r"\w", text)]  # such as "?" or "-"
    codes = [text for text in words if re.search(r"[^\W\d]", text)]
    if len(codes) > 10 and has_too_many_levels(labels):  # a measurement has only a few stray words
        return
    n_real_words = len(words) - len(marks)
    n_values = len(texts) - len(marks)
    if others and 2 * n_real_words < n_values:
        example = words[0] if words else others[0]
        raise DataError(
            f"{quoted(name)} looks numeric but holds text such as {example!r}. "
            "Convert it to numbers (pd.read_csv takes na_values=, decimal= and thousands=), "
            f"or write C({quoted(name)}) if it is a factor."
        )


def holds_dates(series: pd.Series) -> bool:
    """Whether a column holds dates or times, as such or as text."""
    if is_time(series):
        return True
    if pd.api.types.infer_dtype(series) != "string":
        return False
    return _first_date(read_labels(series, "")) is not None


def has_too_many_levels(labels: Labels) -> bool:
    """Whether these are identifiers or free text, and not the levels of a factor."""
    n_levels = len(labels.levels)
    n_values = int((labels.codes >= 0).sum())
    nearly_distinct = n_levels >= FEWEST_ROWS and 2 * n_levels > n_values
    all_distinct = n_levels == n_values and n_values > 5
    return nearly_distinct or all_distinct or n_levels > _MOST_LEVELS


def in_one_spelling(labels: Labels, name: str, notes: Conversions | None) -> Labels:
    labels, merged = merged_spellings(labels)
    if merged and notes is not None:
        notes.spellings[name] = merged
    return labels


def refuse_lookalikes(labels: Labels, name: str) -> None:
    """Refuse a factor's levels that may be one or two. Free text is not held to that."""
    pair = None if has_too_many_levels(labels) else lookalikes(labels)
    if pair:
        raise DataError(
            f"{quoted(name)} has levels that differ only in case or spaces, {pair[0]!r} and "
            f"{pair[1]!r}. Spell them alike, or write C({quoted(name)}) if they are different."
        )


def in_class_order(labels: Labels) -> Labels:
    """Order a response's classes by their labels, unless the caller has chosen an order.

    So "Yes" follows "no", and "10" follows "2", however the column is stored or wrapped.
    """
    texts = [level for level in labels.levels if isinstance(level, str)]
    if labels.ordered or not texts or texts != sorted(texts):
        return labels
    if all(_NUMBER.fullmatch(text) for text in texts):
        levels = sorted(texts, key=float)
    else:
        levels = sorted(texts, key=str.casefold)
    return labels.recoded(labels.positions_in(levels), levels)
