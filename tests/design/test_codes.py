"""Values that stand for something else: codes for gaps, value labels, titres and words."""

import io

import numpy as np
import pandas as pd
import pytest

from wmfstats import DataError
from wmfstats._design.arrays import design_from_arrays


@pytest.fixture
def ages():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.normal(size=300), "age": rng.integers(20, 81, 300) * 1.0})


@pytest.mark.parametrize("term", [".", "log(age + 100)", "rcs(age, 4)", "I(age^2)"])
@pytest.mark.parametrize(
    ("values", "said"),
    [
        ([999], "999 in 1 row"),
        ([550], "550 in 1 row"),
        ([-99] * 4, "-99 in 4 rows"),
        ([9999] * 60, "9999 in 60 rows"),
        ([998, 999, -99], "-99 or 998 or 999 in 3 rows"),
    ],
)
def test_a_stray_value_is_named(build, ages, term, values, said):
    ages.loc[: len(values) - 1, "age"] = values
    (caution,) = build(f"y ~ {term}", ages).history.cautions
    assert f"age is {said} (otherwise 20 to 80)" in caution


def test_a_stray_value_is_named_however_the_column_is_stored(build, ages):
    ages.loc[0, "age"] = 999
    for dtype in (str, "Int64", pd.SparseDtype(float, 0)):
        assert "age is 999" in build("y ~ age", ages.astype({"age": dtype})).history.cautions[0]
    design = design_from_arrays(ages[["age"]].to_numpy(), ages.y, names=["x0"], family="gaussian")
    assert "x0 is 999" in design.history.cautions[0]


@pytest.mark.parametrize("term", ["pmin(age, 80)", "cut(age, c(0, 50, Inf))", "I(age > 50)"])
def test_a_term_that_tames_the_value_needs_no_caution(build, ages, term):
    ages.loc[0, "age"] = 999
    assert not build(f"y ~ {term}", ages).history.cautions


def test_nine_is_a_code_only_beside_yes_and_no(build, ages):
    ages["smokes"] = np.resize([1, 2, 2, 1, 9], 300)
    ages["visits"] = np.resize([0, 0, 1, 2, 9], 300)
    (caution,) = build("y ~ .", ages).history.cautions
    assert "smokes is 9 in 60 rows" in caution and "visits" not in caution


def test_ordinary_columns_have_no_stray_values(build):
    rng = np.random.default_rng(0)
    shape = (300, 20)
    kinds = [
        rng.lognormal(size=shape),
        rng.lognormal(size=shape) * (rng.random(shape) < 0.1),
        rng.negative_binomial(0.3, 0.03, shape),
        rng.poisson(0.1, shape),
        rng.integers(0, 100, shape),
        rng.random(shape) < 0.02,
        999 * np.eye(*shape),
    ]
    data = pd.DataFrame(np.hstack(kinds)).add_prefix("x").assign(y=rng.normal(size=300))
    assert not build("y ~ .", data).history.cautions


def test_a_number_with_a_value_label_is_no_factor(build, ages):
    file = io.BytesIO()
    labels = {"age": {80: "80 or older"}, "agrees": {1: "never", 7: "always"}}
    ages = ages.astype({"age": int}).assign(agrees=1 + ages.index % 7)
    ages.to_stata(file, write_index=False, value_labels=labels)
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    for terms in (".", "log(age)"):
        with pytest.raises(DataError, match=r"'80 or older'.*convert_categoricals=False"):
            build(f"y ~ {terms}", data)
    assert len(build("y ~ agrees", data).columns) == 7
    assert len(build("y ~ C(age)", data).columns) == ages["age"].nunique()


@pytest.mark.parametrize(
    ("term", "levels", "dtype"),
    [
        ("v", ["1:10", "1:20", "1:40"], object),
        ("v", ["negative", "<1:10", "1:10", "1:20", "1:160", ">1:160"], object),
        ("v", ["1", "2", "10"], "category"),
        ("C(v)", ["1", "2", "10", "None"], object),
    ],
)
def test_levels_that_spell_amounts_are_in_order(build, ages, term, levels, dtype):
    ages["v"] = pd.Series(np.resize(levels[::-1], 300)).astype(dtype)
    assert build(f"y ~ 0 + {term}", ages).columns == tuple(f"{term}[{v}]" for v in levels)


def test_times_of_day_are_still_no_factor(build, ages):
    ages["v"] = np.resize(["1:10", "2:20", "11:40"], 300)
    assert build("y ~ .", ages).history.set_aside == {"v": "date or time"}


@pytest.mark.parametrize("formula", ["y ~ visits", "y ~ log(visits)", "visits ~ y"])
def test_a_word_that_may_mean_zero_is_named(build, ages, formula):
    ages["visits"] = np.resize(["None", "1", "2", "3", "4"], 300)
    assert "'None' in 60 rows of visits" in " ".join(build(formula, ages).history.cautions)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["colon", "golub", "gravier", "shipp", "singh"])
def test_genes_have_no_stray_values_but_an_age_beside_them_may(build, real_data, name):
    genes = real_data(f"{name}.csv.gz").select_dtypes("number")
    ages = np.resize(np.arange(20.0, 81.0), len(genes))
    data = genes.copy().assign(outcome=ages % 7, age=ages)
    assert "stand apart" not in " ".join(build("outcome ~ .", data).history.cautions)
    data.loc[0, "age"] = 550
    assert ": age is 550 in 1 row (otherwise" in " ".join(
        build("outcome ~ .", data).history.cautions
    )


@pytest.mark.parametrize(
    ("values", "is_named"), [([40], False), ([1e4], True), ([99], True), ([-99, -99], True)]
)
def test_among_many_columns_a_far_value_must_be_a_code_or_further(build, values, is_named):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 500))).add_prefix("x")
    data.loc[: len(values) - 1, "x1"] = values
    assert build("x0 ~ x1", data).history.cautions
    assert bool(build("x0 ~ .", data).history.cautions) == is_named
