"""The paper's table as a journal prints it: a heading for each term, with its levels indented."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import pandas as pd

from wmfstats._refit.fitted_model import Equation
from wmfstats._report.comparisons import Line
from wmfstats._report.effects import (
    CURVE,
    FEW_GROUPS_MARK,
    Block,
    BlockMaker,
    Effect,
    Effects,
    lines_of,
    rests_on_few_groups,
)
from wmfstats._report.number_text import p_value_text
from wmfstats._report.typeset import INDENT, JOINT_P, LEVEL, UNADJUSTED

MOST_DECIMALS = 8
LARGEST_PLAIN = 1e9
NOT_ESTIMABLE = "not estimable"

Cells = dict[str, str]
Test = Callable[[Effects], float]
OVERALL: Test = attrgetter("joint_p_value")
NONLINEARITY: Test = attrgetter("nonlinearity_p_value")


def _decimals_to_show(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(size)) if 0.0 < size < math.inf else 0


@dataclass(frozen=True)
class NumberFormat:
    """One number of decimals for all of a table's estimates and bounds."""

    decimals: int
    is_ratio: bool

    @classmethod
    def to_suit(cls, effects: list[Effect], is_ratio: bool) -> NumberFormat:
        """Show one digit of the narrowest half-interval, and two of the median one.

        Ratios get at least two decimals in place of the second rule.
        """
        reaches = [(effect.ci_upper - effect.ci_lower) / 2.0 for effect in effects]
        needs = [_decimals_to_show(reach, 1) for reach in reaches]
        if is_ratio:
            needs.append(2)
        elif reaches:
            needs.append(_decimals_to_show(float(np.median(reaches)), 2))
        possible = [need for need in needs if need <= MOST_DECIMALS]
        return cls(max(0, *possible, 0), is_ratio)

    def _number(self, value: float) -> str:
        if abs(value) >= LARGEST_PLAIN:
            return f"{value:.3g}"
        if self.is_ratio and round(value, self.decimals) == 0.0:
            return f"<{10.0**-self.decimals:.{self.decimals}f}"
        return f"{round(value, self.decimals) + 0.0:.{self.decimals}f}"  # −0.0 + 0.0 is 0.0

    def texts(self, effect: Effect) -> tuple[str, str]:
        """Format an estimate and its interval; with exponents if they need too many decimals."""
        figures = effect[:3]
        reach = (effect.ci_upper - effect.ci_lower) / 2.0
        if math.isnan(effect.estimate):
            return "", ""
        if reach == 0.0 or _decimals_to_show(reach, 1) > MOST_DECIMALS:
            estimate, lower, upper = (f"{value:.3g}" for value in figures)
        else:
            estimate, lower, upper = map(self._number, figures)
        return estimate, "" if math.isnan(reach) else f"{lower}, {upper}"


@dataclass(frozen=True, eq=False)
class _RowWriter:
    """Turns each term's block of estimates into rows of text."""

    maker: BlockMaker
    number_format: NumberFormat
    selected_adjustment: str  # what the exposure's row of the selected model says

    def headings(self, prefix: str = "") -> list[str]:
        """Return the column headings of the estimate, the interval and the p-value."""
        estimate = self.maker.fitted.family.ratio_name or "coefficient"
        interval = f"{100 * (1 - self.maker.alpha):g}% CI"
        return [prefix + heading for heading in (estimate, interval, "p-value")]

    def _models(self, block: Block) -> Iterator[tuple[list[str], Effects]]:
        for prefix, effects in ((UNADJUSTED, block.unadjusted), ("", block.adjusted)):
            if effects is not None:
                yield self.headings(prefix), effects

    def _counts(self, equation: Equation, line: Line | None) -> Cells:
        tally = self.maker.counts(equation, None if line is None else line.rows)
        return {name: f"{count:,.0f}" for name, count in tally.items()}

    def _mark(self, block: Block, line: Line | None = None) -> str:
        is_frail = any(rests_on_few_groups(effects, line) for _, effects in self._models(block))
        return FEW_GROUPS_MARK if is_frail else ""

    def _estimates(self, block: Block, k: int, line: Line) -> Cells:
        cells = {}
        for headings, effects in self._models(block):
            if line.column is None:
                cells[headings[0]] = "reference"
            elif (effect := effects.by_equation[k].get(line.column)) is not None:
                texts = (*self.number_format.texts(effect), p_value_text(effect.p_value))
                cells.update(zip(headings, texts, strict=True))
            else:
                cells[headings[0]] = NOT_ESTIMABLE
        return cells

    def _tests(self, block: Block, k: int, test: Test) -> Cells:
        """Return a test's p-values. With several equations, the joint test is in the first."""
        cells = {}
        for headings, effects in self._models(block):
            text = p_value_text(test(effects))
            if len(effects.by_equation) == 1:
                cells[headings[-1]] = text
            elif k == 0:
                cells[headings[-1].replace("p-value", JOINT_P)] = text
            if k == 0 and effects is block.adjusted and test is OVERALL:
                cells[JOINT_P] = text
        return {heading: text for heading, text in cells.items() if text}

    def _curve_tests(self, block: Block, k: int, is_whole: bool) -> Iterator[Cells]:
        """Yield a curve's test of nonlinearity; and its overall test, if its heading lacks it."""
        if block.comparison is None:
            return
        tests = {"nonlinearity": NONLINEARITY}
        if is_whole and len(self.maker.fitted.model.equations()) == 1:
            tests = {"overall": OVERALL} | tests
        for name, test in tests.items():
            if cells := self._tests(block, k, test):
                yield {"term": f"{INDENT}{name} test", LEVEL: f"{name} test"} | cells

    def _heading(self, block: Block, k: int, step: str) -> Cells:
        adjustment = block.adjustment.replace("selected", self.selected_adjustment)
        test = f"{CURVE}, {len(block.columns)} df" if block.only_test == CURVE else block.only_test
        name = f"{block.label} ({test})" if test else block.label
        label = ", ".join(filter(None, [name, step, adjustment]))
        heading = {"term": label + self._mark(block), LEVEL: test or step}
        heading |= self._tests(block, k, OVERALL)
        if not block.is_selected:
            heading[self.headings()[0]] = "not selected"
        elif block.adjusted is None and block.unadjusted is None:
            heading[self.headings()[0]] = "too few rows"
        return heading

    def rows(self, block: Block, k: int, equation: Equation) -> Iterator[Cells]:
        lines = lines_of(block, self.maker.names)
        steps = {self.maker.step_of(block, line) for line in lines if line.column is not None}
        shared_step = steps.pop() if len(steps) == 1 else ""
        heading = self._heading(block, k, shared_step)
        is_whole = len(lines) == 1 and not lines[0].label
        if is_whole:
            yield heading | self._counts(equation, lines[0]) | self._estimates(block, k, lines[0])
        else:
            is_counted = bool(lines) and all(line.rows is not None for line in lines)
            yield heading if is_counted else heading | self._counts(equation, None)
            for line in lines:
                step = "" if shared_step else self.maker.step_of(block, line)
                level = ", ".join(filter(None, [line.label, step]))
                cells = {"term": INDENT + level + self._mark(block, line), LEVEL: level}
                tally = self._counts(equation, line) if is_counted else {}
                yield cells | tally | self._estimates(block, k, line)
        yield from self._curve_tests(block, k, is_whole)


def _all_effects(blocks: list[Block]) -> list[Effect]:
    models = [effects for block in blocks for effects in (block.adjusted, block.unadjusted)]
    equations = [own for effects in models if effects is not None for own in effects.by_equation]
    return [effect for own in equations for effect in own.values()]


def _selected_adjustment(blocks: list[Block]) -> str:
    below = [block.is_selected for block in blocks if not block.adjustment]
    if not any(below):
        return "with no adjustment selected"
    return "adjusted for the terms below" if all(below) else "adjusted for the selected terms"


def formatted_frame(
    maker: BlockMaker, blocks: list[Block], with_unadjusted: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table as text, and the names of its columns that are for programs only."""
    fitted = maker.fitted
    is_ratio = fitted.family.ratio_name is not None
    number_format = NumberFormat.to_suit(_all_effects(blocks), is_ratio)
    writer = _RowWriter(maker, number_format, _selected_adjustment(blocks))
    equations = fitted.model.equations()
    rows: list[Cells] = []
    for k, equation in enumerate(equations):
        own = [row for block in blocks for row in writer.rows(block, k, equation)]
        for row in own[:1]:
            reference = (fitted.design.classes or [""])[0]
            row |= {key: f"{value} vs {reference}" for key, value in equation.keys.items()}
        rows += own
    headings = [*equations[0].keys, "term", *maker.counts(equations[0])]
    for prefix in [UNADJUSTED, ""] if with_unadjusted else [""]:
        headings += writer.headings(prefix)
        headings += [prefix + JOINT_P] if len(equations) > 1 else []
    hidden = [name for name in (LEVEL, JOINT_P) if name not in headings]
    headings += hidden
    cells = [[row.get(name, "") for name in headings] for row in rows]
    return pd.DataFrame(cells, columns=headings), hidden
