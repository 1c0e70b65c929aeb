"""The words and signs of a formula."""

from __future__ import annotations

import re
from typing import NamedTuple

from wmfstats.errors import FormulaError

_TOKEN = re.compile(
    r"""(?P<quoted>`(?:\\.|[^`\\])*`)
      | (?P<string>r?"(?:\\.|[^"\\])*"|r?'(?:\\.|[^'\\])*')
      | (?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<package>[A-Za-z][\w.]*:::?(?=[A-Za-z][\w.]*\s*\())
      | (?P<name>[^\W\d]\w*(?:\.\w+)*)
      | (?P<sign>%in%|\*\*|//|[=!<>]=|\S)""",
    re.VERBOSE | re.DOTALL,
)
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    kind: str
    text: str
    start: int

    @property
    def name(self) -> str:
        """The name itself, without backticks."""
        if self.kind == "quoted":
            return re.sub(r"\\([\\`])", r"\1", self.text[1:-1])
        return self.text


def tokenize(formula: str) -> list[Token]:
    """Split a formula, and close the list with a token of kind "end".

    R's package prefixes, as in splines::ns(x), are left out.
    """
    tokens = [Token(str(m.lastgroup), m.group(), m.start()) for m in _TOKEN.finditer(formula)]
    tokens = [token for token in tokens if token.kind != "package"]
    return [*tokens, Token("end", "", len(formula))]


def after_brackets(tokens: list[Token], opening: int) -> int:
    """The position after the bracket that closes the one at `opening`."""
    awaited = []
    for position in range(opening, len(tokens)):
        text = tokens[position].text
        if text in _CLOSER:
            awaited.append(_CLOSER[text])
        elif text in _CLOSER.values():
            expected = awaited.pop()
            if text != expected:
                break
        if not awaited:
            return position + 1
    raise FormulaError(
        f"The {tokens[opening].text!r} at character {tokens[opening].start + 1} of the formula "
        "is never closed. Check the brackets."
    )


def is_dot(tokens: list[Token], i: int) -> bool:
    """Whether this token is R's `.`, and not the start of an attribute."""
    return tokens[i].text == "." and tokens[i + 1].kind != "name"


def after_factor(tokens: list[Token], start: int) -> int:
    """The position after the name at `start`, with its calls, subscripts and attributes."""
    end = start + 1
    while tokens[end].text in ("(", "[", ".") and not is_dot(tokens, end):
        end = end + 2 if tokens[end].text == "." else after_brackets(tokens, end)
    return end


def unexpected(token: Token, expected: str) -> FormulaError:
    """The error for a token that stands where the formula needs something else."""
    if token.text == "|":
        return FormulaError(
            "Random effects such as (1 | g) are not supported. For clustered rows, use groups= "
            "or cluster(g)."
        )
    if token.kind == "end":
        return FormulaError(f"The formula ends where it needs {expected}.")
    return FormulaError(
        f"The formula has {token.text!r} at character {token.start + 1}, where it needs {expected}."
    )
