"""Improve a sample's model of each size by exchanging one candidate for another.

A model's cost is its residual sum of squares plus its candidates' prices. The exchange that lowers
it most is made until there is none. Of two codings of one model, the plainer is returned.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.jit import allocator, helper, kernel
from wmfstats._kernels.penalty import NOBODY
from wmfstats._kernels.sweep_operator import (
    Swept,
    add,
    band_without,
    belongs,
    drop,
    gains_of_entering,
    is_explained,
    new_swept,
    residual_squares,
    start_from,
)

NEEDED = 1e-5  # a standardised column whose slope on a member is smaller does not depend on it
MOVES_PER_CANDIDATE = 10  # bounds the work, should rounding ever make two exchanges undo each other


class Rules(NamedTuple):
    """What may be exchanged for what. The arrays are by candidate."""

    starts: Ints  # candidate u has the columns from starts[u] up to starts[u + 1]
    prices: Floats
    lineage: Ints  # a row for each: those that it needs beside it, padded with its own number
    plainness: Ints  # among equivalent codings, the lower ranks are used
    least_gain: float  # a smaller fall in cost is a tie


class _Scratch(NamedTuple):
    band: Floats
    slots: Ints
    gains: Floats  # by candidate, as are the rest
    entry_prices: Floats  # infinite for a candidate that would add nothing
    members: Bools


@allocator
def _new_model(rules: Rules, max_size: int) -> tuple[Swept, _Scratch]:
    count = rules.prices.size
    widest = 1
    for u in range(count):
        widest = max(widest, rules.starts[u + 1] - rules.starts[u])
    capacity = min(rules.starts[0] + widest * max_size, rules.starts[count])
    model = new_swept(rules.starts, widest, capacity)
    scratch = _Scratch(
        np.zeros(model.band.shape),
        np.zeros(widest, np.int64),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.bool_),
    )
    return model, scratch


@helper
def _copy_members(target: Bools, source: Bools) -> None:
    for u in range(source.size):
        target[u] = source[u]


@helper
def _cost(model: Swept, rules: Rules) -> float:
    total = residual_squares(model.band)
    for u in range(rules.prices.size):
        if model.is_member[u]:
            total += rules.prices[u]
    return total


@helper
def _may_leave(is_member: Bools, rules: Rules, member: int) -> bool:
    """Whether no other member needs this one."""
    for k in range(rules.lineage.shape[1] - 1):
        for u in range(rules.prices.size):
            if is_member[u] and u != member and rules.lineage[u, k] == member:
                return False
    return True


@helper
def _may_enter(model: Swept, rules: Rules, entrant: int, leaving: int) -> bool:
    """Whether all that it needs will be there."""
    for k in range(rules.lineage.shape[1]):
        needed = rules.lineage[entrant, k]
        if needed != entrant and (needed == leaving or not model.is_member[needed]):
            return False
    return True


@helper
def _price_entrants(model: Swept, rules: Rules, scratch: _Scratch) -> None:
    for u in range(rules.prices.size):
        adds_nothing = model.is_member[u] or is_explained(model, u)
        scratch.entry_prices[u] = math.inf if adds_nothing else rules.prices[u]


@helper
def _best_entrant(
    model: Swept, rules: Rules, scratch: _Scratch, band: Floats, leaving: int, limit: float
) -> tuple[int, float]:
    """Return the candidate whose price less its gain is least and below `limit`, and that value."""
    gains_of_entering(model, band, scratch.gains)
    entrant = NOBODY
    for u in range(rules.prices.size):
        net = scratch.entry_prices[u] - scratch.gains[u]
        # A later candidate must be clearly better, so that rounding breaks no tie.
        if net < limit - rules.least_gain and _may_enter(model, rules, u, leaving):
            entrant = u
            limit = net
    return entrant, limit


@helper
def _best_exchange(model: Swept, rules: Rules, scratch: _Scratch) -> tuple[int, int]:
    """Return who leaves and who enters; or NOBODY if no exchange lowers the cost."""
    _price_entrants(model, rules, scratch)
    best_change = 0.0
    leaving = NOBODY
    entering = NOBODY
    for member in range(rules.prices.size):
        if model.is_member[member] and _may_leave(model.is_member, rules, member):
            band_without(model, member, scratch.band, scratch.slots)
            rise = residual_squares(scratch.band) - residual_squares(model.band)
            rise -= rules.prices[member]
            limit = best_change - rise
            entrant, net = _best_entrant(model, rules, scratch, scratch.band, member, limit)
            if entrant != NOBODY:
                best_change = rise + net
                leaving = member
                entering = entrant
    return leaving, entering


@helper
def _can_stand_for(model: Swept, rules: Rules, entrant: int, member: int) -> bool:
    """Whether a candidate that the model explains could replace a member, at no change of fit."""
    start = rules.starts[entrant]
    width = rules.starts[entrant + 1] - start
    if width != rules.starts[member + 1] - rules.starts[member]:
        return False
    n_needed = 0
    for slot in range(model.n_slots[0]):
        if belongs(model, slot, member):
            largest = 0.0
            for column in range(start, start + width):
                largest = max(largest, abs(model.slopes[slot, column]))
            n_needed += largest > NEEDED
    is_allowed = _may_leave(model.is_member, rules, member) and _may_enter(
        model, rules, entrant, member
    )
    return n_needed == width and is_allowed


@helper
def _plainer_coding(model: Swept, rules: Rules) -> tuple[int, int]:
    """Return a member, and a plainer candidate that can stand for it; or NOBODY."""
    for entrant in range(rules.prices.size):
        if not model.is_member[entrant] and is_explained(model, entrant):
            for member in range(rules.prices.size):
                is_plainer = rules.plainness[entrant] < rules.plainness[member]
                if model.is_member[member] and is_plainer:  # noqa: SIM102 - the second test is dear
                    if _can_stand_for(model, rules, entrant, member):
                        return member, entrant
    return NOBODY, NOBODY


@helper
def _settle(model: Swept, gram: Floats, rules: Rules, scratch: _Scratch, improves: bool) -> None:
    """Exchange while that lowers the cost, if asked to, or makes the coding plainer."""
    for _ in range(MOVES_PER_CANDIDATE * rules.prices.size):
        leaving = NOBODY
        entering = NOBODY
        if improves:
            leaving, entering = _best_exchange(model, rules, scratch)
        if leaving == NOBODY:
            improves = False  # or a price could bring the other coding back
            leaving, entering = _plainer_coding(model, rules)
        if leaving == NOBODY:
            return
        drop(model, leaving)
        add(model, gram, entering)


@helper
def _n_differences(first: Bools, second: Bools) -> int:
    count = 0
    for u in range(first.size):
        count += first[u] != second[u]
    return count


@helper
def _improve_path(
    model: Swept, gram: Floats, rules: Rules, scratch: _Scratch, members: Bools, reached: Bools
) -> None:
    """Start each size from the path's model, and from the last size's with its best addition."""
    improves: Any = np.bool_(True)  # a literal would compile `_settle` twice
    nobody: Any = np.int64(NOBODY)  # likewise
    start_from(model, gram, members[0])
    for size in range(1, reached.size):
        grown_cost = math.inf
        _price_entrants(model, rules, scratch)
        entrant, _ = _best_entrant(model, rules, scratch, model.band, nobody, math.inf)
        if reached[size - 1] and entrant != NOBODY:
            add(model, gram, entrant)
            _settle(model, gram, rules, scratch, improves)
            grown_cost = _cost(model, rules)
        if reached[size] and _n_differences(model.is_member, members[size]) > 0:
            _copy_members(scratch.members, model.is_member)
            start_from(model, gram, members[size])
            _settle(model, gram, rules, scratch, improves)
            if _cost(model, rules) > grown_cost + rules.least_gain:
                start_from(model, gram, scratch.members)
        if grown_cost < math.inf:
            reached[size] = True
        if reached[size]:
            _copy_members(members[size], model.is_member)


@kernel
def improve_paths(grams: Floats, rules: Rules, members: Bools, reached: Bools) -> None:
    """Overwrite `members` (samples × sizes × candidates), and mark any further sizes reached."""
    model, scratch = _new_model(rules, reached.shape[1])
    for b in range(len(grams)):
        _improve_path(model, grams[b], rules, scratch, members[b], reached[b])


@kernel
def recode_paths(gram: Floats, rules: Rules, by_plainness: Ints, members: Bools) -> None:
    """Give each model its plainest coding, without the members that plainer ones explain."""
    model, scratch = _new_model(rules, members.shape[1])
    improves: Any = np.bool_(False)
    for b in range(len(members)):
        for size in range(members.shape[1]):
            start_from(model, gram, scratch.members)
            for u in by_plainness:
                is_parent = not _may_leave(members[b, size], rules, u)
                if members[b, size, u] and (is_parent or not is_explained(model, u)):
                    add(model, gram, u)
            _settle(model, gram, rules, scratch, improves)
            _copy_members(members[b, size], model.is_member)


def compile_exchanges() -> None:
    """Compile `improve_paths` by calling it on no samples."""
    whole = np.zeros(1, np.int64)
    rules = Rules(whole, np.zeros(0), np.zeros((0, 1), np.int64), whole, 0.0)
    improve_paths(np.zeros((0, 1, 1)), rules, np.zeros((0, 1, 0), bool), np.zeros((0, 1), bool))
