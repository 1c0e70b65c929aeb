"""A family that has only what `_families/base.py` requires gets all that it promises."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from wmfstats import load, wmf_fit
from wmfstats._families import FAMILIES, Family
from wmfstats._families.response import Response, as_numbers
from wmfstats._kernels.samples import GAMMA


class Exponential(Family):
    """Waiting times. Its link is neither canonical nor statsmodels' default."""

    name = "exponential"
    code = GAMMA
    link_name = "log"
    statsmodels_name = "Gamma"

    def read(self, values, name):
        return Response(as_numbers(values, name, self.name))

    def link(self, mean):
        return np.log(mean)

    def mean(self, eta):
        return np.exp(eta)

    def row_deviance(self, y, eta):
        return 2.0 * (y * np.exp(-eta) - 1.0 + eta - np.log(y))

    def score_and_information(self, y, eta, weights):
        return weights * (y * np.exp(-eta) - 1.0), weights


@pytest.fixture
def waits(monkeypatch):
    monkeypatch.setitem(FAMILIES, Exponential.name, Exponential())
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 5)), columns=list("abcde"))
    return frame.assign(y=rng.exponential(np.exp(0.5 + 0.8 * frame.a - 0.6 * frame.b)))


def fit(data, **options):
    return wmf_fit("y ~ .", data, family="exponential", n_boot=20, random_state=0, **options)


def by_statsmodels(data):
    family = sm.families.Gamma(sm.families.links.Log())
    model = sm.GLM(data.y, sm.add_constant(data[["a", "b"]]), family)
    return model.fit(scale=1.0, tol=1e-12)


def test_the_example_has_what_is_required_and_no_more():
    methods = {name for name, member in vars(Exponential).items() if callable(member)}
    assert methods == Family.__abstractmethods__


def test_it_selects_estimates_and_predicts(waits):
    result = fit(waits)
    expected = by_statsmodels(waits)
    assert list(result.params.index) == ["Intercept", "a", "b"]
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-5)
    np.testing.assert_allclose(result.bse, expected.bse, rtol=1e-5)
    assert result.llf == pytest.approx(expected.llf)
    np.testing.assert_allclose(result.predict(waits), expected.fittedvalues, rtol=1e-5)
    x = expected.model.exog
    half_widths = 1.959964 * np.sqrt(np.diag(x @ expected.cov_params().to_numpy() @ x.T))
    bounds = expected.fittedvalues.to_numpy()[:, None] * np.exp(np.outer(half_widths, [-1, 1]))
    np.testing.assert_allclose(result.get_prediction(waits).conf_int(), bounds, rtol=1e-5)
    averaged = result.predict(waits, model="averaged")
    assert np.corrcoef(np.log(averaged), np.log(expected.fittedvalues))[0, 1] > 0.98
    assert "exponential (log link)" in str(result.summary())


def test_it_takes_groups(waits):
    groups = np.arange(len(waits)) // 5
    result = fit(waits, groups=groups)
    np.testing.assert_allclose(result.params, by_statsmodels(waits).params, rtol=1e-5)
    np.testing.assert_allclose(result.bse, by_statsmodels(waits).bse, rtol=0.3)


def test_it_is_validated_and_saved(waits, tmp_path):
    result = fit(waits)
    metrics = result.validate(waits).metrics
    whole = by_statsmodels(waits)
    explained = metrics.loc[("selected", "deviance explained"), "validated"]
    assert explained == pytest.approx(1.0 - whole.deviance / whole.null_deviance, rel=1e-5)
    result.save(tmp_path / "fit.wmf")
    assert load(tmp_path / "fit.wmf").predict(waits).equals(result.predict(waits))


def test_it_imputes(waits):
    result = fit(waits.assign(a=waits.a.mask(waits.index % 10 == 0)), missing="impute")
    assert result.nobs == len(waits)
    np.testing.assert_allclose(result.params, by_statsmodels(waits).params, atol=0.1)
