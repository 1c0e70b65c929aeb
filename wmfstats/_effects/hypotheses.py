"""Contrasts for the joint tests of no effect, of linearity and of no interaction.

A hypothesis is a matrix C of independent contrasts × the model's columns, and says that Cβ = 0. It
has no rows if there is nothing to test.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wmfstats._common import Floats
from wmfstats._design import Design
from wmfstats._design.data.dates import as_numbers
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.matrix.encoder import ColumnSpec
from wmfstats._effects.contrasts import combinations, differences
from wmfstats._effects.rows import Rows, follows
from wmfstats._effects.values import Variable
from wmfstats._effects.variables import Variables
from wmfstats._labels import Labels
from wmfstats.errors import DataError, OptionError

N_POINTS = 100  # along a curve: more than it has columns
N_HELD = 10  # values of another curve that it interacts with
MOST_HELD = 1000
NEGLIGIBLE = 1e-8  # relative to a column's own spread


def grid_of(variable: Variable, count: int) -> Any:
    """Return at most `count` values of a numeric or date variable, spread over its range.

    They are values that the data have, since an expression may be undefined between those.
    """
    if variable.dates is not None:
        dates = variable.dates.drop_duplicates()
        return dates.quantile(np.linspace(0.0, 1.0, count), "nearest").drop_duplicates().array
    if variable.observed is None:
        return np.zeros(0) if variable.span is None else np.linspace(*variable.span, count)
    distinct = np.unique(variable.observed)
    return np.unique(np.quantile(distinct, np.linspace(0.0, 1.0, count), method="nearest"))


def _bends(x: Floats, line: Floats) -> Floats:
    """Return the residuals of ... × points × columns from a straight line in `line`."""
    centred = x - x.mean(axis=-2, keepdims=True)
    direction = (line - line.mean()) / np.linalg.norm(line - line.mean())
    return centred - direction[:, None] * (direction @ centred)[..., None, :]


def _along(design: Design, factor: Expression, like: Expression, grid: Any) -> Floats | None:
    """Evaluate a function of one variable on a grid, with the knots and centres fitted for `like`.

    Return points × columns, or None if it has several variables or is not numeric.
    """
    if len(factor.columns) > 1:
        return None
    encoder = replace(design.encoder, factors={factor: design.encoder.factors[like]})
    try:
        values = encoder.values(factor, DataTable({factor.columns[0]: grid}))
    except DataError:  # it is no number, as the date inside a spline is not
        return None
    return None if isinstance(values, Labels) else values.reshape(grid.size, -1)


def _expressions(variables: Variables, variable: Variable) -> list[Expression]:
    """Return the expressions, in the terms and offsets, that are computed from the variable."""
    factors = [*variables.factors, *variables.design.encoder.offsets]
    others = (factor for factor in factors if factor != variable.key)
    return [own for own in others if isinstance(own, Expression) and follows(own, variable.key)]


def is_straight(variables: Variables, variable: Variable) -> bool:
    """Whether a numeric variable enters the model only linearly, as with x or I(x / 10)."""
    for factor in _expressions(variables, variable):
        grid = grid_of(variable, N_POINTS)
        x = _along(variables.design, factor, factor, grid) if grid.size else None
        if x is None:
            return False
        bends = _bends(x, as_numbers(grid))
        if (np.abs(bends) > NEGLIGIBLE * np.ptp(x, axis=0)).any():
            return False
    return True


def _lines(variables: Variables, variable: Variable, grid: Any) -> Iterator[Floats]:
    """Yield the scales on which a curve could be straight: x, or log(x) for rcs(log(x))."""
    yield as_numbers(grid)
    for factor in _expressions(variables, variable):
        inner = factor
        node = ast.parse(factor.code, mode="eval").body
        if variables.is_basis(factor) and isinstance(node, ast.Call) and node.args:
            inner = replace(factor, code=ast.unparse(node.args[0]))
        values = _along(variables.design, inner, factor, grid)
        if values is not None and values.shape[1] == 1 and np.ptp(values) > 0.0:
            yield values[:, 0]


def _row_space(x: Floats, scales: Floats) -> Floats:
    """Return independent rows that span those of `x`. Columns of only rounding error get zeros."""
    scaled = x / np.where(scales > 0.0, scales, 1.0)
    is_used = np.linalg.norm(scaled, axis=0) > NEGLIGIBLE
    if not is_used.any():
        return x[:0]
    _, sizes, directions = np.linalg.svd(scaled[:, is_used], full_matrices=False)
    rank = int(np.sum(sizes > NEGLIGIBLE))
    contrasts = np.zeros((rank, x.shape[1]))
    contrasts[:, is_used] = np.eye(rank) if rank == is_used.sum() else directions[:rank]
    return contrasts * scales


def _rises(rows: Rows, variables: Variables, variable: Variable) -> Floats | None:
    """Return the change from a variable's first value, as subgroups × values × (columns, offset).

    Return None if the values are unknown or cannot be set, or the subgroups are too many.
    """
    values = list(variable.levels or grid_of(variable, N_POINTS))
    n_held = N_HELD if variable.levels is None else N_POINTS
    held = {
        own: list(own.levels or grid_of(own, 2 if is_straight(variables, own) else n_held))
        for own in variables.partners(variable)
    }
    if not values or not 0 < math.prod(map(len, held.values())) <= MOST_HELD:
        return None
    points = [{**at, variable.key: value} for at in combinations(held) for value in values]
    try:
        x = rows.at(points, variable.key, may_change=True)
    except OptionError:
        return None
    x = x.reshape(-1, len(values), len(rows.columns) + 1)
    return differences(x, x[:, :1])


def no_effect(rows: Rows, variables: Variables, variable: Variable) -> Floats:
    """Return the contrasts that are zero if a variable has no effect in any subgroup.

    Usually that is every coefficient that follows it. But where a factor has a column for each
    level, as in 0 + g or x:g, it is their differences.
    """
    if variable.levels is None or (rises := _rises(rows, variables, variable)) is None:
        return np.eye(len(rows.columns))[rows.following([variable.key])]
    x = np.concatenate(rises)[:, :-1]
    return _row_space(x, np.linalg.norm(x, axis=0))


def offset_coefficients(rows: Rows, variables: Variables, variable: Variable) -> Floats | None:
    """Return γ such that a variable changes the offset by c'γ wherever it changes the columns by c.

    Its effect is then c'(β + γ). Return None if there is no such γ, as for rcs(x, 3) with
    offset(log(x)). No coefficients could then make the effect absent or straight.
    """
    if not variables.is_in_offset(variable.key):
        return np.zeros(len(rows.columns))
    if (rises := _rises(rows, variables, variable)) is None:
        return None
    stacked = np.concatenate(rises)
    x, shifts = stacked[:, :-1], stacked[:, -1]
    scales = np.linalg.norm(x, axis=0)
    scales[scales == 0.0] = 1.0
    coefficients = np.linalg.lstsq(x / scales, shifts, rcond=NEGLIGIBLE)[0] / scales
    is_exact = np.linalg.norm(x @ coefficients - shifts) <= NEGLIGIBLE * np.linalg.norm(shifts)
    return coefficients if is_exact else None


def nonlinearity(rows: Rows, variables: Variables, variable: Variable) -> Floats:
    """Return the contrasts that are zero if an amount's curve is straight in every subgroup."""
    none = np.zeros((0, len(rows.columns)))
    grid = grid_of(variable, N_POINTS)
    if grid.size < 3 or (with_offset := _rises(rows, variables, variable)) is None:
        return none
    curves = with_offset[..., :-1]
    rises = np.concatenate(curves)
    scales = np.linalg.norm(rises, axis=0)
    n_shapes = len(_row_space(rises, scales))
    for line in _lines(variables, variable, grid):
        contrasts = _row_space(np.concatenate(_bends(curves, line)), scales)
        if len(contrasts) < n_shapes:  # then a straight line is among the model's curves
            return contrasts
    return none


def interaction(specs: Sequence[ColumnSpec]) -> Floats:
    """Return contrasts × these columns of one term, which are zero if its factors only add.

    Usually that is every coefficient. But g:x without x has a slope for each level, and then it is
    their differences. With each factor's coding centred, the columns' cross-products span them.
    """
    products = np.ones((len(specs), len(specs)))
    for factor in dict.fromkeys(factor for spec in specs for factor, _ in spec):
        picks = [dict(spec).get(factor) for spec in specs]
        if isinstance(picks[0], int):
            products *= np.equal.outer(np.array(picks), np.array(picks))
            continue
        absent = np.zeros(max(np.size(np.asarray(pick)) for pick in picks))
        coding = np.array([absent if pick is None else pick - np.mean(pick) for pick in picks])
        products *= coding @ coding.T
    return _row_space(products, np.ones(len(specs)))
