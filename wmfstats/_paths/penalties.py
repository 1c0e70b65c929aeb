"""The table of penalties, by the names that `penalty=` takes."""

from __future__ import annotations

from dataclasses import dataclass

from wmfstats._kernels import penalty as shapes


@dataclass(frozen=True)
class Penalty:
    name: str
    label: str
    pilot: str | None = None  # the estimate behind adaptive weights: "ridge" or "enet"
    has_l2: bool = False
    shape: int = shapes.L1


PENALTIES = {
    penalty.name: penalty
    for penalty in (
        Penalty("adaptive_lasso", "adaptive lasso", pilot="ridge"),
        Penalty("adaptive_enet", "adaptive elastic net", pilot="enet", has_l2=True),
        Penalty("lasso", "lasso"),
        Penalty("enet", "elastic net", has_l2=True),
        Penalty("scad", "SCAD", shape=shapes.SCAD),
        Penalty("mcp", "MCP", shape=shapes.MCP),
        Penalty("fused", "fused lasso"),
    )
}
