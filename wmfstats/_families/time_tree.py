"""Join rows to the event times at which they are at risk, so that no sum needs a subtraction.

A sum from which leavers are subtracted loses the small risks beside a large one. Here a row is
linked to nodes of a tree, and is at risk at every time in or below them. The times are the first
nodes, a parent follows its children, and the last node is an empty root.
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Bools, Ints
from wmfstats._kernels.samples import TimeTree


def time_tree(spans: Ints, opens: Bools) -> TimeTree:
    """Build the tree for rows at risk from the event time `spans[0]` to before `spans[1]`.

    `opens` marks the first time of each stratum.
    """
    first, last = spans
    at_risk = np.flatnonzero(last > first)
    rows = at_risk
    nodes = last[at_risk] - 1
    if opens[first[at_risk]].all():
        parents = _chains(opens)
    else:
        parents = _binary_tree(opens.size)
        places, earlier = _covering_nodes(first[at_risk], nodes, opens.size)
        rows = np.append(rows, at_risk[places])
        nodes = np.append(nodes, earlier)
    counts = np.bincount(rows, minlength=first.size)
    stops = np.cumsum(counts)
    by_row = np.argsort(rows, kind="stable")
    return TimeTree(np.array([stops - counts, stops]), nodes[by_row], parents)


def _chains(opens: Bools) -> Ints:
    """If no row enters late, each time's parent is the next of its stratum."""
    root = opens.size
    following = np.where(opens[1:], root, np.arange(1, root))
    return np.append(following, [root, root])[: root + 1]


def _binary_tree(n_times: int) -> Ints:
    """This is a heap, in which k has the parent k // 2, numbered backwards from the root."""
    root = 2 * n_times - 1
    return root - (root - np.arange(root + 1)) // 2


def _covering_nodes(first: Ints, last: Ints, n_times: int) -> tuple[Ints, Ints]:
    """Cover each span with at most two nodes of each height. Return the spans' places and those."""
    root = 2 * n_times - 1
    low = root + 1 - last  # as positions in the heap
    high = root + 1 - first
    places = [first[:0]]
    positions = [first[:0]]
    while (is_open := low < high).any():
        for end, position in ((low, low), (high, high - 1)):
            lacks_sibling = np.flatnonzero(is_open & (end % 2 == 1))
            places.append(lacks_sibling)
            positions.append(position[lacks_sibling])
        low = (low + 1) // 2
        high = high // 2
    return np.concatenate(places), root - np.concatenate(positions)
