"""Which coefficients the summary tests together, because none of them says much alone."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from wmfstats._common import Ints
from wmfstats._refit.inference import Inference
from wmfstats._report.terms import Terms


class JointTest(NamedTuple):
    """The test that a term's coefficients are all zero. Terms such as x and x² share one."""

    name: str
    places: Ints  # among the model's reported parameters
    is_whole: bool  # whether the model has all the columns of these terms

    @property
    def label(self) -> str:
        return f"{self.name}, joint ({self.places.size} df)"

    def p_value(self, inference: Inference) -> float:
        tested = inference.model.reported[self.places]
        return inference.all_zero_p_value(inference.tests.singles(tested))


def _act_as_intercept(terms: Terms, columns: Ints) -> bool:
    """Whether they add up to one, so that their being zero would not mean "no effect"."""
    design = terms.design
    return not design.has_intercept and np.allclose(design.take(columns).sum(axis=1), 1.0)


def joint_tests(terms: Terms, columns: Ints, places: Iterable[int]) -> list[JointTest]:
    """Return a test for each set of variables that has several of the columns at `places`.

    `columns` has the design column of each reported parameter.
    """
    design = terms.design
    variables = cache(terms.variables)
    by_variables: dict[object, list[int]] = {}
    for place in places:
        if columns[place] >= design.has_intercept:
            term = int(design.term_of_column[columns[place]])
            by_variables.setdefault(variables(term) or term, []).append(place)
    tests = []
    for members in by_variables.values():
        own_columns = np.unique(columns[members])
        if own_columns.size > 1 and not _act_as_intercept(terms, own_columns):
            own_terms = np.unique(design.term_of_column[own_columns]).tolist()
            names = {design.columns[column] for column in own_columns}
            is_whole = all(terms.is_covered(term, names) for term in own_terms)
            name = " + ".join(design.terms[term] for term in own_terms)
            tests.append(
                JointTest(name if is_whole else f"part of {name}", np.array(members), is_whole)
            )
    return tests
