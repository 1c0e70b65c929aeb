"""The keys under which each record's fields are saved.

A key never changes, so a field can be renamed freely. A new key needs a value in the migration
to the current format.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from wmfstats._choice.record import Choice, ComparedModels
from wmfstats._options import Options
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.trace import PathSettings
from wmfstats._posterior.draws import Draws
from wmfstats._posterior.posterior import Posterior
from wmfstats._refit.averaged import Averaged
from wmfstats._refit.estimates import Estimates
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.half_samples import Stability

State = dict[str, Any]


def _keys(spelt_alike: str, **spelt_otherwise: str) -> dict[str, str]:
    """Map fields to keys. Those in the space-separated string are saved under their own names."""
    return {name: name for name in spelt_alike.split()} | spelt_otherwise


KEYS: dict[type, dict[str, str]] = {  # from field to key
    Options: _keys(
        "family penalty solver criterion safeguard bootstrap n_boot cv gamma c l2 max_size screen "
        "rescreen unit inference n_jobs random_state progress ebic_gamma threshold q size "
        "hierarchy missing sees_implicit_intercept"
    ),
    PathSettings: _keys(
        "penalty gamma l2 pilot_strength n_screened largest_size null_coefs null_mean "
        "null_variance pilot_start solver shape follows_every_size"
    ),
    FullPath: _keys(
        "coefs members lambdas loss converged", candidates="units", solver_columns="positions"
    ),
    Folds: _keys("train test"),
    Frequencies: _keys("n_boot models counts n_unconverged"),
    CrossValidation: _keys("error standard_error n_unconverged"),
    Stability: _keys("shares q n_unconverged"),
    Choice: _keys(
        "scores limit n_boot scheme is_searched comparison rival legacy "
        "is_unsettled joint_p_value omitted is_pruned is_exact is_rough",
        candidates="units",
    ),
    ComparedModels: _keys("models frequencies deviances prices scores"),
    Posterior: _keys("probabilities errors draws is_rough"),
    Draws: _keys("n_slots shares others chances"),
    Averaged: _keys("columns coefs centre slope"),
    Estimates: _keys(
        "columns params unscaled_cov cov dispersion overdispersed firth perfect dominant_rows "
        "prior prior_rows shape log_likelihood pooled_df missing_information n_free robust"
    ),
}


def pack(record: Any, **replacements: Any) -> State | None:
    """Return a record's fields as plain data, under their keys."""
    if record is None:
        return None
    values = {field.name: getattr(record, field.name) for field in fields(record)} | replacements
    keys = KEYS[type(record)]
    return {keys[name]: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}


def unpack(kind: type, state: State | None, **replacements: Any) -> Any:
    """Undo `pack`: build a record of this type, with `replacements` for some of its fields."""
    if state is None:
        return None
    found = {name: state[key] for name, key in KEYS[kind].items()}
    return kind(**(found | replacements))
