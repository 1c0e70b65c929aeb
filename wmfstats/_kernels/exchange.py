"""What the exchanges of src/exchange.pxi and src/exact_exchange.pxi must observe."""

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


class RefitSettings(NamedTuple):
    """How src/refit.pxi fits a model exactly, and how src/entrants.pxi looks for additions."""

    ridge: Floats  # by column: the precision of a normal prior
    null_coefs: Floats  # by column: the fit of the kept columns alone
    precision: float  # a fit ends when a step would gain less mean deviance than this
    n_finalists: int  # the entrants that get an exact score statistic, and may be refitted
    hope: float  # a refit is given up if so many times its next step's gain would be too little
