"""validate(times=), and the calibration plots of a Cox model."""

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold
from statsmodels.duration.survfunc import SurvfuncRight

from wmfstats import OptionError, wmf_fit


@pytest.fixture(scope="module")
def tied():
    i = np.arange(1, 61)
    x = np.sin(i * 1.7).round(1)
    data = pd.DataFrame({"x": x, "t": np.ceil((i * 37 % 23 + 1) * np.exp(-x) / 2), "e": i % 4 != 0})
    return data, wmf_fit("Surv(t, e) ~ x", data, "cox", keep="x")


@pytest.fixture(scope="module")
def strong():
    formula, data = draw_any(0, "cox", n=500, p=3, beta=(1.5, -1.0))
    return data, wmf_fit(formula, data, "cox", criterion="bic")


def test_the_figures_are_those_of_r(tied):
    """From R's survival, on the same rows, at each time h.

    r <- 1 - drop(summary(survfit(coxph(Surv(t, e) ~ x, d), d), times = h)$surv)
    w <- rttright(Surv(t, e) ~ 1, d, times = h + 0.5)
    y <- d$t <= h & d$e == 1
    c(concordance(Surv(1 + y) ~ r, weights = w)$concordance, weighted.mean((y - r)^2, w))
    """
    data, result = tied
    metrics = result.validate(data, times=[8, 4], models="selected").metrics.loc["selected"]
    assert list(metrics.index[3:5]) == ["AUC at 4", "Brier score at 4"]
    assert_allclose(
        metrics["validated"][3:],
        [0.876782763564, 0.113618544037, 0.870225548506, 0.133489919759],
        rtol=1e-6,
    )
    assert_allclose(metrics["apparent"], metrics["validated"])


@pytest.mark.slow
def test_a_folds_risks_come_from_its_training_rows(strong):
    data, result = strong
    risks = result.validate(cv=KFold(2), times=1).predictions
    for train, test in KFold(2).split(data):
        fit = wmf_fit("Surv(y, event) ~ .", data.iloc[train], "cox", criterion="bic")
        expected = 1 - fit.predict(data.iloc[test], "survival", times=1)[1.0]
        assert_allclose(risks["selected: risk at 1"][test], expected)


def test_the_plot_compares_predicted_with_kaplan_meier_risk(strong):
    new = draw_any(1, "cox", n=600, p=3, beta=(1.5, -1.0))[1]
    validation = strong[1].validate(new, times=0.5, models="selected")
    x, y = validation.plot().containers[0].lines[0].get_data()
    risk = validation.predictions["selected: risk at 0.5"]
    tenths = pd.qcut(risk, 10, labels=False)
    assert_allclose(x.astype(float), risk.groupby(tenths).mean())
    for tenth, rows in new.groupby(tenths):
        curve = SurvfuncRight(rows["y"], rows["event"])
        assert y[tenth] == pytest.approx(
            1 - curve.surv_prob[curve.surv_times <= 0.5].min(initial=1)
        )
    area = np.diff((roc := validation.plot("roc").lines[0]).get_xdata()) @ roc.get_ydata()[1:]
    assert area == pytest.approx(validation.metrics["validated"]["selected", "AUC at 0.5"])


def test_without_a_time_the_plot_runs_forwards_along_the_diagonal(strong):
    ax = strong[1].validate(cv=3, models="selected").plot()
    x, y = np.array(ax.containers[0].lines[0].get_data(), float)
    assert (np.diff(x) > 0).all() and x[-1] / x[0] > 50
    assert np.abs(np.log(y / x)).max() < 0.5


@pytest.mark.parametrize(
    "times", [0, -1, 1e6, np.nan, "5", True, [], [[1, 2]], pd.Timedelta(days=3), np.timedelta64(3)]
)
def test_a_bad_time_is_refused(tied, times):
    with pytest.raises(OptionError, match="times="):
        tied[1].validate(times=times)


def test_times_need_a_cox_model_with_one_origin(tied):
    with pytest.raises(OptionError, match="Cox"):
        wmf_fit("y ~ x0", draw_frame(0), criterion="bic").validate(times=1)
    late = wmf_fit("Surv(t / 3, t, e) ~ x", tied[0], "cox", keep="x")
    with pytest.raises(OptionError, match="enter late"):
        late.validate(times=4)
