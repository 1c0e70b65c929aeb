"""Thresholds: classes, net benefit and the decision curve."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import RepeatedKFold

from wmfstats import DataWarning, OptionError, wmf_fit


def frame(intercept=-1.0, n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.5, 1.5, size=(2, n))
    risk = expit(intercept + x)
    return pd.DataFrame(
        {
            "y": rng.binomial(1, risk),
            "x": x,
            "z": z,
            "w": rng.integers(1, 4, n),
            "unit": np.arange(n) // 5,
            "hits": rng.binomial(3, risk),
        }
    )


def fit(data, formula="y ~ x + z", family="binomial", **options):
    return wmf_fit(formula, data, family, n_boot=20, progress=False, **options)


def by_definition(y, risk, weights, t):
    (tn, fp), (fn, tp) = confusion_matrix(y, risk >= t, sample_weight=weights, normalize="all")
    return {
        "flagged": tp + fp,
        "sensitivity": tp / (tp + fn),
        "specificity": tn / (tn + fp),
        "ppv": tp / (tp + fp),
        "npv": tn / (tn + fn),
        "lift": tp / (tp + fp) / (tp + fn),
        "net_benefit": tp - fp * t / (1 - t),
        "treat_all": tp + fn - (tn + fp) * t / (1 - t),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampling_weights": "w"},
        {"freq_weights": "w"},
        {"groups": "unit"},
        {"missing": "impute"},
    ],
)
def test_the_figures_are_their_definitions(options):
    data = frame()
    if "missing" in options:
        data.loc[::9, "x"] = np.nan
    result = fit(data, **options)
    for way in ({"cv": RepeatedKFold(n_splits=2, n_repeats=2)}, {"newdata": data}):
        if "groups" in options and "cv" in way:
            way = {"cv": 2}
        validation = result.validate(models="selected", **way)
        rows = validation.predictions
        weights = data.w[rows.index] if "sampling_weights" in options else None
        for (_, t), found in validation.decisions([0.3, 0.2]).iterrows():
            expected = by_definition(rows.observed, rows.selected, weights, t)
            assert found[list(expected)].to_dict() == pytest.approx(expected)
            assert found.ci_lower < found.net_benefit < found.ci_upper


def test_trials_count_as_rows():
    data = frame()
    result = fit(data, "cbind(hits, 3 - hits) ~ x + z")
    found = result.validate(data, models="selected").decisions(0.3).iloc[0]
    y = (np.arange(3) < data.hits.to_numpy()[:, None]).ravel()
    expected = by_definition(y, result.predict(data).repeat(3), None, 0.3)
    assert found[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.slow
def test_the_interval_nears_walds_and_allows_for_groups():
    rows = frame(n=20_000, seed=1).assign(unit=np.arange(20_000))
    result = fit(frame(), groups="unit")
    gains = (result.predict(rows) >= 0.25) * (rows.y - (1 - rows.y) / 3)
    for given in (rows, pd.concat([rows] * 3)):
        found = result.validate(given, models="selected").decisions(0.25).iloc[0]
        assert found.ci_upper - found.ci_lower == pytest.approx(3.92 * gains.sem(), rel=0.04)


@pytest.fixture(scope="module")
def rare():
    data = frame(-3.3, n=1500)
    result = fit(data.assign(y=data.y.map({0: "no", 1: "yes"})))
    return result, result.validate(cv=3, models="selected")


def test_default_thresholds_surround_the_event_rate(rare):
    table = rare[1].decisions()
    assert table.index.names == ["model", "threshold"]
    assert list(table) == [
        *("flagged", "sensitivity", "specificity", "ppv", "npv", "lift"),
        *("net_benefit", "ci_lower", "ci_upper", "treat_all"),
    ]
    thresholds = table.loc["selected"].index
    assert thresholds.min() <= 0.01 and 0.15 <= thresholds.max() <= 0.3


def test_flagging_nobody_still_has_an_interval(rare):
    found = rare[1].decisions(0.5).iloc[0]
    assert found.flagged == found.net_benefit == 0 and np.isnan(found.ppv)
    assert_allclose([found.ci_lower, found.ci_upper], np.array([-3.8415, 3.8415]) / 1500, 1e-4)


def test_the_curve_shows_the_table(rare):
    ax = rare[1].plot("decision")
    model, treat_all, treat_none = ax.lines
    table = rare[1].decisions(model.get_xdata())
    assert_allclose(model.get_ydata(), table.net_benefit)
    assert_allclose(treat_all.get_ydata(), table.treat_all)
    assert not treat_none.get_ydata().any()
    plt.close(ax.figure)


def test_a_class_is_the_event_from_the_threshold_on(rare):
    result, _ = rare
    rows = pd.DataFrame({"x": [-1.0, 0.0, 1.0, np.nan], "z": 0.0})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = result.predict(rows, "class", threshold=result.predict(rows)[1])
        fit(frame()).predict(kind="class")
    assert found[:3].tolist() == ["no", "yes", "yes"] and pd.isna(found[3])
    with pytest.warns(DataWarning, match="one half.*threshold="):
        assert set(result.predict(kind="class")) == {"no"}


@pytest.mark.parametrize("wrong", [0, 1, 10, np.nan, "0.1", True, [], [[0.1]]])
def test_a_threshold_is_a_risk(rare, wrong):
    with pytest.raises(OptionError, match="threshold="):
        rare[0].predict(kind="class", threshold=wrong)
    with pytest.raises(OptionError, match="thresholds="):
        rare[1].decisions(wrong)


def test_a_validation_pickled_by_an_earlier_release_has_no_decisions(rare):
    old = pickle.loads(pickle.dumps(rare[1]))
    assert old.decisions().equals(rare[1].decisions())
    del vars(old._evaluation)["apparent"], vars(old._evaluation)["fits"]
    with pytest.raises(OptionError, match="earlier release"):
        pickle.loads(pickle.dumps(old)).decisions()


def test_a_threshold_is_for_a_class(rare):
    with pytest.raises(OptionError, match="kind='class'"):
        rare[0].predict(threshold=0.1)


@pytest.mark.parametrize("family", ["poisson", "ordinal"])
def test_other_families_refuse(family):
    result = fit(frame(), "hits ~ x", family)
    validation = result.validate(frame(), models="selected")
    for call in (
        validation.decisions,
        lambda: validation.plot("decision"),
        lambda: result.predict(threshold=0.1),
    ):
        with pytest.raises(OptionError, match=f"binomial model, and this is a {family}"):
            call()
