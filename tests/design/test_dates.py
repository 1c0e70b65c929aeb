"""Dates and durations in a term mean the same in every resolution and time zone."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats import DataError, DataWarning
from wmfstats._compat.migrations import design_from_format_4
from wmfstats._design import design_from_state, design_to_state

TRANSFORMS = ["rcs({}, 4)", "ns({}, 3)", "bs({}, df=4)", "cr({}, df=3)", "poly({}, 2)"]
TRANSFORMS += ["scale({})", "center({})", "cut({}, 3)"]


@pytest.fixture
def dated(data):
    days = np.arange(60) * 29.25
    days[7] = np.nan
    wait = pd.to_timedelta(days, "D").as_unit("us")
    day = (pd.Timestamp("2015-01-01") + wait).as_unit("us")
    return data.assign(wait=wait, wait_days=days, day=day, day_days=days + 16436)


def encoded(design, rows):
    design = design_from_state(design_to_state(design))
    return design.encoder.encode(rows, design.columns).x


@pytest.mark.parametrize("name", ["day", "wait"])
@pytest.mark.parametrize("term", TRANSFORMS)
def test_a_transform_counts_days(build, dated, term, name):
    design = build(f"y ~ {term.format(name)}", dated)
    in_days = build(f"y ~ {term.format(name + '_days')}", dated)
    assert_array_equal(design.x, in_days.x)
    for stored in (dated[name].dt.as_unit("s"), dated[name].dt.as_unit("ns").astype(object)):
        assert_array_equal(encoded(design, {name: stored}), encoded(in_days, dated))


@pytest.mark.parametrize(
    "term", ["rcs(day, 4)", "day.dt.hour", "cut(day, 3)", "I(day.astype('int64') / 1e15)"]
)
def test_new_dates_get_the_fits_zone_and_resolution(build, dated, term):
    dated = dated.dropna().assign(day=dated.day.dt.tz_localize("Asia/Tokyo"))
    design = build(f"y ~ {term}", dated)
    elsewhere = dated.day.dt.tz_convert("America/New_York").dt.as_unit("ns")
    mixed = pd.Series([*elsewhere[:30], *dated.day[30:]], dtype=object)
    for rows in ({"day": elsewhere}, {"day": mixed}, pl.from_pandas(elsewhere.to_frame())):
        assert_allclose(encoded(design, rows), design.x)
    with pytest.raises(DataError, match=r"tz_localize\('Asia/Tokyo'\)"):
        encoded(design, {"day": dated.day.dt.tz_localize(None)})


def test_dates_without_a_zone_agree_only_with_utc(build, dated):
    design = build("y ~ scale(day)", dated)
    in_utc = dated.day.dt.tz_localize("UTC")
    assert_array_equal(encoded(design, {"day": in_utc}), encoded(design, dated))
    with pytest.raises(DataError, match="had no time zone"):
        encoded(design, {"day": in_utc.dt.tz_convert("Asia/Tokyo")})
    with pytest.raises(DataError, match="held dates"):
        encoded(design, {"day": dated.wait})


def test_knots_and_breaks_may_be_dates(build, dated):
    dates = "c('2015-01-01', '2017-01-01', '2020-01-01')"
    in_days = build("y ~ rcs(day_days, c(16436, 17167, 18262))", dated)
    assert_array_equal(build(f"y ~ rcs(day, {dates})", dated).x, in_days.x)
    design = build(f"y ~ cut(day, breaks={dates}, right=FALSE)", dated)
    assert design.columns[1].endswith("[T.[2017-01-01,2020-01-01)]")
    assert_array_equal(design.x[:, 1], dated.day.dropna() >= "2017-01-01")
    by_quantile = "y ~ ns({0}, knots=quantile({0}, c(0.3, 0.6)))"
    ours, right = (build(by_quantile.format(name), dated).x for name in ("wait", "wait_days"))
    assert_allclose(ours, right, atol=1e-9)


def test_a_category_of_dates_in_another_resolution(build, dated):
    waves = dated.day.iloc[np.arange(60) % 3].reset_index(drop=True)
    design = build("y ~ day", dated.assign(day=waves.astype("category")))
    for day in (waves, waves.dt.as_unit("ns").astype("category")):
        assert_array_equal(encoded(design, {"day": day}), design.x)


def test_finer_times_than_the_fits_are_not_rounded(build, dated):
    dated["wait"] = dated.wait.dt.as_unit("s")
    finer = {"wait": pd.to_timedelta([1500], "ms")}
    assert encoded(build("y ~ wait.dt.total_seconds()", dated), finer)[0, 1] == 1.5
    with pytest.raises(DataError, match="depends on the resolution of wait"):
        encoded(build("y ~ wait.astype('int64')", dated), finer)


def as_saved_in_format_4(design, column):
    """That format recorded no resolution, and scale() learnt its centre in the column's ticks."""
    state = design_to_state(design)
    (factor,) = state["encoder"]["factors"]
    del factor["inputs"][0]["dtype"], factor["inputs"][0]["zone"]
    design_from_format_4(state)
    older = design_from_state(state)
    ticks = column.astype("int64")
    for fitted in older.encoder.factors.values():
        if fitted.learned:
            fitted.learned["1"] = {"shift": ticks.mean(), "divisor": ticks.std()}
    return older


@pytest.mark.parametrize("term", ["scale(day)", "day.dt.year"])
@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_an_older_result_reads_dates_of_any_resolution(build, dated, term, unit):
    dated = dated.dropna()
    design = build(f"y ~ {term}", dated)
    older = as_saved_in_format_4(design, dated.day)
    new = dated.assign(day=dated.day.dt.as_unit(unit))
    assert_allclose(encoded(older, new), design.x, atol=1e-9)


@pytest.mark.parametrize("term", ["scale(wait)", "wait.astype('int64')"])
def test_an_older_result_warns_where_it_must_trust_the_resolution(build, dated, term):
    dated = dated.dropna()
    design = build(f"y ~ {term}", dated)
    older = as_saved_in_format_4(design, dated.wait)
    with pytest.warns(DataWarning, match="depends on the resolution of wait"):
        assert_allclose(encoded(older, dated), design.x, atol=1e-9)
