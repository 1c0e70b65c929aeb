"""The paper's table as numbers, for programs: a row for each level, and no headings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._refit.fitted_model import Equation
from wmfstats._report.effects import Block, Blocks, Effect, Effects, counts
from wmfstats._report.labels import Names

FIGURES = [*Effect._fields, "joint_p_value"]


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


def numeric_frame(
    maker: Blocks, blocks: list[Block], with_unadjusted: bool, with_unselected: bool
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
    headings += ["adjustment"] if fitted.design.exposure else []
    headings += counts(maker.names, equations[0], None)
    headings += [f"unadjusted_{name}" for name in FIGURES] if with_unadjusted else []
    headings += [*FIGURES, "reference", "kept"]
    headings += ["selected"] if with_unselected else []
    return pd.DataFrame(rows, columns=headings)
