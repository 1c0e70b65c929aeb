"""What users of scikit-learn and statsmodels expect to work."""

import os
import stat

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import draw_frame
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import KFold, LeavePOut, PredefinedSplit

from wmfstats import OptionError, WMFRegressor, WMFWarning, wmf_fit

DATA = draw_frame(0)


def cv_errors(data, cv, **options):
    return wmf_fit("y ~ .", data, cv=cv, n_boot=10, **options).sizes["cv_error"]


def test_ready_made_splits_follow_their_rows_when_some_are_dropped():
    data, fold = DATA.assign(x7=DATA["x7"].mask(DATA.index % 9 == 0)), np.arange(120) // 30
    expected = cv_errors(data.dropna(), PredefinedSplit(fold[data["x7"].notna()]))
    masks = [(fold != k, fold == k) for k in range(4)]
    for cv in (PredefinedSplit(fold), list(KFold(4).split(data)), KFold(4).split(data), masks):
        assert cv_errors(data, cv).equals(expected)


def test_a_refused_cv_gets_a_short_message():
    for cv in (list(range(5000)), list(KFold(4).split(np.zeros(5000)))):
        with pytest.raises(OptionError) as caught:
            cv_errors(DATA, cv)
        assert len(str(caught.value)) < 300


def test_a_shuffling_splitter_follows_our_seed_and_is_left_alone():
    splitter = KFold(4, shuffle=True)
    first, again, other = (cv_errors(DATA, splitter, random_state=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other) and splitter.random_state is None


def test_any_splitter_is_given_the_groups():
    class BySite(LeavePOut):
        def split(self, X, y=None, groups=None):
            return [
                (np.flatnonzero(groups % 2 != k), np.flatnonzero(groups % 2 == k)) for k in (0, 1)
            ]

    result = wmf_fit("y ~ .", DATA, cv=BySite(1), groups=np.arange(120) // 4, n_boot=20)
    assert "2 folds" in str(result.select(safeguard=False).summary())


def test_sample_weight_is_the_formulas_weights():
    weights = np.random.default_rng(0).integers(0, 4, 120)
    estimator = WMFRegressor().fit(DATA.drop(columns="y"), DATA["y"], sample_weight=weights)
    assert estimator.result_.params.equals(wmf_fit("y ~ .", DATA, weights=weights).params)


@pytest.mark.parametrize("beta", [(), (3.0, 0.5)])
def test_the_documented_threshold_makes_select_from_model_agree(beta):
    data = draw_frame(1, n=200, beta=beta)
    selector = SelectFromModel(WMFRegressor(), threshold=0.5, importance_getter="support_")
    selector.fit(data.drop(columns="y"), data["y"])
    assert list(np.flatnonzero(selector.get_support())) == list(range(len(beta)))


def test_a_setting_is_never_ignored():
    stable = wmf_fit("y ~ .", DATA, criterion="stability", n_boot=50)
    assert "stability" in repr(stable.select(threshold=0.9)) and "WMF with" in repr(stable.select())
    for criterion, setting in [
        ("bic", {"c": 2}),
        ("wmf", {"threshold": 0.9}),
        (None, {"ebic_gamma": 0}),
    ]:
        with pytest.raises(OptionError, match="has no effect"):
            stable.select(criterion, **setting)
    with pytest.warns(WMFWarning, match="c has no effect"):
        wmf_fit("y ~ .", DATA, criterion="bic", c=2)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_saving_keeps_a_files_permissions(mode, tmp_path):
    path = tmp_path / "result.wmf"
    path.touch()
    path.chmod(mode)
    wmf_fit("y ~ .", DATA, criterion="bic").save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


@pytest.mark.parametrize("empty", [np.nan, None, " ", pd.NaT])
def test_an_empty_column_is_set_aside(empty):
    result = wmf_fit("y ~ .", DATA.assign(**{"Unnamed: 9": empty}), missing="raise")
    assert result.set_aside == {"Unnamed: 9": "empty"} and result.nobs == 120


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_row_of_totals_is_named(family):
    data = draw_frame(0, family).abs()
    data.loc["Total"] = data.sum()
    with pytest.warns(WMFWarning) as caught:
        wmf_fit("y ~ .", data, family, n_boot=50)
    assert any("'Total' alone dominates" in str(warning.message) for warning in caught)


def test_quasi_likelihood_uses_t_and_the_scale():
    data = draw_frame(0, n=40, p=2, beta=()).assign(
        y=np.random.default_rng(0).negative_binomial(1, 0.1, 40)
    )
    result = wmf_fit("y ~ x0", data, "poisson", keep="x0")
    model = sm.GLM(data["y"], sm.add_constant(data[["x0"]]), sm.families.Poisson())
    expected, extra = model.fit(scale="X2", use_t=True, tol=1e-12), data[["x1"]].to_numpy()
    for measure in (
        lambda fit: fit.pvalues,
        lambda fit: fit.conf_int(),
        lambda fit: fit.get_influence().cooks_distance[0],
        lambda fit: np.ravel(fit.score_test(extra)[1]),
    ):
        np.testing.assert_allclose(measure(result.refit), measure(expected), rtol=1e-5)
    assert np.allclose(result.pvalues, expected.pvalues) and "P>|t|" in str(result.summary())
