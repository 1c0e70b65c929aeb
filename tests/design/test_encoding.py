import dataclasses
import datetime
import pickle
import re
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import patsy
import pytest
from frames import frames
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats._design import design_from_state, design_to_state
from wmfstats.errors import DataError, OptionError, SavedResultError, WMFError


def is_plain(value):
    if type(value) is dict:
        return all(type(key) is str and is_plain(item) for key, item in value.items())
    if type(value) is list:
        return all(map(is_plain, value))
    if type(value) is np.ndarray:
        return value.dtype.kind in "biuf"
    return value is None or type(value) in (str, int, float, bool, bytes)


def restored(design):
    state = design_to_state(design)
    assert is_plain(state)
    return design_from_state(pickle.loads(pickle.dumps(state)))


def test_only_the_columns_behind_the_request_are_needed(build, data):
    design = build("y ~ a + g * log(b) + h", data)
    new = pd.DataFrame({"extra": 0, "b": [np.e, 1, np.nan, -1], "g": ["r", None, "p", "p"]})
    new.index = list("wxyz")
    encoded = design.encoder.encode(new, ["g[T.r]:log(b)", "Intercept", "g[T.q]"])
    assert_allclose(encoded.x, [[1, 1, 0], *[[np.nan] * 3] * 3])
    assert encoded.index.tolist() == list("wxyz") and encoded.offset is None
    with pytest.raises(DataError, match="lacks 'a', 'h'"):
        design.encoder.encode(new, design.columns)


@pytest.mark.parametrize("terms", ["g + a", "C(g) + bs(a, df=4)", "pd.cut(a, [-9, 0, 9]):g"])
def test_blank_and_empty_new_data(build, data, terms):
    design = build(f"y ~ {terms}", data, namespace={"pd": pd})
    assert np.isnan(design.encoder.encode({"g": [None], "a": [None]}, design.columns).x).all()
    assert design.encoder.encode(data[:0], design.columns).x.shape == (0, len(design.columns))


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("g", {"g": "new"}, "g has the level 'new'"),
        ("C(k)", {"k": 9}, r"C\(k\) has the level 9"),
        ("a", {"a": "many"}, "a must be numeric, but holds 'many'"),
        ("a", {"a": np.inf}, "a holds an infinite value"),
        ("bs(a, df=4)", {"a": 99}, "99 is outside the spline's range"),
    ],
)
def test_new_values_that_cannot_be_encoded(build, data, terms, change, message):
    design = build(f"y ~ {terms}", data)
    with pytest.raises(DataError, match=message):
        design.encoder.encode(data.assign(**change), design.columns)


@pytest.mark.parametrize(
    "term", ["I(a - a.mean())", "I(b / np.max(b))", "scale(log(b))", "patsy.bs(a, df=4)"]
)
def test_summaries_keep_their_fitted_value(build, data, term):
    design = restored(build(f"y ~ {term}", data, namespace={"patsy": patsy}))
    assert_allclose(design.encoder.encode(data[3:5], design.columns).x, design.x[3:5])


@pytest.mark.parametrize("term", ["a.rank()", "zscore(a)", "pd.qcut(a, 3)", "a.cumsum()"])
def test_a_term_that_depends_on_other_rows_cannot_predict(build, data, term):
    namespace = {"pd": pd, "zscore": lambda x: (x - x.mean()) / x.std()}
    design = build(f"y ~ b + {term}", data, namespace=namespace)
    assert "depends on the other rows" in design.history.cautions[0]
    assert_array_equal(design.encoder.encode(data, ["b"]).x[:, 0], data.b)
    with pytest.raises(DataError, match="depends on the other rows"):
        design.encoder.encode(data, design.columns)


def test_offsets_of_new_data(build, data):
    named = restored(build("y ~ a + offset(log(b))", data, offset="k")).encoder
    assert_allclose(named.encode(data, []).offset, np.log(data.b) + data.k)
    assert_allclose(named.encode(data, [], offset=np.ones(60)).offset, np.log(data.b) + 1)
    array = restored(build("y ~ a", data, offset=data.b)).encoder
    assert array.encode(data[:2], ["a"], offset=[1, 2]).offset.tolist() == [1, 2]
    with pytest.raises(OptionError, match="Pass offset="):
        array.encode(data, ["a"])
    with pytest.raises(OptionError, match="fitted without"):
        build("y ~ a", data).encoder.encode(data, ["a"], offset=data.b)


def test_later_changes_to_variables_do_not_reach_the_design(build, data):
    settings = {"power": 2}
    namespace = {"f": lambda x: x ** settings["power"], "limits": [0.5]}
    design = build("y ~ f(a) + I(a > limits[0])", data, namespace=namespace)
    settings["power"], namespace["limits"][0] = 3, -1
    assert_array_equal(design.encoder.encode(data, design.columns).x, design.x)


def test_a_variable_that_cannot_be_saved_fails_only_when_needed(build, data):
    lock = threading.Lock()
    design = build("y ~ b + f(a)", data, namespace={"f": lambda x: x + lock.locked()})
    assert_array_equal(design.encoder.encode(data, design.columns).x, design.x)
    encoder = restored(design).encoder
    assert_array_equal(encoder.encode(data, ["b"]).x[:, 0], data.b)
    with pytest.raises(SavedResultError, match="needs the variable f"):
        encoder.encode(data, ["f(a)"])


@pytest.mark.slow
def test_a_restored_design_encodes_the_same_in_a_new_process(build, data, tmp_path):
    namespace = {
        "numpy": np,
        "tanh": np.tanh,
        "cube": lambda x: x**3,
        "knots": (2, 3),
        "score": {"p": 1, "q": 5, "r": 2},
        "lookup": pd.Series([0.5, 4.0], index=["u", "v"]),
    }
    terms = "bs(b, knots=knots) + cr(a, df=3, constraints='center') + C(k, Sum) * poly(b, 1)"
    terms += " + numpy.cos(a) + tanh(a) + cube(a) + g.map(score) + h.map(lookup):a"
    design = build(f"y ~ {terms}", data, namespace=namespace)
    path = tmp_path / "state"
    path.write_bytes(pickle.dumps((design_to_state(restored(design)), data[:5].to_dict("list"))))
    script = """if True:
        import pickle, sys
        from wmfstats._design import design_from_state
        state, new = pickle.load(open(sys.argv[1], "rb"))
        design = design_from_state(state)
        sys.stdout.buffer.write(pickle.dumps(design.encoder.encode(new, design.columns).x))
    """
    output = subprocess.run([sys.executable, "-c", script, path], check=True, capture_output=True)
    assert_allclose(pickle.loads(output.stdout), design.x[:5], atol=1e-12)


DAYS = pd.DatetimeIndex(pd.date_range("2021-03-01", periods=60).to_numpy(), name="day")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 125, 2, name="i"),
        pd.Index(np.arange(60)[::-1] / 2),
        pd.Index([*range(59), None], dtype="Int64"),
        pd.Index([f"r{i}" for i in range(60)]),
        pd.Index([(1, "a"), 2.5, None, datetime.date(2020, 1, 1)] * 15, tupleize_cols=False),
        DAYS,
        DAYS.as_unit("s").tz_localize("Europe/Paris"),
        DAYS.tz_localize("UTC"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
        DAYS - DAYS[0],
        DAYS.to_period("M"),
        pd.CategoricalIndex(["b", "a"] * 30, ["b", "a"], ordered=True),
        pd.interval_range(0, 60),
        pd.MultiIndex.from_arrays([["a", None] * 30, DAYS], names=["unit", ("t", 1)]),
    ],
)
def test_the_index_survives(build, data, index):
    pd.testing.assert_index_equal(restored(build("y ~ a", data.set_axis(index))).index, index)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), st.sampled_from(["gaussian", "binomial", "poisson"]))
def test_any_frame_gives_a_sound_design_or_one_of_our_errors(build, drawn, family):
    frame = drawn.draw(frames(family))
    formula = drawn.draw(st.sampled_from(["y ~ .", "y ~ 0 + .", "y ~ .^2"]))
    before = frame.copy(deep=True)
    try:
        design = build(formula, frame, family, whole_terms=drawn.draw(st.booleans()))
    except WMFError as error:
        assert not frame.attrs["must_fit"] or re.search(
            "no predictor that varies|two things", str(error)
        )
        return
    finally:
        pd.testing.assert_frame_equal(frame, before)
    assert design.x.shape == (len(design.y), len(design.columns))
    assert np.isfinite(design.x).all() and np.isfinite(design.y).all()
    assert (np.ptp(design.x[:, int(design.has_intercept) :], axis=0) > 0).all()
    copy = restored(design)
    for field in dataclasses.fields(design):
        if field.name not in ("encoder", "index", "positions"):
            both = [getattr(own, field.name) for own in (copy, design)]
            if dataclasses.is_dataclass(both[0]):
                both = [dataclasses.asdict(record) for record in both]
            np.testing.assert_equal(*both)
    if frame.index.is_unique:
        encoded = copy.encoder.encode(frame.loc[copy.index], copy.columns)
        assert_array_equal(encoded.x, design.x)
