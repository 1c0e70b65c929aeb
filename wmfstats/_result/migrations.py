"""Bring the state of an older format up to the present one."""

from __future__ import annotations

import re
from collections.abc import Callable

from wmfstats._result.keys import State


def _from_format_1(state: State) -> State:
    """There pmin and pmax were NumPy's, which ignore a third column, and the fit did too."""
    encoder = state["design"]["encoder"]
    for name, meaning in (("pmin", "np.minimum"), ("pmax", "np.maximum")):
        for factor in encoder["factors"]:
            if "code" in factor and name not in encoder["variables"]:
                factor["code"] = re.sub(rf"(?<![\w.]){name}\(", f"{meaning}(", factor["code"])
    return state


MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_format_1}  # each to the next format
