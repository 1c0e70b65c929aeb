"""Turn new data into the columns of a fitted design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, did_you_mean, listing
from wmfstats._design.data.columns import is_missing, read_labels, read_numbers
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression, Learned
from wmfstats._design.formula.functions import UnlistedLevel
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.inputs import (
    NEW_LEVEL,
    ONLY_NAN,
    USUAL_REMEDY,
    Input,
    Reading,
    input_column,
    match_levels,
    read_input,
    refuse_unknown_ticks,
    rows_lost_to_gaps,
)
from wmfstats._design.plain import from_plain
from wmfstats._labels import Labels, Level, Values
from wmfstats.errors import DataError, OptionError, SavedResultError

INTERCEPT = "Intercept"

# A design column is a product of parts. Each takes from a factor either one of its numeric
# columns, by position, or a number for each of its levels.
Part = tuple[Factor, int | Floats]
ColumnSpec = tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Fitted:
    """What the fit recorded about one factor, so that it can be computed for new data."""

    levels: tuple[Level, ...] | None = None  # None for a numeric factor
    readings: tuple[Reading, ...] = ()  # the type of each of an expression's columns
    learned: Learned = field(default_factory=dict)  # knots, centres and the like
    row_wise: bool = True  # a row's value depends on that row and on `learned` alone
    remedy: str = USUAL_REMEDY  # for a new level. Only `with_new_levels` changes it, for one call


@dataclass(frozen=True, eq=False)
class Encoded:
    """Design columns and the offset, for new data."""

    x: Floats  # rows × columns, with NaN in the rows that have a missing input
    offset: Floats | None
    index: pd.Index


def multiply_parts(spec: ColumnSpec, values: Mapping[Factor, Values], out: Floats) -> None:
    """Write the column that `spec` describes into `out`."""
    out[:] = 1.0
    with np.errstate(all="ignore"):
        for factor, pick in spec:
            found = values[factor]
            if isinstance(found, Labels):
                by_code = np.append(pick, np.nan)  # a missing level has the code −1
                out *= by_code[found.codes]
            elif found.ndim == 1:
                out *= found
            else:
                out *= found[:, int(pick)]


@dataclass(frozen=True, eq=False)
class Encoder:
    """All that the fit learnt about its columns, so that new data get the same ones."""

    columns: tuple[str, ...]
    specs: dict[str, ColumnSpec]  # a column without one is the data's numeric column of that name
    factors: dict[Factor, Fitted] = field(default_factory=dict)  # all but plain numeric columns
    variables: dict[str, Any] = field(default_factory=dict)  # the caller's, as plain data
    offsets: tuple[Factor, ...] = ()  # the formula's offset(...) terms
    offset_column: str | None = None
    offset_was_array: bool = False
    unsaved: dict[str, Any] = field(default_factory=dict)  # variables that have no plain form
    response: Factor | None = None
    strata: tuple[Factor, ...] = ()
    strata_levels: Ints | None = None  # strata × their factors: each one's level
    weights_column: str | None = None
    counts_column: str | None = None
    groups_column: str | None = None
    event_code: float | None = None  # the status of an event in Surv(...): 1 or 2
    censored_statuses: str = ""  # such as "status = 0, 1", if several are no event
    ranges: dict[str, Floats] = field(default_factory=dict)  # of the numbers inside expressions

    @property
    def offset_factors(self) -> list[Factor]:
        """The formula's offsets, and any column that `offset=` named."""
        return [*self.offsets, *filter(None, [self.offset_column])]

    def encode(
        self, newdata: Any, columns: Sequence[str], offset: Any = None, unseen: str = "raise"
    ) -> Encoded:
        """The named design columns and the offset, for each row of `newdata`.

        `offset`, an array or a column name, replaces the fit's `offset` argument.
        """
        table = DataTable(newdata, "newdata")
        x = self.matrix(table, columns, unseen != "nan")
        values = {factor: self.values(factor, table) for factor in self.offsets}
        return Encoded(x, self._offset(table, values, offset), table.index)

    def matrix(self, table: DataTable, columns: Sequence[str], strict: bool = True) -> Floats:
        """Return rows × the named design columns. Unless `strict`, an unseen level is missing."""
        specs = self.specs_for(columns)
        factors = dict.fromkeys(factor for spec in specs for factor, _ in spec)
        require_columns(table, [name for factor in factors for name in columns_behind(factor)])
        values = {factor: self.values(factor, table, strict) for factor in factors}
        x = np.empty((table.n_rows, len(specs)), order="F")
        for j, spec in enumerate(specs):
            multiply_parts(spec, values, x[:, j])
        x[is_missing(x)] = np.nan
        return x

    def stratum_codes(self, newdata: Any, unseen: str = "raise") -> Ints | None:
        """Each row's stratum, or −1 where it is missing or is a combination not seen."""
        if self.strata_levels is None:
            return None
        table = DataTable(newdata, "newdata")
        strict = unseen != "nan"
        codes = [cast(Labels, self.values(factor, table, strict)).codes for factor in self.strata]
        fitted_strata = pd.MultiIndex.from_arrays(self.strata_levels.T)
        return fitted_strata.get_indexer(pd.MultiIndex.from_arrays(codes))

    def specs_for(self, columns: Sequence[str]) -> list[ColumnSpec]:
        """The spec of each named column, the plain numeric ones included."""
        known = set(self.columns)
        for name in columns:
            if name not in known:
                nearest = did_you_mean(name, self.columns)
                raise OptionError(f"{name!r} is not a column of the design.{nearest}")
        return [self.specs.get(name, ((name, 0),)) for name in columns]

    def _offset(
        self, table: DataTable, values: Mapping[Factor, Values], given: Any
    ) -> Floats | None:
        """The sum of the offset(...) terms and of what stands for the `offset` argument."""
        parts = [np.asarray(values[factor]) for factor in self.offsets]
        if given is None and self.offset_was_array:
            raise OptionError(
                "The model was fitted with an array as its offset, so prediction needs one too. "
                "Pass offset= with a value for each row of newdata."
            )
        if given is not None and not self.offset_was_array and self.offset_column is None:
            raise OptionError(
                "offset= was given, but the model was fitted without that argument. Leave it "
                "out: offset(...) terms are computed from newdata."
            )
        name = self.offset_column if given is None else table.named_column("offset", given)
        if name is not None:
            require_columns(table, [name])
            parts.append(read_numbers(table.column(name), name))
        elif given is not None:
            parts.append(read_numbers(table.vector("offset", given), "offset"))
        return np.sum(parts, axis=0) if parts else None

    def values(self, factor: Factor, table: DataTable, strict: bool = True) -> Values:
        """A factor's values on new data, with the levels, knots and scales of the fit."""
        require_columns(table, list(columns_behind(factor)))
        fitted = self.factors.get(factor, Fitted())
        if isinstance(factor, Expression):
            if factor.is_strata:
                fitted = replace(fitted, remedy=ONLY_NAN)
            if _codes_a_category(factor, fitted):
                return self._coded_category(factor, fitted, table, strict)
            return self._evaluate(factor, fitted, table, strict)
        if fitted.levels is None:
            return read_numbers(table.column(factor), factor)
        labels = read_labels(table.column(factor), factor)
        codes = match_levels(labels, fitted.levels, factor, strict, fitted.remedy)
        return Labels(codes, fitted.levels)

    def _coded_category(
        self, expression: Expression, fitted: Fitted, table: DataTable, strict: bool
    ) -> Labels:
        """The values of a term such as C(g), which cannot be shown a category that is new."""
        (name,), (reading,) = expression.columns, fitted.readings
        given = read_labels(input_column(table, name, expression), name)
        takes_new = NEW_LEVEL in (fitted.levels or ())
        known = match_levels(given, reading.order, name, strict and not takes_new, fitted.remedy)
        found = cast(Labels, self._evaluate(expression, fitted, table, strict, checks_inputs=False))
        if takes_new:
            found.codes[(known < 0) & (given.codes >= 0)] = found.levels.index(NEW_LEVEL)
        return found

    def _evaluate(
        self,
        expression: Expression,
        fitted: Fitted,
        table: DataTable,
        strict: bool,
        checks_inputs: bool = True,
    ) -> Values:
        if not fitted.row_wise:
            raise DataError(
                f"{expression} cannot be computed for new data, because a row's value depends on "
                "the other rows. Compute it as a column of the data, and fit again."
            )
        checks = strict and checks_inputs
        inputs = [
            Input(read_input(input_column(table, name, expression), name, reading, checks), reading)
            for name, reading in zip(expression.columns, fitted.readings, strict=True)
        ]
        variables = self.variables_for(expression)
        rows = ~rows_lost_to_gaps(expression, inputs, variables, fitted.learned)
        while rows.any():
            try:
                given = [column.copy_rows(rows) for column in inputs]
                refuse_unknown_ticks(expression, given, fitted.readings, variables, fitted.learned)
                found, _ = expression.evaluate(given, variables, fitted.learned)
            except Exception as error:  # the expression is the caller's code
                if not strict and isinstance(error, UnlistedLevel) and error.rows.any():
                    rows[np.flatnonzero(rows)[error.rows]] = False  # try again without them
                    continue
                raise DataError(f"{expression} cannot be computed for newdata: {error}.") from error
            return _spread(found, rows, fitted, expression.label, strict)
        return np.full(table.n_rows, np.nan) if fitted.levels is None else _blank(rows, fitted)

    def variables_for(self, expression: Expression) -> dict[str, Any]:
        """The caller's variables that an expression uses, as they were at the fit."""
        variables = {}
        for name in expression.variable_names() & self.variables.keys():
            try:
                if name in self.unsaved:
                    variables[name] = self.unsaved[name]
                else:
                    variables[name] = from_plain(self.variables[name])
            except Exception as error:  # importing and unpickling run other people's code
                raise SavedResultError(
                    f"{expression} needs the variable {name}, which cannot be restored: {error}. "
                    "Make it importable here, or compute the term as a column and fit again."
                ) from error
        return variables


def require_columns(table: DataTable, names: list[str]) -> None:
    absent = [name for name in dict.fromkeys(names) if name not in table]
    if absent:
        raise DataError(
            f"newdata lacks {listing(map(repr, absent))}, which the model needs. Add "
            f"{'it' if len(absent) == 1 else 'them'}.{did_you_mean(absent[0], table.names)}"
        )
    table.refuse_repeated_names(among=names)


def _codes_a_category(expression: Expression, fitted: Fitted) -> bool:
    """Whether it only makes a factor of one column that has a fixed list of categories."""
    if fitted.levels is None or [own.order is not None for own in fitted.readings] != [True]:
        return False
    return expression.uses(expression.columns[0]) == {"factor"}


def _blank(rows: Bools, fitted: Fitted) -> Labels:
    """Labels with the fitted levels, missing in every row."""
    return Labels(np.full(len(rows), -1), fitted.levels or ())


def _spread(found: Values, rows: Bools, fitted: Fitted, label: str, strict: bool) -> Values:
    """Put the values of the complete rows in their places among all rows."""
    if fitted.levels is not None:
        labels = _blank(rows, fitted)
        found = found if isinstance(found, Labels) else read_labels(pd.Series(found), label)
        labels.codes[rows] = match_levels(found, fitted.levels, label, strict, fitted.remedy)
        return labels
    if isinstance(found, Labels):
        if found.levels:
            raise DataError(f"{label} gave numbers in the fit, and labels now. Check its columns.")
        return np.full(len(rows), np.nan)
    numbers = np.full((len(rows), *found.shape[1:]), np.nan)
    numbers[rows] = np.where(np.isfinite(found), found, np.nan)
    return numbers
