"""Write an equation as a Python module that needs only the standard library.

NaN stands for a missing value, and a condition is 1.0, 0.0 or NaN. Nothing raises, so both branches
of a choice can be computed. Names and levels enter the code only through `ascii`.
"""

from __future__ import annotations

import math
import re
from typing import Any

from wmfstats._equation.tree import MeanEquation, Node, names_in

_HEAD = '''"""A fitted model. predict(row) takes a dict of the raw columns."""

import math
import operator
import unicodedata

NAN = math.nan
INF = math.inf'''

# Each is written only if it is called, and calls only those after it.
_HELPERS = '''
def _label(value):
    """A level as text, or None. 2 and 2.0 are both "2"."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if not isinstance(value, (str, bytes)):
        if text.lower() in ("none", "nan", "<na>", "nat"):
            return None
        text = text[:-2] if text.endswith(".0") else text
    return unicodedata.normalize("NFC", text).strip() or None

def _number(value):
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return NAN
    return number if math.isfinite(number) else NAN

def _is(label, exact, in_any_case=()):
    return NAN if label is None else float(label in exact or label.lower() in in_any_case)

def _in(x, numbers):
    return NAN if math.isnan(x) else float(x in numbers)

def _curve(x, pieces):
    """Each piece is an interval, an origin, and the coefficients of the powers of x - origin."""
    for interval, origin, coefs in pieces:
        if _within(x, interval) == 1:
            value = 0.0
            for coef in reversed(coefs):
                value = value * (x - origin) + coef
            return value
    return NAN

def _within(x, interval):
    low, high, has_low, has_high = interval
    is_inside = low < x < high or (has_low and x == low) or (has_high and x == high)
    return NAN if math.isnan(x) else float(is_inside)

def _case(*parts):
    """The value after the first condition that holds."""
    return next((value for test, value in zip(parts[::2], parts[1::2]) if test == 1), NAN)

def _and(*tests):
    return 0.0 if 0 in tests else math.prod(tests)

def _or(*tests):
    return 1.0 if 1 in tests else sum(tests)

def _divide(a, b):
    return a / b if b else a * math.copysign(INF, b)

def _log(function, x, pole):
    return -INF if x == pole else _call(function, x)

def _pow(a, b):
    size = INF if a == 0 and b < 0 else _call(math.pow, a, b)
    return math.copysign(size, a) if b % 2 == 1 else size

def _round(function, x):
    return math.copysign(function(x), x) if math.isfinite(x) else x

def _call(function, *args):
    """The function's value, or NaN if an argument is missing or the value is undefined."""
    try:
        return NAN if any(map(math.isnan, args)) else float(function(*args))
    except OverflowError:
        return INF
    except ValueError:
        return NAN
'''

_FUNCTIONS = {"abs": "abs", "min": "min", "max": "max"}
_FUNCTIONS |= {"<": "operator.lt", "<=": "operator.le", ">": "operator.gt", ">=": "operator.ge"}
_FUNCTIONS |= {"==": "operator.eq", "!=": "operator.ne"}
_MEANS = {"identity": "eta", "log": "_call(math.exp, eta)"}
_MEANS |= {"logit": "1.0 / (1.0 + _call(math.exp, -eta))"}


def as_python(equation: MeanEquation) -> str:
    lines = [
        "def predict(row):",
        '    """Return the mean, or None for a missing value, new level or undefined term."""',
        "    row = {str(name): value for name, value in row.items()}",
    ]
    for op, reader in [("column", "number"), ("label", "label")]:
        if names := names_in([equation.eta, *equation.requirements], op):
            lines.append(f"    {reader} = {{name: _{reader}(row.get(name)) for name in {names!a}}}")
    for requirement in equation.requirements:
        lines += [f"    if {_code(requirement)} != 1:", "        return None"]
    lines += ["    terms = [", *(f"        {_code(term)}," for term in equation.eta.args), "    ]"]
    lines += ["    eta = sum(terms)", "    if not math.isfinite(eta):", "        return None"]
    low, high = equation.limits
    if math.isfinite(low) or math.isfinite(high):
        lines.append(f"    eta = min(max(eta, {_code(low)}), {_code(high)})")
    lines.append(f"    return {_MEANS[equation.link]}")
    parts = ["\n".join(lines)]
    for helper in re.split(r"\n\n(?=def )", _HELPERS.strip()):
        call = helper[len("def ") : helper.index("(") + 1]
        if any(call in part for part in parts):
            parts.append(helper)
    return "\n\n\n".join([_HEAD, *parts]) + "\n"


def _code(tree: Any) -> str:
    if isinstance(tree, bool | float):
        return repr(float(tree)).replace("nan", "NAN").replace("inf", "INF")
    if not isinstance(tree, Node):  # numbers, intervals and pieces
        return f"[{', '.join(map(_code, tree))}]"
    op, args = tree
    match op:
        case "column" | "label":
            return f"{'number' if op == 'column' else 'label'}[{args[0]!a}]"
        case "absent" if args[0].op == "label":
            return f"float({_code(args[0])} is None)"
        case "is":
            exact = [text for level in args[1] for text in level.exact]
            lowered = [level.level.lower() for level in args[1] if level.in_any_case]
            return f"_is({_code(args[0])}, {exact!a}{f', {lowered!a}' if lowered else ''})"
        case "curve":
            pieces = "".join(f"            {_code(piece)},\n" for piece in args[1])
            return f"_curve({_code(args[0])}, [\n{pieces}        ])"
    parts = [_code(argument) for argument in args]
    match op:
        case "+" | "*":
            return f"({f' {op} '.join(parts)})"
        case "neg":
            return f"-{parts[0]}"
        case "not":
            return f"(1.0 - {parts[0]})"
        case "indicator":
            return parts[0]
        case "absent":
            return f"float(math.isnan({parts[0]}))"
        case "finite":
            return f"_number({parts[0]})"
        case "/":
            return f"_divide({', '.join(parts)})"
        case "log" | "log2" | "log10" | "log1p":
            return f"_log(math.{op}, {parts[0]}, {-1 if op == 'log1p' else 0})"
        case "floor" | "ceil":
            return f"_round(math.{op}, {parts[0]})"
        case "in" | "within" | "case" | "and" | "or" | "pow":
            return f"_{op}({', '.join(parts)})"
    return f"_call({_FUNCTIONS.get(op, f'math.{op}')}, {', '.join(parts)})"
