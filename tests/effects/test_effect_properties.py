"""What must hold of every effect, over families, kinds of term and options."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from wmfstats import OptionError, WMFWarning, load, wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")

FIGURES = ["estimate", "ci_lower", "ci_upper", "p_value"]
RESPONSES = {
    "gaussian": "v",
    "binomial": "ill",
    "poisson": "count",
    "gamma": "t",
    "ordinal": "grade",
    "multinomial": "grade",
    "cox": "Surv(t, dead)",
}
SPLIT = "Surv(start, t, dead)"


def cohort(n=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.normal(55, 10, n), "dose": rng.lognormal(0, 0.5, n)})
    data["trt"] = rng.choice(["ctl", "new"], n)
    data["site"] = rng.choice(list("abc"), n)
    data["score"] = np.repeat([1, 2, 4, 8], n // 4)
    eta = 0.05 * (data["age"] - 55) - 0.8 * (data["trt"] == "new")
    time, end = 100 * rng.exponential(np.exp(-eta)), rng.uniform(20, 300, n)
    return data.assign(
        start=0.0,
        t=np.minimum(time, end),
        dead=1 * (time <= end),
        v=eta + rng.normal(size=n),
        ill=1 * (rng.logistic(size=n) < eta),
        count=rng.poisson(np.exp(eta)),
        grade=np.digitize(eta + rng.logistic(size=n), [-1, 0.5]),
        w=rng.uniform(0.5, 2, n),
        id=np.arange(n),
        clinic=np.arange(n) % 25,
    )


DATA = cohort()


def fit(terms, data=DATA, family="cox", response=None, **options):
    return wmf_fit(f"{response or RESPONSES[family]} ~ {terms}", data, family, keep=".", **options)


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(warning.message) for warning in caught]


def split(data, cuts=(30, 60, 120)):
    """Cut each row at these times, and shuffle the rows."""
    for cut in cuts:
        spans = (data["start"] < cut) & (data["t"] > cut)
        parts = [data[~spans], data[spans].assign(t=cut, dead=0), data[spans].assign(start=cut)]
        data = pd.concat(parts, ignore_index=True)
    return data.sample(frac=1, random_state=0)


def curves(result, **options):
    ax = result.plot("survival", **options)
    plt.close(ax.figure)
    bands = [band.get_paths()[0].vertices for band in ax.collections]
    return ax, np.concatenate([*(line.get_xydata() for line in ax.lines), *bands])


TERMS = [
    ("rcs(age, 3) * trt + site", "age", (45, 62), {}),
    ("log(dose) + trt * site", "trt", ("new", "ctl"), {"site": "b"}),
    ("dose * trt + offset(log(dose))", "dose", (0.8, 1.5), {}),
    ("age + offset(age * dose / 99)", "age", (45, 62), {}),
    ("trt + age + offset(log(dose))", "trt", ("ctl", "new"), {"dose": 2.0}),
    ("I(score.map({1: 0, 2: 1, 4: 1, 8: 3})) * trt", "score", (1, 8), {}),
]
IN_STRATA = [
    ("age + trt + strata(site)", "trt", ("ctl", "new"), {"site": "b"}),
    ("age * trt + strata(trt, site)", "age", (45, 62), {"trt": "new"}),
    ("age + trt + strata(age > 55)", "age", (57, 62), {}),
]
CASES = [
    (family, *case)
    for family in RESPONSES
    for case in TERMS + IN_STRATA * (family == "cox")
    if not (family == "multinomial" and "offset" in case[0])
]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(CASES)))
def test_an_effect_is_the_difference_of_two_predictions(number):
    family, terms, name, pair, by = CASES[number]
    options = [{}, {"weights": "w"}, {"groups": "clinic"}, {"weights": "w", "groups": "id"}]
    options = options[number % len(options)]
    result = fit(terms, DATA, family, **options)
    weights = DATA["w"] if "weights" in options else None
    times = {"times": [20, 50]} if family == "cox" else {}

    def means(kind, **more):
        rows = (DATA.assign(**by, **{name: value}) for value in pair)
        return np.array([np.average(result.predict(r, kind, **more), 0, weights) for r in rows])

    def effect(**more):
        return result.effects({name: pair}, by=by, **more)["estimate"]

    start, end = means("linear")
    assert_allclose(effect() if family == "gaussian" else np.log(effect()), end - start)
    start, end = 1 - means("survival", **times) if times else means("mean")
    assert_allclose(effect(scale="difference", **times), end - start)
    if family != "gaussian":
        assert_allclose(effect(scale="ratio", **times), end / start)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "options", "enters_late"),
    [
        ("age * trt + log(dose)", {"groups": "id"}, False),
        ("age * trt + log(dose)", {}, False),
        ("age * trt + strata(site)", {"groups": "clinic", "weights": "w"}, False),
        ("age + I(age^2) + trt + offset(dose)", {"groups": "id", "weights": "w"}, True),
        ("age * trt + site", {}, True),
    ],
)
def test_splitting_the_follow_up_changes_nothing(terms, options, enters_late):
    data = DATA.assign(start=enters_late * DATA["t"] * DATA["w"] / 5)
    whole, cut = (fit(terms, rows, response=SPLIT, **options) for rows in (data, split(data)))
    for request in ({}, {"by": []}, {"scale": "difference", "times": 50, "by": []}):
        (expected, said), (found, also_said) = (
            heard(lambda own=own, request=request: own.effects(**request)) for own in (whole, cut)
        )
        assert_frame_equal(found, expected, rtol=1e-5)
        assert said == also_said
    (ax, expected), (other, found) = curves(whole), curves(cut)
    assert_allclose(found, expected, rtol=1e-5)
    assert ax.get_title() == other.get_title() and whole.notes == cut.notes
    tables = [own.table("sd", formatted=False).select_dtypes(float) for own in (whole, cut)]
    assert_frame_equal(*(own.drop(columns="n", errors="ignore") for own in tables), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"groups": "id"}])
def test_a_covariate_that_changes_is_held_or_refused(options):
    rows = split(DATA, [60])
    rows = rows.assign(dose=rows["dose"] + rows["start"] / 99, late=rows["start"] > 0)
    risk = {"scale": "difference", "times": 90}
    result = fit("trt * dose + age", rows, response=SPLIT, **options)
    for call in (
        lambda: result.effects("trt", by=[]),
        lambda: result.effects("age", **risk),
        lambda: result.plot("survival", by="trt"),
    ):
        with pytest.raises(OptionError, match=r"^dose changes over a subject's rows"):
            call()
    start, end = (
        result.predict(DATA.assign(dose=1, trt=trt), "survival", times=90) for trt in ("ctl", "new")
    )
    found = result.effects("trt", by={"dose": 1}, **risk)
    assert_allclose(found["estimate"], (start - end).mean())
    assert curves(result)[0].get_legend().get_title().get_text() == "dose"

    for terms in ("trt * late", "trt + trt:late", "trt + trt:late + strata(late)"):
        by_period = fit(terms, rows, response=SPLIT, **options)
        assert len(by_period.effects("trt")) == 2
        for by in (None, "late"):
            with pytest.raises(OptionError, match=r"subject's rows|within strata or periods"):
                by_period.effects("trt", by=by, **risk)


@pytest.mark.slow
def test_imputed_values_are_no_change():
    rows = split(DATA.assign(age=DATA["age"].mask(DATA["id"] % 10 == 0)), [60])
    result = fit("trt + age", rows, response=SPLIT, groups="id", missing="impute")
    found, expected = (
        own.effects("trt", scale="difference", times=50) for own in (result, fit("trt + age"))
    )
    assert_allclose(found["estimate"], expected["estimate"], atol=0.02)


def test_late_entries_at_tied_times_count_as_subjects():
    data = DATA.assign(start=DATA["age"].round(), t=DATA["age"].round() + np.ceil(DATA["t"] / 9))
    result = fit("trt + dose", data, response=SPLIT)
    with pytest.warns(WMFWarning, match="counts each row as a subject"):
        found = result.effects("trt", scale="difference", times=55)
    start, end = (result.predict(data.assign(trt=v), "survival", times=55) for v in ("ctl", "new"))
    assert_allclose(found["estimate"], (start - end).mean())


@pytest.mark.slow
def test_in_wide_data_the_gap_between_two_curves_is_the_risk_difference():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(80, 150))).add_prefix("x")
    data = DATA[["t", "dead", "trt", "age"]][:80].join(noise)
    data["x0"] -= 2 * np.log(data["t"])
    result = wmf_fit("Surv(t, dead) ~ .", data, "cox", keep=["trt", "age"], criterion="bic")
    assert "shrunk_coef" in result.summary_frame()
    (times, control), (_, treated) = (own.get_data() for own in curves(result, by="trt")[0].lines)
    found = result.effects("trt", scale="difference", times=times[[10, 20]])
    assert_allclose(found["estimate"], (control - treated)[[10, 20]])


NO_CELL = DATA.query("trt == 'ctl' or site != 'c'")
ONE_AGE = DATA.assign(age=DATA["age"].mask(DATA["site"] == "c", 50.0))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize(
    ("terms", "data", "change", "is_blank"),
    [
        ("trt * site + age", DATA, {"trt": ("ctl", "new")}, False),
        ("trt * site + age", NO_CELL, {"trt": ("ctl", "new")}, True),
        ("trt * site + age", NO_CELL, {"age": (50, 60)}, False),
        ("trt * site", NO_CELL, {"site": ("a", "b")}, False),
        ("age * site", ONE_AGE, {"age": (45, 60)}, True),
    ],
)
def test_the_order_of_the_levels_changes_nothing(family, terms, data, change, is_blank):
    risk = {"scale": "difference", "times": 50 if family == "cox" else None}
    results = [
        fit(terms, data.assign(site=pd.Categorical(data["site"], list(order))), family)
        for order in ("abc", "cba")
    ]
    for request in ({"by": []}, {"by": [], **risk}, {"by": {"site": list("abc")}}):
        if "site" in change and request["by"]:
            continue
        (first, said), (second, also_said) = (
            heard(lambda own=own, request=request: own.effects(change, **request))
            for own in results
        )
        assert_frame_equal(first, second, rtol=1e-5)
        assert said == also_said and bool(said) == is_blank
        assert first["estimate"].isna().tolist() == [False] * (len(first) - 1) + [is_blank]
    if data is DATA:
        assert results[0].notes == results[1].notes


@pytest.mark.slow
def test_an_empty_cell_in_the_table_and_the_plots():
    result = fit("age * site", ONE_AGE, "gaussian")
    assert "not estimable" in list(result.table()["coefficient"])
    plt.close(result.plot("effects"))
    with pytest.warns(WMFWarning, match=r"No fitted row has \(trt = new, site = c\)"):
        assert len(curves(fit("trt * site", NO_CELL), by="trt")[0].lines) == 1
    additive = fit("trt * site", NO_CELL.query("site != 'a'"), "gaussian")
    with pytest.warns(WMFWarning, match="extrapolations"):
        additive.effects("trt")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.SeparationWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_linear_offset_changes_no_effect(family):
    data = DATA.assign(ill=DATA["ill"] * (DATA["site"] != "c"))  # for profile likelihood
    plain = fit("dose + site", data, family)
    for result in (
        fit("dose + site + offset(dose)", data, family),
        fit("dose + site", data, family, offset="dose"),
    ):
        assert_frame_equal(result.effects("dose"), plain.effects("dose"), rtol=1e-3)
        assert_allclose(
            *(own.table(1, formatted=False)["p_value"][0] for own in (result, plain)), rtol=1e-3
        )
        assert "offset" in result.table()["term"][0]


def test_a_variable_is_not_its_own_subgroup():
    result = fit("trt * age", family="binomial")
    for name, by in (("trt", "trt"), ("age", {"age": [50, 60]}), ("trt", ["age", "trt"])):
        with pytest.raises(OptionError, match="cannot both change and be held"):
            result.effects(name, by=by)
    assert list(result.effects(by="trt")["trt"].isna()) == [True, False, False]


def test_a_variable_of_the_strata_has_an_effect_within_one():
    result = fit("age + trt + strata(cut(age, 3))")
    found = result.effects().iloc[0]
    assert_allclose(np.log(found["estimate"]), (found["to"] - found["from"]) * result.params["age"])
    assert result.table({"age": (54, 56)})["term"][0] == "age, 56 vs 54"
    with pytest.raises(OptionError, match="different strata"):
        result.effects({"age": (35, 75)})


def test_two_strata_have_the_risk_difference_of_two_independent_curves():
    result = fit("strata(site)")
    each = result.get_prediction({"site": ["a", "b"]}, times=50).summary_frame()
    found = result.effects({"site": ("a", "b")}, scale="difference", times=50).iloc[0]
    assert_allclose(found["estimate"], -np.diff(each["mean"]))
    assert_allclose(found["ci_upper"] - found["estimate"], 1.959964 * np.hypot(*each["mean_se"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "I(score.map({1: 0, 2: 1, 4: 1, 8: 3}))",
        "I(score.replace({8: 0}))",
        "score + I(score == 2)",
        "score + strata(score)",
    ],
)
def test_a_recoded_score_has_only_values_that_it_can_take(terms):
    result = fit(f"{terms.replace('score +', 'score:trt +')} + trt")
    if "strata" not in terms:
        assert set(result.effects("score")[["from", "to"]].to_numpy().ravel()) <= {1, 2, 4, 8}
        figure = result.plot("effects")
        plt.close(figure)
        (ax,) = (ax for ax in figure.axes if ax.get_xlabel() == "score")
        assert list(ax.lines[0].get_xdata()) == [1, 2, 4, 8]
    assert set(result.effects("trt", by="score")["score"]) <= {1, 2, 4, 8}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("origin", "part", "pair"),
    [
        (pd.Timestamp("2010-01-01"), "year", ("2013-05-01", "2015-01-01")),
        (pd.Timestamp("2010-01-01", tz="Asia/Tokyo"), "year", ("2013-05-01", "2015-01-01")),
        (pd.Timedelta(0), "days", ("1500 days", "1800 days")),
    ],
)
def test_dates_are_values_like_any_other(origin, part, pair, tmp_path):
    data = DATA.assign(day=origin + pd.to_timedelta((30 * DATA["age"]).round(), "D"))
    fit(f"trt * rcs(day, 3) + I(dose * day.dt.{part})", data, "gaussian").save(tmp_path / "fit")
    result = load(tmp_path / "fit")

    def difference(name, values):
        return np.diff([result.predict(data.assign(**{name: own})).mean() for own in values])

    usual = result.effects("day", by=[]).iloc[0]
    assert usual["from"] == data["day"].quantile(0.25, "lower")
    assert_allclose(usual["estimate"], difference("day", usual[["from", "to"]]))
    dates = [
        pd.Timestamp(own, tz=origin.tz) if part == "year" else pd.Timedelta(own) for own in pair
    ]
    assert_allclose(result.effects({"day": pair}, by=[])["estimate"], difference("day", dates))
    assert_allclose(result.effects({"dose": (1, 2)}, by=[])["estimate"], difference("dose", (1, 2)))
    assert len(result.effects("trt")) == 3 and any("day =" in own for own in result.table()["term"])
    for values in [(1, 2), ("2015-01-01", "1500 days")]:
        with pytest.raises(OptionError, match="Give one such as"):
            result.effects({"day": values})
    with pytest.warns(WMFWarning, match="outside"):
        result.effects("trt", by={"day": origin})


def test_a_column_that_is_only_the_offset_can_be_held():
    found, expected = (
        own.effects("age", by="dose", scale="difference")
        for own in (
            fit("age", DATA, "poisson", offset="dose"),
            fit("age + offset(dose)", DATA, "poisson"),
        )
    )
    assert_frame_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "absorbed"),
    [
        ("age + age:period", "period"),
        ("trt + trt:period", "period"),
        ("age + age:log(start + 1)", "start"),
        ("age + age:ifelse(t > 60, 1, 0)", "t"),
        ("age:region + strata(site)", "region"),
    ],
)
def test_what_is_constant_in_every_risk_set_has_no_effect(terms, absorbed):
    rows = split(DATA, [60])
    rows["period"] = np.where(rows["start"] > 0, "late", "early")
    rows["region"] = np.where(rows["site"] == "a", "north", "south")
    result = wmf_fit(f"{SPLIT} ~ {terms}", rows, "cox", groups="id", keep=".")
    effects = result.effects()
    assert set(effects["variable"]) == {terms[:3]}
    assert not result.table()["term"].str.match(rf"{absorbed}\b").any()
    assert len(result.plot("effects").figure.axes) == 1
    plt.close("all")
    with pytest.raises(OptionError, match=f"absorb the effect of {absorbed}"):
        result.effects(absorbed)


@pytest.mark.slow
def test_messages_about_split_follow_up_with_gaps():
    rows = split(DATA.assign(age=DATA["age"].mask(DATA["id"] < 10)), [60])
    rows["late"] = rows["start"] > 0
    formula = f"{SPLIT} ~ trt + age:late"
    result = wmf_fit(formula, rows, "cox", groups="id", keep=".", missing="impute")
    assert f"age ({rows['age'].isna().sum()} rows)" in " ".join(result.notes)
    with pytest.raises(OptionError, match=r"^late changes over a subject's rows"):
        result.effects("trt", scale="difference", times=90)
    with pytest.raises(OptionError, match="follow-up is split"):
        result.validate(times=90)
