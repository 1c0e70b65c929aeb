"""Double selection (Belloni, Chernozhukov and Hansen, 2014), for one exposure's effect.

Selection for the outcome alone drops a confounder that is weak for the outcome and strong for the
exposure. So the columns that predict the exposure are selected first, and are then in every model.
Leaving a column out biases the effect by the product of its two coefficients, and both are now
small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wmfstats._choice.criteria import choose
from wmfstats._common import Bools, Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._design.derived import (
    implicit_intercept,
    less_baseline_means,
    submodel,
    within_baselines,
    without_exposure,
)
from wmfstats._design.estimable import of_full_rank
from wmfstats._design.matrix.determined import REMEDY
from wmfstats._effects.rows import levels_of, spec_of
from wmfstats._families import FAMILIES
from wmfstats._options import Options
from wmfstats._pipeline.subgroups import within_subgroups
from wmfstats._refit.estimates import estimate, standardized_regression
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.folds import independent_units
from wmfstats._tolerances import EXPLAINED
from wmfstats.errors import DataError

NEARLY_DETERMINED = 0.85  # the share of the exposure's variance that the adjustment explains
ROWS_PER_ADJUSTMENT = 8  # in wide data, the lasso adds at most one column for so many rows
WEAKLY = "the exposure weakly"  # what a column predicts, if only that lasso selected it

Rule = Callable[[Evidence, Options], Ints]  # gives the chosen candidates
Selector = Callable[[Design, Options, Rule], list[str]]  # gives the names of the selected columns


def _with_response(rows: Design, y: Floats) -> Design:
    """Return the design with `y` as its response, and no offset, trials, times or strata."""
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


class _Compared(NamedTuple):
    """The exposure's columns and the others, centred within any strata or matched sets."""

    own: Floats  # rows × the exposure's columns that have no modifier
    products: Floats  # rows × its interactions with modifiers
    in_subgroups: Floats  # rows × the columns from `within_subgroups`
    others: Design  # every column that is not the exposure's


def _compared(rows: Design, baselines: Ints | None) -> _Compared:
    columns = rows.exposure_columns
    is_product = np.array([bool(rows.modifiers_in(rows.columns[j])) for j in columns])
    in_subgroups = within_subgroups(rows, rows.take_mean(columns[~is_product]))
    if baselines is not None and baselines.max() > 0:
        in_subgroups = less_baseline_means(in_subgroups, rows.prior_weights, baselines)
        rows = within_baselines(rows, baselines)
        rows = replace(rows, groups=independent_units(rows))  # a small set's rows now depend
    others = submodel(rows, np.flatnonzero(~rows.is_of_exposure), implicit_intercept(rows))
    return _Compared(
        own=rows.take_mean(columns[~is_product]),
        products=_varying(rows.take_mean(columns[is_product])),
        in_subgroups=_varying(in_subgroups),
        others=without_exposure(others),
    )


def _varying(columns: Floats) -> Floats:
    """Drop the constant columns.

    In a fold, or in half of the rows, a small subgroup may have one value of the exposure.
    """
    return columns[:, columns.std(axis=0) > 0.0]


def _sample_size(rows: Design, options: Options) -> int:
    return int(FAMILIES[options.family].sample_size(rows.y, rows.trials))


def _by_criterion(evidence: Evidence, options: Options) -> Ints:
    return choose(evidence, options).candidates


def _end_of_path(evidence: Evidence, options: Options) -> Ints:
    path = evidence.problem.path
    return path.model(int(path.sizes.argmax()))


def _regressions(
    rows: Design, compared: _Compared, options: Options
) -> Iterator[tuple[str, Design, Options, Rule]]:
    """Yield each auxiliary selection: what its columns predict, its design, options and rule.

    The bias depends on the exposure's linear regression on the candidates, so that serves a
    binary exposure too. A factor or a spline has one for each of its columns, and so has each
    subgroup. The modifiers are kept in all of them.
    """
    family = FAMILIES[options.family]
    options = replace(options, inference="naive", progress=False, size=None)
    linear = replace(options, family="gaussian")
    # Among many columns a criterion finds only the strongest, and the rest confound.
    lasso = replace(linear, penalty="lasso", criterion="cv", l2=None)
    most = _sample_size(rows, options) // ROWS_PER_ADJUSTMENT
    for values in compared.own.T:
        regression = _with_response(compared.others, values)
        yield "the exposure", regression, linear, _by_criterion
        if not rows.suits_a_full_model:
            yield WEAKLY, regression, replace(lasso, max_size=max(most, 1)), _by_criterion
    # In a subgroup's few rows even cross-validation finds next to nothing, so the subgroups take
    # equal shares of a fixed number of columns. Least squares gets twice as many, because many
    # adjustments do not bias its estimate as they do that of other families.
    shared = 2 * most if family.is_least_squares else most
    for values in compared.in_subgroups.T:
        regression = _with_response(compared.others, values)
        yield "the exposure within subgroups", regression, linear, _by_criterion
        if not rows.suits_a_full_model:
            share = max(shared // compared.in_subgroups.shape[1], 1)
            yield WEAKLY, regression, replace(lasso, max_size=share), _end_of_path
    for name, y in family.competing_responses(rows.y).items():
        yield name, without_exposure(replace(rows, y=y, offset=None)), options, _by_criterion


def _is_adjusting(others: Design, reasons: dict[str, str]) -> Bools:
    """Mark the columns that are adjusted for: those in `reasons`, and the kept ones."""
    return np.isin(others.columns, list(reasons)) | others.is_held


def _with_whole_factors(
    others: Design, reasons: dict[str, str], most_columns: int
) -> tuple[dict[str, str], list[str]]:
    """Complete each partly selected factor, within `most_columns`. Return reasons and cautions.

    The levels that were left out would be pooled, and their differences would still confound.
    """
    reasons = dict(reasons)
    terms = others.term_of_column
    by_term: dict[int, str] = {}
    for name in sorted(reasons, key=lambda name: reasons[name] == WEAKLY):  # the firm ones first
        if any(levels_of(others, factor) for factor, _ in spec_of(others, name)):
            by_term.setdefault(terms[others.columns.index(name)], reasons[name])
    is_in = _is_adjusting(others, reasons)
    partial = []
    for term, reason in by_term.items():
        is_own = terms == term
        size = np.sum(np.where(is_own, ~others.is_aliased, is_in))
        if size > max(most_columns, is_in.sum()):
            partial.append(others.terms[term])
            continue
        is_in = np.where(is_own, ~others.is_aliased, is_in)
        reasons |= {others.columns[j]: reason for j in np.flatnonzero(is_own)}
    if not partial:
        return reasons, []
    return reasons, [
        f"The data are too few to adjust for every level of {listing(partial, 5)}. Only the levels "
        "that stand out are adjusted for, so the rest may still confound the exposure. Merge "
        "levels, or insist on all of them with keep=."
    ]


def _share_explained(rows: Design, values: Floats, columns: Ints) -> float:
    """Return the adjusted R² of the exposure's column, from a logistic model if it is 0 or 1."""
    is_binary = np.isin(values, (0.0, 1.0)).all()
    family = FAMILIES["binomial" if is_binary else "gaussian"]
    regression = _with_response(rows, values)
    params = estimate(standardized_regression(regression, family, columns)).params
    errors = values - family.mean(rows.take(columns) @ params)
    return 1.0 - errors @ errors / (values.size - columns.size) / values.var(ddof=1)


def _check_overlap(name: str, compared: _Compared, adjusting: Ints) -> list[str]:
    """Refuse an exposure that the other columns determine, and warn if they nearly do."""
    others = compared.others
    exposure = np.hstack([compared.own, compared.products])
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
    # A modifier explains most of a product by its very form, which does not show a lack of overlap.
    share = max(_share_explained(others, values, adjusting) for values in compared.own.T)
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
    exposure = rows.roles.exposure
    assert exposure is not None
    if rows.exposure_columns.size == 0:
        raise DataError(
            f"The exposure {exposure} is constant in the rows used, or repeats a kept term, "
            "so it has no effect to estimate. Check the data and keep."
        )
    baselines = rows.family(options.family).baselines()
    compared = _compared(rows, baselines)
    others = compared.others
    reasons: dict[str, str] = {}
    for reason, regression, own_options, rule in _regressions(rows, compared, options):
        reasons = dict.fromkeys(select(regression, own_options, rule), reason) | reasons
    # As for the fully adjusted model, two rows for each column; in a Cox model, two events.
    room = min(_sample_size(rows, options), rows.y.size) // 2 - rows.exposure_columns.size
    reasons, cautions = _with_whole_factors(others, reasons, room)
    adjusting = np.flatnonzero(_is_adjusting(others, reasons))
    # Columns from different selections may be linearly dependent.
    adjusting = adjusting[of_full_rank(others, None, adjusting)]
    names = [others.columns[j] for j in adjusting if not others.kept[j]]
    # The lasso's weak predictors partly fit noise, so the check of overlap leaves them out.
    is_firm = np.array([reasons.get(others.columns[j]) != WEAKLY for j in adjusting], bool)
    cautions += _check_overlap(exposure, compared, adjusting[is_firm])
    return {name: reasons[name] for name in names}, cautions
