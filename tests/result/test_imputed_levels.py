"""An imputed flag or level is one that its variable can take, at its own rate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from wmfstats import DataWarning, wmf_fit
from wmfstats._imputation import imputation
from wmfstats._imputation.draws import level_probabilities


def fit(formula, data, family="gaussian", **options):
    return wmf_fit(formula, data, family, missing="impute", n_boot=10, **options)


def test_the_levels_regression_is_at_its_penalised_maximum():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(300), rng.normal(size=(300, 2))])
    truth = softmax(x @ [[0, 1, -2], [0, 2, 0], [0, 0, 1]], axis=1)
    codes = (rng.random((300, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    weights = rng.exponential(size=300)
    found = level_probabilities(x, codes, weights, x)
    logs = np.log(found)
    beta = np.linalg.lstsq(x, logs - logs.mean(axis=1, keepdims=True), rcond=None)[0]
    scores = (x.T * weights) @ (np.eye(3)[codes] - found)
    assert_allclose(scores, 3 / np.bincount(codes).min() * beta * [[0], [1], [1]], atol=0.03)


def test_a_flag_that_a_skewed_marker_gives_away_is_no_more_than_on():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 400))
    data = pd.DataFrame({"marker": np.exp(1.2 * z), "b": 1 * (z + 0.5 * noise > 0)})
    result = fit(
        "y ~ b + marker", data.assign(y=rng.poisson(np.exp(2.5 * data["b"]))), "poisson", keep="b"
    )
    off, on = (result.predict(data.assign(b=value)) for value in (0, 1))
    share = (result.predict(data.assign(b=np.nan), missing="impute") - off) / (on - off)
    assert share.between(-1e-9, 1 + 1e-9).all()
    assert share[z > 1.5].min() > 0.95 and share.mean() == pytest.approx(data["b"].mean(), abs=0.02)


@pytest.mark.filterwarnings("ignore:Some levels have fewer")
@pytest.mark.parametrize("n_rare", [2, 12])
@pytest.mark.parametrize("values", [(0, 0, 1), (False, False, True), ("a", "b", "c"), (1, 2, 3)])
def test_a_rare_level_keeps_its_rate_in_new_rows(values, n_rare):
    rng = np.random.default_rng(n_rare)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=["x", "z", "e"])
    codes = np.where(data.index < n_rare, 2, data.index % 2)
    data = data.assign(g=np.array(values)[codes], y=data["x"] + 5 * (codes == 2) + data["e"])
    term = "C(g)" if values[0] == 1 else "g"
    result = fit(f"y ~ x + z + {term}", data, keep=["x", term])
    imputed = result.predict(data.assign(g=None), missing="impute")
    assert imputed.mean() == pytest.approx(data["y"].mean(), abs=0.2 * 5 * n_rare / 500)


def test_rare_flags_that_are_missing_together_stay_independent():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(1 * (rng.random((1000, 3)) < 0.02), columns=["a", "b", "c"])
    data["y"] = rng.poisson(np.exp(1 + 2 * data.sum(axis=1)))
    result = fit("y ~ a + b + c", data, "poisson", keep=".")
    imputed = result.predict(dict.fromkeys("abc"), missing="impute").item()
    assert imputed == pytest.approx(result.predict(data).mean(), rel=0.1)


@pytest.mark.slow
def test_a_rare_flag_keeps_its_rate_in_the_fit(monkeypatch):
    monkeypatch.setattr(imputation, "N_IMPUTATIONS", 4)
    rates = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(600, 22))).add_prefix("x")
        data["b"] = np.where(data.index < 300, data.index < 6, np.nan)
        design = fit("x0 ~ .", data)._fitted.design
        rates.append(design.take_mean(np.array([design.columns.index("b")]))[300:].mean())
    assert np.mean(rates) == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize("seed", [0, 1, 7])  # in the last two, the first imputation has the slope
def test_a_slope_that_rests_on_imputed_rows_alone_is_left_out_and_named(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(200, 2)), columns=["e", "a"])
    data["g"] = rng.choice(["p", "q"], 200).astype(object)
    data.loc[:9, ["g", "a"]] = ["r", 0.5]
    data.loc[10:29, "g"] = None
    data["y"] = data["e"] + data["a"] + rng.normal(size=200)
    with pytest.warns(DataWarning, match=r"In spite of keep.* a:g\[T.r\]"):
        result = fit("y ~ e + a * g", data, keep=".")
    assert list(result.params.filter(like=":").index) == ["a:g[T.q]"]
    assert "fully adjusted" in str(fit("y ~ e + a * g", data, exposure="e").summary())
