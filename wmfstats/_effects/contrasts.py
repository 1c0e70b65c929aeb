"""Effects on the model's own scale: c'β, for a difference c between two rows of the design.

If the variable is also in the offset, the offset's change d is added: c'β + d.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats
from wmfstats._design import Design
from wmfstats._effects.rows import Point, Rows
from wmfstats._effects.support import Support
from wmfstats._effects.values import Variable
from wmfstats._refit.inference import Approximation, Inference, ProfileTests
from wmfstats._refit.profile_likelihood import variances, weighted_sums

FIGURES = ("estimate", "ci_lower", "ci_upper", "p_value")
ROUNDING = 1e-13  # relative to a column's value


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


def differences(ends: Floats, starts: Floats) -> Floats:
    """Return `ends` − `starts`, for rows of the design, with rounding errors made exactly zero.

    Polynomial contrasts give some levels values that differ only by rounding.
    """
    return np.where(np.isclose(ends, starts, rtol=ROUNDING, atol=0.0), 0.0, ends - starts)


def exponentiated(figures: Floats) -> Floats:
    """Turn the log ratios and bounds of ... × `FIGURES` into ratios, and leave the p-values."""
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
        self.support = Support(self.rows)

    def of(self, changes: Sequence[Change]) -> Floats:
        """Return each change's contrast, as changes × (`columns`, and then the offset's change).

        The last entry is NaN if the change is not estimable. All the changes must be of one
        variable, and hold the same others.
        """
        key = changes[0].variable.key
        x = self.rows.at([point for change in changes for point in change.points()], key)
        contrasts = differences(x[1::2], x[::2])
        for change, contrast in zip(changes, contrasts, strict=True):
            self.rows.check_share_strata(change.points(), key)
            if not self.support.is_estimable(change.points(), [key]):
                contrast[-1] = np.nan
        return contrasts

    def on_parameters(self, contrasts: Floats) -> Floats:
        """Turn contrasts × `columns` into equations × contrasts × the model's parameters."""
        equations = self.model.equations()
        weights = np.zeros((len(equations), len(contrasts), self.model.estimates.params.size))
        for own, equation in zip(weights, equations, strict=True):
            own[:, equation.positions] = contrasts
        return weights

    def linear_figures(self, contrasts: Floats, alpha: float, is_curve: bool = False) -> Floats:
        """Return equations × the contrasts from `of` × `FIGURES`, on the link scale."""
        shifts = contrasts[:, -1]
        is_blank = np.isnan(shifts)
        found = []
        for own in self.on_parameters(contrasts[:, :-1] * ~is_blank[:, None]):
            figures = self.inference.contrast_figures(own, alpha, is_curve).T
            figures[:, :3] += shifts[:, None]
            for k in np.flatnonzero((shifts != 0.0) & own.any(axis=1)):
                figures[k, 3] = np.nan if is_curve else self._shifted_p_value(own[k], shifts[k])
            found.append(figures)
        return np.array(found)

    def _shifted_p_value(self, weights: Floats, shift: float) -> float:
        """Test c'β + d = 0, where d is the offset's change."""
        tests = self.inference.tests
        contrast = weights[None]
        if isinstance(tests, ProfileTests):

            def effect(point: Floats) -> tuple[Floats, Floats]:
                value, gradient = weighted_sums(contrast)(point)
                return value + shift, gradient

            p_value = tests.figures_of(itertools.repeat((effect, effect)), alpha=0.5)[2]
        else:
            estimates = self.model.estimates
            errors = np.sqrt(variances(contrast, estimates.cov))
            test = Approximation(contrast @ estimates.params + shift, errors, tests.dfs(contrast))
            p_value = test.p_values()[0]
        return float(min(p_value / self.inference.least_shares(contrast)[0], 1.0))

    def figures(self, contrasts: Floats, alpha: float, is_curve: bool = False) -> Floats:
        """Return equations × contrasts × `FIGURES`, as ratios in a family that has them.

        A zero contrast has no interval. `is_curve` spares a fit for each point of a profile.
        """
        figures = self.linear_figures(contrasts, alpha, is_curve)
        return figures if self.model.family.ratio_name is None else exponentiated(figures)

    def p_value(self, contrasts: Floats, of_offset: Floats) -> float:
        """Test that c'(β + γ) is zero for these independent contrasts, in every equation.

        `of_offset` is γ, the coefficients that the offset amounts to.
        """
        tested = np.concatenate(self.on_parameters(contrasts))
        shifts = np.tile(contrasts @ of_offset, len(self.model.equations()))
        if len(tested) == 1 and shifts.any():
            return self._shifted_p_value(tested[0], shifts[0])
        return self.inference.all_zero_p_value(tested, shifts)
