"""Estimability: whether the fitted rows determine an interaction at a point, despite empty cells.

An empty cell costs an interaction one column, and the order of the levels decides which. The fit
is the same either way, but a prediction in that cell is not. So it is when an amount has too few
values in a cell. A row is *supported* if it is a linear combination of its cell's fitted rows.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Floats, listing
from wmfstats._design.data.columns import is_missing
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import Factor
from wmfstats._effects.rows import Point, Rows, follows, spec_of
from wmfstats._labels import Labels, Level, Values, as_level
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

NEGLIGIBLE = 1e-7  # relative to a standardised column

Cell = tuple[Level | None, ...]


class EmptyCell(NamedTuple):
    """A cell that a point needs, and that the fitted rows do not support."""

    text: str
    # True if the effect is not estimable. False if the selection left out some of the interaction,
    # so that the model extrapolates from the other cells.
    is_fatal: bool


def cell_cautions(empty_cells: Sequence[EmptyCell]) -> list[str]:
    """Return a caution for the cells that are not estimable, and one for those extrapolated."""
    endings = {
        True: "What rests on that cannot be estimated, and is left blank. Use by= for the "
        "subgroups that have rows, or merge levels.",
        False: "The effects there are extrapolations from the other subgroups.",
    }
    found = {
        own: sorted({cell.text for cell in empty_cells if cell.is_fatal == own}) for own in endings
    }
    return [
        f"No fitted row has {listing(texts, 3)}. {endings[is_fatal]}"
        for is_fatal, texts in found.items()
        if texts
    ]


def _has_levels(values: Values) -> bool:
    if isinstance(values, Labels):
        return True
    return values.ndim == 1 and bool(np.isin(values, (0.0, 1.0)).all())


def _codes(values: Values) -> np.ndarray:
    return values.codes if isinstance(values, Labels) else values


def _level(values: Values, code: Any) -> Level | None:
    return as_level(values.levels[code] if isinstance(values, Labels) else code)


class _Interaction:
    """One interaction's cells, each with the directions in which its amounts never vary."""

    def __init__(self, rows: Rows, factors: Sequence[Factor], is_whole: bool) -> None:
        from scipy.linalg import null_space  # slow to import, and a plain fit does not need it

        self.factors = factors
        self._rows = rows
        self._is_whole = is_whole
        self._fitted = {factor: rows.values(factor, {}) for factor in factors}
        self._discrete = [factor for factor in factors if _has_levels(self._fitted[factor])]
        self._amounts = [factor for factor in factors if factor not in self._discrete]
        self._blind = {
            cell: null_space(np.linalg.qr(z, mode="r"), NEGLIGIBLE)
            for cell, z in self._by_cell(self._fitted).items()
        }

    def _by_cell(self, values: dict[Factor, Values]) -> dict[Cell, Floats]:
        """Return each cell's rows × the products of 1 and the standardised amounts."""
        n_rows = max(map(len, values.values()))
        z = np.ones((n_rows, 1))
        for factor in self._amounts:
            fitted = np.asarray(self._fitted[factor])
            spread = fitted.std(axis=0)
            own = (np.asarray(values[factor]) - fitted.mean(axis=0)) / np.where(spread, spread, 1.0)
            own = np.column_stack([np.ones(len(own)), own])
            z = (z[:, :, None] * own[:, None, :]).reshape(n_rows, -1)
        if not self._discrete:
            return {(): z}
        discrete = [values[factor] for factor in self._discrete]
        codes = [np.broadcast_to(_codes(own), n_rows) for own in discrete]
        cells = pd.Series(np.arange(n_rows)).groupby(codes, sort=False).indices.values()
        return {
            tuple(map(_level, discrete, [own[rows[0]] for own in codes])): z[rows] for rows in cells
        }

    def empty_cells(self, point: Point) -> list[EmptyCell]:
        return self._empty_cells(
            {factor: self._rows.values(factor, point) for factor in self.factors}
        )

    def empty_cells_of_rows(self, table: DataTable) -> list[EmptyCell]:
        """Return the unsupported cells of those new rows that have every factor's value."""
        encoder = self._rows.design.encoder
        values = {factor: encoder.values(factor, table, strict=False) for factor in self.factors}
        is_known = ~np.any([is_missing(own) for own in values.values()], axis=0)
        for own in map(values.__getitem__, self._discrete):
            if not isinstance(own, Labels):  # a flag at its mean is in no cell
                is_known &= np.isin(own, (0.0, 1.0))
        if not is_known.any():
            return []
        return self._empty_cells({factor: own[is_known] for factor, own in values.items()})

    def _empty_cells(self, values: dict[Factor, Values]) -> list[EmptyCell]:
        found = []
        for cell, z in self._by_cell(values).items():
            parts = [f"{key} = {level}" for key, level in zip(self._discrete, cell, strict=True)]
            if cell in self._blind:
                if (np.abs(z @ self._blind[cell]) <= np.sqrt(NEGLIGIBLE)).all():
                    continue
                parts.append(f"other values of {listing(map(str, self._amounts))}")
            found.append(EmptyCell(f"({', '.join(parts)})", self._is_whole))
        return found


class Support:
    """Finds the cells of one model's interactions that its fitted rows do not support."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def empty_cells(self, points: Sequence[Point], keys: Sequence[Factor]) -> list[EmptyCell]:
        """Return the unsupported cells at these points, in interactions that have any of `keys`."""
        return [
            cell
            for own in self._incomplete
            if any(follows(factor, key) for factor in own.factors for key in keys)
            for point in points
            for cell in own.empty_cells(point)
        ]

    def is_estimable(self, points: Sequence[Point], keys: Sequence[Factor]) -> bool:
        return not any(cell.is_fatal for cell in self.empty_cells(points, keys))

    def prediction_cautions(self, newdata: Any) -> list[str]:
        """Name the cells of the model's interactions that new rows need, and fitted ones lack."""
        used = [own for own in self._incomplete if self._count(own.factors, self._rows.columns)]
        texts = {
            cell.text
            for own in used
            for cell in own.empty_cells_of_rows(DataTable(newdata, "newdata"))
        }
        if not texts:
            return []
        return [
            f"No fitted row has {listing(sorted(texts), 3)}. The data cannot tell the interaction "
            "there, so those predictions and their intervals are extrapolations, which can change "
            "with the order of the levels. Leave those rows out, or merge levels and fit again."
        ]

    @cached_property
    def _incomplete(self) -> list[_Interaction]:
        """The interactions of the model's factors that have a column set aside or aliased."""
        design = self._rows.design
        reasons = design.history.set_aside | design.aliased
        lost = [name for name, why in reasons.items() if why and ":" in name]
        if not lost:
            return []
        # Only the name of a column that was set aside is kept.
        factors = dict.fromkeys(
            factor for name in self._rows.columns for factor, _ in spec_of(design, name)
        )
        patterns = {own: re.compile(rf"(^|:){re.escape(str(own))}(\[|:|$)") for own in factors}
        sets = dict.fromkeys(
            tuple(own for own in factors if patterns[own].search(name)) for name in lost
        )
        offered = [name for name in design.columns if name not in design.aliased]
        found = []
        for own in (own for own in sets if len(own) > 1):
            is_whole = 0 < self._count(own, self._rows.columns) >= self._count(own, offered)
            try:
                found.append(_Interaction(self._rows, own, is_whole))
            except OptionError:  # the rows' values are unknown, so they cannot be averaged either
                continue
        return found

    def _count(self, factors: Sequence[Factor], columns: Sequence[str]) -> int:
        """Count the columns that are products of just these factors."""
        specs = (spec_of(self._rows.design, name) for name in columns)
        return sum({factor for factor, _ in spec} == set(factors) for spec in specs)


def empty_cell_cautions(fitted: FittedSelection, newdata: Any, model: str) -> list[str]:
    """Caution against predicting new rows in a cell of an interaction that no fitted row supports.

    `model` is "selected" or "averaged".
    """
    if newdata is None:
        return []
    columns = fitted.column_names(fitted.columns_of(model))
    return Support(Rows(fitted.study.estimation_design, columns)).prediction_cautions(newdata)
