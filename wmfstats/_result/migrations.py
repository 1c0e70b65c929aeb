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
    return state | {
        "folds": evidence["folds"],
        "evidence": [evidence | {"spares": False, "hierarchy": False, "tables": tables}],
        "choice": choice,
    }


def _with_counts_apart(evidence: State) -> State:
    tables = evidence["tables"]
    counts = [table | {"is_searched": False} for table in tables]
    return evidence | {"counts": counts, "errors": tables}


def _from_format_2(state: State) -> State:
    """Format 2 counted only the paths' own models, and kept CV errors with every count."""
    return state | {"evidence": [_with_counts_apart(evidence) for evidence in state["evidence"]]}


def _from_format_3(state: State) -> State:
    """Format 3 never centred the candidates of a formula without an intercept's column."""
    return state | {"options": state["options"] | {"sees_implicit_intercept": False}}


def _never_exact(evidence: State) -> State:
    return evidence | {"counts": [entry | {"is_exact": False} for entry in evidence["counts"]]}


def _from_format_4(state: State) -> State:
    """In format 4 the exchanges always used a quadratic model, and weights were precisions."""
    state = state | {"design": state["design"] | {"has_sampling_weights": False}}
    return state | {"evidence": [_never_exact(evidence) for evidence in state["evidence"]]}


# Each takes a state to the next format.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
}
