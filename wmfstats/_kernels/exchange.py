"""What the exchanges of src/exchange.pxi must observe."""

from __future__ import annotations

from typing import NamedTuple

from wmfstats._common import Floats, Ints


class Rules(NamedTuple):
    """What may be exchanged for what. The arrays are by candidate."""

    starts: Ints  # candidate u has the columns from starts[u] up to starts[u + 1]
    prices: Floats
    lineage: Ints  # a row for each: those that it needs beside it, padded with its own number
    plainness: Ints  # among equivalent codings, the lower ranks are used
    least_gain: float  # a smaller fall in cost is a tie
