"""What tables and plots call things: the caller's labels, or names without the formula's syntax."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wmfstats._common import brief
from wmfstats._design import Design
from wmfstats._design.formula.expression import PLACEHOLDER
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._report.terms import Terms, level_picked
from wmfstats._result.records import FittedSelection
from wmfstats.errors import OptionError

# Calls that say how their first argument is coded, and leave its meaning as it is.
CODINGS = ("C", "I", "factor", "relevel")
POWER = re.compile(r" \*\* ([23])(?![\d.])")


def checked_labels(labels: Any) -> dict[str, str]:
    """Validate `labels=`. Unknown names are allowed, so that one dict can serve several fits."""
    if not (labels is None or isinstance(labels, Mapping)):
        raise OptionError(f"labels={brief(labels)} is not valid. Give a dict from names to text.")
    return {name: str(text).strip() for name, text in (labels or {}).items()}


def _without_coding(code: str, is_basis: bool) -> str:
    """Return what C(), I() and the like are applied to; for a basis, what the basis is of."""
    node = ast.parse(code, mode="eval").body
    while isinstance(node, ast.Call) and node.args:
        if not (is_basis or getattr(node.func, "id", None) in CODINGS):
            break
        node = node.args[0]
        is_basis = False
    text = ast.unparse(node)
    if not PLACEHOLDER.search(text):  # the data came by a method, or by a later argument
        return code
    return POWER.sub(lambda power: "²" if power[1] == "2" else "³", text)


def _contrast_name(suffix: str) -> str:
    """Read the start of what follows a factor's name: "[S.a]", ".Linear" or "^4"."""
    if suffix.startswith("["):
        return suffix[1:].partition("]")[0]
    return suffix.partition(":")[0].lstrip(".").lower().replace("^", "degree ")


@dataclass(frozen=True, eq=False)
class Names:
    """The text for each of a fit's terms, columns and variables."""

    terms: Terms
    labels: dict[str, str]

    @classmethod
    def of(cls, fitted: FittedSelection, labels: Any) -> Names:
        return cls(Terms(fitted.model.design), checked_labels(labels))

    @property
    def design(self) -> Design:
        return self.terms.design

    @cached_property
    def column_numbers(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.design.columns)}

    def variable(self, name: str) -> str:
        return self.labels.get(name, name)

    @property
    def response(self) -> str:
        return self.variable(self.design.response)

    def response_label(self, fitted: FittedSelection) -> str:
        """Return the response with what the model adds to it, such as its event."""
        return fitted.model.response_label().replace(self.design.response, self.response, 1)

    def factor(self, factor: Factor, is_basis: bool = False) -> str:
        """Return a factor's text, with the caller's labels and without C(), I() and the like."""
        if isinstance(factor, str) or str(factor) in self.labels:
            return self.variable(str(factor))
        if is_basis and factor.code.startswith("te("):
            return " × ".join(map(self.variable, factor.columns))
        text = _without_coding(factor.code, is_basis)
        # A superscript is a letter to a regular expression, so it must not touch a placeholder.
        parts = re.split("([²³])", text)
        variables = [self.variable(name) for name in factor.columns]
        return "".join(PLACEHOLDER.sub(lambda at: variables[int(at[1])], part) for part in parts)

    def level(self, variable: Factor, level: Any) -> str:
        """Return the label of a level's column, such as "sex[T.m]", or else the level."""
        for name in self.labels.keys() & self.column_numbers.keys():
            (factor, pick), *others = self.terms.spec(self.column_numbers[name]) or [("", 0)]
            place = level_picked(pick)
            is_own = not others and variable in (factor, *columns_behind(factor))
            if is_own and place is not None and self.terms.level_names(factor)[place] == str(level):
                return self.labels[name]
        return str(level)

    def term(self, term: int) -> str:
        name = self.design.terms[term]
        if name in self.labels:
            return self.labels[name]
        bases = self.terms.bases(term)
        spec = max(map(self.terms.spec, self.terms.columns(term)), key=len)  # some lack a factor
        return " × ".join(self.factor(factor, factor in bases) for factor, _ in spec) or name

    def within_term(self, column: int) -> str:
        """Say which of its term's columns this is: by its levels; "" if it is the whole term."""
        name = self.design.columns[column]
        term = int(self.design.term_of_column[column])
        if name == self.design.terms[term]:
            return ""
        if name in self.labels:
            return self.labels[name]
        bases = self.terms.bases(term)
        parts = []
        for factor, pick in self.terms.spec(column):
            if factor in bases:
                parts.append(f"basis {int(pick) + 1}")
            elif (level := level_picked(pick)) is not None:
                parts.append(self.terms.level_names(factor)[level])
            elif np.ndim(pick):  # a contrast of several levels, which the column's name gives
                parts.append(_contrast_name(name.partition(str(factor))[2]))
        return " × ".join(parts)

    def column(self, column: int) -> str:
        """Return a column's full text, as "term: level"."""
        term = self.term(int(self.design.term_of_column[column]))
        within = self.within_term(column)
        return f"{term}: {within}" if within else term

    def by_name(self, name: str) -> str:
        """Return the text for a column's or a term's name."""
        if name in self.column_numbers:
            return self.column(self.column_numbers[name])
        if name in self.design.terms:
            return self.term(self.design.terms.index(name))
        return self.variable(name)
