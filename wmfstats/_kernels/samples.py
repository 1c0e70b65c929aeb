"""The forms in which the solvers take a batch of samples."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from wmfstats._common import Floats, Ints

GAUSSIAN, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, GAMMA, MULTINOMIAL, COX, ORDINAL = range(8)
# What LARS's matrix holds: the columns times the weights' roots; their cross-products; or those
# summed from the first column on, which give the cross-products of sums over any interval.
ROWS, GRAM, INTERVALS = range(3)
PADDING = 16  # rows are padded with zeros to a multiple of this, so that no loop has a slow tail


class TimeTree(NamedTuple):
    """Rows, joined to the event times at which they are at risk."""

    links: Ints  # (first, last) × rows: a row's stretch of `nodes`. Its own last time comes first
    nodes: Ints
    parents: Ints  # by node


# What a family's loss needs beside the rows: a shape, the classes' contrasts, or a tree whose links
# are (first, last) × samples × rows.
Constants: TypeAlias = float | Floats | TimeTree | None


class SampleRows(NamedTuple):
    """A batch of samples, padded with rows of weight zero to a common length."""

    z: Floats  # samples × columns × rows; under contrasts, design columns × cases
    y: Floats  # samples × rows, as are the next two
    weights: Floats  # each sample's sum to one
    offset: Floats
    family: int
    constants: Constants = None


class RiskSums(NamedTuple):
    """A partial likelihood's sums at one point. src/risk_sets.pxi defines them."""

    expected: Floats  # events, by row
    products: Floats  # of the Hessian and each vector
    counts: Floats  # of events, by node, as are the rest
    event_weights: Floats
    levels: Floats
    at_risk: Floats  # the risks, relative to the level; times the last vector, if there was one
    dying: Floats
