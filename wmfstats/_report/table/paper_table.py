"""The table for a paper: which terms it has, and its form as numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._refit.fitted_model import Equation
from wmfstats._report.effects import Block, Blocks, Effect, Effects, counts
from wmfstats._report.labels import Names
from wmfstats._report.steps import Steps
from wmfstats._report.table.footnotes import footnotes
from wmfstats._report.table.safe_frame import PaperTable
from wmfstats._report.table.text import as_text
from wmfstats._result.records import FittedSelection

FIGURES = [*Effect._fields, "joint_p_value"]


@dataclass(frozen=True)
class TableRequest:
    """The arguments of `WMFResult.table`."""

    per: Any
    labels: Any
    alpha: float
    formatted: bool
    unadjusted: bool
    unselected: bool


def _as_unadjusted(crude: Block, formatted: bool) -> Block:
    """Among numbers it stays the `estimate` too, which the column `adjustment` explains."""
    return replace(crude, unadjusted=crude.adjusted, adjusted=None if formatted else crude.adjusted)


def _blocks(maker: Blocks, request: TableRequest) -> list[Block]:
    """Return the terms in the formula's order; but any exposure first, under each adjustment."""
    blocks = maker.selected()
    if request.unselected:
        blocks = sorted([*blocks, *maker.unselected()], key=lambda block: block.term)
    exposure = [block for block in blocks if block.name == maker.fitted.design.exposure]
    others = [block for block in blocks if block not in exposure]
    exposure = [one for block in exposure for one in maker.under_each_adjustment(block)]
    if request.unadjusted:
        exposure[:1] = [_as_unadjusted(crude, request.formatted) for crude in exposure[:1]]
        others = [replace(block, unadjusted=maker.alone(block)) for block in others]
    return [*exposure, *others]


def _figures(
    effects: Effects | None, k: int, column: int | None, is_first: bool, is_curve: bool
) -> dict[str, float]:
    """Return what one model has to say in one row, for its equation `k`."""
    if effects is None:
        return {}
    own = effects.by_equation[k]
    figures = own[column]._asdict() if column is not None and column in own else {}
    joint = effects.joint_p_value
    if is_curve and len(own) == 1 and np.isnan(joint):
        joint = own[effects.columns[0]].p_value
    return figures | ({"joint_p_value": joint} if is_first else {})


def _block_rows(
    maker: Blocks, block: Block, k: int, equation: Equation
) -> Iterator[dict[str, Any]]:
    """Yield a row for each level of a factor, one for a curve, or else one for each column."""
    names = maker.names
    design = names.design
    everyone = counts(names, equation, None)
    is_curve = _is_curve(names, block)
    rows: list[tuple[int | None, dict[str, Any]]] = []
    if (levels := names.terms.levels(block.term)) is not None:
        for level, column, marked in levels:
            tally = {} if marked is None else counts(names, equation, marked)
            rows.append(
                (column, {"level": level, "reference": column not in block.columns} | tally)
            )
    elif is_curve:
        rows.append((None, {"level": f"curve, {len(block.columns)} df"} | everyone))
    else:
        for column in block.columns:
            name = design.columns[column]
            parts = ["" if name == design.terms[block.term] else name, maker.steps.of(column).label]
            rows.append((column, {"level": ", ".join(filter(None, parts))} | everyone))
    for place, (column, row) in enumerate(rows):
        alone = _figures(block.unadjusted, k, column, place == 0, is_curve)
        row |= {f"unadjusted_{name}": value for name, value in alone.items()}
        yield row | _figures(block.adjusted, k, column, place == 0, is_curve)


def _is_curve(names: Names, block: Block) -> bool:
    spec = names.terms.spec(block.columns[0])
    return bool(names.terms.bases(block.term)) and all(isinstance(pick, int) for _, pick in spec)


def _term_name(names: Names, block: Block) -> str:
    """Among numbers a term keeps the formula's name, unless it or its variable has a label."""
    unlabelled = Names(names.terms, {}).term(block.term)
    return names.labels.get(block.name, names.labels.get(unlabelled, block.name))


def _as_numbers(maker: Blocks, blocks: list[Block], request: TableRequest) -> pd.DataFrame:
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
    headings += ["adjustment"] if fitted.design.exposure else []
    headings += counts(maker.names, equations[0], None)
    headings += [f"unadjusted_{name}" for name in FIGURES] if request.unadjusted else []
    headings += [*FIGURES, "reference", "kept"]
    headings += ["selected"] if request.unselected else []
    return pd.DataFrame(rows, columns=headings)


def paper_table(fitted: FittedSelection, request: TableRequest) -> tuple[PaperTable, list[str]]:
    """Return the table, and the cautions that merit a warning."""
    names = Names.of(fitted, request.labels)
    steps = Steps(names.terms, fitted.model.table_step(request.per))
    maker = Blocks(fitted, names, steps, request.alpha)
    blocks = _blocks(maker, request)
    if request.formatted:
        table = PaperTable(as_text(maker, blocks, request.unadjusted))
    else:
        table = PaperTable(_as_numbers(maker, blocks, request))
    table.attrs["notes"] = list(footnotes(maker, blocks, request.formatted))
    table.attrs["formatted"] = request.formatted
    return table, steps.cautions(column for block in blocks for column in block.columns)
