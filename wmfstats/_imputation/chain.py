"""One chain of imputations: each variable's gaps in turn, given the others, several times over.

Variables that are missing together would mix slowly, each predicted from the other's last draw. So
in such rows each is drawn afresh in each cycle, as p(a | rest) p(b | a, rest) p(c | a, b, rest) ...
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._imputation.draws import ROWS_PER_SLOPE, cluster_effects, draw_level, match, slopes
from wmfstats._imputation.features import Features, IncompleteVariable, standardized

N_CYCLES = 5  # after the first pass
MOST_PREDICTORS = 25  # in one regression, beside those that are in all
MOST_PARTNERS = 5  # columns that a variable interacts with (its partners), in one regression
MOST_PATTERNS = 10  # of gaps in a set of linked variables; rarer ones are drawn one by one
TOGETHER = 0.3  # a correlation between two variables' gaps that links them
NEAR_COPY = 0.8  # a correlation between their values that links them


@dataclass(frozen=True, eq=False)
class ImputationStep:
    """One regression: which gaps it fills, and which features it must not use."""

    variable: IncompleteVariable
    rows: Ints
    hidden: Bools


def _correlations(values: Floats, seen: Floats) -> Floats:
    """Correlate each pair of columns, on the rows in which both are seen."""
    values = values * seen
    counts = (seen.T @ seen).clip(1.0)
    sums = values.T @ seen
    squares = (values**2).T @ seen - sums**2 / counts
    products = values.T @ values - sums * sums.T / counts
    return products / np.sqrt((squares * squares.T).clip(1e-12))


def _linked_sets(variables: list[IncompleteVariable]) -> list[list[IncompleteVariable]]:
    """Gather the variables that tend to be missing together, or that nearly copy each other."""
    from scipy.sparse.csgraph import connected_components  # a tenth of the package's import time

    seen = np.column_stack([variable.seen for variable in variables]).astype(float)
    targets = np.nan_to_num(np.column_stack([variable.target for variable in variables]))
    are_together = _correlations(seen, np.ones_like(seen)) > TOGETHER
    are_copies = np.abs(_correlations(targets, seen)) > NEAR_COPY
    _, labels = connected_components(are_together | are_copies, directed=False)
    sets: dict[int, list[IncompleteVariable]] = {}
    for label, variable in zip(labels, variables, strict=True):
        sets.setdefault(label, []).append(variable)
    return list(sets.values())


def _steps_of_set(linked: list[IncompleteVariable]) -> list[ImputationStep]:
    """Plan one cycle over linked variables.

    In each row, a variable is drawn without the later ones that the row also lacks.
    """
    gaps = np.column_stack([~variable.seen for variable in linked])
    patterns, of_row, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    n_shared = counts * (patterns.sum(axis=1) - 1)
    patterns[np.argsort(-n_shared, kind="stable")[MOST_PATTERNS:]] = False
    steps: list[ImputationStep] = []
    for i, variable in enumerate(linked):
        rows = np.flatnonzero(~variable.seen)
        later_gaps, kinds = np.unique(
            patterns[of_row.ravel()[rows], i:], axis=0, return_inverse=True
        )
        # A rare pattern and a common one with no later gap need the same regression.
        by_hidden: dict[bytes, ImputationStep] = {}
        for kind, later in enumerate(later_gaps):
            unseen = [variable, *(linked[i + k] for k in np.flatnonzero(later))]
            hidden = np.any([other.involved for other in unseen], axis=0)
            earlier = by_hidden.get(hidden.tobytes(), ImputationStep(variable, rows[:0], hidden))
            own_rows = np.append(earlier.rows, rows[kinds.ravel() == kind])
            by_hidden[hidden.tobytes()] = ImputationStep(variable, own_rows, hidden)
        steps += by_hidden.values()
    return steps


def plan(features: Features) -> list[ImputationStep]:
    """Return all the steps of a chain. Its first pass uses only what is already filled."""
    # Fewest gaps first, and then by name, so that the order of the columns plays no part.
    variables = sorted(features.variables, key=lambda v: (-int(v.seen.sum()), v.name))
    if not variables:
        return []
    first_pass = []
    hidden = np.zeros(features.values.shape[1], bool)
    for variable in reversed(variables):
        hidden = hidden | variable.involved
        first_pass.append(ImputationStep(variable, np.flatnonzero(~variable.seen), hidden))
    cycle = [step for linked in _linked_sets(variables) for step in _steps_of_set(linked)]
    return first_pass[::-1] + cycle * N_CYCLES


def _targets(variable: IncompleteVariable) -> Floats:
    """The variable as columns: its number, or an indicator for each level."""
    column = variable.target[:, None]
    if variable.is_factor:
        return standardized(1.0 * (column == np.unique(column[variable.seen])))
    return column


def _strongest(strength: Floats, count: int, taken: Ints) -> Ints:
    """Return the positions in `taken`, and those of the `count` strongest other columns."""
    left = strength.copy()
    left[taken] = -1.0
    return np.append(taken, np.argsort(-left, kind="stable")[:count])


def _choose(offered: Floats, targets: Floats, always: Floats, response: Floats) -> Ints:
    """Choose the predictors among the `offered` columns, on the rows in which the target is seen.

    A third are those most correlated with the target, a third with the response, and a third with
    what those leave of the target.
    """
    room = int(np.clip(len(offered) // ROWS_PER_SLOPE, 1, MOST_PREDICTORS))
    if offered.shape[1] <= room:
        return np.arange(offered.shape[1])
    offered = standardized(offered)
    third = room // 3
    with_target = np.abs(targets.T @ offered).max(axis=0)
    chosen = _strongest(with_target, room - 2 * third, np.empty(0, np.int64))
    with_response = np.abs(response.T @ offered).max(axis=0) if response.size else with_target
    chosen = _strongest(with_response, third, chosen)
    x = np.column_stack([always, offered[:, chosen]])
    basis, _ = np.linalg.qr(x)
    explained = ((basis.T @ offered) ** 2).sum(axis=0) / len(x)
    spread_left = np.sqrt((1.0 - explained).clip(1e-3))  # a copy has nothing left
    unexplained = targets - basis @ (basis.T @ targets)
    return _strongest(np.abs(unexplained.T @ offered).max(axis=0) / spread_left, third, chosen)


def _moderated(
    x: Floats, response: Floats, partners: Floats, targets: Floats, seen: Bools
) -> tuple[Floats, Ints]:
    """Return the extra predictors of a variable a in an interaction a:z, and classes of donors.

    Both the regression of a on the response and its variance then depend on z.

    The predictors are the response's residuals times each of the strongest `partners`, as rows ×
    products. A row's class is the third of the strongest partner's distinct values in which it
    lies. In `x`, the response's columns come straight after the constant.
    """
    others = np.delete(x, np.arange(1, 1 + response.shape[1]), axis=1)
    residuals = standardized(response - others @ slopes(others, response))
    strength = np.abs((targets.T * residuals[:, 0] * seen) @ partners).max(axis=0)
    count = int(np.clip(seen.sum() // MOST_PREDICTORS, 1, MOST_PARTNERS))
    strongest = partners[:, np.argsort(-strength, kind="stable")[:count]].T
    values, kinds = np.unique(strongest[0], return_inverse=True)
    products = np.column_stack([residuals * partner[:, None] for partner in strongest])
    return products, 3 * kinds // values.size


class ImputationChain:
    """The state of one chain: the features as last filled, and each value's donor row."""

    def __init__(self, features: Features, rng: np.random.Generator) -> None:
        self.features = features
        self.rng = rng
        self.values = features.values.copy(order="F")
        self.chosen: dict[ImputationStep, Ints] = {}  # each step's predictors, from its first turn
        self.donors = {v.column: np.arange(v.seen.size) for v in features.variables}
        for product in features.products:
            self._multiply(product)

    def _multiply(self, product: int) -> None:
        self.values[:, product] = self.values[:, self.features.products[product]].prod(axis=1)

    def advance(self, step: ImputationStep) -> None:
        """Draw the gaps of one step again."""
        variable = step.variable
        rows = step.rows
        seen = np.flatnonzero(variable.seen)
        x, kinds = self._predictors(step)
        x[:, 1:] -= x[seen, 1:].mean(axis=0)  # so that a column that is constant there is ignored
        regression = (x[seen], variable.target[seen], x[rows], self.rng)
        if variable.is_factor:
            donors = seen[draw_level(*regression)]
        else:
            donors = seen[match(*regression, (kinds[seen], kinds[rows]))]
        self.fill(variable, rows, donors)

    def fill(self, variable: IncompleteVariable, rows: Ints, donors: Ints) -> None:
        """Give these rows their donors' value of the variable."""
        self.donors[variable.column][rows] = donors
        self.values[np.ix_(rows, variable.own)] = self.values[np.ix_(donors, variable.own)]
        for product in self.features.products:
            if variable.involved[product]:
                self._multiply(product)

    def _predictors(self, step: ImputationStep) -> tuple[Floats, Ints]:
        """Return the regression's columns, and the kinds of row that should not share donors."""
        features = self.features
        seen = step.variable.seen
        targets = _targets(step.variable)
        if step not in self.chosen:
            offered = np.flatnonzero(~step.hidden)
            columns = (self.values[:, offered], targets, features.always, features.response)
            self.chosen[step] = offered[_choose(*(part[seen] for part in columns))]
        x = np.column_stack([features.always, self.values[:, self.chosen[step]]])
        kinds: Ints = np.zeros(len(x), np.int64)
        partners = self._partners(step)
        if partners.size and features.response.size:
            moderated, kinds = _moderated(x, features.response, partners, targets, seen)
            x = np.column_stack([x, moderated])
        for clusters in features.clusters:
            x = np.column_stack([x, cluster_effects(x, targets, seen, clusters, self.rng)])
        return x, kinds

    def _partners(self, step: ImputationStep) -> Floats:
        """Return the columns with which the variable interacts."""
        products = self.features.products
        parts = {k for j in products if step.variable.involved[j] for k in products[j]}
        return self.values[:, sorted(k for k in parts if not step.hidden[k])]
