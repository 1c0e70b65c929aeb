"""Read every column that the formula uses, and say in one message all that must change."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Ints, counted, listing
from wmfstats._design.data.columns import (
    Conversions,
    holds_dates,
    is_missing,
    quoted,
    read_column,
    refuse_infinite,
)
from wmfstats._design.data.identifiers import (
    DATE,
    ROW_NUMBER,
    has_identifier_name,
    kind_of_text,
    names_the_rows,
    numeric_identifier,
    too_many_levels,
)
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.inputs import (
    Input,
    choose_reading,
    input_column,
    read_input,
    rows_lost_to_gaps,
)
from wmfstats._labels import Labels, Values
from wmfstats.errors import DataError

_TOLERABLE_LOSS = 0.25  # the share of rows that can go to missing predictors without comment
_MOST_LISTED = 30


@dataclass
class Inspection:
    """The formula's columns as read on all rows, with their gaps and problems."""

    table: DataTable
    variables: Mapping[str, Any]  # the caller's, for the expressions
    plain: list[str] = field(default_factory=list)  # numeric columns that stay in the table
    values: dict[Factor, Values] = field(default_factory=dict)  # the other bare columns
    inputs: dict[Expression, list[Input]] = field(default_factory=dict)
    gaps: dict[str, Ints] = field(default_factory=dict)  # the rows in which a column is missing
    problems: dict[str, str] = field(default_factory=dict)  # why a column cannot be used
    suspects: dict[str, str] = field(default_factory=dict)  # perhaps identifiers
    converted: Conversions = field(default_factory=Conversions)
    unusable: dict[str, str] = field(default_factory=dict)  # the problems that `.` may leave out
    set_aside: dict[str, str] = field(default_factory=dict)  # why a column became zeros
    names_the_cells: Factor | None = None  # of a one-way table, so it may have a level for each row

    def read_bare(self, factors: list[Factor], unnamed: set[str]) -> None:
        """Read the factors that are plain columns of the data, and note their gaps and problems.

        A numeric column is suspected as an identifier only if it is in `unnamed`, which `.` brought
        in.
        """
        numeric = self.table.plain_numeric_names()
        self.plain = [f for f in factors if isinstance(f, str) and f in numeric]
        self._scan_plain(unnamed)
        for factor in factors:
            if isinstance(factor, str) and factor not in numeric:
                self._read_column(factor, factor in unnamed)

    def note_gaps(self, name: str, missing: Bools) -> None:
        if missing.any():
            known = self.gaps.get(name, np.empty(0, dtype=np.int64))
            self.gaps[name] = np.union1d(known, np.flatnonzero(missing))

    def _scan_plain(self, unnamed: set[str]) -> None:
        """Look closely at the numeric columns that have gaps or could be identifiers."""
        table = self.table
        unread = [name for name in self.plain if not self._is_sparse_and_finite(name)]
        for part, block in table.blocks(unread):
            names = unread[part]
            with np.errstate(all="ignore"):
                may_have_gaps = ~np.isfinite(block.sum(axis=0))
                may_count_rows = block[-1] - block[0] == len(block[table.each_once]) - 1
            has_suspect_name = np.array([has_identifier_name(name) for name in names])
            for j in np.flatnonzero(may_have_gaps | may_count_rows | has_suspect_name):
                try:
                    values = refuse_infinite(block[:, j], names[j])
                    self._inspect(values, names[j], names[j] in unnamed)
                except DataError as error:
                    self.problems[names[j]] = str(error)

    def _is_sparse_and_finite(self, name: str) -> bool:
        if name not in self.table.sparse_names:
            return False
        _, numbers = self.table.stored(name)
        return bool(np.isfinite(numbers).all())

    def _read_column(self, name: str, is_unnamed: bool) -> None:
        column = self.table.column(name)
        if column.isna().all():  # whatever its dtype
            column = pd.Series(np.full(len(column), np.nan))
        try:
            if (row_names := self._row_names(name)) is not None:
                self._check_levels(row_names, name)
                return
            self.values[name] = read_column(column, name, self.converted)
        except DataError as error:
            self.problems[name] = str(error)
            if holds_dates(column):
                self.unusable[name] = DATE
        else:
            self._inspect(self.values[name], name, is_unnamed)

    def _row_names(self, name: str) -> Labels | None:
        """A column of a table of counts as it was given, if it is an identifier or free text."""
        column = self.table.as_given(name)
        if not self.table.has_repeats or column.isna().all():
            return None
        values = read_column(column.iloc[self.table.each_once], name)
        return values if isinstance(values, Labels) and names_the_rows(values) else None

    def _check_levels(self, labels: Labels, name: str) -> None:
        if problem := too_many_levels(labels, quoted(name), name == self.names_the_cells):
            self.problems[name] = problem
            self.unusable[name] = kind_of_text(labels)

    def _inspect(self, values: Values, name: str, is_unnamed: bool) -> None:
        """Note a column's gaps, and whether it looks like an identifier."""
        self.note_gaps(name, is_missing(values))
        if name in self.table.unfilled and not isinstance(values, Labels):
            # placeholders would make every value a repeat
            values = read_column(self.table.as_given(name), name)
        if isinstance(values, Labels):
            self._check_levels(values, name)
            return
        suspicion = numeric_identifier(values[self.table.each_once], name) if is_unnamed else None
        if suspicion is None:
            return
        sentence = (
            f"{suspicion.reason} If it is a predictor, add '+ {quoted(name)}' to the formula."
        )
        if suspicion.is_certain:
            self.problems[name] = sentence
            self.unusable[name] = ROW_NUMBER
        else:
            self.suspects[name] = sentence

    def read_inputs(self, expression: Expression) -> None:
        """Read an expression's columns, and note those of their gaps that leave it missing."""
        self.inputs[expression] = []
        for name in expression.columns:
            try:
                column = input_column(self.table, name, expression)
                reading = choose_reading(column, name, expression)
                series = read_input(column, name, reading)
            except DataError as error:
                self.problems[name] = str(error)
                continue
            self.inputs[expression].append(Input(series, reading))
        inputs = self.inputs[expression]
        if len(inputs) == len(expression.columns):
            lost = rows_lost_to_gaps(expression, inputs, self.variables)
            for name, (series, _) in zip(expression.columns, inputs, strict=True):
                self.note_gaps(name, lost & series.isna().to_numpy())

    def leave_out_unusable(self, optional: set[str]) -> None:
        """Forget the identifiers, free text and dates among `optional`. Others remain problems."""
        self.unusable = {name: why for name, why in self.unusable.items() if name in optional}
        for name in self.unusable:
            del self.problems[name]
            self.gaps.pop(name, None)
            self.values.pop(name, None)
            self.converted.spellings.pop(name, None)
        self.plain = [name for name in self.plain if name not in self.unusable]
        numbers = self.converted.numbers
        self.converted.numbers = [name for name in numbers if name not in self.unusable]

    def set_empty_aside(self, unnamed: set[str], usable: Bools) -> None:
        """Set aside each column of `.` that has no value."""
        n_usable = usable.sum()
        empty = [
            name
            for name, rows in self.gaps.items()
            if name in unnamed and usable[rows].sum() == n_usable
        ]
        self.set_aside_whole(empty, "empty")

    def set_aside_whole(self, names: list[str], reason: str) -> None:
        """Turn columns into zeros, so that they cost no row and enter no model."""
        for name in names:
            self.set_aside[name] = reason
            for found in (self.gaps, self.problems, self.suspects):
                found.pop(name, None)
            self.values[name] = np.zeros(self.table.n_rows)
        self.plain = [name for name in self.plain if name not in self.values]


def review(
    inspection: Inspection, formula: Formula, unnamed: set[str], usable: Bools, missing: str
) -> list[str]:
    """Raise one error with everything to change, or return cautions.

    `usable` marks the rows that are left whatever the predictors are.
    """
    n_usable = int(usable.sum())
    for name, rows in inspection.gaps.items():
        if n_usable and usable[rows].sum() == n_usable:
            empty = f"{quoted(name)} has no value in any row that has a response. Leave it out."
            inspection.problems.setdefault(name, empty)
    gaps = {name: rows for name, rows in inspection.gaps.items() if name not in inspection.problems}
    n_left = n_usable
    blamed: dict[str, int] = {}
    if missing != "raise":
        n_left, blamed = _blame(gaps, usable)
    gap_counts = [f"{quoted(name)} ({count:,})" for name, count in blamed.items()]
    loss = (
        f"Missing predictors leave {n_left:,} of {counted(n_usable, 'row')}. Most of the gaps are "
        f"in {listing(gap_counts, _MOST_LISTED)}."
    )
    remedy = "Use missing='impute', leave them out, or pass only the complete rows."
    if missing == "impute":
        remedy = (
            "Dates, variables from outside the data, and columns whose gaps a term reads are not "
            "imputed. Make each a numeric column of the data, or leave it out."
        )
    # A column that the formula names may cost any number of rows, as long as two are left.
    dot_costs_most_rows = 2 * n_left < n_usable and not unnamed.isdisjoint(blamed)
    too_few = bool(blamed) and (n_left < 2 or dot_costs_most_rows)
    if not (inspection.problems or too_few):
        suspects = list(inspection.suspects.items())[:_MOST_LISTED]
        cautions = [f"{text} If not, write '. - {quoted(name)}'." for name, text in suspects]
        if blamed:
            cautions.append(f"{loss} {remedy}")
        return cautions
    lines = [*inspection.problems.values(), *inspection.suspects.values()]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"{len(lines) - _MOST_LISTED:,} more columns have such faults."]
    culprits = {*inspection.problems, *inspection.suspects}
    if too_few:
        lines.append(f"{loss} {remedy}")
        culprits.update(blamed)
    raise DataError(_message(lines, culprits, formula, unnamed))


def _message(lines: list[str], culprits: set[str], formula: Formula, unnamed: set[str]) -> str:
    """The faults, followed by a formula that leaves out the culprits which `.` brought in."""
    message = lines[0]
    if len(lines) > 1:
        message = "\n- ".join(["Some columns cannot be used as they are:", *lines])
    removable = [name for name in formula.dot if name in culprits and name in unnamed]
    if not removable:
        return message
    return (
        f"{message}\nTo leave out {listing(map(quoted, removable), 10)}, use this formula:\n"
        f"    {formula.without(removable)}"
    )


def _blame(gaps: dict[str, Ints], usable: Bools) -> tuple[int, dict[str, int]]:
    """The number of complete rows, and the columns without which the loss is tolerable."""
    n_usable = int(usable.sum())
    gaps = {name: rows[usable[rows]] for name, rows in gaps.items()}
    if not gaps:
        return n_usable, {}
    gaps_in_row = np.bincount(np.concatenate(list(gaps.values())), minlength=len(usable))
    n_lost = int(np.count_nonzero(gaps_in_row))
    n_left = n_usable - n_lost
    blamed = {}
    # Take away the columns with most gaps first, and count the rows that each gives back.
    for name in sorted(gaps, key=lambda name: (-len(gaps[name]), name)):
        if n_lost <= _TOLERABLE_LOSS * n_usable:
            break
        blamed[name] = len(gaps[name])
        gaps_in_row[gaps[name]] -= 1
        n_lost -= int(np.count_nonzero(gaps_in_row[gaps[name]] == 0))
    return n_left, blamed
