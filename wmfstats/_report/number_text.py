"""Numbers as the summary, the table and the plots write them."""

from __future__ import annotations

import math
import re


def number(value: float) -> str:
    """Write about four significant digits, whatever the units."""
    if math.isnan(value):
        return ""
    if value == 0.0 or not 1e-3 <= abs(value) < 1e6:
        return f"{value:.3g}"
    return (
        f"{value:.{min(4, max(0, 3 - math.floor(math.log10(abs(value)))))}f}"
        if abs(value) >= 0.01
        else f"{value:.5f}"
    )


def p_value_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def with_minus_signs(numbers: str) -> str:
    return re.sub(r"(?<!\w)-(?=\d)", "−", numbers)
