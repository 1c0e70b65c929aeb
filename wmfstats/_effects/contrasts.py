"""Effects on the model's own scale: c'β, for a difference c between two rows of the design."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats
from wmfstats._design import Design
from wmfstats._effects.rows import Point, Rows
from wmfstats._effects.variables import Variable
from wmfstats._refit.inference import Inference

FIGURES = ("estimate", "ci_lower", "ci_upper", "p_value")


class Change(NamedTuple):
    """A variable goes from one value to another, while some others are held."""

    variable: Variable
    start: Any
    end: Any
    held: Point

    def points(self) -> tuple[Point, Point]:
        key = self.variable.key
        return {**self.held, key: self.start}, {**self.held, key: self.end}


def combinations(values: dict[Variable, list[Any]]) -> list[Point]:
    """Return every combination of the variables' values; for no variable, one empty point."""
    keys = [variable.key for variable in values]
    return [dict(zip(keys, own, strict=True)) for own in itertools.product(*values.values())]


def exponentiated(figures: Floats) -> Floats:
    """Turn log ratios and their bounds into ratios, and leave the p-values."""
    with np.errstate(over="ignore"):
        return np.concatenate([np.exp(figures[..., :3]), figures[..., 3:]], axis=-1)


class Contrasts:
    """One model's effects. Here a contrast has a weight for each of `columns`.

    `design` has the model's rows and all the formula's columns. A derived model has a design of
    its own, so columns are matched by name.
    """

    def __init__(self, inference: Inference, design: Design) -> None:
        self.inference = inference
        self.model = inference.model
        self.columns = self.model.column_names
        self.rows = Rows(design, self.columns)

    def of(self, changes: Sequence[Change]) -> Floats:
        """Return changes × columns. They must change one variable, and hold the same others."""
        points = [point for change in changes for point in change.points()]
        x = self.rows.at(points, changes[0].variable.key)
        return x[1::2] - x[::2]

    def on_parameters(self, contrasts: Floats) -> Floats:
        """Return equations × contrasts × the model's parameters."""
        equations = self.model.equations()
        weights = np.zeros((len(equations), len(contrasts), self.model.estimates.params.size))
        for own, equation in zip(weights, equations, strict=True):
            own[:, equation.positions] = contrasts
        return weights

    def linear_figures(self, contrasts: Floats, alpha: float, is_curve: bool = False) -> Floats:
        """Return equations × contrasts × `FIGURES`, on the scale of the linear predictor."""
        test = self.inference.contrast_figures
        return np.array([test(own, alpha, is_curve).T for own in self.on_parameters(contrasts)])

    def figures(self, contrasts: Floats, alpha: float, is_curve: bool = False) -> Floats:
        """Return the same, but as ratios in a family that has them.

        A zero contrast has no interval. `is_curve` spares a fit for each point of a profile.
        """
        figures = self.linear_figures(contrasts, alpha, is_curve)
        return figures if self.model.family.ratio_name is None else exponentiated(figures)

    def p_value(self, contrasts: Floats) -> float:
        """Test that these independent contrasts are all zero, in every equation."""
        return self.inference.all_zero_p_value(np.concatenate(self.on_parameters(contrasts)))
