"""An encoder that counts a level which the fit did not see as the reference.

The selection pools the levels that get no column with the reference, and a new level joins them.
If the model has a column for the reference itself, then the reference has left that pool. A new
level stays in it, with 0 for every indicator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wmfstats._common import Floats
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import INTERCEPT, ColumnSpec, Encoder
from wmfstats._design.matrix.hierarchy import part_key
from wmfstats._design.matrix.inputs import NEW_LEVEL

NO_REFERENCE = (
    "unseen='reference' cannot serve, because the model gives it no reference level: it has sum or "
    "polynomial contrasts, or a column for every level. Recode those rows, pass unseen='nan', or "
    "fit again with treatment contrasts, an intercept and an interaction's lower terms, as in "
    "x + x:g for x:g."
)


def _reference(encoder: Encoder, factor: Factor) -> int | None:
    """Return the level that the factor's treatment contrasts leave out, if it has any."""
    contrasts = [
        np.asarray(pick)
        for name, spec in encoder.specs.items()
        for own, pick in spec
        if own == factor and f":{factor}[T." in f":{name}"
    ]
    return int(np.sum(contrasts, axis=0).argmin()) if contrasts else None


def _has_pool(factor: Factor, specs: list[ColumnSpec]) -> bool:
    """Whether 0 in all the factor's columns stands for the levels that have none of their own.

    It does not if every level has an indicator, as in `0 + g`, or every level a slope, as in `x:g`.
    But the averaged model can have those beside the common intercept or slope, which 0 then leaves.
    """
    columns = {frozenset(part_key(part) for part in spec if part[0] != INTERCEPT) for spec in specs}
    by_partners: dict[frozenset[object], list[Floats]] = {}
    for spec in specs:
        partners = frozenset(part_key(part) for part in spec if part[0] != factor)
        for pick in (np.asarray(pick) for own, pick in spec if own == factor):
            by_partners.setdefault(partners, []).append(pick)
    return all(
        np.isin(picks, (0.0, 1.0)).all()
        and (partners in columns or not np.any(picks, axis=0).all())
        for partners, picks in by_partners.items()
    )


def _as_mixture(encoder: Encoder, factor: Factor, specs: list[ColumnSpec]) -> Floats | None:
    """Return each fitted level's share in a new one: 1 for the reference, or 0 for them all."""
    shares = np.zeros(len(encoder.factors[factor].levels or ()))
    reference = _reference(encoder, factor)
    has_pool = _has_pool(factor, specs)
    if reference is None:
        return shares if has_pool else None
    picks = [np.asarray(pick) for spec in specs for own, pick in spec if own == factor]
    has_left_pool = has_pool and any(pick[reference] for pick in picks)
    shares[reference] = 0.0 if has_left_pool else 1.0
    return shares


def with_new_levels(encoder: Encoder, columns: Sequence[str]) -> Encoder:
    """Give each factor of a model's `columns` one more level, which takes all the new ones."""
    specs = encoder.specs_for(columns)
    needed = {factor for spec in specs for factor, _ in spec} - {*encoder.strata}
    factors = dict(encoder.factors)
    mixtures = {}
    for factor, fitted in encoder.factors.items():
        if factor not in needed or fitted.levels is None:
            continue
        if (shares := _as_mixture(encoder, factor, specs)) is None:
            factors[factor] = replace(fitted, remedy=NO_REFERENCE)
        else:
            mixtures[factor] = shares
            factors[factor] = replace(fitted, levels=(*fitted.levels, NEW_LEVEL))

    def extended(spec: ColumnSpec) -> ColumnSpec:
        return tuple(
            (factor, np.append(pick, mixtures[factor] @ pick) if factor in mixtures else pick)
            for factor, pick in spec
        )

    extended_specs = {name: extended(spec) for name, spec in encoder.specs.items()}
    return replace(encoder, factors=factors, specs=extended_specs)
