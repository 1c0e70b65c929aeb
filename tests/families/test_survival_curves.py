"""The times of a survival curve, and curves in bulk."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose

from wmfstats import OptionError, wmf_fit
from wmfstats.errors import MemoryLimitError

FORMULA, DATA = draw_any(0, "cox", n=400, p=2)


@pytest.fixture(scope="module")
def result():
    return wmf_fit(FORMULA, DATA, "cox", criterion="bic")


@pytest.mark.parametrize(
    ("times", "advice"),
    [
        (np.timedelta64(5, "D"), "unit of the time"),
        (pd.Timedelta(days=5), "unit of the time"),
        ([datetime.timedelta(5)], "unit of the time"),
        (pd.Series(pd.to_timedelta([1, 2], "D")), "unit of the time"),
        (pd.to_datetime(["2020-01-01"]), "unit of the time"),
        ([[1, 2]], "flat list"),
        ([1, [2, 3]], "flat list"),
        ({1, 2}, "flat list"),
        ("soon", "flat list"),
        (True, "flat list"),
        ([1.0, np.nan], "missing"),
    ],
)
def test_times_that_are_not_numbers_are_refused(result, times, advice):
    with pytest.raises(OptionError, match=advice):
        result.predict(DATA[:2], "survival", times=times)


@pytest.mark.parametrize("times", [(1, 2.0), range(1, 3), pd.Series([1, 2], dtype="Int64")])
def test_any_flat_collection_of_numbers_will_do(result, times):
    expected = [result.predict(DATA[:2], "survival", times=time)[time] for time in (1, 2)]
    assert_allclose(result.predict(DATA[:2], "survival", times=times).T, expected)


def test_a_million_times_work_for_a_row_and_are_refused_for_all(result):
    times = np.linspace(0, 1, 10**6)
    curve = result.predict(DATA[:1], "survival", times=times)
    assert curve.iloc[0, -1] == result.predict(DATA[:1], "survival", times=1).iloc[0, 0]
    with pytest.raises(MemoryLimitError, match="400 rows at 1,000,000 times"):
        result.predict(kind="survival", times=times)


def test_one_rows_curve_needs_only_its_own_stratum():
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"x": rng.normal(size=6000), "pair": np.arange(6000) // 2, "event": 1})
    pairs["y"] = rng.exponential(np.exp(-pairs["x"]))
    formula = "Surv(y, event) ~ x + strata(pair)"
    result = wmf_fit(formula, pairs, "cox", keep="x", criterion="bic")
    tracemalloc.start()
    curve = result.predict(pairs[-1:], "survival").iloc[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # every stratum's curve would take 144 MB
    risks = result.predict(pairs[-2:], "risk")
    first, last = np.sort(pairs["y"][-2:])
    assert curve[first] == pytest.approx(np.exp(-risks.iloc[1] / risks.sum()))
    assert curve.isna().equals(pd.Series(curve.index > last, curve.index))
