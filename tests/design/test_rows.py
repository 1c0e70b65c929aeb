import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats.errors import DataError


def test_only_the_right_rows_go_and_transforms_learn_from_the_rest(build, data):
    data = data.set_axis(np.arange(60)[::-1] // 2)
    weights, offset, groups = np.arange(1.0, 61), np.arange(60.0), [i // 4 for i in range(60)]
    weights[0], offset[1], groups[2] = 0, np.nan, None
    data.iloc[3, 0], data.iloc[4, 1], data.iloc[5, 3], data.iloc[6, 2] = np.nan, np.nan, -1, None
    formula = "y ~ standardize(a) + bs(log(b), df=4) + offset(k)"
    design = build(formula, data, weights=weights, offset=offset, groups=groups)
    assert design.history.rows_dropped == dict.fromkeys(
        [
            *["zero weight", "missing offset", "missing groups", "missing y", "missing a"],
            "undefined bs(log(b), df=4)",
        ],
        1,
    )
    rest = data.iloc[6:]
    assert_allclose(design.x, build(formula, rest).x)
    assert_allclose(design.x[:, 1], (rest.a - rest.a.mean()) / rest.a.std(ddof=0))
    assert_allclose(design.weights, weights[6:] / weights[6:].mean())  # as groups are given
    assert_array_equal(design.offset, offset[6:] + rest.k)
    assert_array_equal(design.groups, np.arange(6, 60) // 4 - 1)
    assert design.index.equals(rest.index) and design.history.rows_given == 60
    assert "undefined or infinite in 1 row" in design.history.cautions[0]


def test_a_gap_is_not_hidden_by_a_comparison_but_can_be_filled(build, data):
    data.loc[0, "a"] = np.nan
    assert len(build("y ~ I(a > 0)", data).y) == 59
    assert len(build("y ~ I(log(a) > 0)", data).y) == (data.a > 0).sum()
    design = build("y ~ a.fillna(a.mean())", data)
    assert design.x[0, 1] == pytest.approx(data.a.mean())
    assert design.encoder.encode(data[:1], design.columns).x[0, 1] == design.x[0, 1]


@pytest.mark.parametrize(
    ("terms", "cause"), [("a", "missing a"), ("log(b)", r"undefined log\(b\)")]
)
def test_missing_raise(build, data, terms, cause):
    data.loc[0, ["a", "b"]] = np.nan, 0
    with pytest.raises(DataError, match=f"{cause} in 1 row"):
        build(f"y ~ {terms}", data, missing="raise")


def test_losing_most_rows_names_the_column(build, data):
    data.loc[10:, "b"] = np.nan
    with pytest.raises(DataError, match=r"(?s)leave 10 of 60 rows.* b \(50\).*y ~ \. - b$"):
        build("y ~ .", data)
    assert "b (50)" in build("y ~ a + b", data).history.cautions[0]
    with pytest.raises(DataError, match="missing y in 60 rows"):
        build("y ~ a", data.assign(y=np.nan))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "kk"}, "weights='kk' is not a column of data. Did you mean 'k'"),
        ({"weights": "a"}, "cannot be negative"),
        ({"weights": "g"}, "g must be numeric"),
        ({"weights": np.ones(59)}, "59 values and data has 60 rows"),
        ({"weights": np.ones((60, 2))}, "one-dimensional"),
        ({"weights": np.zeros(60)}, "zero weight in 60 rows"),
        ({"offset": np.full(60, -np.inf)}, "infinite"),
        ({"offset": pd.Series(np.arange(60.0))[::-1]}, "index of offset differs"),
        ({"groups": np.ones(60)}, "one cluster"),
    ],
)
def test_wrong_weights_offset_or_groups(build, data, options, message):
    with pytest.raises(DataError, match=message):
        build("y ~ b", data, **options)


def test_large_integer_groups_stay_apart(build, data):
    assert build("y ~ a", data, groups=2**60 + data.k).groups.max() == 2


@pytest.mark.parametrize(
    ("no", "yes"), [(False, True), (0, 1), (1.0, 2.0), ("no", "yes"), ("no", "Yes"), ("2", "10")]
)
def test_binomial_event_is_the_last_class(build, data, no, yes):
    design = build("y ~ a", data.assign(y=[yes, no] * 30), "binomial")
    assert design.classes == (no, yes)
    assert design.y[:2].tolist() == [1, 0]


def test_binomial_event_follows_a_category_or_an_expression(build, data):
    outcome = pd.Categorical(["ill", "well"] * 30, ["well", "ill", "unused"])
    assert build("y ~ a", data.assign(y=outcome), "binomial").classes == ("well", "ill")
    assert_array_equal(build("g == 'p' ~ a", data, "binomial").y, data.g == "p")


def test_successes_and_failures(build):
    frame = pd.DataFrame({"s": [1, 0, 3, 0], "n": [4, 0, 3, 2], "x": [1.0, 2, 3, 5]})
    design = build("cbind(s, n - s) ~ .", frame, "binomial")
    assert (design.y.tolist(), design.trials.tolist()) == ([0.25, 1, 0], [4, 3, 2])
    assert (design.columns, design.history.rows_dropped) == (("Intercept", "x"), {"no trials": 1})


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        ("g", "binomial", "3 classes in the rows used: 'p', 'q', 'r'"),
        ("I(k * 0)", "binomial", "one class in the rows used: 0"),
        ("cbind(k, 2 - k)", "binomial", "holds -1"),
        ("cbind(k, 0)", "binomial", "no failures"),
        ("cbind(k, k)", "gaussian", "2 columns"),
        ("h", "gaussian", "family='binomial'"),
        ("I(k * 0 + 2)", "gaussian", "is 2 in every row"),
        ("I(k - 2)", "poisson", "holds -1"),
    ],
)
def test_a_wrong_response_is_explained(build, data, response, family, message):
    with pytest.raises(DataError, match=message):
        build(f"{response} ~ a", data, family)


def test_fractional_counts_are_a_caution(build, data):
    assert "not whole" in build("b ~ a", data, "poisson").history.cautions[0]
    assert build("k ~ a", data, "poisson").history.cautions == ()


def test_design_and_data_share_nothing(build, data):
    def double(values):
        values *= 2
        return values

    data = data.assign(w=data.b + 1, o=data.b + 2).set_axis(np.arange(60) * 2)
    before = data.copy(deep=True)
    design = build("y ~ b + f(a)", data, namespace={"f": double}, weights="w", offset="o")
    for array in (design.x, design.y, design.weights, design.offset):
        array[...] = 0
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.slow
def test_a_tall_frame_is_copied_once(build):
    values = np.random.default_rng(0).normal(size=(200_000, 51))
    values[5, 5], values[:, 9] = np.nan, values[:, 8]
    frame = pd.DataFrame(values).rename(columns={0: "y"})
    tracemalloc.start()
    try:
        design = build("y ~ .", frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert design.x.shape == (199_999, 50)
    assert peak < 1.4 * values.nbytes


@pytest.mark.parametrize(
    ("name", "response", "family", "left_out", "n_rows"),
    [
        ("titanic.csv", "Survived", "binomial", [], 712),
        ("ames.csv", "SalePrice", "gaussian", ["Order", "PID", "Alley", "`Pool QC`"], 2218),
        ("pima_na.csv", "diabetes", "binomial", [], 392),
        ("hitters.csv", "Salary", "gaussian", [], 263),
        ("birthwt.csv", "low", "binomial", [], 189),
        ("colon.csv.gz", "tissue", "binomial", [], 62),
    ],
)
def test_real_data_build_after_at_most_one_message(
    build, real_data, name, response, family, left_out, n_rows
):
    frame, formula = real_data(name), f"{response} ~ ."
    if left_out:
        with pytest.raises(DataError) as caught:
            build(formula, frame, family)
        formula = str(caught.value).splitlines()[-1]
        assert all(f" - {column}" in formula for column in left_out)
    design = build(formula, frame, family)
    assert len(design.y) == n_rows
    scaled = design.x / np.abs(design.x).max(axis=0)
    assert np.linalg.matrix_rank(scaled) == min(design.x.shape)
