"""The footnotes of the paper's table. They must make sense to a reader who has no summary."""

from __future__ import annotations

import math
from collections.abc import Iterator

from wmfstats._common import counted
from wmfstats._effects.variables import Variables
from wmfstats._refit.few_groups import LEAST_GROUPS
from wmfstats._refit.inference import ProfileTests, WaldTests
from wmfstats._report.dropped import dropped_rows
from wmfstats._report.effects import FEW_GROUPS_MARK, INTERACTION, Block, BlockMaker
from wmfstats._report.terms import Level
from wmfstats._report.validity import (
    Validity,
    beside_shrunk,
    exposure_dispersions,
    has_adjustments,
    is_prespecified,
    method_of,
    own_dispersions,
    sampling_units,
    selective_rule,
    shrinkage,
    shrunk_exposure_models,
    validity,
)

ON_VALIDITY = {
    Validity.HELD_OUT: ", from rows that did not select.",
    Validity.PRESPECIFIED: ". The terms were fixed in advance.",
    Validity.SELECTIVE: ".",
    Validity.DOUBLE_SELECTION: ". The exposure's interval allows for the selection.",
    Validity.NONE_SELECTED: ". No candidate was selected.",
    Validity.NAIVE: ", ignoring the selection.",
}


def _inference(maker: BlockMaker) -> Iterator[str]:
    fitted = maker.fitted
    design = maker.names.design
    estimates = fitted.inference.model.estimates
    kind = validity(fitted)
    text = method_of(fitted.inference) + ON_VALIDITY[kind]
    if kind is Validity.SELECTIVE:
        text += f" {selective_rule(fitted, maker.alpha)}"
    has_naive_rows = kind is Validity.DOUBLE_SELECTION and has_adjustments(fitted)
    yield text + " The others do not." * has_naive_rows
    if design.has_sampling_weights:
        yield (
            "Estimates use sampling weights, and standard errors are design-based, with "
            f"{sampling_units(fitted.model.design)}. Counts are unweighted."
        )
    elif design.groups is not None:
        yield f"They are cluster-robust, over {counted(int(design.groups.max()) + 1, 'group')}."
    elif estimates.robust:
        yield "They are robust, since the response is 0 or 1. The ratios are risk ratios."
    elif estimates.overdispersed:
        yield f"They allow for a dispersion of {estimates.dispersion:.3g}."
    if design.imputations.are_several:
        yield (
            f"Estimates are pooled over {design.imputations.count} imputations by "
            "Rubin's rules. The counts are those of the first."
        )


def _dispersions(maker: BlockMaker, blocks: list[Block]) -> Iterator[str]:
    alone = {
        f"unadjusted {block.label}": block.unadjusted.dispersion
        for block in blocks
        if block.unadjusted and not block.adjustment
    }
    return own_dispersions(maker.fitted, exposure_dispersions(maker.fitted) | alone)


def _shrinkage(maker: BlockMaker, blocks: list[Block]) -> Iterator[str]:
    fitted = maker.fitted
    if fitted.is_shrunk:
        yield f"The estimates {beside_shrunk(fitted)}. The model's predictions use shrunk ones."
    elif how := shrinkage(fitted.inference):
        has_other_models = any(block.adjustment or block.unadjusted for block in blocks)
        whose = "The selected model's" if has_other_models else "The"
        yield f"{whose} estimates are shrunk {how}."
    yield from shrunk_exposure_models(fitted)
    labels_by_shrinkage: dict[str, list[str]] = {}
    for block in blocks:
        if block.unadjusted and block.unadjusted.shrinkage and not block.adjustment:
            labels_by_shrinkage.setdefault(block.unadjusted.shrinkage, []).append(block.label)
    for how, labels in labels_by_shrinkage.items():
        yield f"These unadjusted estimates are shrunk {how}: {'; '.join(labels)}."


def _outcome(maker: BlockMaker) -> Iterator[str]:
    model = maker.fitted.model
    design = model.design
    equations = model.equations()
    if design.classes and design.trials is None and equations[0].events is not None:
        reference, *others = design.classes
        event = "each class" if equations[0].keys else others[0]
        yield f"Outcome: {maker.names.response}, {event} against the reference class {reference}."
    yield from model.own_notes()


def _has_pooled_levels(block: Block, levels: list[Level] | None) -> bool:
    if block.comparison is None:
        return len(levels or ()) > len(block.columns) + 1
    variable = block.comparison.variable
    apart = {line.change.end for line in block.comparison.lines if line.change}
    return block.comparison.is_usual and len(variable.levels or ()) > len(apart) + 1


def _curve_tests(curves: list[Block]) -> Iterator[str]:
    """Name only the tests that the table has."""
    models = [own for block in curves for own in (block.adjusted, block.unadjusted) if own]
    is_missing = {
        "no effect (overall)": [math.isnan(own.joint_p_value) for own in models],
        "a straight line (nonlinearity)": [math.isnan(own.nonlinearity_p_value) for own in models],
    }
    if made := [test for test, missing in is_missing.items() if not all(missing)]:
        where = ", where its terms allow" * any(any(is_missing[test]) for test in made)
        yield f"A curve is tested against {' and '.join(made)}{where}."


def _is_split(block: Block) -> bool:
    """Whether a block shows a variable's effect in each subgroup."""
    lines = block.comparison.lines if block.comparison else []
    return any(line.change.held for line in lines if line.change)


def _comparisons(maker: BlockMaker, blocks: list[Block], formatted: bool) -> Iterator[str]:
    comparisons = [block.comparison for block in blocks if block.comparison is not None]
    curves = [own for own in comparisons if own.is_curve]
    if usual := [own.variable for own in curves if own.is_usual]:
        is_tied = any(own.quartiles[0] == own.quartiles[-1] for own in usual)
        tied = ", or if those are equal, at that value and the median of the rest" * is_tied
        yield f"A curve or a transformed amount is compared at its third and first quartiles{tied}."
    variables = Variables(maker.names.design, [])
    if any(own.is_usual and variables.is_in_strata(own.variable.key) for own in comparisons):
        yield "A variable that is in the strata too is compared within its largest stratum."
    if formatted:
        bent = [block for block in blocks if len(block.columns) > 1 and block.comparison in curves]
        yield from _curve_tests(bent)
    if any(map(_is_split, blocks)):
        is_split_twice = any(own.n_splits > 1 for own in comparisons)
        others = ", averaged over its other interactions" * is_split_twice
        yield (
            f"A variable that interacts has its effect in each subgroup{others}. Its overall "
            "p-value tests all the terms that have it."
        )
    has_tests = [own for own in comparisons if len(own.lines) > 1 or own.is_curve]
    if any(variables.is_in_offset(own.variable.key) for own in has_tests):
        yield "A variable's tests include its offset. A hypothesis that this rules out has no test."
    if any(block.only_test == INTERACTION for block in blocks) and formatted:
        yield "An interaction's p-value tests whether the effects differ between the subgroups."
    if maker.counts.subjects is not None:
        yield "n counts subjects. One whose level changes over time is counted under each."


def _layout(maker: BlockMaker, blocks: list[Block], formatted: bool) -> Iterator[str]:
    terms = maker.names.terms
    selected = [block for block in blocks if block.is_selected]
    levels = {block: terms.levels(block.term) for block in blocks}
    if any(_has_pooled_levels(block, levels[block]) for block in selected):
        yield "Levels that were not selected are pooled as the reference."
    if not formatted:
        return
    factors = [
        block
        for block in blocks
        if block.comparison and block.comparison.variable.levels and not _is_split(block)
    ]
    blocks = [
        block for block in blocks if block.comparison is None and block.only_test != INTERACTION
    ]
    tested = [
        own for block in blocks + factors for own in (block.adjusted, block.unadjusted) if own
    ]
    if len(maker.fitted.model.equations()) > 1:
        yield "A joint p-value tests the whole term, in all the classes."
    elif any(len(own.columns) > 1 and not math.isnan(own.joint_p_value) for own in tested):
        yield "A p-value without an estimate tests the whole term."
    plain = [block for block in blocks if levels[block] is None]
    if any(terms.rows_with(block.columns[0]) is not None for block in plain):
        yield "For a 0/1 variable, the counts are of the rows that have it."


def _unadjusted_method(blocks: list[Block]) -> str:
    """Name the unadjusted intervals' methods: profile likelihood under separation, else Wald."""
    kinds = {bool(block.unadjusted.shrinkage) for block in blocks if block.unadjusted}
    return " or ".join((ProfileTests if own else WaldTests).name for own in sorted(kinds))


def _adjustment(maker: BlockMaker, blocks: list[Block]) -> Iterator[str]:
    fitted = maker.fitted
    design = fitted.design
    others = [block for block in blocks if not block.adjustment]
    if design.roles.exposure is not None and not is_prespecified(fitted):
        yield (
            "The adjustment was chosen by double selection; fully adjusted means for every "
            "candidate."
        )
    if design.roles.modifiers:
        yield "Crude: the exposure, with only its interactions and the terms within them."
    if design.roles.exposure is not None and has_adjustments(fitted):
        yield "The other terms are adjustments, and not effects."
    is_forced = fitted.is_kept & ~design.is_confounder
    if kept := [block.label for block in others if is_forced[block.columns].any()]:
        yield f"Included without selection: {'; '.join(kept)}."
    alone = [block for block in blocks if block.unadjusted is not None]
    if alone:
        has_parents = any(design.columns[block.columns[0]] in design.parents for block in alone)
        within = ", but for the terms within an interaction or a power" if has_parents else ""
        strata = "" if design.strata is None else " and in the same strata"
        method = _unadjusted_method(alone)
        is_plain = validity(fitted) is Validity.SELECTIVE or method != fitted.inference.tests.name
        plain = f", with {method} intervals that ignore the selection" * is_plain
        yield f"Unadjusted: each term alone{within}, on the same rows{strata}{plain}."


def _few_groups(maker: BlockMaker, blocks: list[Block], formatted: bool) -> Iterator[str]:
    models = [
        effects for block in blocks for effects in (block.adjusted, block.unadjusted) if effects
    ]
    frail = sorted({column for effects in models for column in effects.on_few_groups})
    if frail:
        which = ", ".join(maker.names.design.columns[column] for column in frail) + ":"
        units = "groups" if maker.names.design.has_clusters else "rows"
        yield (
            f"{FEW_GROUPS_MARK if formatted else which} Rests on fewer than {LEAST_GROUPS} "
            f"{units}, so the cluster-robust interval is far too narrow, and the p-value is "
            "unreliable."
        )


def footnotes(maker: BlockMaker, blocks: list[Block], formatted: bool) -> Iterator[str]:
    yield from _inference(maker)
    yield from _dispersions(maker, blocks)
    yield from _shrinkage(maker, blocks)
    yield from _outcome(maker)
    if dropped := dropped_rows(maker.fitted):
        yield dropped
    yield from _adjustment(maker, blocks)
    yield from _layout(maker, blocks, formatted)
    yield from _comparisons(maker, blocks, formatted)
    yield from _few_groups(maker, blocks, formatted)
