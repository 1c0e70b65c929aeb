"""The design layer: a formula and a data frame become complete, finite, named arrays.

Take `y ~ log(x) + g + g:log(x)`, where g has the levels a, b and c.

- A *factor* is a column of the data or an expression in columns, here `g` and `log(x)`. As in
  patsy, it may be numeric or categorical.
- A *term* is a product of factors, here `log(x)`, `g` and `g:log(x)`.
- A term expands into *columns* of the design matrix, such as `g[T.b]:log(x)`.
- A column's *spec* says how to compute it from its factors' values: the contrast (0, 1, 0) at the
  row's level of g, times log(x). The `Encoder` keeps the specs, to apply them to new data.

`formula` finds the terms, `data` reads the table, and `matrix` makes the columns. Start with
`build.build_design`, which calls them in order.
"""

from wmfstats._design.arrays import design_from_arrays
from wmfstats._design.build import build_design
from wmfstats._design.matrix.encoder import INTERCEPT, Encoded, Encoder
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
]
