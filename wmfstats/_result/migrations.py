"""Bring the state of an older format up to the present one."""

from __future__ import annotations

import re
from collections.abc import Callable

from wmfstats._result.keys import State


def _keep_numpys_extremes(encoder: State) -> None:
    """In format 1, pmin and pmax ignored a third column, and the coefficients rest on that."""
    for name, meaning in (("pmin", "np.minimum"), ("pmax", "np.maximum")):
        for factor in encoder["factors"]:
            if "code" in factor and name not in encoder["variables"]:
                factor["code"] = re.sub(rf"(?<![\w.]){name}\(", f"{meaning}(", factor["code"])


def _from_format_1(state: State) -> State:
    """Format 1 had one set of candidates, one bootstrap scheme and one number of resamples."""
    _keep_numpys_extremes(state["design"]["encoder"])
    evidence = state["evidence"]
    choice = state["choice"]
    scheme = evidence["options"]["bootstrap"]
    tables = [table | {"scheme": scheme} for table in evidence["tables"]]
    choice = choice | {"scheme": scheme, "n_boot": evidence["options"]["n_boot"]}
    if choice["limit"] != evidence["recipe"]["largest_size"]:
        choice["published_size"] = None  # it came from too few sizes to be the paper's choice
    return state | {
        "folds": evidence["folds"],
        "evidence": [evidence | {"spares": False, "hierarchy": False, "tables": tables}],
        "choice": choice,
    }


MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_format_1}  # each to the next format
