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
