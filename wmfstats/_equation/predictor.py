"""Make the tree of a linear predictor, in the data's raw columns.

Each design column is a sum of products: a contrast is a sum over its levels' indicators. Equal
products are gathered, so that a level has one coefficient and a spline is one curve.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from wmfstats._common import Floats
from wmfstats._design import Encoder
from wmfstats._design.data.files import SAS_ZERO_LIMITS, SAS_ZERO_NOTE
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import Part
from wmfstats._equation.curves import weighted_sum
from wmfstats._equation.expressions import Products, Translator, add_into, multiplied
from wmfstats._equation.levels import column_levels
from wmfstats._equation.tree import (
    Interval,
    MeanEquation,
    Node,
    Tree,
    Unwritable,
    any_of,
    as_number,
    negation,
    node,
)
from wmfstats._refit.fitted_model import FittedModel
from wmfstats.errors import FormulaError, OptionError


class ColumnTrees:
    """A model's design columns as trees, and the `requirements` under which they have a value."""

    def __init__(self, model: FittedModel) -> None:
        self._encoder = model.design.encoder
        self._factors: dict[Factor, list[Products]] = {}
        self.requirements: list[Node] = []
        self._columns = [self._column(own) for own in self._encoder.specs_for(model.column_names)]
        self._offsets = [self._column([(factor, 0)]) for factor in self._encoder.offset_factors]
        if self._encoder.offset_was_array:
            self._offsets.append({(node("column", "offset"),): 1.0})

    def tree(self, coefs: Floats) -> Node:
        """Return the linear predictor, with its offsets, for one coefficient for each model column.

        It is a sum of products, each of which starts with its coefficient.
        """
        total: Products = {}
        for column, coef in zip(self._columns, coefs.tolist(), strict=True):
            add_into(total, column, coef)
        terms = _with_curves_summed(total)
        terms += [node("*", coef, *own) for offset in self._offsets for own, coef in offset.items()]
        return node("+", *(terms or [node("*", 0.0)]))

    def _column(self, spec: Sequence[Part]) -> Products:
        column: Products = {(): 1.0}
        for factor, pick in spec:
            if factor not in self._factors:
                self._factors[factor] = self._translated(factor)
            each = self._factors[factor]
            weights = {pick: 1.0} if isinstance(pick, int) else dict(enumerate(pick.tolist()))
            part: Products = {}
            for k, weight in weights.items():
                if weight:
                    add_into(part, each[k], weight)
            column = multiplied(column, part)
        return column

    def _translated(self, factor: Factor) -> list[Products]:
        """Return a factor's numeric columns, or the indicator of each of its levels."""
        fitted = self._encoder.factors.get(factor)
        levels = None if fitted is None else fitted.levels
        try:
            if isinstance(factor, Expression):
                translator = Translator(factor, self._encoder)
                if levels is None:
                    columns = translator.columns(translator.code)
                else:
                    columns = self._indicators(translator.levels(translator.code, levels))
                self._require(*translator.requirements)
                return columns
            if levels is None:
                return [{(node("column", factor),): 1.0}]
            return self._indicators(column_levels(factor, levels))
        except Unwritable as reason:
            raise FormulaError(
                f"{factor} cannot be written as an equation, because {reason}. Compute it as a "
                "column of the data and fit again, or hand the model over with save()."
            ) from None

    def _indicators(self, conditions: list[Tree]) -> list[Products]:
        """Return each level's indicator, and require that a row has one of the levels."""
        is_true_or_false = len(conditions) == 2 and conditions[0] == negation(conditions[1])
        if not is_true_or_false:
            self._require(any_of(conditions))
        return [{(as_number(condition),): 1.0} for condition in conditions]

    def _require(self, *conditions: Tree) -> None:
        for condition in conditions:
            if isinstance(condition, Node) and condition not in self.requirements:
                self.requirements.append(condition)


def _with_curves_summed(total: Products) -> list[Node]:
    """Return the products as nodes, merging those that differ only in their last curve's shape.

    Curves merge if they have the same argument and knots, so a spline's columns become one curve.
    """
    terms: dict[object, Node] = {}
    curves: dict[object, list[tuple[float, Node]]] = {}
    for factors, coef in total.items():
        own = [factor for factor in factors if isinstance(factor, Node) and factor.op == "curve"]
        if not own:
            terms[factors] = node("*", coef, *factors)
            continue
        others = list(factors)
        others.remove(own[-1])
        argument, pieces = own[-1].args
        shape = [(piece.interval, piece.origin, len(piece.coefs)) for piece in pieces]
        key = (*others, argument, *shape)
        terms[key] = node("*", 1.0, *others)
        curves.setdefault(key, []).append((coef, own[-1]))
    for alike, summands in curves.items():
        terms[alike] = node("*", *terms[alike].args, weighted_sum(summands))
    return list(terms.values())


def mean_equation(model: FittedModel) -> MeanEquation:
    """Return the equation of the predicted mean, for the Python and SQL writers.

    Refuse a model that does not predict one mean, or whose offset is not a column of the data.
    """
    family = model.family
    if not family.is_separable:
        raise OptionError(
            f"Python and SQL are for a model that predicts one mean, which this {family.name} "
            "model does not. Use language='text', or hand the model over with save()."
        )
    if model.design.encoder.offset_was_array:
        raise OptionError(
            "The offset was an array, so the equation has no column to read it from. Make it a "
            "column of the data, and fit again with offset= naming that column."
        )
    predictors = ColumnTrees(model)
    with np.errstate(all="ignore"):
        low, high = family.link(family.mean(np.array([-np.inf, np.inf]))).tolist()
    eta = predictors.tree(model.estimates.params)
    trees = [eta, *predictors.requirements]
    if any(note.startswith(SAS_ZERO_NOTE) for note in model.design.history.notes):
        trees = [_with_columns_read(tree, _with_true_zero) for tree in trees]
    read_words = partial(_with_truth_words, _boolean_columns(model.design.encoder))
    trees = [_with_columns_read(tree, read_words) for tree in trees]
    return MeanEquation(trees[0], trees[1:], family.link_name, (low, high))


def _with_columns_read(tree: Any, read: Callable[[Node], Node]) -> Any:
    """Replace every numeric column by `read(column)`."""
    if not isinstance(tree, Node):
        return tree
    if tree.op == "column":
        return read(tree)
    return node(tree.op, *(_with_columns_read(own, read) for own in tree.args))


def _with_true_zero(column: Node) -> Node:
    """Read SAS's zero as 0, as `predict` does."""
    return node("case", node("within", column, Interval(*SAS_ZERO_LIMITS)), 0.0, True, column)


def _boolean_columns(encoder: Encoder) -> set[str]:
    names = set()
    for factor, fitted in encoder.factors.items():
        if isinstance(factor, Expression):
            readings = zip(factor.columns, fitted.readings, strict=True)
            names |= {name for name, reading in readings if reading.kind == "boolean"}
        elif any(isinstance(level, bool) for level in fitted.levels or ()):
            names.add(factor)
    return names


def _with_truth_words(booleans: set[str], column: Node) -> Node:
    """Read a boolean column also from the words True and False, as a text file has it."""
    (name,) = column.args
    if name not in booleans:
        return column
    is_false, is_true = column_levels(name, ["False", "True"])
    return node("case", is_false, 0.0, is_true, 1.0, True, column)
