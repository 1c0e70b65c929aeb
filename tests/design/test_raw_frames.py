"""`y ~ .` on a frame as it comes."""

import datetime

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from wmfstats import DataError, DataWarning, wmf_fit

NOTES = ["audi 100 ls", "audi 100ls", "Aa", "AA", None, *(f"note {i}" for i in range(55))]


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (NOTES, "identifier or free text"),
        (pd.Categorical(NOTES), "identifier or free text"),
        ([f"{i // 2:03}" if i > 9 else f"{i}A" for i in range(60)], "a label that repeats"),
        ([f"{i}" if i % 4 else f"PC {i}" for i in range(60)], "identifier or free text"),
        (["2020-01-05", "2020-02-05"] * 30, "date or time"),
        (["01/02/2024", "5 Mar 2024", None] * 20, "date or time"),
        (pd.date_range("2020", periods=60, tz="UTC"), "date or time"),
        ([datetime.date(2020, 1, 2), datetime.date(2020, 1, 3)] * 30, "date or time"),
        ([pd.Timedelta(days=1), pd.NaT] * 30, "date or time"),
    ],
)
def test_the_dot_sets_aside_what_is_an_error_if_named(build, data, values, reason):
    frame = data[["y", "a", "b"]].assign(t=values)
    design = build("y ~ .^2", frame)
    assert design.columns == ("Intercept", "a", "b", "a:b") and design.y.size == 60
    assert design.history.set_aside == {"t": reason} and len(design.history.cautions) == 1
    assert ("groups='t'" in design.history.cautions[0]) == ("repeats" in reason)
    for formula, keep in [("y ~ . + t", ()), ("y ~ t:a", ()), ("y ~ .", "t"), ("y ~ .^2", "t:a")]:
        with pytest.raises(DataError, match=r"^t ") as refusal:
            build(formula, frame, keep=keep)
        assert refusal.type is DataError


def test_the_advice_works(build, data):
    frame = data[["y", "a"]].assign(id=7 * data.index, day=pd.date_range("2020", periods=60))
    frame["name"] = [f"n{i % 35}" for i in range(60)]
    assert list(build("y ~ .", frame).history.set_aside) == ["id", "day", "name"]
    design = build("y ~ . + id + day.dt.month + C(name)", frame)
    assert set(design.terms) == {"Intercept", "a", "id", "day.dt.month", "C(name)"}
    assert not {"id", "day", "name"} & set(design.history.set_aside)
    assert "name" not in build("y ~ .", frame, groups="name").history.set_aside


def test_what_is_ambiguous_still_stops(build, data):
    frame = data[["y", "a"]].assign(t=[f"{i},5" for i in range(60)], name=NOTES)
    with pytest.raises(DataError, match="text such as '0,5'") as refusal:
        build("y ~ .^2", frame)
    assert str(refusal.value).endswith("y ~ (. - t)^2")


@pytest.mark.parametrize("dtype", [object, "category"])
def test_words_in_several_cases_are_one_level(build, data, dtype):
    sex = ["Female", "female", "FEMALE", "Female", "Male", "Male", "MALE", "male", "no", "No"]
    design = build("y ~ sex", data.assign(sex=pd.Series(sex * 6, dtype=dtype)))
    assert design.columns[1:] == ("sex[T.Male]", "sex[T.No]")
    assert (
        design.x.sum(axis=0).tolist() == [60, 24, 12]
        and "'Male' = 'MALE'" in design.history.notes[0]
    )
    new = design.encoder.encode({"sex": ["MALE", "female", "NO"]}, design.columns[1:])
    assert_array_equal(new.x, [[1, 0], [0, 0], [0, 1]])


def test_classes_in_several_cases_are_one_class(build, data):
    design = build("h ~ a", data.assign(h=["yes", "Yes", "yes", "no"] * 15), "binomial")
    assert design.classes == ("no", "yes") and design.y.mean() == 0.75


@pytest.mark.slow
def test_a_fit_warns_once_and_imputes_nothing_that_it_sets_aside(data):
    frame = data.assign(
        name=pd.Series(NOTES).mask(data.index % 2 == 0),
        id=pd.Series(3 * data.index).mask(data.index % 2 == 0),
        h=pd.Series(["left", "Left", "right", None] * 15),
    )
    with pytest.warns(DataWarning, match="set aside") as caught:
        result = wmf_fit("y ~ .", frame, missing="impute", n_boot=10, progress=False)
    notes = " ".join(result.notes)
    assert len(caught) == 1 and result.nobs == 60 and list(result.set_aside) == ["name", "id"]
    assert "imputations of h (15)," in notes and "C(name)" in notes


@pytest.mark.parametrize(
    ("terms", "parents"),
    [
        ("b + I(b^2) + I(b**3)", {"I(b ** 2)": ["b"], "I(b ** 3)": ["I(b ** 2)", "b"]}),
        ("b + I(b * b / 100)", {"I(b * b / 100)": ["b"]}),
        ("scale(b) + I((b - mean(b))^2)", {"I((b - mean(b)) ** 2)": ["scale(b)"]}),
        ("b + log(b) + np.square(log(b))", {"np.square(log(b))": ["log(b)"]}),
        ("a + I(b^2) + I(b^0.5) + I(b^-1) + I(a / b^2) + I(a * b)", {}),
        (
            "(b + I(b^2)) * h",
            {
                "I(b ** 2)": ["b"],
                "b:h[T.v]": ["b", "h[T.v]"],
                "I(b ** 2):h[T.v]": ["I(b ** 2)", "b", "b:h[T.v]", "h[T.v]"],
            },
        ),
    ],
)
def test_a_power_needs_the_lower_ones(build, data, terms, parents):
    assert build(f"y ~ {terms}", data).parents == parents


def test_a_square_is_selected_with_its_base(data):
    data["y"] = data["a"] ** 2 + 0.3 * data["y"]
    for hierarchy, selected in [("auto", ["a", "I(a ** 2)"]), (False, ["I(a ** 2)"])]:
        result = wmf_fit("y ~ a + I(a^2) + b", data, hierarchy=hierarchy, progress=False)
        assert result.selected == selected
