"""One table gives one design, whichever library holds it and however a column is wrapped."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from wmfstats import FormulaError

DAYS = pd.date_range("2020-12-31 23:30", periods=3, freq="200D")
COLUMNS = {  # three values and a dtype
    "float32": ([0.5, 1.5, 4.0], "float32"),
    "float": ([0.1, 0.2, 0.7], "float64"),
    "whole": ([1, 2, 5], "Int64"),
    "vast": ([2**61, 2**60, 2**60 + 1], "UInt64"),
    "flag": ([True, False, True], "boolean"),
    "text": (["no", "Yes", "maybe"], object),
    "bytes": ([b"a", b"b", b"c"], object),
    "decimal": ([Decimal("1.5"), Decimal("2.5"), Decimal("0.5")], object),
    "category": (["b", "a", "c"], pd.CategoricalDtype(["a", "b", "c"])),
    "digits": (["1", "2", "3"], pd.CategoricalDtype(["1", "2", "3"])),
    "ordered": (["lo", "hi", "mid"], pd.CategoricalDtype(["lo", "mid", "hi"], ordered=True)),
    "chosen": (["lo", "hi", "mid"], pd.CategoricalDtype(["mid", "lo", "hi"])),
    "codes": ([3, 1, 2], pd.CategoricalDtype([1, 2, 3])),
    "date": (list(DAYS.date), object),
    "zoned": (list(DAYS.tz_localize("America/Lima")), "datetime64[us, America/Lima]"),
    "duration": ([datetime.timedelta(days) for days in (1, 2, 9)], "timedelta64[us]"),
}
TERMS = {"date": "v.dt.year", "zoned": "v.dt.year", "duration": "v.dt.days"}


def in_polars(frame):
    table, dtype = pl.from_pandas(frame), frame["v"].dtype
    if isinstance(dtype, pd.CategoricalDtype) and isinstance(dtype.categories[0], str):
        is_sorted = list(dtype.categories) == sorted(dtype.categories)
        kind = pl.Categorical if is_sorted else pl.Enum(list(dtype.categories))
        table = table.with_columns(pl.col("v").cast(pl.String).cast(kind))
    return table.with_columns(unused=pl.struct("y", "x"), nested=pl.concat_list("y", "x"))


def stored_everywhere(frame, kind):
    yield pa.Table.from_pandas(frame)
    if kind != "codes":  # Polars has no category of numbers
        yield in_polars(frame)
        yield in_polars(frame).to_arrow()
    if kind != "chosen":  # an unordered dictionary without metadata has no order to keep
        yield pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.slow
@pytest.mark.parametrize("kind", COLUMNS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32 - 1), role=st.sampled_from(["predictor", "response", "groups"]))
def test_every_dtype_in_every_library(build, kind, seed, role):
    rng, (values, dtype) = np.random.default_rng(seed), COLUMNS[kind]
    picks = rng.permutation(np.arange(48) % (2 if role == "response" else 3))
    column = [None if rng.random() < 0.1 else values[k] for k in picks]
    frame = pd.DataFrame({"y": rng.normal(size=48), "x": rng.normal(size=48)})
    frame["v"] = pd.Series(column, dtype=dtype)
    term = TERMS.get(kind, "v")
    formula, options = {
        "predictor": (f"y ~ {term}", {}),
        "response": (f"{term} ~ x", {"family": "binomial"}),
        "groups": ("y ~ x", {"groups": "v"}),
    }[role]
    expected = build(formula, frame, **options)
    for table in stored_everywhere(frame, kind):
        found = build(formula, table, **options)
        assert found.columns == expected.columns and found.classes == expected.classes
        for name in ("x", "y", "groups"):
            assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("rows", [slice(10, 50), [5, 3, *range(10, 50)]])
def test_an_index_stored_in_arrow_is_the_index(build, data, rows):
    expected, found = (build("y ~ .", d) for d in (data.iloc[rows], pa.table(data.iloc[rows])))
    assert found.columns == expected.columns and found.index.equals(expected.index)


@pytest.mark.parametrize("response", ["y", "C(y)", "factor(y)", "I(y)", "y.astype(str)"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("labels", [("no", "Yes"), ("2", "10")])
def test_the_labels_alone_decide_the_event(build, data, response, dtype, labels):
    data["y"] = pd.Series(np.where(data["a"] > 0, labels[1], labels[0]), dtype=dtype)
    assert_array_equal(build(f"{response} ~ b", data, "binomial").y, data["a"] > 0)


@pytest.mark.parametrize(
    "response",
    [
        "C(y, Treatment('control'))",
        "C(y, Treatment(reference=1))",
        "relevel(y, 'control')",
        "factor(y, levels=c('control', 'case'))",
        "o",
        "I(o)",
        "C(o)",
    ],
)
def test_a_chosen_reference_is_no_event(build, data, response):
    data["y"] = np.where(data["a"] > 0, "case", "control")
    data["o"] = pd.Categorical(data["y"], ["control", "case"], ordered=True)
    data = pd.read_parquet(io.BytesIO(data.to_parquet()), dtype_backend="pyarrow")
    assert build(f"{response} ~ b", data, "binomial").classes == ("control", "case")


def test_statsmodels_spelling_of_counts_is_refused(build, data):
    data = data.assign(yes=data["k"], no=10 * (1 + data.index % 2) - data["k"])
    with pytest.raises(FormulaError, match=r"cbind\(yes, no\)"):
        build("yes + no ~ a", data, "binomial")
