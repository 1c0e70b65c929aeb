"""The averaged model, shrinkage in wide data, and intervals."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import draw_any, draw_frame, frame_of
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss

from wmfstats import DataError, WMFRegressor, wmf_fit


def interchangeable(seed):
    rng, y = np.random.default_rng(seed), np.arange(560) % 2
    x = rng.normal(size=(560, 600))
    x[:, :60] += y[:, None]
    return frame_of(x[:60], y[:60]), frame_of(x[60:], y[60:])


@pytest.mark.slow
def test_the_averaged_model_predicts_where_no_small_model_can():
    train, test = interchangeable(0)
    result = wmf_fit("y ~ .", train, "binomial")
    selected, averaged = (
        log_loss(test["y"], result.predict(test, model=m)) for m in ("selected", "averaged")
    )
    assert averaged < 0.5 * selected and selected < 1.05 * np.log(2)


@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
@pytest.mark.parametrize("noise", [0.01, 1e-5, 0.0])
@pytest.mark.parametrize("penalty", ["adaptive_lasso", "enet"])
def test_the_averaged_model_does_not_shrink_a_strong_signal(noise, penalty):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 10)) + 1.5 * rng.normal(size=(600, 1))
    data = frame_of(x, x[:, :3] @ [1, -1, 0.5] + noise * rng.normal(size=600))
    result = wmf_fit("y ~ .", data[:100], penalty=penalty, n_boot=20)
    errors = result.predict(data[100:], model="averaged") - data["y"][100:]
    assert np.sqrt(np.mean(errors**2)) < 1.15 * noise + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma", "multinomial", "cox"])
def test_the_averaged_model_keeps_up_with_a_true_selected_model(family):
    formula, data = draw_any(0, family, n=2300, beta=(1.5, -1.5))
    result = wmf_fit(formula, data[:300], family, criterion="bic")
    rows = wmf_fit(formula, data[300:], family, criterion="bic")._fitted
    selected, averaged = (
        rows.family.deviance(rows.design.y, np.asarray(eta), np.ones(2000))
        for eta in (result.predict(data[300:], "linear", model=m) for m in ("selected", "averaged"))
    )
    assert averaged < 1.04 * selected


def test_the_averaged_model_keeps_the_offset_and_the_estimators_have_it():
    data = draw_frame(0, "poisson", n=300)
    result = wmf_fit("y ~ . + offset(x3 / 2)", data, "poisson", n_boot=20)
    shifted = result.predict(data.assign(x3=data["x3"] + 2), model="averaged")
    assert_allclose(shifted, np.e * result.predict(model="averaged"))
    estimator = WMFRegressor("poisson", model="averaged").fit(data.drop(columns="y"), data["y"])
    expected = wmf_fit("y ~ .", data, "poisson").predict(model="averaged")
    assert_allclose(estimator.predict(data.drop(columns="y")), expected)


def test_wide_estimates_are_the_documented_ridge_and_all_agree():
    data = draw_frame(0, "binomial", n=80, p=200, beta=(3, -3))
    result = wmf_fit("y ~ .", data, "binomial", keep="x9")
    x, share = data[result.selected], data["y"].mean()
    rows = int(re.search(r"worth (\d+) rows", " ".join(result.notes))[1])
    expected = rows * share * (1 - share) * x.var(ddof=0) * result.params[1:] * (x.columns != "x9")
    assert_allclose(x.T @ result.resid, expected, atol=1e-6)
    assert_allclose([result.predict(data), result.refit.predict()], [result.fittedvalues] * 2)
    assert 10 <= rows <= 40 and len(result.selected) == 3


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_get_prediction_is_statsmodels(family):
    data = draw_frame(0, family, n=300).set_axis(np.arange(300) * 2)
    data["x3"] *= 0.3
    result = wmf_fit("y ~ x0 + x1 + offset(x3)", data, family, keep=["x0", "x1"])
    x, new = sm.add_constant(data[["x0", "x1"]]), data[:4].assign(x0=[0.0, 1.0, 2.0, np.nan])
    fit = sm.GLM(data["y"], x, getattr(sm.families, family.title())(), offset=data["x3"]).fit(
        use_t=family == "gaussian"
    )
    found = result.get_prediction(new).summary_frame()
    expected = fit.get_prediction(x[:4].assign(x0=new["x0"]), offset=new["x3"]).summary_frame()
    assert_allclose(found[["mean", "mean_se"]], expected[["mean", "mean_se"]], rtol=1e-4)
    assert found.index.equals(new.index) and (found["mean_ci_lower"] < found["mean"])[:3].all()


@pytest.mark.parametrize("term", ["g", "C(g)", "g:x0"])
def test_an_unseen_level_can_give_nan(term):
    data = draw_frame(0).assign(g=list("abc") * 40)
    result, new = wmf_fit(f"y ~ {term}", data, keep=term), data[:2].assign(g=["a", "z"])
    with pytest.raises(DataError, match="unseen='nan'"):
        result.predict(new)
    assert result.predict(new, unseen="nan").isna().tolist() == [False, True]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_never_at_risk", [0, 4])
def test_a_cox_average_survives_resamples_that_lack_a_kept_flag(seed, n_never_at_risk):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(80, 4))
    data = frame_of(x, rng.exponential(size=80) * np.exp(-0.7 * x[:, 0])).assign(event=1, flag=1)
    data.loc[:1, ["flag", "y"]] = [[0, 0.4], [0, 0.8]]
    data.loc[2 : 1 + n_never_at_risk, ["flag", "y", "event"]] = [0, 1e-9, 0]
    result = wmf_fit("Surv(y, event) ~ .", data, "cox", keep="flag", n_boot=20)
    off, on = (result.predict(data.assign(flag=k), "linear", model="averaged") for k in (0, 1))
    assert_allclose(on - off, result.params["flag"], atol=0.5 * result.bse["flag"])
