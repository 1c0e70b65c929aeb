from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats._design import design_from_arrays
from wmfstats.errors import DataError, FormulaError


def convert(series, dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    return series.map(dtype, na_action="ignore") if callable(dtype) else series.astype(dtype)


@pytest.mark.parametrize("terms", ["k", "C(k)", "I(k ** 9)", "k * h"])
@pytest.mark.parametrize(
    "dtype",
    [
        *["float32", "float16", "Int8", "UInt64", "Float32", "object"],
        *["int8[pyarrow]", "double[pyarrow]", Decimal, lambda value: f" {value:.0f} "],
    ],
)
def test_numbers_in_any_dtype(build, data, terms, dtype):
    data["k"] = data.k.mask(data.index == 3)
    clean = build(f"y ~ {terms}", data)
    other = data.assign(k=convert(data.k, dtype))
    design = build(f"y ~ {terms}", other)
    assert (design.columns, design.history.rows_dropped) == (clean.columns, {"missing k": 1})
    assert_array_equal(design.x, clean.x)
    assert_array_equal(clean.encoder.encode(other.drop(3), clean.columns).x, clean.x)


@pytest.mark.parametrize("terms", ["g * a", "C(g, Sum)", "I(g == 'q')"])
@pytest.mark.parametrize("dtype", ["object", "string", "category", "string[pyarrow]", "{} ".format])
def test_text_in_any_dtype(build, data, terms, dtype):
    data.loc[3, "g"] = None
    clean = build(f"y ~ {terms}", data)
    design = build(f"y ~ {terms}", data.assign(g=convert(data.g, dtype)))
    assert (design.columns, len(design.y)) == (clean.columns, 59)
    assert_array_equal(design.x, clean.x)


@pytest.mark.parametrize("dtype", ["object", "boolean", "bool[pyarrow]", "category"])
def test_booleans_in_any_dtype(build, data, dtype):
    flag = (data.a > 0).astype(object).mask(data.index == 0)
    design = build("y ~ flag + I(b * flag)", data.assign(flag=convert(flag, dtype)))
    assert design.columns == ("Intercept", "flag[T.True]", "I(b * flag)")
    assert_array_equal(design.x[:, 1:], np.c_[data.a > 0, data.b * (data.a > 0)][1:])


def test_an_accent_is_one_level_however_it_is_encoded(build, data):
    design = build("y ~ t", data.assign(t=["Bonn", "K\u00f6ln", "Ko\u0308ln"] * 20))
    assert design.columns == ("Intercept", "t[T.Köln]")


def test_a_file_read_with_the_wrong_separator_is_pointed_out(build):
    with pytest.raises(FormulaError, match="check sep="):
        build("y ~ .", {"y;a": ["1;2", "3;4"]})


def test_small_integers_do_not_overflow(build, data):
    design = build("y ~ I(k * k)", data.assign(k=(40 * data.k).astype("int8")))
    assert_array_equal(design.x[:, 1], 1600 * data.k**2)


def test_float32_levels_keep_their_names(build, data):
    design = build("y ~ C(k)", data.assign(k=(data.k / 10).astype("float32")))
    assert design.columns[1:] == ("C(k)[T.0.2]", "C(k)[T.0.3]")


def test_a_category_keeps_its_order_and_loses_unused_levels(build, data):
    data["g"] = pd.Categorical(data.g, ["none", "r", "q", "p"], ordered=True)
    assert_array_equal(build("y ~ I(g > 'r')", data).x[:, 1], data.g != "r")
    data.loc[data.g == "r", "a"] = np.nan
    assert build("y ~ g + C(g):a", data).columns[1:] == ("g[T.p]", "C(g)[q]:a", "C(g)[p]:a")


def test_text_with_one_reading_is_converted_and_noted(build, data):
    design = build("y ~ t", data.assign(t=["12 ", "1e1", "-.5", "NA", ""] * 12))
    assert design.x[:3, 1].tolist() == [12, 10, -0.5]
    assert design.history.rows_dropped == {"missing t": 24}
    assert "Text was read as numbers in t" in design.history.notes[0]


@pytest.mark.parametrize("terms", [".", "t", "t:a"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,5", "3"], "text such as '1,5'"),
        (["1", "2", "?"], r"text such as '\?'"),
        (["0", "1", "?", "-"], "text such as '-'"),
        (["$1,200", "$15"], r"text such as '\$1,200'"),
        (["<0.1", "0.5", "2"], "text such as '<0.1'"),
        ([1.0, -np.inf], r"infinite value \(-inf at position 1\)"),
        (["1", "Inf"], "infinite value"),
        (["AA", "Aa", "aa"], "'AA' and 'Aa'"),
        (["AABB", "Aabb", "aabb"], "differ only in case"),
        (["AAA", "Aaa"], "differ only in case"),
        (["Brca1", "BRCA1"], "differ only in case"),
        (["mRNA", "MRNA"], "differ only in case"),
        (["New York", "New  York"], "differ only in case or spaces"),
        (["Paris", "Paris\u200b"], "differ only in case or spaces"),
        ([[1], [2]], "collections"),
        ([1j, 2j], "complex"),
    ],
)
def test_a_column_without_one_reading_is_named_with_a_value(build, data, terms, values, message):
    with pytest.raises(DataError, match=f"^t .*{message}"):
        build(f"y ~ {terms}", data.assign(t=values * (60 // len(values))))


@pytest.mark.parametrize("values", [["AA", "Aa", "aa"], ["1", "2", "3+"]])
def test_c_makes_a_factor_of_anything(build, data, values):
    design = build("y ~ C(t)", data.assign(t=values * 20))
    assert design.columns[1:] == tuple(f"C(t)[T.{value}]" for value in values[1:])


@pytest.mark.parametrize(
    "values", [["<5", "5-10", ">10"], ["5mg", "10mg", "0"], ["01", "02", "10"]]
)
def test_bands_and_codes_are_factors(build, data, values):
    assert build("y ~ t", data.assign(t=values * 20)).x.shape == (60, 3)


def test_dates_and_text_inside_a_transform(build, data):
    data["day"] = pd.date_range("2020-01-01", periods=60)
    with pytest.raises(FormulaError, match="day holds dates or times"):
        build("y ~ log(day)", data)
    with pytest.raises(DataError, match="text such as '1,5'"):
        build("y ~ log(t)", data.assign(t="1,5"))
    namespace = {"start": pd.Timestamp("2020-01-01")}
    design = build("y ~ I((day - start).dt.days)", data, namespace=namespace)
    assert_array_equal(design.encoder.encode(data[5:7], design.columns).x[:, 1], [5, 6])


@pytest.mark.parametrize("name", ["income", "lipid", "uric_acid", "paid", "year"])
def test_distinct_integers_are_an_ordinary_predictor(build, data, name):
    design = build("y ~ .", data.assign(**{name: np.arange(1950, 2010)}))
    assert (design.columns[-1], design.history.cautions) == (name, ())


def test_a_doubtful_identifier_is_a_caution_and_naming_it_settles_the_matter(build, data):
    assert "'. - t'" in build("y ~ .", data.assign(t=np.arange(60))).history.cautions[0]
    assert build("y ~ . + id", data.assign(id=np.arange(60))).history.cautions == ()


def test_rare_levels_are_a_caution(build, data):
    data.loc[0, "g"] = "rare"
    assert "g = 'rare' (1)" in build("y ~ g", data).history.cautions[0]


@pytest.mark.parametrize("library", ["dict", "polars", "pyarrow"])
def test_other_tables(build, data, library):
    data = data[::-1].reset_index(drop=True).assign(flag=lambda d: d.a > 0)
    columns = {name: [*data[name].tolist(), None] for name in data}
    if library == "polars":
        pl = pytest.importorskip("polars")
        table = pl.DataFrame(columns).cast({"g": pl.Categorical, "h": pl.Enum(["u", "v"])})
    elif library == "pyarrow":
        pa = pytest.importorskip("pyarrow")
        table = pa.table(columns | {"g": pa.array(columns["g"]).dictionary_encode()})
    else:
        table = columns
    design, clean = build("y ~ .", table), build("y ~ .", data)
    assert design.columns == clean.columns
    assert_array_equal(design.x, clean.x)
    assert_array_equal(clean.encoder.encode(table, clean.columns).x[:60], clean.x)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.ones((5, 2)), "not ndarray"),
        ({"y": [1, 2, 3], "a": [1, 2]}, "one length"),
        ({"y": pd.Series([1, 2]), "a": pd.Series([1, 2], index=[1, 0])}, "different indexes"),
        (pd.DataFrame({"y": [], "a": []}), "needs more rows"),
    ],
)
def test_what_is_no_table_is_refused(build, table, message):
    with pytest.raises(DataError, match=message):
        build("y ~ a", table)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e9)])
@pytest.mark.parametrize("step", [1, -1])
def test_redundant_columns_whatever_the_units_and_order(build, data, scale, shift, step):
    a, b = data.a, data.b
    columns = {"a": a, "b": b, "copy": 3 - 2 * a, "flat": 0.1, "near": a + 1e-3 * b**2, "t": a + b}
    frame = (pd.DataFrame(columns) * scale + shift).iloc[:, ::step].assign(y=data.y)
    design = build("y ~ .", frame)
    expected = {
        "copy": "duplicate of a",
        "flat": "constant",
        "t": "aliased with " + ", ".join("ab"[::step]),
    }
    assert design.history.set_aside == expected
    assert design.terms[1:] == ("a", "b", "near")[::step]
    assert_array_equal(design.x[:, 1:], frame[list(design.columns[1:])])
    assert design.x.flags.f_contiguous


def test_kept_columns_have_priority(build, data):
    frame = data[["y", "a", "b"]].assign(copy=-data.a, t=data.a + data.b, flat=1)
    design = build("y ~ .", frame, keep=["copy", "t", "flat"])
    assert design.columns == ("Intercept", "copy", "t")
    assert "flat (constant)" in design.history.cautions[0]


def test_an_empty_cell_is_set_aside(build, data):
    frame = data[(data.g != "r") | (data.h != "v")]
    assert build("y ~ g * h", frame).history.set_aside == {"g[T.r]:h[T.v]": "zero in every row"}
    assert "g:h are set aside" in build("y ~ g * h", frame, whole_terms=True).history.cautions[0]
    assert build("y ~ a + h", data[:30]).history.set_aside == {"h": "constant"}


def test_without_an_intercept_a_shifted_copy_stays(build, data):
    design = build("y ~ 0 + a + I(a + 1) + I(2 * a)", data)
    assert len(design.columns) == 2 and "I(a + 1)" in design.columns
    with pytest.raises(DataError, match="no intercept and no predictor"):
        build("y ~ 0", data)


def test_wide_arrays_lose_only_constants_and_duplicates():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 500))
    x[:, 7], x[:, 400], x[:, 9] = 2.0, 5 - 1e6 * x[:, 3], x[:, 1] + x[:, 2]
    names = [f"x{j}" for j in range(500)]
    groups = list("ba" * 10)
    design = design_from_arrays(x, np.arange(20) % 2, names=names, family="binomial", groups=groups)
    assert design.history.set_aside == {"x7": "constant", "x400": "duplicate of x3"}
    assert_allclose(design.x[:, 1:], np.delete(x, [7, 400], axis=1))
    assert (design.classes, design.groups[:3].tolist()) == ((0, 1), [0, 1, 0])


def test_values_that_would_overflow_are_refused(build, data):
    with pytest.raises(DataError, match="values of a are too large"):
        build("y ~ a", data.assign(a=data.a * 1e200))
