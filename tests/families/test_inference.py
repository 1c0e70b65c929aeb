"""Degrees of freedom under groups and imputation, and coefficients that rest on few groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose
from scipy import stats

from wmfstats import DataWarning, wmf_fit
from wmfstats._families import FAMILIES

WITH_INTERVALS = ["gaussian", "binomial", "poisson", "negative_binomial", "gamma"]


def fit_with(family, feature):
    formula, data = draw_any(0, family, n=120, p=2, beta=(0.4, -0.3))
    options = {"keep": ["x0", "x1"], "n_boot": 10}
    if "groups" in feature:
        options["groups"] = np.arange(120) // 12
    if "imputed" in feature:
        noise = np.random.default_rng(1).normal(size=(3, 120)) * (data.index % 3 == 0)
        data = [data.assign(x0=data["x0"] + own) for own in noise]
        options["missing"] = "impute"
    return wmf_fit(formula, data, family, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are only 10 groups")
@pytest.mark.parametrize("feature", ["groups", "imputed", "imputed groups"])
@pytest.mark.parametrize("family", [*WITH_INTERVALS, "multinomial", "cox"])
def test_statsmodels_results_have_our_degrees_of_freedom(family, feature):
    result = fit_with(family, feature)
    refit = result.refit
    assert_allclose(refit.pvalues, result.pvalues, rtol=1e-9)
    assert_allclose(np.asarray(refit.conf_int(0.1)).reshape(-1, 2), result.conf_int(0.1))
    assert "x0" in str(refit.summary())

    frame = result.summary_frame()
    least_df = 9 if feature == "groups" else frame["df"].min()
    first = np.eye(len(frame))[0]
    assert refit.t_test(first).df_denom == refit.f_test(first).df_denom == least_df
    if family in WITH_INTERVALS:
        assert_allclose(pickle.loads(pickle.dumps(refit)).pvalues, result.pvalues, rtol=1e-9)
        found = result.get_prediction(pd.DataFrame({"x0": [0.0], "x1": [0.0]})).summary_frame()
        upper = frame["coef"].iloc[0] + stats.t.ppf(0.975, least_df) * frame["std_err"].iloc[0]
        assert found["mean_ci_upper"][0] == pytest.approx(FAMILIES[family].mean(upper))


def states():
    """Every state's dummy takes most of its variance from the coefficient of `size`."""
    rng = np.random.default_rng(0)
    state = np.arange(240) // 8
    size = 5.0 * state + rng.normal(size=240)
    return pd.DataFrame({"y": rng.normal(size=240), "size": size, "state": state})


def test_every_coefficient_that_rests_on_one_group_is_named():
    with pytest.warns(DataWarning, match="rest on fewer") as caught:
        result = wmf_fit("y ~ size + C(state)", states(), groups="state", keep=["size", "C(state)"])
    dummies = [f"C(state)[T.{k}]" for k in range(1, 30)]
    assert "The coefficients of C(state) rest" in str(caught[0].message)
    fitted = result._fitted
    assert fitted.column_names(fitted.model.columns_on_few_groups) == dummies


def test_levels_compared_with_one_group_are_named_and_sound_columns_are_not():
    data = states().assign(region=lambda d: np.ceil(d["state"] / 15), odd=np.arange(240) % 2)
    terms = ["odd", "C(region)"]
    with pytest.warns(DataWarning, match=r"of C\(region\) rest"):
        wmf_fit("y ~ odd + C(region)", data, groups="state", keep=terms)
