"""A validation's standard errors, against leaving out each row or group by hand."""

import numpy as np
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from wmfstats import wmf_fit
from wmfstats._prediction import uncertainty
from wmfstats._prediction.measures import area_within_folds


def fitted_and_new(family, n_new, **options):
    formula, data = draw_any(0, family, n=100 + n_new, p=2)
    data = data.assign(x0=data["x0"].round(), x1=data["x1"].round(), id=data.index // 5)
    data["w"] = np.random.default_rng(0).lognormal(size=len(data))
    formula = f"{formula.split('~')[0]} ~ x0 + x1"
    return wmf_fit(formula, data[:100], family, keep=".", **options), data[100:]


def metrics_of(result, rows):
    return result.validate(rows, models="selected").metrics.loc["selected"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only 10 groups")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "ordinal", "cox"])
def test_errors_are_those_of_leaving_out_each_group(family):
    result, new = fitted_and_new(family, 60, groups="id", weights="w")
    without = [metrics_of(result, new[new["id"] != k])["validated"] for k in new["id"].unique()]
    errors = metrics_of(result, new)["validated_se"]
    is_exact = ~errors.index.str.startswith("calibration")  # which take one Newton step
    expected = np.sqrt(len(without) - 1) * np.std(without, axis=0)
    assert_allclose(errors[is_exact], expected[is_exact], rtol=1e-8)
    assert_allclose(errors, expected, rtol=0.25)


def test_a_large_test_sets_errors_are_delongs_and_the_means():
    result, new = fitted_and_new("binomial", 1500)
    errors = metrics_of(result, new)["validated_se"]
    risk = result.predict(new).round(12).to_numpy()
    is_event = new["y"].to_numpy() == 1
    wins = (1 + np.sign(risk[is_event, None] - risk[~is_event])) / 2
    variance = sum(wins.mean(axis=k).var(ddof=1) / wins.shape[1 - k] for k in (0, 1))
    assert errors["AUC"] == pytest.approx(np.sqrt(variance), rel=0.002)
    assert errors["Brier score"] == pytest.approx(((new["y"] - risk) ** 2).sem())


@pytest.mark.slow
def test_blocks_come_near_the_whole_jackknife(monkeypatch):
    result, new = fitted_and_new("cox", 600)
    in_blocks = metrics_of(result, new)["validated_se"]
    monkeypatch.setattr(uncertainty, "N_BLOCKS", 600)
    assert_allclose(in_blocks, metrics_of(result, new)["validated_se"], rtol=0.13)


def test_rounding_breaks_no_tie():
    happened = np.array([True, False, True, False])
    area = area_within_folds(happened, np.array([0.1 + 0.2, 0.3, 2e-20, 1e-20]), np.zeros(4, int))
    assert area(np.ones(4)) == roc_auc_score(happened, [3, 3, 2, 1])


def test_a_single_event_gives_the_auc_no_error():
    result, new = fitted_and_new("binomial", 300, weights="w")
    metrics = metrics_of(result, new.assign(y=1 * (new.index == new.index[7])))
    assert np.isfinite(metrics["validated"]["AUC"]) and np.isnan(metrics["validated_se"]["AUC"])
