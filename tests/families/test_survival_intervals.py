"""A Cox model's survival with intervals, against the numbers that reference/survfit.R stored."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from wmfstats import OptionError, wmf_fit
from wmfstats._refit.fitted_model import RowSet
from wmfstats.errors import MemoryLimitError

R = json.loads((Path(__file__).parents[1] / "reference" / "survfit.json").read_text())
DATA = pd.DataFrame(R["data"])
NEW = pd.DataFrame(R["new"])
TIMES = R["times"]
TIES = "Surv(time, event) ~ a + b"
ENTRY = "Surv(start, time, event) ~ a + b + strata(s)"


def refit(formula, data=DATA, **options):
    return wmf_fit(formula, data, "cox", keep=["a", "b"], n_boot=10, **options)


def frame_of(result, new=NEW, times=TIMES):
    return result.get_prediction(new, times=times).summary_frame(0.1)


def row_set(result, new, weights=None):
    encoder = result._fitted.design.encoder
    rows = encoder.encode(new, result._fitted.model.column_names)
    return RowSet(rows.x, rows.offset, encoder.stratum_codes(new), weights)


@pytest.mark.parametrize(
    ("case", "formula", "options"),
    [
        ("exact", "Surv(exact, event) ~ a + b", {}),
        ("ties", TIES, {}),
        ("strata", TIES + " + strata(s)", {}),
        ("entry", ENTRY, {}),
        ("offset", TIES + " + offset(c / 2)", {}),
        ("offset", TIES + " + offset(c / 2 + 900)", {}),
        ("weights", ENTRY, {"weights": "w"}),
    ],
)
def test_curves_are_those_of_survfit(case, formula, options):
    result = refit(formula, **options)
    found = frame_of(result)
    for name, expected in R["curves"][case].items():
        assert_allclose(found[name], expected, rtol=1e-5, atol=1e-10, err_msg=name)
    assert_array_equal(found["mean"], result.predict(NEW, "survival", times=TIMES).stack())


@pytest.mark.parametrize("groups", [None, "g"])
def test_a_column_far_from_zero_changes_nothing(groups):
    moved = refit(ENTRY, DATA.assign(a=DATA["a"] + 1e6), groups=groups)
    found = frame_of(moved, NEW.assign(a=NEW["a"] + 1e6))
    assert_allclose(found, frame_of(refit(ENTRY, groups=groups)), rtol=1e-5)


@pytest.mark.parametrize(("case", "formula"), [("ties", TIES), ("entry", ENTRY)])
def test_with_groups_the_errors_are_the_infinitesimal_jackknifes(case, formula, monkeypatch):
    monkeypatch.setattr("wmfstats._refit.estimates._cluster_factor", lambda *_: 30 / 29)
    result = refit(formula, weights="w", groups="g")
    influences = np.sqrt(30 / 29) * np.reshape(R["influences"][case], (30, len(NEW), len(TIMES)))
    found = frame_of(result)
    assert_allclose(found["mean_se"], np.linalg.norm(influences, axis=0).ravel(), rtol=1e-4)
    reach = np.log(np.log(found["mean_ci_lower"]) / np.log(found["mean"]))
    errors = -found["mean_se"] / (found["mean"] * np.log(found["mean"]))
    assert_allclose(reach, stats.t.ppf(0.95, 29) * errors)

    weights = np.array([[1.0, 2.0, 3.0, 4.0], [5.0, 1.0, 1.0, 1.0]])
    sets = [row_set(result, NEW, own) for own in weights]
    means, covariances = result._fitted.model.mean_survival(sets, TIMES)
    shares = weights / weights.sum(axis=1, keepdims=True)
    assert_allclose(means.T, shares @ found["mean"].unstack())
    of_means = shares @ influences
    assert_allclose(covariances, np.einsum("gat,gbt->tab", of_means, of_means), rtol=1e-4)


def test_the_means_of_single_rows_have_the_errors_of_survfit():
    result = refit(ENTRY, weights="w")
    sets = [row_set(result, NEW[k : k + 1]) for k in range(len(NEW))]
    means, covariances = result._fitted.model.mean_survival([*sets, row_set(result, NEW)], TIMES)
    expected = R["curves"]["weights"]
    assert_allclose(means[:, :-1].T.ravel(), expected["mean"], rtol=1e-5)
    errors = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    assert_allclose(errors[:, :-1].T.ravel(), expected["mean_se"], rtol=1e-5)
    assert_allclose(covariances[:, -1, -1], covariances[:, :-1, :-1].mean(axis=(1, 2)))


def test_means_take_memory_in_proportion_to_the_rows():
    formula, data = draw_any(0, "cox", n=5000, p=2)
    result = wmf_fit(formula, data, "cox", criterion="bic", groups=np.arange(5000))
    rows = row_set(result, data)
    tracemalloc.start()
    result._fitted.model.mean_survival([rows, rows], [0.5, 1.0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(data)
    with pytest.raises(MemoryLimitError, match="fewer times"):
        result.get_prediction(times=np.arange(1e6))


@pytest.mark.parametrize("groups", [None, "g"])
def test_the_edges_of_the_follow_up_and_of_the_rows(groups):
    result = refit(TIES + " + strata(s)", groups=groups)
    new = NEW.assign(a=[0.0, np.nan, 0.0, 0.0], s=["u", "u", "new", None])
    prediction = result.get_prediction(new, times=[0.5, 2, 1e9], unseen="nan")
    found = pickle.loads(pickle.dumps(prediction)).summary_frame()
    assert found.loc[(0, 0.5)].tolist() == [1.0, 0.0, 1.0, 1.0]
    assert found[:2].notna().all(axis=None) and found[2:].isna().all(axis=None)


def test_by_default_it_is_the_fitted_rows_at_every_event_time():
    data = DATA.set_index(["s", "g"], drop=False).rename_axis(["centre", "family"])
    result = refit(TIES, data, weights="w")
    found = result.get_prediction().summary_frame()
    assert found.index.names == ["centre", "family", "time"]
    pd.testing.assert_series_equal(
        found["mean"], result.predict(kind="survival").stack(), check_names=False
    )


def test_without_a_column_it_is_nelson_and_aalens_estimate():
    data = pd.DataFrame({"t": np.arange(1.0, 41.0), "e": 1, "x": np.tile([0, 1, 1, 0], 10)})
    result = wmf_fit("Surv(t, e) ~ x", data, "cox", criterion="bic")
    assert not result.selected
    found = result.get_prediction(data[:1], times=10).summary_frame().iloc[0]
    steps = 1.0 / np.arange(40, 30, -1)
    assert_allclose(found["mean"], np.exp(-steps.sum()))
    assert_allclose(found["mean_se"], found["mean"] * np.linalg.norm(steps))
    alone = wmf_fit("Surv(t, e) ~ x", data, "cox", criterion="bic", groups=np.arange(40))
    robust = alone.get_prediction(data[:1], times=10).summary_frame().iloc[0]
    assert_allclose(robust["mean_se"], found["mean_se"], rtol=0.01)


@pytest.mark.slow
def test_imputations_are_pooled_by_rubins_rules():
    result = refit(TIES, DATA.assign(a=DATA["a"].mask(DATA.index % 3 == 0)), missing="impute")
    logs = []
    variances = []
    for rows in result._fitted.design.each_imputation():
        own = frame_of(refit(TIES, DATA.assign(a=rows.x[:, 1])))
        logs.append(np.log(-np.log(own["mean"])))
        variances.append((own["mean_se"] / own["mean"] / np.log(own["mean"])) ** 2)
    total = np.mean(variances, axis=0) + (1 + 1 / len(logs)) * np.var(logs, axis=0, ddof=1)
    found = frame_of(result)
    assert_array_equal(found["mean"], result.predict(NEW, "survival", times=TIMES).stack())
    steepness = -found["mean"] * np.log(found["mean"])
    assert_allclose(found["mean_se"], steepness * np.sqrt(total), rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_other_families_refuse_times(family):
    formula, data = draw_any(0, family, n=100, p=2)
    result = wmf_fit(formula, data, family, criterion="bic")
    with pytest.raises(OptionError, match="Cox model"):
        result.get_prediction(data, times=1.0)
    with pytest.raises(OptionError, match="Cox model"):
        result._fitted.model.mean_survival([], 1.0)


@pytest.mark.parametrize("alpha", [0.0, 95, "0.05", np.nan])
def test_a_level_must_be_a_probability(alpha):
    with pytest.raises(OptionError, match="between 0 and 1"):
        refit(TIES).get_prediction(NEW, times=1).summary_frame(alpha)
