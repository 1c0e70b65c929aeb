"""The gaps of new rows, imputed from the fit's rows alone and without any response.

The design columns that a row lacks are regressed on those that it has. A draw is the row's
expected value plus the residual of a fitted row whose expected value is near (Schenker and Taylor,
1996). So the draws follow curves and unequal spreads, and columns that are missing together keep
their relation. A draw is then held to what its variable can be, and the levels of a flag or a
factor share the draws by their probabilities. A row's draws depend on nothing but itself and the
fit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wmfstats._common import Bools, Floats, Ints, check_memory, dense
from wmfstats._design import Design
from wmfstats._design.data.columns import is_missing, read_labels, read_numbers
from wmfstats._design.data.table import BLOCK_CELLS, DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor, columns_behind, filled_behind
from wmfstats._design.matrix.encoder import ColumnSpec, Encoder, Fitted, multiply_parts
from wmfstats._design.matrix.hierarchy import part_key
from wmfstats._imputation.draws import level_probabilities
from wmfstats._imputation.incomplete import MOST_IMPUTED_LEVELS
from wmfstats._imputation.possible import Possible
from wmfstats._resampling.streams import Stream
from wmfstats._tolerances import JITTER, TINY
from wmfstats.errors import DataError

MOST_DONORS = 5000  # fitted rows; each pattern of gaps takes a pass over them
DRAWS_OF_RAREST = 10  # draws that the rarest level expects, so rounding moves its rate by ≤ 5%
RIDGES = np.geomspace(1e-8, 1e2, 41)  # penalties to try, relative to the predictors' sum of squares


def _lacks_input(encoder: Encoder, factor: Factor, table: DataTable) -> Bools:
    """Mark the rows in which the fit would have imputed a value for this factor."""
    fitted = encoder.factors.get(factor, Fitted())
    if isinstance(factor, Expression):
        kinds = dict(zip(factor.columns, (one.kind for one in fitted.readings), strict=True))
    else:
        kinds = {factor: "number" if fitted.levels is None else "label"}
    lacks = np.zeros(table.n_rows, bool)
    for name in filled_behind(factor, kinds):
        column = table.column(name)
        if kinds[name] == "time":
            lacks |= column.isna().to_numpy()
        elif kinds[name] in ("number", "boolean"):
            lacks |= np.isnan(read_numbers(column, name))
        else:
            lacks |= read_labels(column, name).codes < 0
    return lacks


def _computed(encoder: Encoder, table: DataTable, specs: list[ColumnSpec]) -> Floats:
    """Return rows × one term's columns, with NaN in just the rows for which it has no value."""
    try:
        values = {factor: encoder.values(factor, table, strict=False) for factor, _ in specs[0]}
    except DataError:  # a row beyond an unselected spline's range must not stop the others
        if table.n_rows == 1:
            return np.full((1, len(specs)), np.nan)
        halves = np.array_split(np.arange(table.n_rows), 2)
        parts = (table.with_frame(table.frame.iloc[rows]) for rows in halves)
        return np.vstack([_computed(encoder, part, specs) for part in parts])
    x = np.empty((table.n_rows, len(specs)))
    for spec, column in zip(specs, x.T, strict=True):
        multiply_parts(spec, values, column)
    return np.where(np.isfinite(x), x, np.nan)


def _by_term(specs: list[ColumnSpec]) -> dict[tuple[Factor, ...], dict[int, ColumnSpec]]:
    """Gather columns, by their positions, under the factors that they are computed from."""
    terms: dict[tuple[Factor, ...], dict[int, ColumnSpec]] = {}
    for position, spec in enumerate(specs):
        terms.setdefault(tuple(factor for factor, _ in spec), {})[position] = spec
    return terms


def _variables(spec: ColumnSpec) -> set[str]:
    return {name for factor, _ in spec for name in columns_behind(factor)}


def _hidden_parts(design: Design, specs: list[ColumnSpec]) -> list[ColumnSpec]:
    """Return the columns that the design has only in combination, but which its rows can give.

    They are the parts of an interaction that lacks its main effects, and numbers such as the weight
    in I(weight / h**2).
    """
    ingredients = {
        name: own
        for name, own in (design.ingredients or {}).items()
        if own.is_numeric or own.levels is not None
    }
    shown = {name for own in map(_variables, specs) if len(own) == 1 for name in own}
    shown |= {factor for factor in design.encoder.factors if isinstance(factor, str)}
    hidden = set().union(*map(_variables, specs)) - shown
    numbers = [
        (name, 0)
        for name, own in ingredients.items()
        if name in hidden and own.is_numeric and np.isfinite(own.numbers).all()
    ]
    of_interactions = [
        (factor, pick)
        for spec in specs
        for factor, pick in spec
        if ingredients.keys() >= {*columns_behind(factor)} and _sees_only_values(design, factor)
    ]
    alone = {part_key(spec[0]) for spec in specs if len(spec) == 1}
    parts = {part_key(part): part for part in (*numbers, *of_interactions)}
    return [(part,) for key, part in parts.items() if key not in alone]


def _sees_only_values(design: Design, factor: Factor) -> bool:
    """Whether a factor can be computed from the ingredients, which do not record their gaps."""
    reads_gaps = isinstance(factor, Expression) and bool(factor.reads_gaps_of)
    return design.encoder.factors.get(factor, Fitted()).row_wise and not reads_gaps


def _donor_rows(design: Design, hidden: list[ColumnSpec]) -> Ints:
    """Return the rows that may be donors.

    A hidden variable's imputations are not kept, and its gaps hold arbitrary values. So those rows
    are left out, unless they are most.
    """
    rows = np.arange(design.y.size)
    incomplete = design.imputations.incomplete
    if incomplete is None:
        return rows
    is_hidden = np.isin(incomplete.names, list(set().union(*map(_variables, hidden))))
    is_seen = ~np.isnan(incomplete.values[:, is_hidden]).any(axis=1)
    return rows[is_seen] if is_seen.mean() >= 0.5 else rows


def _from_ingredients(design: Design, specs: list[ColumnSpec], rows: Ints) -> Floats:
    """Return these rows of the hidden columns."""
    x = np.empty((rows.size, len(specs)))
    for (factor,), own in _by_term(specs).items():
        assert design.ingredients is not None
        given = {}
        for name in columns_behind(factor):
            numbers = design.ingredients[name].numbers[rows]
            levels = design.ingredients[name].levels
            given[name] = numbers if levels is None else np.array(levels, object)[numbers]
        x[:, list(own)] = _computed(design.encoder, DataTable(given), list(own.values()))
    return x


def _products(specs: list[ColumnSpec]) -> dict[int, list[int]]:
    """Return the interactions that can be computed from other columns, with those columns."""
    alone = {part_key(spec[0]): j for j, spec in enumerate(specs) if len(spec) == 1}
    keys = {j: list(map(part_key, spec)) for j, spec in enumerate(specs) if len(spec) > 1}
    return {j: [alone[key] for key in own] for j, own in keys.items() if alone.keys() >= {*own}}


def rows_to_impute(design: Design, table: DataTable, columns: Ints) -> Bools:
    """Mark the rows that have gaps in these columns, but no new level and no undefined term."""
    encoder = design.encoder
    has_gaps, is_invalid = np.zeros((2, table.n_rows), bool)
    specs = encoder.specs_for([design.columns[j] for j in columns])
    for factor in {factor for spec in specs for factor, _ in spec}:
        lacks = _lacks_input(encoder, factor, table)
        has_gaps |= lacks
        is_invalid |= is_missing(encoder.values(factor, table, strict=False)) & ~lacks
    return np.asarray(has_gaps & ~is_invalid)


@dataclass(frozen=True, eq=False)
class _Regression:
    """A ridge regression of the standardised columns that a row lacks on those that it has."""

    slopes: Floats  # known × wanted
    expected: Floats  # donors × wanted: leave-one-out predictions, as a new row's would be
    residuals: Floats  # donors × wanted


def _without_chance_shift(residuals: Floats) -> Floats:
    """Shrink each row's mean m of rows × draws × columns by the factor (1 − 2 Var m / |m|²)₊.

    That mean is either curvature that the regression missed, or noise that similar rows all share.
    """
    means = residuals.mean(axis=1, keepdims=True)
    noise = residuals.var(axis=1, keepdims=True).sum(axis=2, keepdims=True) / residuals.shape[1]
    sizes = (means**2).sum(axis=2, keepdims=True)
    return residuals - means * (2.0 * noise / np.maximum(sizes, 2.0 * noise + TINY))


class Donors:
    """The fitted rows, prepared to impute the gaps of new rows. `draws` gives the imputations."""

    def __init__(self, design: Design, seed: int) -> None:
        self._encoder = design.encoder
        own_specs = design.encoder.specs_for(design.columns)
        hidden = _hidden_parts(design, own_specs)
        self._seed = seed
        rng = np.random.default_rng([seed, Stream.IMPUTATION])
        shuffled = rng.permutation(_donor_rows(design, hidden))  # so that ties fall by chance
        rows = shuffled[:MOST_DONORS]
        of_hidden = _from_ingredients(design, hidden, rows)
        defined = np.flatnonzero(np.isfinite(of_hidden).all(axis=0))
        self._specs = own_specs + [hidden[j] for j in defined]
        self._products = _products(self._specs)
        self._variables = list(map(_variables, self._specs))
        matrices = design.matrices
        check_memory(40.0 * rows.size * len(self._specs), "Imputing", "Use fewer columns")
        x = np.empty((rows.size, len(own_specs)))
        for k, matrix in enumerate(matrices):  # a mean of the imputations would have no spread
            x[k :: len(matrices)] = dense(matrix[rows[k :: len(matrices)]])
        x = np.column_stack([x, of_hidden[:, defined]])
        offset = None if design.offset is None else design.offset[rows]
        strata = None if design.strata is None else design.strata[rows]
        values = self._with_setting(x, offset, strata)
        self._centre = values.mean(axis=0)
        self._varies = np.ptp(values, axis=0) > 0.0
        self._scale = np.where(self._varies, values.std(axis=0), 1.0)
        self._z = (values - self._centre) / self._scale
        # Predictions may leave the donors' range by half its width, so outliers cannot spread.
        margin = np.ptp(self._z, axis=0) / 2.0
        self._bounds = self._z.min(axis=0) - margin, self._z.max(axis=0) + margin
        self._basis, self._root = np.linalg.qr(self._z)
        self._n_near = round(rows.size ** (2 / 3))  # more would be less noisy, but less near
        self._possible: dict[tuple[int, ...], Possible] = {}

    def _by_variable(self, columns: Ints) -> Iterator[tuple[Ints, Possible]]:
        """For each variable, yield its positions in `columns` and the values that it can take."""
        places: dict[frozenset[str], list[int]] = {}
        for place, j in enumerate(columns):
            places.setdefault(frozenset(self._variables[j]), []).append(place)
        for own in places.values():
            key = tuple(columns[own])
            if key not in self._possible:
                self._possible[key] = Possible.of(self._z[:, key])
            yield np.array(own), self._possible[key]

    def _related(self, columns: Ints) -> tuple[Ints, Ints]:
        """Return all the columns of these columns' variables, and those that are not products.

        A variable's other columns help to find its donors: x says where x² is high.
        """
        variables = set().union(*(self._variables[j] for j in columns))
        related = np.flatnonzero([own <= variables for own in self._variables])
        return related, np.setdiff1d(related, list(self._products))

    def n_draws(self, columns: Ints) -> int:
        """Return how many imputations a new row gets for these design columns.

        Each near donor is used once, or as often as it takes to give the rarest level its share.
        """
        _, drawable = self._related(columns)
        shares = [own.least_share for _, own in self._by_variable(drawable) if own.are_levels]
        enough = min(DRAWS_OF_RAREST / min(shares, default=1.0), len(self._z))
        return self._n_near * math.ceil(enough / self._n_near)

    def _with_setting(self, x: Floats, offset: Floats | None, strata: Ints | None) -> Floats:
        """Return `x` with the offset and the strata's indicators as further predictors.

        Many strata, such as matched sets, are left out.
        """
        parts = [x] if offset is None else [x, offset]
        levels = self._encoder.strata_levels
        if strata is not None and levels is not None and len(levels) <= MOST_IMPUTED_LEVELS:
            is_in = strata[:, None] == np.arange(len(levels))
            parts.append(np.where(strata[:, None] < 0, np.nan, is_in))
        return np.column_stack(parts)

    def _read(self, table: DataTable, offset: Floats | None) -> Floats:
        """Return the new rows × the donors' columns, with NaN for any that cannot be computed."""
        encoder = self._encoder

        def is_readable(factor: Factor) -> bool:
            has_columns = all(name in table for name in columns_behind(factor))
            return has_columns and encoder.factors.get(factor, Fitted()).row_wise

        x = np.full((table.n_rows, len(self._specs)), np.nan)
        for factors, specs in _by_term(self._specs).items():
            if all(map(is_readable, factors)):
                lacks = np.zeros(table.n_rows, bool)
                for factor in factors:  # a column of the wrong type is refused here
                    lacks |= _lacks_input(encoder, factor, table)
                found = _computed(encoder, table, list(specs.values()))
                x[:, list(specs)] = np.where(lacks[:, None], np.nan, found)
        strata: Ints | None = np.full(table.n_rows, -1)
        if all(map(is_readable, encoder.strata)):
            strata = encoder.stratum_codes(table.frame, "nan")
        return self._with_setting(x, offset, strata)

    def _regression(self, known: Ints, wanted: Ints) -> _Regression:
        """Regress each wanted column y on the known, with the ridge λ of most marginal likelihood.

        With Z Z' = U diag(s) U' for the known columns Z, and c = U' y, that λ minimises

            Σ log(1 + s / λ) + (n − 1) log Σ c² / (1 + s / λ)
        """
        n_rows = len(self._z)
        root = self._root[:, known]
        squares, directions = np.linalg.eigh(root @ root.T)
        squares = squares.clip(0.0)[:, None]
        parts = directions.T @ self._root[:, wanted]
        ridges = RIDGES * max(squares.sum(), 1.0)
        growth = 1.0 + squares / ridges
        misfits = (n_rows - 1) * np.log((parts**2).T @ (1.0 / growth) + TINY)
        inverses = 1.0 / (squares + ridges[(misfits + np.log(growth).sum(axis=0)).argmin(axis=1)])

        y = self._z[:, wanted]
        by_row = self._basis @ directions
        leverages = by_row**2 @ (squares * inverses) + 1.0 / n_rows
        residuals = (y - by_row @ (squares * inverses * parts)) / (1.0 - leverages).clip(JITTER)
        # Leaving a row out also moves the mean, which would sort the rows by their own values.
        residuals -= y / (n_rows - 1)
        return _Regression(root.T @ (directions @ (inverses * parts)), y - residuals, residuals)

    def _drawn(
        self, values: Floats, known: Ints, wanted: Ints, fit: _Regression, n_draws: int
    ) -> Floats:
        """Return rows × draws × `wanted`, for rows that have the `known` columns."""
        from scipy.spatial.distance import cdist

        z = (values - self._centre) / self._scale
        lowest, highest = (bound[wanted] for bound in self._bounds)
        expected = (z[:, known] @ fit.slopes).clip(lowest, highest)
        # For a column such as I(x * w), a donor should also be near in w.
        variables = set().union(*(self._variables[j] for j in wanted))
        partners = [j for j in known[known < len(self._specs)] if self._variables[j] & variables]
        own = np.hstack([expected, z[:, partners]])
        distances = cdist(own, np.hstack([fit.expected, self._z[:, partners]]), "sqeuclidean")
        # Differences within the noise of the draws' mean are left to the donors' random order.
        # Else a regression that explains nothing would pick donors by their own values.
        distances += np.linspace(0.0, fit.residuals.var(axis=0).sum() / self._n_near, len(self._z))
        nearest = np.sort(distances.argpartition(self._n_near - 1, axis=1)[:, : self._n_near])
        drawn = expected[:, None] + _without_chance_shift(fit.residuals[nearest])
        donors, drawn = (own.repeat(n_draws // self._n_near, axis=1) for own in (nearest, drawn))
        for places, possible in self._by_variable(wanted):
            if possible.are_levels:
                scores = (
                    np.insert(own[:, places], 0, 1.0, axis=1) for own in (fit.expected, expected)
                )
                of_donors, of_rows = scores
                shares = level_probabilities(
                    of_donors, possible.codes, np.ones(len(self._z)), of_rows
                )
                # In one order for all variables, their rare levels would meet in the same draws.
                rng = np.random.default_rng([self._seed, Stream.IMPUTATION, wanted[places[0]]])
                drawn[..., places] = possible.dealt(shares, donors, rng.permutation(n_draws))
            else:
                drawn[..., places] = possible.nearest(drawn[..., places])
        return np.asarray(self._centre[wanted] + self._scale[wanted] * drawn)

    def draws(
        self, table: DataTable, offset: Floats | None, columns: Ints
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield some of the table's rows at a time, and their draws × rows × design `columns`."""
        values = self._read(table, offset)
        related, drawable = self._related(columns)
        n_draws = self.n_draws(columns)
        place = {j: k for k, j in enumerate(related.tolist())}
        products = {j: self._products[j] for j in columns.tolist() if j in self._products}
        step = max(BLOCK_CELLS // max(len(self._z), n_draws * related.size), 1)

        patterns, of_row = np.unique(np.isnan(values), axis=0, return_inverse=True)
        for number, is_lacking in enumerate(patterns):
            known = np.flatnonzero(~is_lacking & self._varies)
            wanted = drawable[is_lacking[drawable]]
            fit = self._regression(known, wanted)
            alike = np.flatnonzero(of_row.ravel() == number)
            for rows in np.split(alike, range(step, alike.size, step)):
                x = values[np.ix_(rows, related)][:, None].repeat(n_draws, axis=1)
                drawn = self._drawn(values[rows], known, wanted, fit, n_draws)
                x[..., related.searchsorted(wanted)] = drawn
                for product, parts in products.items():
                    x[..., place[product]] = x[..., [place[j] for j in parts]].prod(axis=-1)
                yield rows, x[..., related.searchsorted(columns)].swapaxes(0, 1)
