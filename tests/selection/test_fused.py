import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from arrays import frame_of
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from wmfstats import OptionError, wmf_fit
from wmfstats._paths.fused import SPARSITY

RUNS = ("x10..x19", "x35..x39", "x40..x47")


def planted(seed=0, n=200, scale=1.0):
    rng, beta = np.random.default_rng(seed), np.zeros(60)
    beta[10:20], beta[35:40], beta[40:48] = 0.5, -0.6, 0.4
    x = rng.normal(size=(n, 61))
    x = (x[:, 1:] + 0.5 * x[:, :-1]) * rng.uniform(0.7, 1.4, 60)
    return frame_of(x, scale * x @ beta + rng.normal(size=n))


@pytest.mark.slow
@pytest.mark.parametrize("n", [10, 60])
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_the_path_is_a_general_convex_solvers(n):
    data = planted(n=n).iloc[:, [*range(4, 16), -1]]
    x, y = (data.iloc[:, :-1] - data.iloc[:, :-1].mean()).to_numpy(), data["y"] - data["y"].mean()
    penalized = np.vstack([np.diff(np.eye(12), axis=0), SPARSITY * np.eye(12)]) * np.sqrt(
        x.var(axis=0).mean()
    )
    bounds = np.block([[penalized, np.eye(23)], [-penalized, np.eye(23)]])
    path = wmf_fit("y ~ .", data, penalty="fused", criterion="bic").path
    assert len(path) >= 4
    for lam, row in path.iterrows():

        def objective(v, lam=lam):
            return np.mean((y - x @ v[:12]) ** 2) / 2 + lam * v[12:].sum()

        constraint = {"type": "ineq", "fun": lambda v: bounds @ v, "jac": lambda v: bounds}
        best = minimize(
            objective,
            np.zeros(35),
            method="SLSQP",
            constraints=constraint,
            tol=1e-12,
            options={"maxiter": 500},
        )
        ours = np.append(row[1:], np.abs(penalized @ row[1:]))
        assert objective(ours) == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n", [50, 200])
def test_planted_runs_are_found_and_tied(n):
    data = planted(n=n, scale=1.0 if n > 60 else 3.0)
    result = wmf_fit("y ~ .", data, penalty="fused")
    assert tuple(result.runs.index) == RUNS and len(result.selected) == 23
    sums = np.column_stack([data.loc[:, slice(*run.split(".."))].sum(axis=1) for run in RUNS])
    expected = sm.OLS(data["y"], sm.add_constant(sums)).fit()
    assert_allclose(result.params, expected.params.repeat([1, 10, 5, 8]))
    assert_allclose(result.pvalues[["x10", "x39", "x47"]], expected.pvalues[1:], rtol=1e-6)
    assert result.aic == pytest.approx(expected.aic) and list(result.table()["term"]) == list(RUNS)
    assert_allclose(result.get_prediction(data).predicted_mean, result.predict(data))


@pytest.mark.slow
def test_noise_has_no_run_and_weak_runs_have_wide_boundaries():
    assert wmf_fit("y ~ .", planted(scale=0.0), penalty="fused").runs.empty
    result = wmf_fit("y ~ .", planted(scale=0.2), penalty="fused", keep="x0")
    assert (result.runs["first_low"] != result.runs["first_high"]).any()
    assert "In 90% of resamples" in " ".join(result.notes) and result.inclusion["x15"] > 0.7


@pytest.mark.slow
def test_every_output_works_and_survives_saving():
    result = wmf_fit("y ~ .", planted(), penalty="fused", n_boot=20)
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
    assert result.compare()["model"]["wmf"] == RUNS and result.select("bic").selected
    assert result.validate(cv=2, progress=False).metrics["validated"]["averaged", "R²"] > 0.8
    assert_allclose(
        result.plot("profile").patches[1].get_data().values[10:20], result.params["x10"]
    )
    assert all(result.plot(kind) for kind in ("selection", "inclusion", "coefficients", "effects"))
    plt.close("all")
    with pytest.raises(OptionError, match="cannot take family='poisson'"):
        wmf_fit("y ~ .", planted(), "poisson", penalty="fused")


def test_kept_columns_alone_have_no_profile():
    result = wmf_fit("y ~ x10", planted(), penalty="fused", keep="x10")
    with pytest.raises(OptionError, match="Every column is kept"):
        result.plot("profile")
    plt.close("all")
