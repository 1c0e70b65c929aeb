"""The findings as labelled pandas objects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._choice.criteria import CRITERIA
from wmfstats._choice.published import prediction_weights
from wmfstats._choice.safeguard import safeguard_scores
from wmfstats._common import Floats
from wmfstats._result.findings import Findings, choose


def _objects(items: list[tuple[str, ...]]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def sizes_table(findings: Findings) -> pd.DataFrame:
    table, unit = findings.table, findings.problem.y_scale**2
    frequencies, weights = table.frequencies, prediction_weights(table, findings.options.c)
    sizes = pd.RangeIndex(frequencies.max_size + 1, name="size")
    scores = safeguard_scores(findings.problem, table)
    columns = {
        "model": _objects([findings.model_names(frequencies.best(size)) for size in sizes]),
        "mf": frequencies.mf,
        "cv_error": table.cv.error * unit,
        "cv_se": table.cv.standard_error * unit,
        "weight": weights,
        "wmf": frequencies.mf * weights,
        "safeguard": scores - scores.max(),
    }
    return pd.DataFrame(columns, sizes)[frequencies.mf > 0]


def models_table(findings: Findings, size: int) -> pd.DataFrame:
    frequencies = findings.table.frequencies
    models = _objects([findings.model_names(units) for units in frequencies.models[size]])
    return pd.DataFrame(
        {"model": models, "frequency": frequencies.counts[size] / frequencies.n_boot}
    )


def _by_column(findings: Findings, by_unit: Floats) -> pd.Series:
    """Give each column its unit's value: 1 if it is kept, 0 if it was screened out for good."""
    design, problem = findings.study.design, findings.problem
    values = np.zeros(len(design.columns))
    values[problem.layout] = np.append(by_unit, 1.0)[problem.unit_of_position]
    return pd.Series(values, design.columns, name="inclusion").iloc[int(design.has_intercept) :]


def inclusion_at(findings: Findings, size: int) -> pd.Series:
    return _by_column(
        findings, findings.table.frequencies.inclusion(size, findings.problem.n_units)
    )


def inclusion(findings: Findings) -> pd.Series:
    if findings.criterion.rests_on == "half-samples":
        return _by_column(findings, findings.study.evidence.stability_shares().shares)
    return inclusion_at(findings, findings.choice.size)


def has_inclusion(findings: Findings) -> bool:
    """Whether the criterion has paid for the resamples that inclusion frequencies need."""
    return findings.criterion.rests_on in ("bootstrap", "half-samples")


def path_table(findings: Findings) -> pd.DataFrame:
    problem, path, recipe = (
        findings.problem,
        findings.study.evidence.path,
        findings.study.evidence.recipe,
    )
    columns, coefs = problem.to_data_scale(path.positions, path.coefs)
    # The solvers standardise a Gaussian y, and adaptive weights carry its units too.
    power = 1.0 + (recipe.gamma if recipe.penalty.pilot else 0.0)
    lambdas = pd.Index(path.lambdas * problem.y_scale**power, name="lambda")
    return pd.DataFrame(coefs, lambdas, findings.column_names(columns))


def comparison_table(findings: Findings) -> pd.DataFrame:
    rivals = {name: replace(findings.options, criterion=name, safeguard=True) for name in CRITERIA}
    published = replace(findings.options, criterion="wmf", safeguard=False)
    rivals = {"wmf": rivals.pop("wmf"), "wmf (published)": published, **rivals}
    choices = [choose(findings.study, options) for options in rivals.values()]
    columns = {
        "size": [choice.size for choice in choices],
        "model": _objects([findings.model_names(choice.units) for choice in choices]),
    }
    return pd.DataFrame(columns, pd.Index(list(rivals), name="criterion"))


def ratio_column(findings: Findings) -> str:
    return str(findings.family.ratio_name).replace(" ", "_")


def coefficient_table(findings: Findings, refit: Any, alpha: float) -> pd.DataFrame:
    with np.errstate(all="ignore"):  # a perfect fit divides by zero, and a vast ratio overflows
        bounds = refit.conf_int(alpha)
        frame = pd.DataFrame(
            {
                "coef": refit.params,
                "std_err": refit.bse,
                "statistic": refit.tvalues,
                "p_value": refit.pvalues,
                "ci_lower": bounds[0],
                "ci_upper": bounds[1],
            }
        )
        if findings.family.ratio_name is not None:
            name = ratio_column(findings)
            for source, suffix in (("coef", ""), ("ci_lower", "_lower"), ("ci_upper", "_upper")):
                frame[name + suffix] = np.exp(frame[source])
    return frame.iloc[: findings.estimates.columns.size].copy()
