"""The table for a paper: which terms it has, in which form, and with which footnotes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from wmfstats._compat.table import PaperTable
from wmfstats._report.effects import Block, BlockMaker
from wmfstats._report.exposure import ADJUSTMENTS
from wmfstats._report.labels import Names
from wmfstats._report.steps import Steps
from wmfstats._report.table.footnotes import footnotes
from wmfstats._report.table.formatted import formatted_frame
from wmfstats._report.table.numeric import numeric_frame
from wmfstats._report.table.picking import HIDDEN
from wmfstats._result.records import FittedSelection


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
    """Move a crude estimate to the unadjusted columns. A numeric table has it in both sets."""
    return replace(crude, unadjusted=crude.adjusted, adjusted=None if formatted else crude.adjusted)


def _is_exposure(maker: BlockMaker, block: Block) -> bool:
    return bool(maker.fitted.design.is_of_exposure[block.columns].any())


def _blocks(maker: BlockMaker, request: TableRequest) -> list[Block]:
    """Return the terms in the formula's order; but any exposure first, under each adjustment."""
    blocks = maker.selected()
    if request.unselected:
        blocks = sorted([*blocks, *maker.unselected()], key=lambda block: block.term)
    exposure = [block for block in blocks if _is_exposure(maker, block)]
    others = [block for block in blocks if block not in exposure]
    exposure = [one for block in exposure for one in maker.under_each_adjustment(block)]
    if request.unadjusted:
        step = len(ADJUSTMENTS)  # the first of each is crude
        exposure[::step] = [_as_unadjusted(crude, request.formatted) for crude in exposure[::step]]
        others = [replace(block, unadjusted=maker.alone(block)) for block in others]
    return [*exposure, *others]


def paper_table(fitted: FittedSelection, request: TableRequest) -> tuple[PaperTable, list[str]]:
    """Return the table, and the cautions that merit a warning."""
    names = Names.of(fitted, request.labels)
    steps = Steps(names.terms, fitted.model.table_step(request.per))
    maker = BlockMaker(fitted, names, steps, request.alpha, is_for_readers=request.formatted)
    blocks = _blocks(maker, request)
    if request.formatted:
        frame, hidden = formatted_frame(maker, blocks, request.unadjusted)
    else:
        frame, hidden = numeric_frame(maker, blocks, request.unadjusted, request.unselected), []
    table = PaperTable(frame)
    table.attrs[HIDDEN] = hidden
    table.attrs["notes"] = list(footnotes(maker, blocks, request.formatted))
    table.attrs["formatted"] = request.formatted
    return table, maker.cautions(blocks)
