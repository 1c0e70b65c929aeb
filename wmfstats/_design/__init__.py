"""The design layer: a formula and a data frame become complete, finite, named arrays."""

from wmfstats._design.arrays import design_from_arrays
from wmfstats._design.build import build_design
from wmfstats._design.matrix.encoder import INTERCEPT, Encoded, Encoder
from wmfstats._design.matrix.redundant import find_redundant, simplicity, sort_out
from wmfstats._design.record import Design
from wmfstats._design.state import design_from_state, design_to_state

__all__ = [
    "INTERCEPT",
    "Design",
    "Encoded",
    "Encoder",
    "build_design",
    "design_from_arrays",
    "design_from_state",
    "design_to_state",
    "find_redundant",
    "simplicity",
    "sort_out",
]
