"""`.` in `keep`, durations as numbers, and arguments that a function cannot take."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wmfstats import FormulaError


@pytest.mark.parametrize(
    "terms", [".:h", "(. - h):h", "h / .", ". * h - a", ". - a + a:b", "(. - b):h + b", ". %in% h"]
)
def test_the_right_side_keeps_every_term(build, data, terms):
    assert build(f"y ~ {terms}", data, keep=terms).kept.all()


def test_a_dot_keeps_only_what_it_names(build, data):
    design = build("y ~ .:h", data[["y", "a", "b", "h"]], keep="(. - a):h")
    assert {design.terms[t] for t in design.term_of_column[~design.kept]} == {"a:h"}


def test_a_dot_keeps_every_term_of_a_formula_without_main_effects(build, data):
    assert build("y ~ (. - h):h", data[["y", "a", "b", "h"]], keep=".").kept.all()


@pytest.mark.parametrize(("terms", "keep"), [(". - a", ". + a"), (".", ".^2")])
def test_a_dot_hides_no_term_that_the_formula_lacks(build, data, terms, keep):
    with pytest.raises(FormulaError, match="not a term of the formula"):
        build(f"y ~ {terms}", data, keep=keep)


@pytest.fixture
def timed(data):
    days = 365.0 * np.arange(1, 61) / 16
    return data.assign(days=days, wait=pd.to_timedelta(days, "D").as_unit("us"))


@pytest.mark.parametrize(
    "term",
    [
        *["log({})", "log({}, 2)", "np.log10({})", "sqrt({})", "floor({})", "I({} / 365)"],
        *["pmin({}, 600)", "pmax(100 * b, {})", "pmax({}, 0)", "ifelse(a > 0, {}, 600)"],
        *["np.where(a > 0, {}, 600)", "log(np.minimum({}, 600))", "rcs(pmin({}, 900), 3)"],
    ],
)
def test_durations_count_in_days(build, timed, term):
    design = build(f"y ~ {term.format('wait')}", timed)
    expected = build(f"y ~ {term.format('days')}", timed).x
    assert_allclose(design.x, expected)
    assert "counted in days" in " ".join(design.history.notes)
    new = timed.assign(wait=timed.wait.dt.as_unit("ns"))[:5]
    assert_allclose(design.encoder.encode(new, design.columns).x, expected[:5])


@pytest.mark.parametrize("term", ["log({} + 1)", "I({}^2)", "I({} > 600)"])
def test_the_advice_on_durations_works(build, timed, term):
    with pytest.raises(FormulaError, match="holds durations") as caught:
        build(f"y ~ {term.format('wait')}", timed)
    advised = str(caught.value).partition("write ")[2].partition(". ")[0]
    expected = build(f"y ~ {term.format('days')}", timed).x
    assert_allclose(build(f"y ~ {term.format(advised)}", timed).x, expected)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("poly(a, b, degree=2)", r"poly\(\) takes one column"),
        ("ns(a, b)", r"ns\(\) takes one column"),
        ("poly(a, 2, degree=2)", r"poly\(\) is given 'degree' twice"),
        ("rcs(a, k=4)", r"rcs\(\) has no argument 'k'. Its arguments are x, parms"),
        ("cr(a, k=4)", r"cr\(\) has no argument 'k'"),
        ("relevel(g)", r"relevel\(\) needs 'ref'"),
        ("center(a, 1, 2)", r"center\(\) is given too many"),
    ],
)
def test_wrong_arguments_are_named_as_in_the_formula(build, data, term, cause):
    with pytest.raises(FormulaError, match=cause):
        build(f"y ~ {term}", data)
