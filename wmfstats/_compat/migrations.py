"""Bring a saved state of an older format up to the present one.

Each step supplies every key that the next format added, so the readers need no defaults. A value
is what the older release did, or None (or empty) for what it did not record.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from typing import Any

from wmfstats._design.formula.expression import PLACEHOLDER

State = dict[str, Any]


def _add(record: State | None, **added: Any) -> None:
    """Give a record, if there is one, the keys that it lacks."""
    if record is not None:
        record.update(added | record)


def _keep_numpys_extremes(encoder: State) -> None:
    """In format 1, pmin and pmax ignored a third column, and the coefficients rest on that."""
    for name, meaning in (("pmin", "np.minimum"), ("pmax", "np.maximum")):
        for factor in encoder["factors"]:
            if "code" in factor and name not in encoder["variables"]:
                factor["code"] = re.sub(rf"(?<![\w.]){name}\(", f"{meaning}(", factor["code"])


def _from_format_1(state: State) -> None:
    """Format 1 had one set of candidates, one bootstrap scheme and one number of resamples."""
    design, evidence = state["design"], state["evidence"]
    _keep_numpys_extremes(design["encoder"])
    _add(design, spares={}, parents={}, times=None, strata=None, copies=[], incomplete=None)
    _add(design["encoder"], response=None, strata=[], strata_levels=None, ranges={})
    _add(state["options"], solver="auto", hierarchy=False, missing="drop")

    scheme = evidence["options"]["bootstrap"]
    for table in evidence["tables"]:
        _add(table, scheme=scheme)
    _add(evidence, spares=False, hierarchy=False, averaged=None)
    _add(evidence["recipe"], solver="auto", shape=None)
    state.update(folds=evidence["folds"], evidence=[evidence])

    choice, estimates = state["choice"], state["estimates"]
    _add(choice, scheme=scheme, n_boot=evidence["options"]["n_boot"], start=None, rival=None)
    _add(choice, is_unsettled=False, joint_p_value=None, omitted=None)
    _add(estimates, dominant_rows=None, prior="", prior_rows=0.0, shape=None, n_free=None)
    _add(estimates, log_likelihood=None, pooled_df=None, missing_information=None)


def _from_format_2(state: State) -> None:
    """Format 2 counted only the paths' own models, and kept CV errors with every count."""
    design = state["design"]
    _add(design, exposure=None, confounders={})
    _add(design["incomplete"], beside=[])
    _add(design["encoder"], weights_column=None, counts_column=None, groups_column=None)
    _add(design["encoder"], event_code=None)
    _add(state["choice"], comparison=None, is_searched=False, is_pruned=False)
    for evidence in state["evidence"]:
        tables = evidence["tables"]
        counts = [table | {"is_searched": False} for table in tables]
        _add(evidence, counts=counts, errors=tables, small_terms_whole=False)
        _add(evidence["recipe"], follows_every_size=False)


def _from_format_3(state: State) -> None:
    """Format 3 never centred the candidates of a formula without an intercept's column."""
    _add(state["design"], exposure_also_in=[], modifiers=[], ingredients=None, losses=None)
    _add(state["options"], sees_implicit_intercept=False)
    _add(state["estimates"], robust=False)
    for evidence in state["evidence"]:
        _add(evidence, centred=False)


def _largest_status(encoder: State) -> float | None:
    """Return the status of an event, if the last argument of Surv is a column of known range."""
    response = encoder["factors"][encoder["response"]]
    arguments = getattr(ast.parse(response["code"], mode="eval").body, "args", [])
    last = ast.unparse(arguments[-1]) if len(arguments) > 1 else ""
    if column := PLACEHOLDER.fullmatch(last):
        name = response["inputs"][int(column[1])]["column"]
        if name in encoder["ranges"]:
            return float(encoder["ranges"][name][1])
    return None


def design_from_format_4(design: State) -> None:
    """In format 4 weights were precisions, and the resolution and zone of dates were not kept."""
    encoder = design["encoder"]
    _add(design, has_sampling_weights=False)
    _add(encoder, censored_statuses="")
    for factor in encoder["factors"]:
        for column in factor.get("inputs", ()):
            _add(column, dtype=None, zone=None)
    # Format 2 lacked the code, and a file of that format may have been saved again since.
    is_surv = design["times"] is not None and isinstance(encoder["response"], int)
    if is_surv and encoder["event_code"] is None:
        encoder["event_code"] = _largest_status(encoder)


def _from_format_4(state: State) -> None:
    """In format 4 the exchanges always used a quadratic model, and there was no posterior."""
    design_from_format_4(state["design"])
    _add(state["options"], q=0.1, size=None)
    for evidence in state["evidence"]:
        _add(evidence, posterior=None)
        for entry in evidence["counts"]:
            _add(entry, is_exact=False)
    choice = state["choice"]
    overruling = {key: choice[key] for key in ("by_prediction", "start")}  # see saved_choices.py
    is_overruled = overruling["by_prediction"] or overruling["start"] is not None
    _add(choice, is_exact=False, is_rough=False, legacy=overruling if is_overruled else None)


# Each changes a state in place, to the next format.
MIGRATIONS: dict[int, Callable[[State], None]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
}


def _copy(value: Any) -> Any:
    """Copy the dicts and lists, and share the arrays."""
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value


def migrated(state: State, current: int) -> State:
    """Return the state in the `current` format. The one given is left as it is."""
    for older in range(state["format"], current):
        state = _copy(state) | {"format": older + 1}
        MIGRATIONS[older](state)
    return state
