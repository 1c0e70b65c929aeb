"""A design as plain data, and back. Saved results hold this form.

The fields of its `History`, `Roles` and `Imputations` lie beside its own. Three keys differ from
their fields: "spares" holds the aliased columns, "copies" the other imputations, and "recipes" the
specs.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor
from wmfstats._design.history import History
from wmfstats._design.imputations import Imputations, Incomplete
from wmfstats._design.matrix.encoder import ColumnSpec, Encoder, Fitted
from wmfstats._design.matrix.ingredients import Ingredient
from wmfstats._design.matrix.inputs import Reading
from wmfstats._design.matrix.losses import Losses
from wmfstats._design.plain import from_plain, index_from_plain, index_to_plain, to_plain
from wmfstats._design.record import Design
from wmfstats._design.roles import Roles

State = dict[str, Any]

_SCALARS = ("formula", "has_intercept", "response")
_ARRAYS = (
    "y",
    "trials",
    "weights",
    "offset",
    "groups",
    "term_of_column",
    "kept",
    "times",
    "strata",
)
_TUPLES = ("columns", "terms", "classes")


def design_to_state(design: Design) -> State:
    """Return the design as plain data. The large arrays are shared with it, not copied."""
    history, roles = design.history, design.roles
    return {
        **{name: getattr(design, name) for name in _SCALARS},
        "rows_given": history.rows_given,
        "has_sampling_weights": design.has_sampling_weights,
        **{name: getattr(design, name) for name in _ARRAYS},
        **{name: _as_list(getattr(design, name)) for name in _TUPLES},
        "notes": list(history.notes),
        "cautions": list(history.cautions),
        "exposure_also_in": list(roles.exposure_also_in),
        "modifiers": list(roles.modifiers),
        "rows_dropped": dict(history.rows_dropped),
        "set_aside": dict(history.set_aside),
        "parents": dict(design.parents),
        "confounders": dict(roles.confounders),
        "spares": dict(design.aliased),
        "exposure": roles.exposure,
        "x": _matrix_to_state(design.x),
        "copies": list(design.imputations.others),
        "incomplete": _incomplete_to_state(design.imputations.incomplete),
        "ingredients": _ingredients_to_state(design.ingredients),
        "losses": None if history.losses is None else history.losses._asdict(),
        "index": index_to_plain(design.index),
        "encoder": _encoder_to_state(design.encoder),
    }


def design_from_state(state: State) -> Design:
    """Rebuild a design from the plain data of `design_to_state`."""
    fields = {name: state[name] for name in _SCALARS}
    for name in _ARRAYS:
        saved = state[name]
        fields[name] = None if saved is None else _writable_fortran(saved)
    fields.update({name: _as_tuple(state[name]) for name in _TUPLES})
    fields["has_sampling_weights"] = state["has_sampling_weights"]
    fields["parents"] = dict(state["parents"])
    fields["aliased"] = dict(state["spares"])
    fields["history"] = _history_from_state(state)
    fields["roles"] = _roles_from_state(state)
    fields["x"] = _matrix_from_state(state["x"])
    others = tuple(map(_matrix_from_state, state["copies"]))
    fields["imputations"] = Imputations(others, _incomplete_from_state(state["incomplete"]))
    fields["ingredients"] = _ingredients_from_state(state["ingredients"])
    encoder = _encoder_from_state(state["encoder"], fields["columns"])
    return Design(index=index_from_plain(state["index"]), encoder=encoder, **fields)


def _history_from_state(state: State) -> History:
    return History(
        rows_given=state["rows_given"],
        rows_dropped=dict(state["rows_dropped"]),
        set_aside=dict(state["set_aside"]),
        notes=tuple(state["notes"]),
        cautions=tuple(state["cautions"]),
        losses=Losses(**state["losses"]) if state["losses"] else None,
    )


def _roles_from_state(state: State) -> Roles:
    return Roles(
        exposure=state["exposure"],
        exposure_also_in=tuple(state["exposure_also_in"]),
        modifiers=tuple(state["modifiers"]),
        confounders=dict(state["confounders"]),
    )


def _incomplete_to_state(incomplete: Incomplete | None) -> State | None:
    if incomplete is None:
        return None
    beside = [[name, to_plain(series)] for name, series in incomplete.beside.items()]
    return vars(incomplete) | {"beside": beside}


def _incomplete_from_state(state: State | None) -> Incomplete | None:
    if not state:
        return None
    beside = {name: from_plain(series) for name, series in state["beside"]}
    return Incomplete(state["names"], state["levels"], state["values"], beside)


def _ingredients_to_state(ingredients: dict[str, Ingredient] | None) -> list[Any] | None:
    if ingredients is None:
        return None
    return [[name, own.numbers, _as_list(own.levels)] for name, own in ingredients.items()]


def _ingredients_from_state(state: list[Any] | None) -> dict[str, Ingredient] | None:
    if state is None:
        return None
    return {name: Ingredient(numbers, _as_tuple(levels)) for name, numbers, levels in state}


def _writable_fortran(array: np.ndarray) -> np.ndarray:
    """The array as a design holds it, copied only if it must be."""
    return np.require(array, requirements=["F", "W"])


def _matrix_to_state(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return x
    return {"parts": [x.data, x.indices, x.indptr], "shape": [int(length) for length in x.shape]}


def _matrix_from_state(state: Any) -> Any:
    if isinstance(state, np.ndarray):
        return _writable_fortran(state)
    return sparse.csc_array(tuple(state["parts"]), tuple(state["shape"]))


def _as_list(items: Any) -> Any:
    return None if items is None else list(items)


def _as_tuple(items: Any) -> Any:
    return None if items is None else tuple(items)


def _encoder_to_state(encoder: Encoder) -> State:
    numbers = {factor: number for number, factor in enumerate(encoder.factors)}

    def key_of(factor: Factor) -> int | Factor:
        """A factor's place in "factors", or the name of a plain numeric column."""
        return numbers.get(factor, factor)

    def spec_to_state(spec: ColumnSpec) -> list[Any]:
        return [[key_of(factor), _pick_to_state(pick)] for factor, pick in spec]

    return {
        "factors": [_factor_to_state(*item) for item in encoder.factors.items()],
        "recipes": {name: spec_to_state(spec) for name, spec in encoder.specs.items()},
        "variables": encoder.variables,
        "offsets": [numbers[factor] for factor in encoder.offsets],
        "offset_column": encoder.offset_column,
        "offset_was_array": encoder.offset_was_array,
        "response": key_of(encoder.response) if encoder.response else None,
        "strata": [numbers[factor] for factor in encoder.strata],
        "strata_levels": encoder.strata_levels,
        "weights_column": encoder.weights_column,
        "counts_column": encoder.counts_column,
        "groups_column": encoder.groups_column,
        "event_code": encoder.event_code,
        "censored_statuses": encoder.censored_statuses,
        "ranges": encoder.ranges,
    }


def _pick_to_state(pick: Any) -> Any:
    return pick if isinstance(pick, int) else np.ascontiguousarray(pick)


def _encoder_from_state(state: State, columns: tuple[str, ...]) -> Encoder:
    factors = dict(map(_factor_from_state, state["factors"]))
    by_number = list(factors)
    response = state["response"]

    def factor_of(key: int | str) -> Factor:
        return key if isinstance(key, str) else by_number[key]

    def spec_from_state(parts: list[Any]) -> ColumnSpec:
        return tuple((factor_of(key), pick) for key, pick in parts)

    return Encoder(
        columns=columns,
        specs={name: spec_from_state(parts) for name, parts in state["recipes"].items()},
        factors=factors,
        variables=state["variables"],
        offsets=tuple(by_number[number] for number in state["offsets"]),
        offset_column=state["offset_column"],
        offset_was_array=state["offset_was_array"],
        response=None if response is None else factor_of(response),
        strata=tuple(by_number[number] for number in state["strata"]),
        strata_levels=state["strata_levels"],
        weights_column=state["weights_column"],
        counts_column=state["counts_column"],
        groups_column=state["groups_column"],
        event_code=state["event_code"],
        censored_statuses=state["censored_statuses"],
        ranges=state["ranges"],
    )


def _factor_to_state(factor: Factor, fitted: Fitted) -> State:
    state: State = {"label": str(factor), "levels": _as_list(fitted.levels)}
    if isinstance(factor, Expression):
        state["code"] = factor.code
        state["inputs"] = [
            {"column": name, **vars(reading), "order": _as_list(reading.order)}
            for name, reading in zip(factor.columns, fitted.readings, strict=True)
        ]
        state["learned"] = {key: to_plain(value) for key, value in fitted.learned.items()}
        state["row_wise"] = fitted.row_wise
    return state


def _factor_from_state(state: State) -> tuple[Factor, Fitted]:
    levels = _as_tuple(state["levels"])
    if "code" not in state:
        return state["label"], Fitted(levels)
    columns = tuple(entry["column"] for entry in state["inputs"])
    readings = tuple(
        Reading(entry["kind"], _as_tuple(entry["order"]), entry["dtype"], entry["zone"])
        for entry in state["inputs"]
    )
    learned = {key: from_plain(value) for key, value in state["learned"].items()}
    expression = Expression(state["code"], columns, state["label"])
    return expression, Fitted(levels, readings, learned, state["row_wise"])
