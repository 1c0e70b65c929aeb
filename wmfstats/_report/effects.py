"""Each term's effects as numbers, for the paper's table and the forest plot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._refit.fitted_model import Equation
from wmfstats._refit.inference import Inference
from wmfstats._report.exposure import ADJUSTMENTS
from wmfstats._report.labels import Names
from wmfstats._report.steps import Steps
from wmfstats._report.validity import shrinkage
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError, OptionError

FEW_GROUPS_MARK = "†"
PROFILED = ", and have profile-likelihood intervals"
MOST_POOLED_NAMES = 3  # of the levels in a pooled reference; more are counted


class Effect(NamedTuple):
    """A coefficient for its step; or its exponential, in a family of ratios."""

    estimate: float = math.nan
    ci_lower: float = math.nan
    ci_upper: float = math.nan
    p_value: float = math.nan


@dataclass(frozen=True, eq=False)
class Effects:
    """What one model says of one term."""

    columns: list[int]  # of the design
    by_equation: list[dict[int, Effect]]  # and by column
    joint_p_value: float  # NaN for a single coefficient
    on_few_groups: list[int]
    shrinkage: str  # "" if there is none


@dataclass(frozen=True, eq=False)
class Block:
    """A term as a table shows it."""

    term: int
    name: str
    label: str
    columns: list[int]  # those that get a row
    adjusted: Effects | None  # None if the model lacks the term, or could not be fitted
    unadjusted: Effects | None = None
    is_selected: bool = True
    adjustment: str = ""  # of an exposure


class ModelEffects:
    """One model's effects, to be taken term by term."""

    def __init__(self, inference: Inference, design: Design, steps: Steps, alpha: float) -> None:
        model = inference.model
        self._inference = inference
        self._model = model
        self._design = design
        self._steps = steps
        self._alpha = alpha
        # A derived model numbers its columns in its own way, and may add an intercept.
        numbers = {name: j for j, name in enumerate(design.columns)}
        names = model.design.columns
        self._columns = np.array([numbers.get(names[j], -1) for j in model.reported_columns], int)
        self._is_on_few_groups = np.isin(model.reported_columns, model.columns_on_few_groups)

    def _effect(self, figures: Floats, column: int) -> Effect:
        *coefs, p_value = figures
        scaled = np.array(coefs) * self._steps.of(column).size
        with np.errstate(over="ignore"):
            scaled = scaled if self._model.family.ratio_name is None else np.exp(scaled)
        estimate, *bounds = scaled.tolist()
        return Effect(estimate, min(bounds), max(bounds), p_value)

    def of(self, term: int) -> Effects:
        model = self._model
        columns = self._columns
        is_own = np.isin(columns, np.flatnonzero(self._design.term_of_column == term))
        names = [self._design.columns[j] for j in columns[is_own]]
        table = self._inference.coefficient_table(self._alpha, names)
        figures = table[["coef", "ci_lower", "ci_upper", "p_value"]].to_numpy()
        by_equation = []
        for equation in model.equations():
            is_in = np.isin(model.reported[is_own], equation.positions)
            pairs = zip(columns[is_own][is_in].tolist(), figures[is_in], strict=True)
            by_equation.append({column: self._effect(own, column) for column, own in pairs})
        tested = model.reported_columns[is_own]
        return Effects(
            columns=list(by_equation[0]),
            by_equation=by_equation,
            joint_p_value=self._inference.joint_p_value(tested) if tested.size > 1 else math.nan,
            on_few_groups=np.unique(columns[is_own & self._is_on_few_groups]).tolist(),
            shrinkage=shrinkage(self._inference) + PROFILED * self._inference.is_profiled,
        )


@dataclass(frozen=True, eq=False)
class Blocks:
    """Makes a fit's blocks."""

    fitted: FittedSelection
    names: Names
    steps: Steps
    alpha: float

    def _of_model(self, inference: Inference) -> ModelEffects:
        return ModelEffects(inference, self.fitted.design, self.steps, self.alpha)

    def _effects(self, inference: Inference | None, term: int) -> Effects | None:
        return None if inference is None else self._of_model(inference).of(term)

    def selected(self) -> list[Block]:
        effects = self._of_model(self.fitted.inference)
        blocks = []
        for term, name in self.fitted.model.shown_terms().items():
            own = effects.of(term)
            is_plain = name == self.fitted.design.terms[term]
            label = self.names.term(term) if is_plain else self.names.variable(name)
            blocks.append(Block(term, name, label, own.columns, own))
        return blocks

    def unselected(self) -> Iterator[Block]:
        design = self.fitted.design
        selected = design.term_of_column[self.fitted.estimates.columns]
        for term in np.setdiff1d(design.term_of_column[int(design.has_intercept) :], selected):
            columns = self.names.terms.columns(term)
            if not design.is_aliased[columns].all():  # then a reference level needs no column
                columns = columns[~design.is_aliased[columns]]
            label = self.names.term(term)
            yield Block(term, design.terms[term], label, columns.tolist(), None, is_selected=False)

    def under_each_adjustment(self, block: Block) -> Iterator[Block]:
        fitted = self.fitted
        models = (fitted.crude, fitted.inference, fitted.fully_adjusted)
        for adjustment, model in zip(ADJUSTMENTS, models, strict=True):
            effects = self._effects(model, block.term)
            yield Block(
                block.term, block.name, block.label, block.columns, effects, adjustment=adjustment
            )

    def _with_parents(self, columns: list[int]) -> Ints:
        """An interaction or a power means little without the terms within it."""
        design = self.fitted.design
        parents = [name for j in columns for name in design.parents.get(design.columns[j], ())]
        within = [design.columns.index(name) for name in parents if name in design.columns]
        return np.unique([*range(design.has_intercept), *within, *columns])

    def alone(self, block: Block) -> Effects | None:
        """Fit the term with no other, on the same rows and with the same reference."""
        fitted = self.fitted
        if block.name != fitted.design.terms[block.term]:
            raise OptionError(
                f"{block.name} is several columns with one coefficient, so it has no unadjusted "
                "estimate. Leave out unadjusted=."
            )
        try:
            inference = fitted.inference_on(self._with_parents(block.columns))
        except DataError:  # more levels than these rows can estimate
            return None
        return self._effects(inference, block.term)


class Line(NamedTuple):
    """A level or a column of a term."""

    label: str  # "" if it is the whole term
    column: int | None  # None for the reference
    rows: Bools | None  # those that have it, if it is a level or a 0/1 variable


def _pooled_label(levels: list[str]) -> str:
    return ", ".join(levels) if len(levels) <= MOST_POOLED_NAMES else f"{len(levels)} other levels"


def lines_of(block: Block, names: Names) -> list[Line]:
    """Return a term's lines. The levels without a coefficient make one, which comes first."""
    terms = names.terms
    lines = [Line(names.within_term(j), j, terms.rows_with(j)) for j in block.columns]
    levels = terms.levels(block.term) or []
    others = [level.name for level in levels if level.column not in block.columns]
    if not others:
        return lines
    rows = np.count_nonzero(terms.design.take(np.array(block.columns)), axis=1) == 0
    return [Line(_pooled_label(others), None, rows), *lines]


def counts(names: Names, equation: Equation, rows: Bools | None) -> dict[str, float]:
    """Count the trials and any events in these rows; by default, in all."""
    design = names.design
    trials = np.ones(design.y.size) if design.trials is None else design.trials
    trials = trials if rows is None else trials * rows
    if equation.events is None:
        return {"n": trials.sum()}
    return {"n": trials.sum(), "events": round(float(trials @ equation.events))}
