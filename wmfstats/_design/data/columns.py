"""Read a column of any dtype as numbers or as labels, or raise if that is ambiguous."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats
from wmfstats._design.data.files import is_sas_zero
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
_TITRE = re.compile(r"([<>≤≥]?)=?\s*1:([1-9]\d*)")
_MAY_MEAN_ZERO = {"none", "null"}
_MISSING_NUMBER = {"na", "n/a", "nan", "<na>", "#n/a"} | _MAY_MEAN_ZERO
_TIME_KINDS = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
MOST_LEVELS = 100
_MOST_SCALE_POINTS = 10  # unlabelled points of a rating scale whose ends have labels
FEWEST_ROWS = 10  # with fewer rows, a count of distinct values is no evidence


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
    """Whether a column holds dates, times, durations or periods, also as Python objects."""
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        return True
    return series.dtype == object and pd.api.types.infer_dtype(series) in _TIME_KINDS


def is_numeric(series: pd.Series) -> bool:
    """Whether the dtype is a float or an integer. Booleans do not count."""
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
    found = [with_true_zero(as_level(value)) for value in distinct]
    if any(isinstance(level, str) for level in found):  # then 1 and "1" are one level
        found = [None if level is None else str(level) for level in found]
    levels = [level for level in dict.fromkeys(found) if level is not None]
    is_ordered = is_category and bool(series.cat.ordered)
    # astype("category") sorts text by the alphabet, so that order was not chosen by the caller.
    if not is_category or (not is_ordered and levels == sorted(levels, key=str)):
        levels = _sorted_levels(levels)
    position: dict[Level | None, int] = {level: i for i, level in enumerate(levels)}
    new_codes = [position.get(level, -1) for level in found]
    raw = Labels(np.asarray(codes, np.int64), (), ordered=is_ordered)
    return raw.recoded(new_codes, levels).without_unused()


def with_true_zero(level: Level | None) -> Level | None:
    """Return 0 for the tiny float as which pandas reads SAS's zero, and otherwise the level."""
    return 0 if isinstance(level, float) and is_sas_zero(level) else level


def _sorted_levels(levels: list[Level]) -> list[Level]:
    """Sort numbers and titres by value, so that "10" follows "2", and other levels as text."""
    texts = {level for level in levels if isinstance(level, str)}
    words = {text for text in texts if not _NUMBER.fullmatch(text)}
    if not any(re.search(r"\d", word) for word in words):
        numbers = [level for level in levels if level not in words]
        if numbers and all(word[0].isalpha() for word in words):
            return [*sorted(numbers, key=lambda level: (float(level), level)), *sorted(words)]
    if _are_titres(texts):
        return [*sorted(texts, key=_dilution)]
    return sorted(levels, key=str)


def spells_a_number(level: Level) -> bool:
    return not isinstance(level, str) or bool(_NUMBER.fullmatch(level))


def are_words(labels: Labels) -> bool:
    """Whether the levels have no order of their own, as numbers and titres do."""
    texts = [str(level) for level in labels.levels]
    return not (all(map(spells_a_number, labels.levels)) or all(map(_TITRE.fullmatch, texts)))


def _are_titres(texts: Collection[str]) -> bool:
    """Whether there are ratios such as "1:10", and no other colon, as times of day would have."""
    ratios = [text for text in texts if ":" in text]
    return bool(ratios) and all(map(_TITRE.fullmatch, ratios))


def _dilution(text: str) -> tuple[int, int, str]:
    """A key that sorts titres, after words such as "negative"."""
    titre = _TITRE.fullmatch(text)
    if titre is None:
        return 0, 0, text
    sign, dilution = titre.groups()
    return int(dilution), {"<": -1, "≤": -1, "": 0}.get(sign, 1), text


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
    if is_category:
        _refuse_labelled_numbers(series, name)
    else:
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
    by_code = np.array([*numbers, np.nan])
    by_code[is_sas_zero(by_code)] = 0.0
    return refuse_infinite(by_code[labels.codes], name)


def _object_numbers(series: pd.Series, labels: Labels, name: str) -> Floats:
    """Read numbers stored as objects directly, since labels round what looks like a float32."""
    numbers = np.full(len(series), np.nan)
    present = labels.codes >= 0
    numbers[present] = series.to_numpy(dtype=object)[present]
    numbers[is_sas_zero(numbers)] = 0.0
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
    if _are_titres(texts):
        return None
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


def _refuse_labelled_numbers(series: pd.Series, name: str) -> None:
    """Refuse a measurement that is a category only because a few of its values have labels."""
    categories = series.cat.remove_unused_categories().cat.categories
    words = [category for category in categories if isinstance(category, str)]
    n_numbers = len(categories) - len(words)
    if words and n_numbers > max(_MOST_SCALE_POINTS, len(words)):
        raise DataError(
            f"{quoted(name)} holds {n_numbers:,} different numbers and the label {words[0]!r}, as "
            "a number with value labels from Stata or SPSS does. Read the file with "
            "convert_categoricals=False, and replace any code for a missing value with NaN; or "
            f"write C({quoted(name)}) if it is a factor."
        )


def words_for_missing(series: pd.Series, name: str) -> dict[str, int]:
    """Count the words that are read as a missing number, but may mean zero."""
    labels = read_labels(series, name)
    counts = zip(map(str, labels.levels), labels.counts().tolist(), strict=True)
    return {word: count for word, count in counts if word.lower() in _MAY_MEAN_ZERO}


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
    return nearly_distinct or all_distinct or n_levels > MOST_LEVELS


def in_one_spelling(labels: Labels, name: str, notes: Conversions | None) -> Labels:
    """Merge the levels that are one word in different cases, and record that in `notes`."""
    labels, merged = merged_spellings(labels)
    if merged and notes is not None:
        notes.spellings[name] = merged
    return labels


def refuse_lookalikes(labels: Labels, name: str) -> None:
    """Refuse a factor with levels that differ only in case or spaces. Free text is exempt."""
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
