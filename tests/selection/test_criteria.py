from math import comb, log

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import MEANS, draw_frame

from wmfstats import wmf_fit
from wmfstats._choice.criteria import CRITERIA
from wmfstats._resampling.construction import construction_sets

N, P = 120, 20
GLMS = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


@pytest.fixture(scope="module", params=GLMS)
def fitted(request):
    data = draw_frame(3, request.param, n=N, p=P, beta=(1, -0.8, 0, 0.5, 0.3, 0.2))
    return request.param, data, wmf_fit("y ~ .", data, request.param, n_boot=60)


def by_definition(criterion, family, data, coefs):
    x, y = sm.add_constant(data.drop(columns="y").to_numpy()), data["y"].to_numpy()
    df = np.count_nonzero(coefs) - 1
    deviance = GLMS[family].deviance(y, MEANS[family](x @ coefs))
    if criterion == "ebic":
        deviance = sm.GLM(y, x[:, coefs != 0], GLMS[family]).fit().deviance
    misfit = N * log(deviance / N) if family == "gaussian" else deviance
    return {
        "aic": misfit + 2 * df,
        "bic": misfit + df * log(N),
        "mbic": misfit + df * log(N) * log(log(P)),
        "ebic": misfit + df * log(N) + 2 * log(comb(P, df)),
        "gic": misfit + df * log(log(N)) * log(P),
        "cp": deviance / sm.GLM(y, x, GLMS[family]).fit().scale - N + 2 * (df + 1),
        "gcv": deviance / N / (1 - (df + 1) / N) ** 2,
    }[criterion]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["aic", "bic", "mbic", "ebic", "gic", "cp", "gcv"])
def test_information_criteria_follow_their_definitions(fitted, criterion):
    family, data, result = fitted
    values = np.array(
        [by_definition(criterion, family, data, row) for row in result.path.to_numpy()]
    )
    best, chosen = result.path.iloc[np.argmin(values), 1:], result.select(criterion)
    assert chosen.selected == list(best.index[best != 0])
    scores = chosen._fitted.choice.scores
    assert scores[0] - np.nanmin(scores) == pytest.approx(values[0] - values.min(), rel=1e-3)


def test_cross_validation_rules(fitted):
    family, data, _ = fitted
    result = wmf_fit("y ~ .", data, family, n_boot=20, max_size=P)
    error, best = result.sizes["cv_error"], result.sizes["cv_error"].idxmin()
    assert len(result.select("cv").selected) == best
    assert (
        len(result.select("cv1se").selected)
        == error.index[error <= error[best] + result.sizes["cv_se"][best]][0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("criterion", CRITERIA)
def test_select_and_compare_agree_with_a_direct_fit(fitted, criterion):
    family, data, result = fitted
    direct = wmf_fit("y ~ .", data, family, criterion=criterion, n_boot=60)
    assert (
        result.select(criterion).selected
        == direct.selected
        == list(result.compare().loc[criterion, "model"])
    )
    assert CRITERIA[criterion].label in str(direct.summary())


@pytest.mark.slow
def test_only_the_frequency_rules_pay_for_a_bootstrap(fitted, monkeypatch):
    family, data, result = fitted
    before, _ = result.sizes, result.compare()  # which follows the published rules' sizes too
    monkeypatch.setattr(
        "wmfstats._resampling.frequencies._resample", lambda *_: pytest.fail("bootstrapped")
    )
    for criterion in CRITERIA.keys() - {"wmf", "mf", "fdr"}:  # its chains start from resamples
        wmf_fit("y ~ .", data, family, criterion=criterion, n_boot=10).summary()
    assert len(result.compare()) == len(CRITERIA) + 1
    assert result.select("bic").select("wmf", c=2).selected and result.sizes.equals(before)


def test_stability_selection_states_its_bound():
    result = wmf_fit(
        "y ~ .", draw_frame(0, n=300, p=45, beta=(1.5, -1.5, 0, 1.5)), criterion="stability"
    )
    assert (
        result.selected
        == ["x0", "x1", "x3"]
        == list(result.inclusion.index[result.inclusion >= 0.6])
    )
    assert result.inclusion.sum() == pytest.approx(6)  # √(0.8 × 45) columns in every half-sample
    assert "false selections is 4." in " ".join(result.notes)  # 6² / (0.2 × 45)
    assert "false selections is 1." in " ".join(result.select("stability", threshold=0.9).notes)


def test_consistent_cross_validation_fits_on_root_n_rows():
    data = draw_frame(0, n=400)
    result = wmf_fit("y ~ .", data, criterion="ccv")
    evidence = result._fitted.evidence
    sets = construction_sets(evidence.problem.data, evidence.clusters, 0, range(50))
    x, y = sm.add_constant(data[["x0", "x1", "x3"]]), data["y"]
    errors = [np.mean((y - sm.OLS(y[few], x[few]).fit().predict(x))[~few] ** 2) for few in sets]
    assert result.selected == ["x0", "x1", "x3"] and set(sets.sum(axis=1)) == {20}
    assert result._fitted.choice.scores[3] == pytest.approx(np.mean(errors))
