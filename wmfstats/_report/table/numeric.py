"""The paper's table as numbers, for programs: a row for each level, and no headings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from wmfstats._refit.fitted_model import Equation
from wmfstats._report.effects import Block, BlockMaker, Effect, Effects
from wmfstats._report.labels import Names

FIGURES = [*Effect._fields, "joint_p_value"]
NONLINEARITY = "nonlinearity_p_value"

Row = dict[str, Any]


def _figures(effects: Effects | None, k: int, column: int | None, is_first: bool) -> Row:
    """Return one model's estimate, interval and tests for one row, in its equation `k`."""
    if effects is None:
        return {}
    own = effects.by_equation[k]
    figures = own[column]._asdict() if column is not None and column in own else {}
    tests = {"joint_p_value": effects.joint_p_value, NONLINEARITY: effects.nonlinearity_p_value}
    return figures | (tests if is_first else {})


def _lines(maker: BlockMaker, block: Block, equation: Equation) -> Iterator[tuple[int | None, Row]]:
    """Yield a row for each line of a comparison, each level of a factor, or each column."""
    design = maker.names.design
    everyone = maker.counts(equation)
    if block.comparison is not None:
        for line in block.comparison.lines:
            level = ", ".join(filter(None, [block.comparison.text, line.label]))
            row = {"level": level, "reference": line.column is None}
            yield line.column, row | maker.counts(equation, line.rows)
    elif (levels := maker.names.terms.levels(block.term)) is not None:
        for level, column, marked in levels:
            tally = {} if marked is None else maker.counts(equation, marked)
            yield column, {"level": level, "reference": column not in block.columns} | tally
    elif block.only_test:
        yield None, {"level": f"curve, {len(block.columns)} df"} | everyone
    else:
        for column in block.columns:
            name = design.columns[column]
            parts = ["" if name == design.terms[block.term] else name, maker.steps.of(column).label]
            yield column, {"level": ", ".join(filter(None, parts))} | everyone


def _block_rows(maker: BlockMaker, block: Block, k: int, equation: Equation) -> Iterator[Row]:
    for place, (column, row) in enumerate(_lines(maker, block, equation)):
        alone = _figures(block.unadjusted, k, column, place == 0)
        row |= {f"unadjusted_{name}": value for name, value in alone.items()}
        yield row | _figures(block.adjusted, k, column, place == 0)


def _term_name(names: Names, block: Block) -> str:
    """Return the term's name in the formula, unless the caller labelled it or its variable."""
    bare = Names(names.terms, {})
    unlabelled = bare.term(block.term)
    if block.comparison is not None:
        unlabelled = bare.factor(block.comparison.variable.key)
    return names.labels.get(block.name, names.labels.get(unlabelled, block.name))


def numeric_frame(
    maker: BlockMaker, blocks: list[Block], with_unadjusted: bool, with_unselected: bool
) -> pd.DataFrame:
    fitted = maker.fitted
    equations = fitted.model.equations()
    is_kept = fitted.is_kept
    rows = []
    for k, equation in enumerate(equations):
        for block in blocks:
            shared = equation.keys | {
                "term": _term_name(maker.names, block),
                "adjustment": block.adjustment or "selected",
                "reference": False,
                "kept": is_kept[block.columns].any(),
                "selected": block.is_selected,
            }
            rows += [shared | row for row in _block_rows(maker, block, k, equation)]
    headings = [*equations[0].keys, "term", "level"]
    headings += ["adjustment"] if fitted.design.roles.exposure else []
    headings += maker.counts(equations[0])
    headings += [f"unadjusted_{name}" for name in FIGURES] if with_unadjusted else []
    headings += [*FIGURES, "reference", "kept"]
    headings += ["selected"] if with_unselected else []
    if any(block.comparison is not None and block.comparison.is_curve for block in blocks):
        headings += [f"unadjusted_{NONLINEARITY}"] if with_unadjusted else []
        headings += [NONLINEARITY]
    return pd.DataFrame(rows, columns=headings)
