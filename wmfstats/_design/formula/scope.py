"""Decide what each name in a formula refers to: a column, a caller's variable or our function."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalFactor

from wmfstats._common import did_you_mean, listing
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import PLACEHOLDER, Expression, free_names, placeholder
from wmfstats._design.formula.functions import FUNCTIONS, REMEDIES, unavailable, undefined
from wmfstats._design.formula.tokens import Token
from wmfstats.errors import FormulaError

_PYTHON_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}
_ALWAYS_OURS = {"C", "I", "offset", "cbind", "strata", "Surv"}
_RESPELLED = {
    "^": "**",
    "as.factor": "factor",
    "as.ordered": "ordered",
    "TRUE": "True",
    "FALSE": "False",
}


def _as_written(tokens: list[Token]) -> str:
    """The tokens' text, with one space wherever the formula had any."""
    text = ""
    previous_end = tokens[0].start
    for token in tokens:
        if token.start > previous_end:
            text += " "
        text += token.text
        previous_end = token.start + len(token.text)
    return text


def _refuse_bare_logic(tree: ast.AST, source: str) -> None:
    """Python reads `x > 0 & z` as `x > (0 & z)`, and R as `(x > 0) & z`."""
    for node in ast.walk(tree):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in sides):
            raise FormulaError(
                f"In {source!r}, put each comparison in brackets, as in (a > 0) & (b > 0)."
            )


class Scope:
    """The names that a formula can see. `variables` gathers those of the caller that it uses."""

    def __init__(self, table: DataTable, namespace: Mapping[str, Any]) -> None:
        self.table = table
        self.namespace = namespace
        self.variables: dict[str, Any] = {}

    def factor(self, tokens: list[Token]) -> str | Expression:
        """A column's name, or an expression in which placeholders stand for the columns."""
        if len(tokens) > 1:
            tokens = self._with_q_as_backticks(tokens)
        if len(tokens) == 1 and not self._is_attribute(tokens[0]):
            return self._column(tokens[0].name)
        columns: list[str] = []
        words = [self._word(tokens, i, columns) for i in range(len(tokens))]
        source = _as_written(tokens)
        try:
            tree = ast.parse(" ".join(words), mode="eval")
        except (SyntaxError, ValueError):
            hint = " For %in%, write g.isin([...])." if "%in%" in words else ""
            raise FormulaError(
                f"Cannot read {source!r}. Inside a term, write a Python expression.{hint}"
            ) from None
        _refuse_bare_logic(tree, source)
        for name, is_called in free_names(tree):
            self._resolve(name, is_called)
        if not columns:
            raise FormulaError(f"{source!r} uses no column of data. Make it a column, and name it.")
        code = EvalFactor(" ".join(words)).name()  # spaced as in patsy's column names
        label = PLACEHOLDER.sub(lambda match: columns[int(match[1])], code)
        return Expression(code, tuple(columns), label)

    def _is_attribute(self, token: Token) -> bool:
        """Whether a dotted name, such as `day.dt.year`, is an attribute of a column."""
        if token.kind != "name" or "." not in token.text:
            return False
        column = self._leading_column(token.text, is_called=False, may_adopt=True)
        return column is not None and token.text.startswith((f"{column}.dt.", f"{column}.cat."))

    def _with_q_as_backticks(self, tokens: list[Token]) -> list[Token]:
        """Replace patsy's Q("a name") by the one token `a name`."""
        result = []
        i = 0
        while i < len(tokens):
            texts = [token.text for token in tokens[i : i + 4]]
            if texts[:2] == ["Q", "("] and texts[3:] == [")"]:
                name = self._q_argument(tokens[i + 2]).replace("\\", "\\\\").replace("`", "\\`")
                result.append(Token("quoted", f"`{name}`", tokens[i].start))
                i += 4
            else:
                result.append(tokens[i])
                i += 1
        return result

    def _q_argument(self, token: Token) -> str:
        """The name inside Q(...), from a string or from the caller's variable that holds one."""
        if token.kind == "string" and token.text[0] == "r":
            return token.text[2:-1]
        if token.kind == "string":
            return re.sub(r"""\\([\\'"])""", r"\1", token.text[1:-1])
        return str(self.namespace.get(token.text, token.name))

    def _word(self, tokens: list[Token], i: int, columns: list[str]) -> str:
        """One token as Python. A column becomes a placeholder, and is added to `columns`."""
        token = tokens[i]
        before = tokens[i - 1].text if i else ""
        after = tokens[i + 1].text if i + 1 < len(tokens) else ""
        name = None
        attributes = ""
        if token.kind == "quoted":
            name = self._column(token.name)
        elif token.kind == "name" and before != "." and after != "=":
            name = self._leading_column(token.text, is_called=after == "(", may_adopt=before != "=")
            attributes = token.text.removeprefix(name or "")
        if name is None:
            return self._python_spelling(token, before, after)
        if name not in columns:
            columns.append(name)
        return placeholder(columns.index(name)) + attributes

    def _python_spelling(self, token: Token, before: str, after: str) -> str:
        """A token that is no column, with R's spellings turned into Python's."""
        if PLACEHOLDER.match(token.text):
            raise self._not_a_column(token.text)
        if after == "(" and before != "." and self._is_unavailable(token.text):
            raise unavailable(token.text)
        if token.kind == "name" and after == "=":
            return token.text.replace(".", "_")  # R's na.rm and Boundary.knots
        if token.text in ("T", "F") and before == "=" and token.text not in self.namespace:
            return "True" if token.text == "T" else "False"
        return _RESPELLED.get(token.text, token.text)

    def _is_unavailable(self, called: str) -> bool:
        """Whether this is a function of R's that neither we nor the caller have."""
        name, dot, _ = called.partition(".")
        is_callers = name in self.namespace and (bool(dot) or callable(self.namespace[name]))
        return name in REMEDIES and not is_callers

    def _leading_column(self, text: str, is_called: bool, may_adopt: bool) -> str | None:
        """The column in `Sepal.Length`, or in `Sepal.Length.round` where that is called."""
        if text in _PYTHON_WORDS:
            return None
        parts = text.split(".")
        longest = len(parts) - 1 if is_called else len(parts)
        for length in range(longest, 0, -1):
            name = ".".join(parts[:length])
            if name == "np" and len(parts) > 1:
                return None
            if name in self.table or (may_adopt and self._adopt_vector(name)):
                return name
        return None

    def _adopt_vector(self, name: str) -> bool:
        """Treat a caller's variable with a value for each row as one more column."""
        value: Any = self.namespace.get(name)
        is_vector = isinstance(value, list | np.ndarray | pd.Series | pd.Categorical)
        if (
            not is_vector
            or getattr(value, "ndim", 1) != 1
            or len(value) != len(self.table.given_index)
        ):
            return False
        self.table.added[name] = self.table.vector(f"the variable {name}", value)
        return True

    def _column(self, name: str) -> str:
        if name in self.table or self._adopt_vector(name):
            return name
        raise self._not_a_column(name)

    def _not_a_column(self, name: str) -> FormulaError:
        nearest = did_you_mean(name, self.table.names)
        message = f"{name!r} is not a column of data.{nearest}"
        if name in self.namespace:
            message += f" The variable {name} is not a vector with one value for each row."
        if len(self.table.names) == 1 and re.search(r"[;,\t|]", self.table.names[0]):
            message += " There is only one column: check sep= in the call that read the file."
        elif not nearest:
            message += f" The columns are {listing(self.table.names)}."
        return FormulaError(message)

    def _resolve(self, name: str, is_called: bool) -> None:
        """Record the caller's variable of this name, or refuse a name that nobody defines."""
        if name in self.namespace and not self._prefers_ours(name, is_called):
            value = self.namespace[name]
            shape = getattr(value, "shape", None)
            if (
                isinstance(shape, tuple)
                and len(shape) == 2
                and shape[0] == len(self.table.given_index)
            ):
                raise FormulaError(
                    f"The variable {name} is a table of its own, whose rows cannot be followed. "
                    "Put its columns in data, and write their names alone."
                )
            self.variables[name] = value
        elif name not in FUNCTIONS and not hasattr(builtins, name):
            if not is_called:
                raise self._not_a_column(name)
            raise undefined(name, FUNCTIONS)

    def _prefers_ours(self, name: str, is_called: bool) -> bool:
        """Whether our function of this name wins over the caller's variable."""
        if name not in FUNCTIONS:
            return False
        value = self.namespace[name]
        library = str(getattr(value, "__module__", "")).partition(".")[0]
        if value is FUNCTIONS[name] or library == "patsy":
            return True
        # math.log cannot take a column, and a number called `scale` cannot be called.
        return is_called and (name in _ALWAYS_OURS or library == "math" or not callable(value))
