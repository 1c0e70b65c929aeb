"""Double selection (Belloni, Chernozhukov and Hansen, 2014), for one exposure's effect.

Selection for the outcome alone drops a confounder that is weak for the outcome and strong for the
exposure. So the columns that predict the exposure are selected first, and are then in every model.
Leaving a column out biases the effect by the product of its two coefficients, and both are now
small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from wmfstats._common import Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._design.derived import implicit_intercept, submodel, within_baselines
from wmfstats._design.estimable import of_full_rank
from wmfstats._design.matrix.determined import REMEDY
from wmfstats._families import FAMILIES
from wmfstats._options import Options
from wmfstats._refit.estimates import estimate, standardized_regression
from wmfstats._resampling.folds import independent_units
from wmfstats._tolerances import EXPLAINED
from wmfstats.errors import DataError

NEARLY_DETERMINED = 0.85  # the share of the exposure's variance that the adjustment explains
ROWS_PER_ADJUSTMENT = 8  # at least, for the columns that the lasso adds in wide data
WEAKLY = "the exposure weakly"

Selector = Callable[[Design, Options], list[str]]  # gives the names of the selected columns


def _with_response(rows: Design, y: Floats) -> Design:
    """Return the regression of `y` on the same columns."""
    return replace(
        rows,
        y=y,
        weights=None if rows.weights is None and rows.trials is None else rows.prior_weights,
        trials=None,
        offset=None,
        classes=None,
        times=None,
        strata=None,
    )


def _exposure_and_others(rows: Design, baselines: Ints | None) -> tuple[Floats, Design]:
    """Return the exposure's values, and the other columns, as far as the model compares them."""
    if baselines is not None and baselines.max() > 0:
        rows = within_baselines(rows, baselines)
        rows = replace(rows, groups=independent_units(rows))  # a small set's rows now depend
    others = submodel(rows, np.flatnonzero(~rows.is_of_exposure), implicit_intercept(rows))
    return rows.take_mean(rows.exposure_columns), replace(others, exposure=None, confounders={})


def _regressions(
    rows: Design, exposure: Floats, others: Design, options: Options
) -> Iterator[tuple[str, Design, Options]]:
    """Yield each further selection, with the reason that it gives its columns.

    The bias depends on the exposure's linear regression on the candidates, so that serves a
    binary exposure too. A factor or a spline has one for each of its columns.
    """
    options = replace(options, inference="naive", progress=False)
    for values in exposure.T:
        regression = _with_response(others, values)
        linear = replace(options, family="gaussian")
        yield "the exposure", regression, linear
        if not rows.suits_a_full_model:
            # Among so many columns a criterion finds only the strongest, and the rest confound.
            sample_size = FAMILIES[options.family].sample_size(rows.y, rows.trials)
            most = max(int(sample_size) // ROWS_PER_ADJUSTMENT, 1)
            generous = replace(linear, penalty="lasso", criterion="cv", l2=None, max_size=most)
            yield WEAKLY, regression, generous
    for name, y in FAMILIES[options.family].competing_responses(rows.y).items():
        yield name, replace(rows, y=y, offset=None, exposure=None, confounders={}), options


def _share_explained(rows: Design, values: Floats, columns: Ints) -> float:
    """Return the adjusted R² of the exposure's column, from a logistic model if it is 0 or 1."""
    is_binary = np.isin(values, (0.0, 1.0)).all()
    family = FAMILIES["binomial" if is_binary else "gaussian"]
    regression = _with_response(rows, values)
    params = estimate(standardized_regression(regression, family, columns)).params
    errors = values - family.mean(rows.take(columns) @ params)
    return 1.0 - errors @ errors / (values.size - columns.size) / values.var(ddof=1)


def _check_overlap(name: str, exposure: Floats, others: Design, adjusting: Ints) -> list[str]:
    """Refuse an exposure that the other columns determine, and warn if they nearly do."""
    if adjusting.size <= others.has_intercept:
        return []
    names = listing((others.columns[j] for j in adjusting[int(others.has_intercept) :]), 5)
    x = others.take(adjusting)
    x /= np.linalg.norm(x, axis=0)
    residuals = exposure - x @ np.linalg.lstsq(x, exposure, rcond=None)[0]
    # An exposure may make up the intercept itself, which no other column has explained then.
    scales = exposure.std(axis=0)
    centred = exposure - exposure.mean(axis=0) * others.has_intercept
    rank = np.linalg.matrix_rank(centred / scales, tol=EXPLAINED)
    left = np.linalg.svd(residuals / scales, compute_uv=False)[:rank]
    if left.min() ** 2 < EXPLAINED:
        raise DataError(
            f"The exposure {name} is determined by {names}, so its effect cannot be told from "
            f"theirs. {REMEDY}"
        )
    share = max(_share_explained(others, values, adjusting) for values in exposure.T)
    if share < NEARLY_DETERMINED:
        return []
    return [
        f"The exposure {name} is almost determined by {names} (R² = {share:.2f}). Few rows are "
        f"alike in those and differ in it, so its effect rests on the model's form. {REMEDY}"
    ]


def find_confounders(
    rows: Design, options: Options, select: Selector
) -> tuple[dict[str, str], list[str]]:
    """Return the columns that must be adjusted for, with what each predicts; and cautions."""
    if rows.exposure is None:
        return {}, []
    if rows.exposure_columns.size == 0:
        raise DataError(
            f"The exposure {rows.exposure} is constant in the rows used, or repeats a kept term, "
            "so it has no effect to estimate. Check the data and keep."
        )
    baselines = rows.family(options.family).baselines()
    exposure, others = _exposure_and_others(rows, baselines)
    reasons: dict[str, str] = {}
    for reason, regression, own_options in _regressions(rows, exposure, others, options):
        reasons = dict.fromkeys(select(regression, own_options), reason) | reasons
    is_adjusting = np.isin(others.columns, list(reasons)) | (others.kept & ~others.is_aliased)
    adjusting = np.flatnonzero(is_adjusting)
    # Two selections may code one fit twice.
    adjusting = adjusting[of_full_rank(others, None, adjusting)]
    names = [others.columns[j] for j in adjusting if not others.kept[j]]
    # The weak ones are partly fitted noise, which says nothing of the overlap.
    is_firm = np.array([reasons.get(others.columns[j]) != WEAKLY for j in adjusting], bool)
    cautions = _check_overlap(rows.exposure, exposure, others, adjusting[is_firm])
    return {name: reasons[name] for name in names}, cautions
