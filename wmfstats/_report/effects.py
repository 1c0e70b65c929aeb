"""Each term's effects as numbers, for the paper's table and the forest plot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import ColumnSpec
from wmfstats._effects.contrasts import Contrasts
from wmfstats._effects.frame import extrapolations, read_ends
from wmfstats._effects.hypotheses import interaction, no_effect, nonlinearity, offset_coefficients
from wmfstats._effects.rows import follows
from wmfstats._effects.variables import Variables
from wmfstats._refit.inference import Inference
from wmfstats._report.comparisons import WITH_OFFSET, Comparison, Comparisons, Line, pooled_label
from wmfstats._report.counts import Counter
from wmfstats._report.exposure import ADJUSTMENTS
from wmfstats._report.labels import Names
from wmfstats._report.steps import Steps
from wmfstats._report.validity import shrinkage
from wmfstats._result.records import FittedSelection
from wmfstats.errors import DataError, OptionError

FEW_GROUPS_MARK = "†"
PROFILED = ", and have profile-likelihood intervals"
CURVE = "curve"
INTERACTION = "interaction"


class Effect(NamedTuple):
    """A difference in the linear predictor; or its exponential, in a family of ratios."""

    estimate: float = math.nan
    ci_lower: float = math.nan
    ci_upper: float = math.nan
    p_value: float = math.nan


@dataclass(frozen=True, eq=False)
class Effects:
    """One model's estimates and tests for the lines of one `Block`."""

    columns: list[int]  # of the design
    by_equation: list[dict[int, Effect]]  # for each equation, the effects keyed by `Line.column`
    joint_p_value: float  # NaN for a single coefficient that has a line
    nonlinearity_p_value: float  # NaN unless it is a curve that contains the straight line
    on_few_groups: list[int]  # design columns whose cluster-robust errors rest on too few groups
    shrinkage: str  # words on how the estimates are shrunk; "" if they are not
    dispersion: float  # that its errors allow for


@dataclass(frozen=True, eq=False)
class Block:
    """The table's rows for one term. Terms of one variable, such as x and x², share a block."""

    term: int  # index in Design.terms; for a variable, that of its first term
    name: str
    label: str
    columns: list[int]  # of the design
    adjusted: Effects | None = None  # None if the model lacks the term, or could not be fitted
    unadjusted: Effects | None = None
    is_selected: bool = True
    adjustment: str = ""  # one of ADJUSTMENTS for an exposure's block; otherwise ""
    comparison: Comparison | None = None  # without one, each column has a line
    only_test: str = ""  # CURVE or INTERACTION, if a joint test replaces the coefficients


def lines_of(block: Block, names: Names) -> list[Line]:
    """Return a block's lines. Levels without a coefficient are pooled in the first."""
    if block.only_test:
        return []
    if block.comparison is not None:
        return block.comparison.lines
    terms = names.terms
    lines = [Line(names.within_term(j), j, terms.rows_with(j)) for j in block.columns]
    levels = terms.levels(block.term) or []
    others = [level.name for level in levels if level.column not in block.columns]
    if not others:
        return lines
    rows = np.count_nonzero(terms.design.take(np.array(block.columns)), axis=1) == 0
    return [Line(pooled_label(others), None, rows), *lines]


class ModelEffects:
    """Computes one fitted model's estimates and tests for any block."""

    def __init__(self, inference: Inference, names: Names, steps: Steps, alpha: float) -> None:
        model = inference.model
        self._inference = inference
        self._contrasts = Contrasts(inference, names.design)
        self._variables = Variables(names.design, self._contrasts.columns)
        self._names = names
        self._steps = steps
        self._alpha = alpha
        # A derived model numbers its columns in its own way, and may add an intercept.
        numbers = names.column_numbers
        self._columns = np.array([numbers.get(name, -1) for name in model.column_names], int)
        self._is_on_few_groups = np.isin(model.estimates.columns, model.columns_on_few_groups)

    def _places(self, block: Block) -> Ints:
        """Return where the block's columns are among the model's."""
        if block.comparison is not None:
            return np.array(self._contrasts.rows.following([block.comparison.variable.key]), int)
        return np.flatnonzero(np.isin(self._columns, self._names.terms.columns(block.term)))

    def _singles(self, places: Ints) -> Floats:
        """Return contrasts that each pick one coefficient, shape (places, model's columns)."""
        return 1.0 * (places[:, None] == np.arange(self._columns.size))

    def _line_contrasts(self, block: Block, places: Ints) -> dict[int, Floats]:
        """Return each line's contrast. A subgroup without rows has none."""
        if block.only_test:
            return {}
        if block.comparison is None:
            pairs = zip(self._columns[places].tolist(), self._singles(places), strict=True)
            step = self._steps.of
            return {column: np.append(step(column).size * single, 0.0) for column, single in pairs}
        found: dict[int, Floats] = {}
        lines = [line for line in block.comparison.lines if line.is_estimable]
        changes = [(line.column or 0, line.change) for line in lines if line.change]
        for _, alike in groupby(changes, lambda numbered: [*numbered[1].held]):
            numbers, own = zip(*alike, strict=True)
            found.update(zip(numbers, self._contrasts.of(own), strict=True))
        return found

    def _p_value(self, tested: Floats, key: Factor | None) -> float:
        """Test contrasts of the coefficients, together with any offset that follows `key`."""
        of_offset: Floats | None = np.zeros(self._columns.size)
        if key is not None:
            rows = self._contrasts.rows
            of_offset = offset_coefficients(rows, self._variables, self._variables[key])
        if of_offset is None or not len(tested):
            return math.nan
        return self._contrasts.p_value(tested, of_offset)

    def _interacting_in_offset(self, spec: ColumnSpec) -> Factor | None:
        """Return one of a product's variables, if an offset has it together with another."""
        keys = dict.fromkeys(key for factor, _ in spec for key in self._variables.keys_of(factor))
        for offset in self._names.design.encoder.offset_factors:
            if len(shared := [key for key in keys if follows(offset, key)]) > 1:
                return shared[0]
        return None

    def _joint_p_value(self, block: Block, places: Ints) -> float:
        tested = self._singles(places)
        key = None
        if block.comparison is not None:
            key = block.comparison.variable.key
            tested = no_effect(self._contrasts.rows, self._variables, self._variables[key])
        elif block.only_test == INTERACTION and places.size:
            specs = [self._names.terms.spec(column) for column in self._columns[places]]
            tested = interaction(specs) @ tested
            key = self._interacting_in_offset(max(specs, key=len))
        n_coefficients = len(tested) * len(self._inference.model.equations())
        if n_coefficients < (1 if block.only_test else 2):
            return math.nan
        return self._p_value(tested, key)

    def _nonlinearity_p_value(self, comparison: Comparison | None) -> float:
        if comparison is None or not comparison.is_curve:
            return math.nan
        key = comparison.variable.key
        tested = nonlinearity(self._contrasts.rows, self._variables, self._variables[key])
        return self._p_value(tested, key)

    def of(self, block: Block) -> Effects:
        places = self._places(block)
        contrasts = self._line_contrasts(block, places)
        stacked = np.reshape(list(contrasts.values()), (len(contrasts), self._columns.size + 1))
        figures = self._contrasts.figures(stacked, self._alpha).tolist()
        return Effects(
            columns=self._columns[places].tolist(),
            by_equation=[
                dict(zip(contrasts, map(Effect._make, own), strict=True)) for own in figures
            ],
            joint_p_value=self._joint_p_value(block, places),
            nonlinearity_p_value=self._nonlinearity_p_value(block.comparison),
            on_few_groups=self._columns[places[self._is_on_few_groups[places]]].tolist(),
            shrinkage=shrinkage(self._inference) + PROFILED * self._inference.is_profiled,
            dispersion=self._inference.model.applied_dispersion,
        )


@dataclass(frozen=True, eq=False)
class BlockMaker:
    """Builds the blocks of a fit's table: selected, unselected and unadjusted."""

    fitted: FittedSelection
    names: Names
    steps: Steps
    alpha: float
    is_for_readers: bool = True  # False keeps an interaction's coefficients beside its test

    def _effects(self, inference: Inference | None, block: Block) -> Effects | None:
        if inference is None:
            return None
        return ModelEffects(inference, self.names, self.steps, self.alpha).of(block)

    @cached_property
    def counts(self) -> Counter:
        return Counter(self.names.design)

    @cached_property
    def _slopes(self) -> Ints:
        return self.fitted.estimates.columns[int(self.fitted.design.has_intercept) :]

    def _of_terms(self, terms: list[int], among: Ints) -> list[int]:
        return list(among[np.isin(self.fitted.design.term_of_column[among], terms)].tolist())

    def _term_block(self, term: int, name: str, columns: list[int], is_split: bool) -> Block:
        """Return a term's block, without its estimates.

        `is_split` says that other lines give an interaction's effects by subgroup, so that it needs
        only a test.
        """
        terms = self.names.terms
        label = (
            self.names.term(term) if name == terms.design.terms[term] else self.names.variable(name)
        )
        is_product = any(len(terms.spec(column)) > 1 for column in columns)
        is_split = is_split and not self.steps.names_a_term_of(columns)
        only_test = ""
        if is_product and (is_split or terms.bases(term)):
            only_test = INTERACTION
        elif terms.bases(term):
            only_test = CURVE
        has_levels = any(not isinstance(pick, int) for _, pick in terms.spec(columns[0]))
        if not self.is_for_readers and (has_levels or not terms.bases(term)):
            only_test = ""
        return Block(term, name, label, columns, only_test=only_test)

    def _variable_block(self, comparison: Comparison, among: Ints) -> Block:
        """Return a comparison's block, named after the variable's own term if it has just one."""
        variable = comparison.variable
        design = self.fitted.design
        own_terms = comparison.own_terms
        name = design.terms[own_terms[0]] if len(own_terms) == 1 else variable.name
        labels = self.names.labels
        # A label such as "log of age" would be untrue of a comparison in years.
        is_same_scale = variable.levels is not None or self.names.terms.bases(comparison.terms[0])
        label = (
            labels[name] if name in labels and is_same_scale else self.names.factor(variable.key)
        )
        label += WITH_OFFSET * Variables(design, []).is_in_offset(variable.key)
        columns = self._of_terms(comparison.shown_terms, among)
        return Block(comparison.shown_terms[0], name, label, columns, comparison=comparison)

    def _blocks(self, shown: dict[int, str], columns: Ints) -> Iterator[Block]:
        """Yield the blocks of a model of these columns, without their figures."""
        is_ratio = self.fitted.family.ratio_name is not None
        maker = Comparisons(self.names, self.steps, columns.tolist(), is_ratio)
        design = self.fitted.design
        # A term that is not shown under its own name shares its coefficient with others.
        tied = [term for term in maker.keys if shown.get(term) != design.terms[term]]
        left_alone = {key for term in tied for key in maker.keys[term]}
        every = dict.fromkeys(key for keys in maker.keys.values() for key in keys)
        compared = {key: own for key in every if key not in left_alone and (own := maker.of(key))}
        for term, name in shown.items():
            keys = maker.keys[term]
            for comparison in (compared[key] for key in keys if key in compared):
                if comparison.shown_terms[0] == term:
                    yield self._variable_block(comparison, columns)
            if len(keys) > 1 or not keys.keys() <= compared.keys():
                is_split = all(key in compared or maker.variables.is_absorbed(key) for key in keys)
                yield self._term_block(term, name, self._of_terms([term], columns), is_split)

    def selected(self) -> list[Block]:
        """Return the selected model's blocks, with their estimates."""
        effects = ModelEffects(self.fitted.inference, self.names, self.steps, self.alpha)
        blocks = self._blocks(self.fitted.model.shown_terms(), self._slopes)
        return [replace(block, adjusted=effects.of(block)) for block in blocks]

    def unselected(self) -> Iterator[Block]:
        """Yield a block without estimates for each term that has no selected column."""
        design = self.fitted.design
        selected = design.term_of_column[self.fitted.estimates.columns]
        terms = np.setdiff1d(design.term_of_column[int(design.has_intercept) :], selected)
        for term in terms.tolist():
            columns = self.names.terms.columns(term)
            if not design.is_aliased[columns].all():  # then a reference level needs no column
                columns = columns[~design.is_aliased[columns]]
            name = design.terms[term]
            block = self._term_block(term, name, columns.tolist(), is_split=True)
            if design.columns[columns[0]] not in design.parents:
                own = list(self._blocks({term: name}, columns))
                block = own[0] if len(own) == 1 else block
            yield replace(block, is_selected=False)

    def under_each_adjustment(self, block: Block) -> Iterator[Block]:
        """Yield an exposure's block three times: crude, as selected, and fully adjusted."""
        fitted = self.fitted
        models = (fitted.crude, fitted.inference, fitted.fully_adjusted)
        for adjustment, model in zip(ADJUSTMENTS, models, strict=True):
            yield replace(block, adjusted=self._effects(model, block), adjustment=adjustment)

    def _with_parents(self, columns: list[int], among: Ints) -> Ints:
        """Add the intercept, and the lower-order terms within any interaction or power.

        Those terms bring all their columns that are `among` these. A level whose product is absent,
        as beside an empty cell, would otherwise be pooled with the reference.
        """
        design = self.fitted.design
        numbers = self.names.column_numbers
        parents = [name for j in columns for name in design.parents.get(design.columns[j], ())]
        within = [numbers[name] for name in parents if name in numbers]
        within += self._of_terms(design.term_of_column[within].tolist(), among)
        return np.unique([*range(design.has_intercept), *within, *columns])

    def alone(self, block: Block) -> Effects | None:
        """Return a block's unadjusted effects, fitted on the same rows with the same reference."""
        fitted = self.fitted
        columns = block.columns
        if block.comparison is None and block.name != fitted.design.terms[block.term]:
            raise OptionError(
                f"{block.name} is several columns with one coefficient, so it has no unadjusted "
                "estimate. Leave out unadjusted=."
            )
        if block.comparison is not None and block.is_selected:
            columns = self._of_terms(block.comparison.terms, self._slopes)
        among = self._slopes if block.is_selected else np.flatnonzero(~fitted.design.is_aliased)
        try:
            inference = fitted.inference_on(self._with_parents(columns, among))
        except DataError:  # more levels than these rows can estimate
            return None
        return self._effects(inference, block)

    def step_of(self, block: Block, line: Line) -> str:
        """Say between what values, or for what step, a line gives the effect."""
        if block.comparison is not None:
            return block.comparison.text
        return "" if line.column is None else self.steps.of(line.column).label

    def cautions(self, blocks: list[Block]) -> list[str]:
        """Say where `per` could not be followed, or leaves the data's range."""
        found = self.steps.cautions(column for block in blocks for column in block.columns)
        comparisons = [block.comparison for block in blocks if block.comparison is not None]
        compared = {own.variable.name: own.variable for own in comparisons}
        selected = Variables(self.names.design, self.fitted.column_names(self._slopes))
        for name, pair in self.steps.pairs.items():
            if name in compared:
                start, ends = read_ends(compared[name], pair)
                found += extrapolations(compared[name], [start, *ends])
            elif selected.has(selected.named(name).key):
                found.append(
                    f"per= cannot show {name} between two values in this table. "
                    "Ask effects() for that."
                )
        return found


def rests_on_few_groups(effects: Effects, line: Line | None) -> bool:
    """Whether a line's cluster-robust errors rest on too few groups; without a line, any do."""
    if line is None or line.change is not None:
        return bool(effects.on_few_groups)
    return line.column in effects.on_few_groups
