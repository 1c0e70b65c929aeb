"""The functions of formulas, against R, and what they do with gaps."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wmfstats import FormulaError

R = json.loads((Path(__file__).parents[1] / "reference" / "functions.json").read_text())


@pytest.mark.parametrize("term", R["terms"])
def test_a_function_gives_rs_values(build, term):
    data = pd.DataFrame(R["data"], dtype=float).assign(y=np.arange(8.0) ** 2)
    expected = pd.DataFrame(R["terms"][term], dtype=float).dropna()
    design = build(f"y ~ {term}", data)
    assert design.index.equals(expected.index)
    assert_allclose(design.x[:, 1:], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("np.maximum(a, b, k)", "takes 2 arguments"),
        ("log10(b, a)", "takes 1 argument"),
        ("I(u >= 'q')", "unordered"),
        ("u.between('p', 'q')", "unordered"),
        ("relevel(u, ref=2)", "never a position"),
        ("bs(a, df=10**6)", "lower df"),
        ("cr(a, df=10**5)", "lower df"),
        ("cc(a, 10**5)", "lower df"),
        ("te(cr(a, df=30), cr(b, df=30))", "lower df"),
    ],
)
def test_a_term_that_would_mislead_is_refused(build, data, term, message):
    with pytest.raises(FormulaError, match=message):
        build(f"y ~ {term}", data.assign(u=data["g"].astype("category")))


@pytest.mark.parametrize(
    ("term", "rows"),
    [
        *(
            (term, 60)
            for term in ["log(b).fillna(0)", "np.fmax(b, 2)", "fill(b)", "pd.isna(b * a)"]
        ),
        *((term, 60) for term in ["g.fillna('s')", "b.where(b.notna(), 0)", "b.combine_first(a)"]),
        *(
            (term, 55)
            for term in ["I(b > 2)", "b.gt(2)", "g.isin(['p'])", "g.astype(str)", "b.astype(int)"]
        ),
        *((term, 55) for term in ["np.where(b > 2, 1.0, 0.0)", "I((b > 2) * a.fillna(0))"]),
        ("g.str.contains('p')", 55),
    ],
)
def test_a_row_stays_if_its_term_has_a_value(build, data, term, rows):
    data.loc[:4, ["b", "g"]] = np.nan
    design = build(f"y ~ {term}", data, namespace={"pd": pd, "fill": lambda b: b.fillna(1.0)})
    encoded = design.encoder.encode(data, design.columns).x
    assert design.y.size == rows == np.isfinite(encoded).all(axis=1).sum()


def test_a_spline_takes_a_value_that_rounding_put_outside_its_range(build, data):
    design = build("y ~ bs(b, df=4)", data)
    rounded = design.encoder.encode(data.astype({"b": "float32"}), design.columns)
    assert_allclose(rounded.x, design.x, atol=1e-5)


# From Hmisc::rcspline.eval(x, nk = n_knots, knots.only = TRUE).
@pytest.mark.parametrize(
    ("x", "n_knots", "knots"),
    [
        (np.arange(1, 201).clip(None, 170), 4, [9.35, 84.5, 159.65, 169]),
        (np.arange(1, 201).clip(110), 3, [111, 156, 196]),
        (np.arange(1, 201).clip(110), 5, [111, 116.4, 142.8, 169.2, 196]),
        (np.arange(1, 201).clip(30, 150), 3, [31, 90, 149]),
        (np.append(np.arange(1, 61), [30] * 140), 5, [10.95, 30, 50.05]),
        (np.tile(np.arange(1, 7), 20), 5, [2, 3, 4, 5]),
    ],
)
def test_rcs_has_harrells_knots_on_tied_values(build, x, n_knots, knots):
    data = {"x": x, "y": np.sin(x)}
    design = build(f"y ~ rcs(x, {n_knots})", data)
    np.testing.assert_allclose(design.x, build(f"y ~ rcs(x, {knots})", data).x, atol=1e-9)
    assert ("were asked for" in " ".join(design.history.cautions)) == (len(knots) != n_knots)


@pytest.mark.parametrize("dtype", [bool, int, "boolean"])
def test_a_tilde_in_brackets_is_not(build, data, dtype):
    data["censored"] = (data["a"] > 0).astype(dtype)
    design = build("Surv(b, ~censored) ~ I(1 * ~(k > 1))", data, "cox")
    assert (design.y == (data["a"] <= 0)).all() and (design.x[:, 1] == (data["k"] == 1)).all()
    with pytest.raises(FormulaError, match="0 and 1"):
        build("Surv(b, ~k) ~ a", data, "cox")


@pytest.mark.parametrize("ordered", [False, True])
def test_the_codes_of_a_category(build, data, ordered):
    data["o"] = pd.Categorical(data["g"].mask(data.index == 0), ["r", "unused", "p", "q"], ordered)
    design = build("y ~ o.cat.codes + I(o.cat.codes**5)", data)
    codes = data["g"].map({"r": 0, "p": 2, "q": 3})[1:]
    assert (design.x[:, 1] == codes).all() and (design.x[:, 2] == codes**5).all()
    assert design.encoder.encode({"o": ["q"]}, ["o.cat.codes"]).x == 3


@pytest.mark.parametrize(
    "term",
    [
        "ifelse(a > 0, 1 * (log(a) > -1), 0)",
        "np.where(a <= 0, 0, 1 * (log(a) > -1))",
        "ifelse(a > 0, ifelse(log(a) > -1, 1, 0), 0)",
        "I((a > 0) & (log(a) > -1))",
        "I(~((a <= 0) | (log(a) <= -1)))",
    ],
)
def test_what_a_row_does_not_need_may_be_undefined(build, data, term):
    assert (build(f"y ~ {term}", data).x[:, 1] == (data["a"] > np.exp(-1))).all()


@pytest.mark.parametrize(
    "term", ["ifelse(b > 0, 1 * (log(a) > -1), 0)", "I((b > 0) & (log(a) > 0))"]
)
def test_what_a_row_needs_may_not(build, data, term):
    assert build(f"y ~ {term}", data).y.size == (data["a"] > 0).sum()


def test_durations_are_counted_in_days(build, data):
    data["start"] = pd.Timestamp("2020-01-01")
    data["end"] = data["start"] + pd.to_timedelta(12 * data["k"], "h")
    design = build("Surv(end - start, a > 0) ~ b", data, "cox")
    assert (design.times[:, 1] == data["k"] / 2).all() and "in days" in design.history.notes[0]
    with pytest.raises(FormulaError, match="subtract the date"):
        build("Surv(end, a > 0) ~ b", data, "cox")
