"""In start–stop data, impute a variable that never changes once for each subject.

Imputed row by row, it would jump about within a subject, and its effect would shrink the more
finely the follow-up was split.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._design.subjects import Subjects, subjects_of
from wmfstats._families.base import Family
from wmfstats._imputation.chain import ImputationChain, ImputationStep
from wmfstats._imputation.features import Features, IncompleteVariable, known_columns, standardized


@dataclass(frozen=True, eq=False)
class BySubject:
    """The variables that are constant within subjects, with features that have a row for each."""

    features: Features
    subjects: Ints  # by row of the design
    examples: dict[int, Ints]  # by variable's column: each subject's row that has it, if any has

    def fill(self, of_rows: ImputationChain, steps: list[ImputationStep]) -> None:
        """Run a chain on the subjects, and give each one's values to its rows in `of_rows`."""
        chain = ImputationChain(self.features, of_rows.rng)
        for step in steps:
            chain.advance(step)
        themselves = np.arange(len(chain.values))
        for variable in of_rows.features.variables:
            if variable.column in self.examples:
                gaps = np.flatnonzero(~variable.seen)
                donors = chain.donors.get(variable.column, themselves)[self.subjects[gaps]]
                of_rows.fill(variable, gaps, self.examples[variable.column][donors])


def by_subject(
    design: Design, features: Features, family: Family, with_response: bool
) -> BySubject | None:
    """Return the subject-level features for the variables with gaps that are constant in each.

    Return None if there is no such variable, or the subjects are not known. A subject's responses,
    its events and its cumulative hazard, are the sums of its rows'. Any other feature is its mean
    over the time at risk. Neither depends on where the rows are split.
    """
    codes = subjects_of(design)
    if codes is None:
        return None
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    given = incomplete.values
    subjects = Subjects(design)
    constant = [own for own in features.variables if not subjects.changes(given[:, own.column])]
    if not constant:
        return None

    lengths = subjects.times_at_risk()
    values = _means(codes, features.values, lengths)
    for variable in features.variables:
        own = features.values[:, variable.own]
        values[:, variable.own] = _means(codes, own, lengths * variable.seen)
    examples = {own.column: _first_rows(codes, ~own.seen) for own in constant}
    responses = family.predictors_for_imputing(design.y) if with_response else []
    totals = [np.bincount(codes, response) for response in responses]
    known = [_means(codes, column[:, None], lengths) for column in known_columns(design)]
    always = standardized(np.column_stack([np.zeros(len(values)), *totals, *known]))
    always[:, 0] = 1.0
    variables = [_on_rows(own, examples[own.column]) for own in constant]
    first_rows = _first_rows(codes, ~subjects.once_each(np.zeros(codes.size)))
    of_subjects = Features(
        always=always,
        response=always[:, 1 : 1 + len(totals)],
        values=np.asfortranarray(standardized(values)),
        products=features.products,
        variables=[own for own in variables if not own.seen.all()],
        clusters=[] if design.strata is None else [design.strata[first_rows]],
    )
    return BySubject(of_subjects, codes, examples)


def _means(codes: Ints, values: Floats, weights: Floats) -> Floats:
    """Return subjects × columns: weighted means. One with no weight gets the others' mean."""
    # Each subject is centred at one of its rows, so that constants and ties stay exact.
    bases = values[_first_rows(codes, weights == 0.0)]
    sums = np.column_stack([np.bincount(codes, weights * own) for own in (values - bases[codes]).T])
    totals = np.bincount(codes, weights)[:, None]
    has_weight = totals > 0.0
    means = bases + sums / np.where(has_weight, totals, 1.0)
    return np.where(has_weight, means, means.mean(axis=0, where=has_weight))


def _first_rows(codes: Ints, keys: np.ndarray) -> Ints:
    """Return each subject's row with the least key."""
    order = np.argsort(keys, kind="stable")
    return order[np.unique(codes[order], return_index=True)[1]]


def _on_rows(variable: IncompleteVariable, rows: Ints) -> IncompleteVariable:
    return replace(variable, seen=variable.seen[rows], target=variable.target[rows])


def unnamed_subjects_caution(design: Design) -> str | None:
    """Return a caution if follow-up is split, but a constant variable was imputed row by row.

    That happens when `groups` does not name the subjects.
    """
    incomplete = design.imputations.incomplete
    assert incomplete is not None
    subjects = Subjects(design)
    if subjects_of(design) is not None or not subjects.are_split:
        return None
    variables = zip(incomplete.names, incomplete.values.T, strict=True)
    constant = [name for name, values in variables if not subjects.changes(values)]
    if not constant:
        return None
    return (
        f"The follow-up seems to be split, and each row's {listing(constant)} is imputed apart, "
        "which weakens the effect. For one value in each subject, fit again with groups= naming "
        "the subjects, or impute before you split and pass the list of frames."
    )
