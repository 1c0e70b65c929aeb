"""Contrasts and tests, against the numbers that reference/rms.R stored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from wmfstats import wmf_fit

R = json.loads((Path(__file__).parents[1] / "reference" / "rms.json").read_text())
DATA = pd.DataFrame(R["data"])
TERMS = ["rcs(age, 4) * g", "rcs(log(dose), 3)", "b", "I(b^2)"]


@pytest.fixture(scope="module", params=list(R["fits"]))
def pair(request):
    family = request.param
    response = "Surv(time, event)" if family == "cox" else family
    result = wmf_fit(f"{response} ~ {' + '.join(TERMS)}", DATA, family, keep=TERMS, n_boot=10)
    return family, result, R["fits"][family]


def test_contrasts(pair):
    family, result, expected = pair
    found = {
        "age": result.effects("age"),
        "g": result.effects({"g": ("v", "w")}, by={"age": [40, 75]}),
        "dose": result.effects("dose"),
        "b": result.effects({"b": (0.5, 3)}),
    }
    is_linear = family == "gaussian"
    quantile = stats.t.ppf(0.975, result.nobs - result.params.size if is_linear else np.inf)
    for name, frame in found.items():
        figures = frame[["ci_lower", "estimate", "ci_upper"]]
        centres, errors = (np.array(expected[name][part]) for part in ("Contrast", "SE"))
        theirs = centres[:, None] + np.outer(errors, [-quantile, 0.0, quantile])
        assert_allclose(figures if is_linear else np.log(figures), theirs, atol=1e-5)


def test_the_tables_tests_are_those_of_anova(pair):
    _, result, expected = pair
    firsts = result.table(formatted=False).drop_duplicates("term")
    assert list(firsts["term"]) == ["rcs(age, 4)", "g", "rcs(age, 4):g", "rcs(log(dose), 3)", "b"]
    theirs = np.array(expected["tests"]["p"][:10])
    assert_allclose(firsts["joint_p_value"], theirs[[0, 3, 9, 5, 7]], rtol=1e-3, atol=1e-12)
    assert_allclose(firsts["nonlinearity_p_value"].dropna(), theirs[[2, 6, 8]], rtol=1e-3)


def test_knots(pair):
    assert_allclose(pair[1].knots["rcs(age, 4)"], R["knots"])
