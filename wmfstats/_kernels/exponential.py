"""An exponential that vectorises, unlike libm's."""

from __future__ import annotations

from wmfstats._kernels.jit import helper

LARGEST_EXPONENT = 300.0  # keeps a square finite. No response may be as large or as small as this


@helper
def exp(x: float) -> float:
    """Return exp(x) to 12 digits, as exp(x / 2048)²⁰⁴⁸."""
    t = min(max(x, -LARGEST_EXPONENT), LARGEST_EXPONENT) * (1.0 / 2048.0)
    # Taylor's series to the ninth power, by Horner's rule.
    tail = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880))))
    value = 1.0 + t * (1.0 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * tail))))
    for _ in range(11):
        value *= value
    return value
