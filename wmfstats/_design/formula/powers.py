"""Which of a formula's factors are whole powers of the same thing, as x and I(x**2) are."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from typing import NamedTuple

from wmfstats._design.formula.expression import PLACEHOLDER, Expression
from wmfstats._design.formula.terms import Factor

_KEEP_THE_DEGREE = {"I", "center", "scale", "standardize"}


class _Power(NamedTuple):
    base: str  # a column's name as Python writes it, or the code of something like log(x)
    degree: int


def _constant(node: ast.expr) -> float | None:
    try:
        return float(ast.literal_eval(node))
    except (ValueError, TypeError, OverflowError):
        return None


def _raised(node: ast.expr, exponent: ast.expr) -> _Power | None:
    degree = _constant(exponent)
    if degree is None or degree < 1 or not degree.is_integer():
        return None
    base, inner_degree = _read(node)
    return _Power(base, inner_degree * int(degree))


def _read_call(node: ast.Call) -> _Power | None:
    name = ast.unparse(node.func)
    if name in _KEEP_THE_DEGREE and node.args:
        return _read(node.args[0])
    if name == "np.square" and len(node.args) == 1:
        return _raised(node.args[0], ast.Constant(2))
    if name in ("np.power", "pow") and len(node.args) == 2:
        return _raised(*node.args)
    return None


def _read_operation(node: ast.BinOp) -> _Power | None:
    """Read a binary operation as a power, or None. A shift or a rescaling keeps the degree."""
    if isinstance(node.op, ast.Pow):
        return _raised(node.left, node.right)
    is_linear = isinstance(node.op, ast.Add | ast.Sub | ast.Mult)
    if _is_one_number(node.right) and (is_linear or isinstance(node.op, ast.Div)):
        return _read(node.left)
    if _is_one_number(node.left) and is_linear:
        return _read(node.right)
    left = _read(node.left)
    right = _read(node.right)
    if isinstance(node.op, ast.Mult) and left.base == right.base:
        return _Power(left.base, left.degree + right.degree)
    return None


def _is_one_number(node: ast.expr) -> bool:
    """Whether it is the same in every row: a mean or a median, or free of any column."""
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func).rpartition(".")[2]
        if name in ("mean", "median", "sd", "std"):
            return True
    return not PLACEHOLDER.search(ast.unparse(node))


def _read(node: ast.expr) -> _Power:
    found = None
    if isinstance(node, ast.Call):
        found = _read_call(node)
    elif isinstance(node, ast.BinOp):
        found = _read_operation(node)
    return found or _Power(ast.unparse(node), 1)


def _as_power(factor: Factor) -> _Power:
    if not isinstance(factor, Expression):
        return _Power(repr(factor), 1)
    base, degree = _read(ast.parse(factor.code, mode="eval").body)
    return _Power(PLACEHOLDER.sub(lambda found: repr(factor.columns[int(found[1])]), base), degree)


def lower_powers(factors: Iterable[Factor]) -> dict[Factor, list[Factor]]:
    """Map each factor that has lower powers among the others to those: I(x**2) to [x]."""
    by_base: dict[str, dict[Factor, int]] = {}
    for factor in factors:
        base, degree = _as_power(factor)
        by_base.setdefault(base, {})[factor] = degree
    lower = {
        factor: [other for other in degrees if degrees[other] < degree]
        for degrees in by_base.values()
        for factor, degree in degrees.items()
        if degree > 1
    }
    return {factor: others for factor, others in lower.items() if others}
