"""The expression tree that all three writers read.

A value may be *missing*. That spreads to whatever is computed from it, except through a branch that
is not taken, and through an "and" or an "or" that its other side decides, as in R and SQL.
An infinite value, such as 1/0 or log(0), is not missing: it is carried on, as in NumPy.

    a number                                  a condition
    a float                                   True or False
    column      name                          <  <=  >  >=  ==  !=   a, b
    +  *        a, b, ...                     and  or                a, b, ...
    min  max    a, b, ...                     not                    a
    /  pow      a, b                          in                     a, floats
    neg, log, exp, ...   a                    within                 a, an Interval
    indicator   a condition                   is                     label, Spellings of each level
    case        condition, number, ...        absent                 column or label
    curve       a, Pieces
    finite      a (missing if infinite)

`label` is a column that is read as text. A case has the value of its first condition that holds.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not", "in", "within", "is", "absent")
LENIENT = ("and", "or", "case", "absent")  # these may have a value although an argument has none
_UNBOUNDED = ("/", "pow", "log", "log2", "log10", "log1p", "exp", "expm1")


class Node(NamedTuple):
    op: str
    args: tuple[Any, ...]


Tree = Node | float | bool


class Interval(NamedTuple):
    low: float
    high: float
    has_low: bool = True
    has_high: bool = False


class Piece(NamedTuple):
    """The polynomial Σ coefs[k] (x − origin)ᵏ, on an interval."""

    interval: Interval
    origin: float
    coefs: tuple[float, ...]


class Spellings(NamedTuple):
    """The texts that count as one level, once the blanks around them are stripped."""

    level: str
    exact: tuple[str, ...]
    in_any_case: bool


class MeanEquation(NamedTuple):
    """mean = g⁻¹(η), where all the `requirements` hold."""

    eta: Node
    requirements: list[Node]
    link: str
    limits: tuple[float, float]  # within which the family keeps η


class Unwritable(Exception):
    """A part of a term cannot be written as an equation. The message says why."""


def node(op: str, *args: Any) -> Node:
    return Node(op, args)


def op_of(tree: Any) -> str | None:
    return tree.op if isinstance(tree, Node) else None


def is_condition(tree: Tree) -> bool:
    return isinstance(tree, bool) or op_of(tree) in CONDITIONS


def as_number(tree: Tree) -> Tree:
    if isinstance(tree, Node):
        return node("indicator", tree) if is_condition(tree) else tree
    return float(tree)


def as_condition(tree: Tree) -> Tree:
    if isinstance(tree, Node):
        return tree if is_condition(tree) else node("!=", tree, 0.0)
    return bool(tree)


def if_finite(tree: Tree) -> Tree:
    """Make an infinite value missing."""
    return node("finite", tree) if may_be_infinite(tree) else tree


def may_be_infinite(tree: Any) -> bool:
    return any(own.op in _UNBOUNDED for own in walk(tree, skipping=("finite", *CONDITIONS)))


def chain(op: str, left: Tree, right: Tree) -> Node:
    """Return `left op right`, flattened: a + b + c is one node, so a long sum is not deep."""
    before = left.args if isinstance(left, Node) and left.op == op else (left,)
    return node(op, *before, right)


def minus(left: Tree, right: Tree) -> Node:
    return chain("+", left, node("neg", right) if isinstance(right, Node) else -right)


def negation(condition: Tree) -> Tree:
    if not isinstance(condition, Node):
        return not condition
    return condition.args[0] if condition.op == "not" else node("not", condition)


def all_of(*conditions: Tree) -> Tree:
    """Join conditions by "and", simplifying any that are True or False."""
    left: list[Tree] = []
    for own in conditions:
        if isinstance(own, Node) and own.op == "and":
            left += own.args
        elif own is not True:
            left.append(own)
    if any(own is False for own in left):
        return False
    return node("and", *left) if len(left) > 1 else next(iter(left), True)


def any_of(conditions: Iterable[Tree]) -> Tree:
    """Join conditions by "or". Neighbours that test one value become a single set or interval."""
    left: list[Any] = []
    for condition in conditions:
        if condition is True:
            return True
        if left and (joined := _joined(left[-1], condition)):
            left[-1] = joined
        elif isinstance(condition, Node) and condition.op == "or":
            left += condition.args
        elif condition is not False:
            left.append(condition)
    return node("or", *left) if len(left) > 1 else next(iter(left), False)


def _joined(first: Node, second: Any) -> Node | None:
    """Return two tests of one value as a single test of their union, or None if there is none."""
    if first.op != op_of(second) or first.args[0] != second.args[0]:
        return None
    if first.op in ("in", "is"):
        return node(first.op, first.args[0], first.args[1] + second.args[1])
    if first.op == "within" and first.args[1].high == second.args[1].low:
        subject, below = first.args
        above = second.args[1]
        if below.has_high or above.has_low:
            return node("within", subject, below._replace(high=above.high, has_high=above.has_high))
    return None


def walk(tree: Any, skipping: tuple[str, ...] = ()) -> Iterator[Node]:
    """Yield every node, except those whose operator is in `skipping` and all beneath them."""
    if isinstance(tree, Node) and tree.op not in skipping:
        yield tree
        for argument in tree.args:
            yield from walk(argument, skipping)


def names_in(trees: Iterable[Any], op: str, skipping: tuple[str, ...] = ()) -> list[str]:
    """List the data's columns that are read as numbers ("column") or as text ("label")."""
    found = (own for tree in trees for own in walk(tree, skipping) if own.op == op)
    return list(dict.fromkeys(own.args[0] for own in found))
