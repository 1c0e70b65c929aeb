"""The numbers of the survival plot: for given rows, or averaged over the fitted ones."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Floats, listing
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._effects.averages import Averages, Pooled, check_can_be_set
from wmfstats._effects.contrasts import Contrasts, combinations
from wmfstats._effects.frame import extrapolations
from wmfstats._effects.rows import check_can_be_set_together
from wmfstats._effects.support import cell_cautions
from wmfstats._effects.values import Variable
from wmfstats._effects.variables import Variables
from wmfstats._prediction.predict import prediction_intervals
from wmfstats._refit.fitted_model import FittedModel
from wmfstats._refit.inference import Approximation
from wmfstats._report.labels import Names
from wmfstats._report.plots.effect_panels import p_value_of, subgroup_texts
from wmfstats._report.validity import ALPHA
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError, OptionError

MOST_CURVES = 12
MOST_TIMES = 250  # finer steps would not show, and each costs a pass over the rows
MOST_IN_A_KEY = 3  # if at most this many variables differ, their values label the curves
EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


class Curves(NamedTuple):
    """Predicted survival curves with their bands, and the text that goes with them."""

    times: Floats
    figures: Floats  # curves × times × (estimate, lower, upper); NaN beyond the follow-up
    heading: str  # what tells the curves apart
    keys: list[str]  # each curve's legend entry
    others: str  # what is done with the other variables
    cautions: list[str]


def drawn_times(model: FittedModel) -> Floats:
    """Return the origin, the event times, and the ends of follow-up."""
    origin, event_times, ends = model.curve_times()
    steps = np.union1d(event_times, ends)
    if steps.size > MOST_TIMES:
        steps = np.quantile(steps, np.linspace(0.0, 1.0, MOST_TIMES), method="nearest")
        steps = np.union1d(steps, ends[:MOST_CURVES])
    return np.union1d(steps, origin)


def _check_count(count: int, remedy: str) -> None:
    if not 0 < count <= MOST_CURVES:
        raise OptionError(f"The plot takes 1 to {MOST_CURVES} curves, not {count:,}. {remedy}.")


# Given rows


def _described(table: DataTable, columns: list[str]) -> pd.DataFrame:
    def text(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    return pd.DataFrame({name: list(map(text, table.column(name))) for name in columns})


def _needed_columns(fitted: FittedSelection) -> list[str]:
    encoder = fitted.design.encoder
    factors = Variables(fitted.design, fitted.model.column_names).factors
    factors += [*encoder.strata, *encoder.offset_factors]
    return list(dict.fromkeys(name for factor in factors for name in columns_behind(factor)))


def of_rows(fitted: FittedSelection, newdata: Any, times: Floats, names: Names) -> Curves:
    """Return the curve of each row of `newdata`, as `get_prediction` gives it.

    A curve is labelled by its row's label, or else by the values in which the rows differ.
    """
    if fitted.design.encoder.offset_was_array:
        raise OptionError(
            "The model's offset was an array, which newdata cannot hold. Use by=, or fit again "
            "with offset(column) in the formula."
        )
    table = DataTable(newdata, "newdata")
    _check_count(table.n_rows, "Give fewer rows, or use by= for averages")
    frame = prediction_intervals(fitted, newdata, None, "raise", times).summary_frame(ALPHA)
    figures = frame[["mean", "mean_ci_lower", "mean_ci_upper"]].to_numpy()
    figures = figures.reshape(table.n_rows, times.size, 3)
    if (is_blank := np.isnan(figures[:, 0, 0])).any():
        raise DataError(
            f"newdata has no curve for {listing(map(repr, table.index[is_blank]))}: a value that "
            "the model needs is missing, or the fit has no such stratum. Fill it in, or leave "
            "the row out."
        )

    values = _described(table, _needed_columns(fitted))
    varying = [name for name in values if values[name].nunique() > 1]
    heading = ""
    keys = list(map(str, table.index))
    if pd.api.types.is_numeric_dtype(table.index):
        heading = "row"
        keys = keys if len(keys) > 1 else [""]
        if 0 < len(varying) <= MOST_IN_A_KEY:
            heading = ", ".join(map(names.variable, varying))
            keys = [", ".join(row) for row in values[varying].to_numpy()]
    shared = [
        names.variable(name) + EQUALS + values[name][0] for name in values.drop(columns=varying)
    ]
    others = "for the given rows" + (f", with {', '.join(shared)}" if shared else "")
    return Curves(times, figures, heading, keys, others, [])


# Averages over the fitted subjects


def _variable(model: FittedModel, variables: Variables, name: Any) -> Variable:
    variable = variables.named(name)
    key = variable.key
    check_can_be_set(variables, variable)
    if not (variables.has(key) or variables.is_in_strata(key) or variables.is_in_offset(key)):
        raise OptionError(
            f"{name} is not in the selected model, so its curves would be one. For its own, fit "
            "again with its term in keep=, exposure= or strata()."
        )
    return variable


def _usual(fitted: FittedSelection, variables: Variables, contrasts: Contrasts) -> list[str]:
    """Return the default for `by=`: the exposure, the strata, or the most significant variable."""
    design = variables.design
    rows = contrasts.rows
    described = [variable for variable in variables.all() if variable.is_described]
    exposure = [design.columns[j] for j in design.exposure_columns]
    exposed = Variables(design, [name for name in exposure if not design.modifiers_in(name)])
    strata = [
        name for factor in design.encoder.strata for name in _names_of_strata(variables, factor)
    ]
    choices = [[own.name] for own in described if exposed.has(own.key)]
    choices += [strata] if strata else []
    choices += [[own.name] for own in sorted(described, key=lambda v: p_value_of(fitted, rows, v))]
    for choice in choices:
        try:
            for point in combinations(_settings(fitted.model, variables, choice)):
                next(rows.subjects_at(point))
        except (OptionError, DataError):  # too many levels, or it cannot be set
            continue
        return choice
    return []


def _names_of_strata(variables: Variables, factor: Factor) -> tuple[str, ...]:
    """Name the variables to set for these strata: their columns, if the model has any of them.

    Otherwise the factor is set as a whole, which gives only the combinations that occur.
    """
    columns = columns_behind(factor)
    return columns if any(map(variables.has, columns)) else (str(factor),)


def _settings(model: FittedModel, variables: Variables, by: Any) -> dict[Variable, list[Any]]:
    """Read a name, a list of names or a dict of values, as `effects` does."""
    if not isinstance(by, Mapping):
        by = dict.fromkeys(map(str, by if pd.api.types.is_list_like(by) else [by]))
    settings = {}
    for name, values in by.items():
        variable = _variable(model, variables, name)
        given = values if pd.api.types.is_list_like(values) else [values]
        own = variable.subgroups() if values is None else list(map(variable.read, given))
        settings[variable] = own
    check_can_be_set_together([variable.key for variable in settings])
    count = math.prod(map(len, settings.values()))
    _check_count(count, "Choose the values, as in by={'stage': [1, 4]}")
    return settings


def _with_band(pooled: Pooled, df: float) -> Floats:
    """Return times × (mean, lower, upper). The interval is symmetric in log(−log S)."""
    errors = np.sqrt(np.abs(pooled.cov[:, 0, 0]))
    mean = np.minimum(pooled.means[:, 0], 1.0)
    with np.errstate(all="ignore"):  # at 0 and 1, where there is no interval
        hazard = -np.log(mean)
        test = Approximation(np.log(hazard), errors / (mean * hazard), np.array(df))
        upper, lower = np.exp(-np.exp(test.bounds(np.array(ALPHA))))
    figures = np.column_stack([mean, lower, upper])
    return np.where(np.isnan(figures), mean[:, None], figures)


def _heading(names: Names, variable: Variable) -> str:
    """Return a legend's title. Strata are named by their columns: "sex" for strata(sex)."""
    columns = columns_behind(variable.key)
    if variable.name == f"strata({', '.join(columns)})":
        return ", ".join(map(names.variable, columns))
    return names.factor(variable.key)


def by_variables(fitted: FittedSelection, by: Any, times: Floats, names: Names) -> Curves:
    """Return survival averaged over the fitted subjects, with `by` set to each of its values.

    These are the means whose differences `effects` gives, from the same model.
    """
    model = fitted.inference.model
    contrasts = Contrasts(fitted.inference, model.design)
    variables = Variables(model.design, contrasts.columns)
    settings = _settings(
        model, variables, _usual(fitted, variables, contrasts) if by is None else by
    )
    keys = [variable.key for variable in settings]
    points = combinations(settings)
    cautions = cell_cautions(contrasts.support.empty_cells(points, keys))
    drawn = [k for k, point in enumerate(points) if contrasts.support.is_estimable([point], keys)]
    if not drawn:
        raise OptionError(" ".join(cautions))
    averages = Averages(contrasts, times)
    df = float(model.inference_df.min())
    figures = np.array([_with_band(averages.means([points[k]]), df) for k in drawn])

    heading = ", ".join(_heading(names, variable) for variable in settings)
    others = "other variables " * bool(settings) + "averaged over the fitted rows' subjects"
    strata = next(contrasts.rows.subjects_at(points[drawn[0]])).strata
    if strata is not None and np.ptp(strata) and np.isnan(figures).any():
        others += ", until the first stratum's follow-up ends"
    cautions += [text for pair in settings.items() for text in extrapolations(*pair)]
    cautions += contrasts.rows.subjects.cautions()
    texts = subgroup_texts(settings)
    return Curves(times, figures, heading, [texts[k] for k in drawn], others, cautions)
