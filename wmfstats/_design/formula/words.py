"""Read a formula's right side as a flat list of words, and explain a word that is out of place.

patsy's own errors would point into a text of placeholders that the user never wrote.
"""

from __future__ import annotations

from typing import NamedTuple

from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import Factor
from wmfstats._design.formula.tokens import Token, after_factor, is_dot, unexpected
from wmfstats.errors import FormulaError

SUM_SIGNS = ("+", "-")
PRODUCT_SIGNS = (":", "%in%", "*", "/")
_POWER_SIGNS = ("^", "**")


class Word(NamedTuple):
    """A sign, a bracket, "0", "1", ".", a power such as "** 2", or "factor"."""

    text: str
    factor: Factor = ""

    @property
    def multiplies(self) -> bool:
        return self.text in PRODUCT_SIGNS or self.text.startswith("**")


def read_words(tokens: list[Token], scope: Scope) -> list[Word]:
    """Return the words, once it is known that operands and signs alternate and brackets close."""
    words: list[Word] = []
    at = 0
    depth = 0
    needs_operand = True
    while needs_operand or depth or tokens[at].kind != "end":
        token = tokens[at]
        end = at + 1
        if token.text in SUM_SIGNS and not (needs_operand and words and words[-1].multiplies):
            words.append(Word(token.text))
            needs_operand = True
        elif needs_operand and token.text == "(":
            words.append(Word("("))
            depth += 1
        elif needs_operand:
            word, end = _operand(tokens, at, scope)
            words.append(word)
            needs_operand = False
        elif token.text in PRODUCT_SIGNS:
            words.append(Word(token.text))
            needs_operand = True
        elif token.text in _POWER_SIGNS:
            words.append(_power(words[-1], tokens[at + 1]))
            end += 1
        elif depth and token.text == ")":
            words.append(Word(")"))
            depth -= 1
        else:
            raise unexpected(token, "')'" if depth else "a sign such as +")
        at = end
    return words


def _operand(tokens: list[Token], at: int, scope: Scope) -> tuple[Word, int]:
    """Return the operand at this position, and the position after it."""
    if tokens[at].text in ("0", "1") or is_dot(tokens, at):
        return Word(tokens[at].text), at + 1
    if tokens[at].kind not in ("name", "quoted"):
        raise unexpected(tokens[at], "a term")
    end = after_factor(tokens, at)
    return Word("factor", scope.factor(tokens[at:end])), end


def _power(base: Word, exponent: Token) -> Word:
    if not exponent.text.isdecimal() or int(exponent.text) == 0:
        raise unexpected(exponent, "a positive whole number (for arithmetic, write I(...))")
    degree = int(exponent.text)
    if base.text == "factor" and degree > 1:
        # R and patsy both read x^2 as x, which is never what was meant.
        label = base.factor
        raise FormulaError(
            f"In a formula {label}^{degree} means interactions, so it is just {label}. "
            f"For the power, write I({label}^{degree})."
        )
    return Word(f"** {degree}")


def has_intercept(words: list[Word]) -> bool:
    """Whether the formula has an intercept.

    The last 0 or 1 decides, and - 0 is + 1. As in R, one in brackets counts too, where patsy would
    overlook it.
    """
    wanted = True
    signs = [1]  # for each open bracket, the sign that it has in the whole formula
    sign = 1
    for word in words:
        if word.text == "-":
            sign = -sign
        elif word.text == "(":
            signs.append(sign)
        elif word.text != "+":
            if word.text in ("0", "1"):
                wanted = (word.text == "1") == (sign == 1)
            if word.text == ")":
                signs.pop()
            sign = signs[-1]
    return wanted
