"""A status with other events makes hazards cause-specific, and one less the survival no risk."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from wmfstats import DataError, WMFWarning, load, wmf_fit


def cohort(n=150):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "t": rng.exponential(size=n)})
    data["status"] = rng.integers(0, 3, n)
    data["word"] = data["status"].map({0: "alive", 1: "other", 2: "cancer"})
    return data.assign(
        category=pd.Categorical(data["word"], ["other", "unused", "cancer", "alive"]),
        dead=1 * (data["status"] > 0),
        cancer=data["status"] == 2,
        r_code=1 + (data["status"] > 0),
        years=np.ceil(4 * data["t"]),
        marker=rng.normal(size=n),
    )


DATA = cohort()


def fit(response):
    return wmf_fit(f"Surv({response}) ~ x", DATA, "cox", keep="x")


@pytest.mark.parametrize(
    ("response", "censored"),
    [
        ("t, status == 2", "status = 0, 1"),
        ("t, I(status == 1)", "status = 0, 2"),
        ("event=status > 1, time=t", "status = 0, 1"),
        ("t / 2, t, status.isin([2])", "status = 0, 1"),
        ("t, (status != 0) & (status != 1)", "status = 0, 1"),
        ("t, ifelse(status == 2, 1, 0)", "status = 0, 1"),
        ("t, word == 'cancer'", "word = 'alive', 'other'"),
        ("t, category == 'cancer'", "category = 'alive', 'other'"),
        ("t, (dead == 1) & cancer", "dead/cancer = 0/"),
        ("pmin(t, 1), (status == 2) & (t <= 1)", "status = 0, 1"),
        ("t, status != 0", None),
        ("t, word.isin(['cancer', 'other'])", None),
        ("t, r_code", None),
        ("t, r_code == 2", None),
        ("t, (dead == 1) | cancer", None),
        ("t, (dead == 1) & (years <= 3)", None),
        ("t, marker > 0", None),
    ],
)
def test_the_note_names_the_statuses_that_count_as_censored(response, censored):
    notes = [note for note in fit(response).notes if "cause-specific" in note]
    assert [censored in note for note in notes] == [True] * bool(censored)


@pytest.mark.slow
def test_every_risk_comes_with_a_warning(tmp_path):
    fit("t, status == 2").save(tmp_path / "fit.wmf")
    result = load(tmp_path / "fit.wmf").select("bic")
    calls = [
        lambda: result.predict(DATA, "survival", times=1),
        lambda: result.get_prediction(times=1),
        lambda: result.effects(scale="ratio", times=1),
        lambda: result.validate(cv=3, models="selected", times=1),
        lambda: result.validate(DATA, models="selected", times=1).plot(),
        lambda: result.plot("survival", newdata=DATA[:1]),
        lambda: result.plot("survival"),
    ]
    found = []
    for call in calls:
        with pytest.warns(WMFWarning, match="overstates the risk"):
            found.append(call())
    assert "competing" in repr(found[3]) and "competing" in found[4].get_xlabel()
    assert "competing" in found[-1].get_ylabel() and "cause-specific" in found[-1].get_title()
    assert "cause-specific" in result.table().to_html()
    plt.close("all")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.predict(kind="risk")
        result.effects()
        fit("t, status != 0").predict(kind="survival", times=1)


def test_the_error_that_advises_a_comparison_says_what_it_means():
    with pytest.raises(DataError, match=r"status == 2.*cause-specific"):
        fit("t, status")
