"""Files as they come: SAS's zeros, checkboxes, another byte order, and piles of one value."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats import DataError, FormulaError, WMFWarning, wmf_fit
from wmfstats._design.arrays import design_from_arrays

SAS_ZERO = 5.397605346934028e-79
TIED = json.loads((Path(__file__).parents[1] / "reference" / "tied_splines.json").read_text())


@pytest.mark.parametrize("dtype", [float, "Float64", "float64[pyarrow]", object, str])
@pytest.mark.parametrize("formula", ["y ~ k", "y ~ log(k)", "y ~ I(k == 0)", "y ~ a:k", "k ~ a"])
def test_the_zeros_of_sas_are_zeros(build, data, formula, dtype):
    data["k"] -= 1.0
    from_sas = data.assign(k=(data.k + SAS_ZERO).astype(dtype))
    before = from_sas.copy()
    design, right = build(formula, from_sas), build(formula, data)
    assert_array_equal(design.x, right.x)
    assert_array_equal(design.y, right.y)
    new, right_new = (right.encoder.encode(rows, right.columns).x for rows in (from_sas, data))
    assert_array_equal(new, right_new)
    pd.testing.assert_frame_equal(from_sas, before)


def test_the_zeros_of_sas_as_levels_and_weights(build, data):
    data["k"] = data.k - 1 + SAS_ZERO
    design = build("y ~ 0 + C(k)", data)
    assert design.columns[0] == "C(k)[0]"
    assert "taken as 0 in k" in design.history.notes[0]
    for weights in ("k", data.k.to_numpy()):
        assert build("y ~ a", data, weights=weights).history.rows_dropped == {
            "zero weight": (data.k < 1).sum()
        }


def test_other_small_numbers_stay(build, data):
    data["p"] = np.resize([5.4e-79, 1e-100, 0.5], 60)
    assert_allclose(build("y ~ log(p)", data).x[:, 1], np.log(data.p))


@pytest.mark.parametrize("terms", [".", "a + `a box`", "a * `a box`"])
@pytest.mark.parametrize("values", [("Yes", None), ("x", " "), (1, np.nan), (True, None)])
def test_a_checkbox_costs_no_rows_and_its_advice_works(build, data, terms, values):
    data["a box"] = [*values, values[1]] * 20
    design = build(f"y ~ {terms}", data)
    assert len(design.y) == 60
    assert design.history.set_aside["a box"] == "one value or blank"
    assert "write `a box`.notna()" in design.history.cautions[0]
    advised = build("y ~ . + `a box`.notna()", data)
    assert_array_equal(advised.x[:, -1], [1, 0, 0] * 20)
    assert not advised.history.cautions


def test_a_checkbox_is_not_imputed(data):
    data["box"] = ["Yes", None] * 30
    with pytest.warns(WMFWarning, match="like a checkbox"):
        result = wmf_fit("y ~ a + box", data, missing="impute", keep="a")
    assert result.set_aside["box"] == "one value or blank"


@pytest.mark.parametrize("formula", ["box ~ a", "y ~ C(box)", "y ~ I(box == 'Yes')"])
def test_a_term_of_a_checkbox_is_refused(build, data, formula):
    with pytest.raises(DataError, match=r"box is 'Yes' or blank.*box\.notna\(\)"):
        build(formula, data.assign(box=["Yes", None] * 30))


def test_a_status_that_is_blank_for_the_censored_is_named(build, data):
    data["died"] = [1, np.nan] * 30
    assert "died is 1 or blank" in build("Surv(b, died) ~ a", data, "cox").history.cautions[0]
    assert len(build("Surv(b, died.notna()) ~ a", data, "cox").y) == 60


def swapped(values):
    values = np.asarray(values)
    return values.astype(values.dtype.newbyteorder())


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_byte_order_changes_nothing(data, missing):
    data = data[["y", "a", "b", "k"]].assign(id=np.arange(60) // 3, n=1 + data.k % 2)
    data.loc[3, "a"] = np.nan
    other = pd.DataFrame({name: swapped(data[name]) for name in data}, swapped(data.index))
    found = []
    for frame in (data, other):
        options = {"weights": frame.b, "groups": "id", "freq_weights": "n", "missing": missing}
        result = wmf_fit("y ~ a * C(k) + log(b)", frame, keep=".", random_state=0, **options)
        found.append([result.params, result.bse, result.predict(frame)])
    for right, ours in zip(*found, strict=True):
        assert_array_equal(ours, right)
    assert not other.a.dtype.isnative


def test_byte_order_of_arrays(data):
    x, y, weights, groups = data[["a", "b"]].to_numpy(), data.y, data.b, data.k
    extras = {"weights": swapped(weights), "groups": swapped(groups)}
    design = design_from_arrays(swapped(x), swapped(y), names="ab", family="gaussian", **extras)
    assert_array_equal(design.x[:, 1:], x)
    assert_allclose(design.weights, weights / weights.mean())  # beside groups, of sampling


@pytest.mark.parametrize("term", TIED["terms"])
def test_splines_of_tied_values_are_rs(build, term):
    data = pd.DataFrame(TIED["data"]).assign(y=np.arange(30.0) % 7)
    design = build(f"y ~ {term}", data, with_aliased=True)
    assert_allclose(design.x[:, 1:], TIED["terms"][term], atol=1e-8)
    assert ("knots were moved" in " ".join(design.history.cautions)) == ("middle" not in term)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("term", ["ns(x, 4)", "bs(x, df=6)", "rcs(x, 4)", "cr(x, df=4)"])
def test_a_spline_of_mostly_zeros_has_full_rank(build, term, sign):
    rng = np.random.default_rng(0)
    x = sign * rng.exponential(size=300) * (np.arange(300) < 45)
    design = build(f"y ~ {term}", {"x": x, "y": rng.normal(size=300)})
    assert np.linalg.matrix_rank(design.x) == {"ns": 5, "bs": 7}.get(term[:2], 4)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cut(x, 100000)", "fewer breaks"),
        ("cut(x, seq(0, 1, 0.00001))", "fewer breaks"),
        ("cut(x, seq(0, 1, 1e-10))", "larger step"),
        *[(f"{name}(x, 2000)", "lower df") for name in ("ns", "bs", "rcs", "cr", "cc", "poly")],
        ("cut(x, 2000, ordered_result=TRUE)", "at most 95 levels"),
        ("bs(x, degree=2000)", "lower df or degree"),
    ],
)
def test_a_huge_term_is_refused(build, term, message):
    x = np.linspace(0, 1, 3000)
    with pytest.raises(FormulaError, match=message):
        build(f"y ~ {term}", {"x": x, "y": x})
