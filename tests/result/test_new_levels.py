"""unseen="reference": a new level joins the levels that the model does not tell apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wmfstats import DataError, OptionError, wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")


def frame(effects, slopes=(0, 0, 0, 0), n=400):
    rng = np.random.default_rng(0)
    code = np.arange(n) % 4
    x, noise = rng.normal(size=(2, n))
    y = 1.0 + np.take(effects, code) + (1.0 + np.take(slopes, code)) * x + 0.3 * noise
    return pd.DataFrame({"y": y, "x": x, "g": np.array(list("abcd"))[code], "k": code})


def fit(formula, data, **options):
    return wmf_fit(formula, data, n_boot=20, progress=False, **options)


def at(result, level, **options):
    return result.predict({"x": [0.5, -1.0], "g": [level] * 2}, **options).to_numpy()


def new(result, **options):
    return at(result, "z", unseen="reference", **options)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    ("term", "reference"),
    [("g", "a"), ("C(g)", "a"), ("C(g, Treatment('c'))", "c"), ("relevel(g, 'd')", "d")],
)
def test_a_new_level_is_the_reference_and_a_gap_stays(term, reference, dtype):
    result = fit(f"y ~ x + {term}", frame([0, 2, 4, 6]).astype({"g": dtype}), keep=[term])
    rows = pd.DataFrame({"x": 1.0, "g": ["z", reference, None, "b", "other"]})
    found = result.predict(rows, unseen="reference")
    expected = result.predict(rows.replace(["z", "other"], reference))
    assert_allclose(found, expected)
    assert found.isna().tolist() == [False, False, True, False, False]
    intervals = result.get_prediction(rows[:2], unseen="reference").summary_frame()
    assert_allclose(intervals.iloc[0], intervals.iloc[1])
    with pytest.raises(DataError, match=r"'other'.*unseen='reference' to count"):
        result.predict(rows)


def test_a_new_code_is_the_reference():
    result = fit("y ~ x + C(k)", frame([0, 0, 4, 0]))
    found = result.predict({"x": [1.0] * 2, "k": [9, 0]}, unseen="reference")
    assert found[0] == found[1]


def test_a_reference_with_its_own_column_has_left_the_pool():
    result = fit("y ~ x + g", frame([5, 0, 0, 0]), unit="column")
    assert result.selected == ["x", "g[a]"]
    assert_allclose(new(result), at(result, "b"))
    assert_allclose(new(result, model="averaged"), at(result, "b"), atol=0.3)


def test_without_an_intercept_it_joins_the_unselected_levels():
    result = fit("y ~ 0 + g + x", frame([4, -1, -1, 2]), unit="column")
    assert {"g[a]", "g[d]", "x"} == set(result.selected)
    assert_allclose(new(result), at(result, "b"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x * g", {}), ("y ~ x * g", {"unit": "term"}), ("y ~ g + x:g", {})],
)
def test_in_interactions(formula, options):
    result = fit(formula, frame([0, 0, 3, 6], slopes=[0, 0, 2, 4]), **options)
    assert any(":" in name for name in result.selected)
    assert_allclose(new(result), at(result, "a"))


@pytest.mark.parametrize("terms", ["0 + g + x", "x + C(g, Sum)", "x + C(g, Poly)", "x:g"])
def test_a_factor_without_a_reference_refuses_only_a_new_level(terms):
    result = fit(f"y ~ {terms}", frame([3, 9, 5, 7]))
    assert_allclose(at(result, "b", unseen="reference"), at(result, "b"))
    with pytest.raises(DataError, match=r"'z'.*no reference level.*lower terms"):
        new(result)


@pytest.mark.parametrize("maker", ["factor", "C", "ordered"])
def test_a_level_that_the_formula_does_not_list_is_new(maker):
    data = frame([0, 2, 4, 6])
    result = fit(f"y ~ x + {maker}(g, levels=['d', 'c', 'b', 'a'])", data)
    rows = data.replace({"g": {"a": "z", "b": None}})
    expected = result.predict(data).where(data.k > 1)
    assert_allclose(result.predict(rows, unseen="nan"), expected)
    assert np.isnan(at(result, "z", unseen="nan")).all()
    assert len(result.validate(rows, models="selected").predictions) == 200
    with pytest.raises(DataError, match="'z' is not in levels"):
        result.predict(rows)


def test_a_new_stratum_has_no_baseline_hazard():
    data = frame([0, 0, 0, 0]).assign(time=lambda d: np.exp(d.y), event=1)
    result = fit("Surv(time, event) ~ x + strata(g)", data, family="cox")
    assert_allclose(new(result), at(result, "a"))
    with pytest.raises(DataError, match="For strata"):
        new(result, kind="survival", times=1.0)


def test_a_row_with_a_new_level_can_have_its_gaps_imputed():
    data = frame([0, 0, 4, 0]).assign(x=lambda d: d.x.mask(d.index % 11 == 0))
    result = fit("y ~ x + g", data, missing="impute")
    rows = {"x": [np.nan] * 3, "g": ["z", "a", None]}
    found = result.predict(rows, unseen="reference", missing="impute")
    assert found[0] == pytest.approx(found[1])
    assert found[2] == pytest.approx(result.predict(rows, unseen="nan", missing="impute")[2])


def test_validation_on_new_rows():
    data = frame([0, 0, 4, 0])
    result = fit("y ~ x + g", data)
    rows = data.replace({"g": {"a": "z"}})
    found = result.validate(rows, unseen="reference", models="selected")
    pd.testing.assert_frame_equal(found.metrics, result.validate(data, models="selected").metrics)
    assert len(result.validate(rows, models="selected").predictions) == 300
    with pytest.raises(DataError, match="'z'"):
        result.validate(rows, unseen="raise")
    with pytest.raises(OptionError, match="Pass newdata"):
        result.validate(unseen="reference")
