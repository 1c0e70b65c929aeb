import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import draw_frame

from wmfstats import simulate, wmf_fit

FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.mark.parametrize("family", FAMILIES)
def test_noise_gives_the_empty_model_and_it_works(family):
    data = draw_frame(1, family, n=200, beta=())
    result = wmf_fit("y ~ .", data, family)
    assert result.selected == [] and list(result.params.index) == ["Intercept"]
    np.testing.assert_allclose(result.predict(data[[]]), data["y"].mean())
    assert "0 of 8 columns" in str(result.summary())
    assert len(result.select("wmf", safeguard=False).selected) > 0


def test_the_full_model_is_within_reach():
    data = draw_frame(0, n=200, p=4, beta=(1, 1, 1, 1))
    assert len(wmf_fit("y ~ .", data).selected) == 4
    assert len(wmf_fit("y ~ .", data, safeguard=False).selected) < 4


def test_one_dominant_predictor_does_not_hide_weak_ones():
    result = wmf_fit("y ~ .", draw_frame(0, n=3000, p=10, beta=(5, 0, 0.1, 0, 0.1)))
    assert result.selected == ["x0", "x2", "x4"]


def documented_cost(data, model, price):
    n, size = len(data), len(model)
    fit = sm.OLS(data["y"], sm.add_constant(data[list(model)].to_numpy())).fit()
    return n * np.log(fit.ssr) + size * price * n / (n - 2 - size / 2)


def test_the_score_is_the_documented_one():
    data = draw_frame(2)
    sizes = wmf_fit("y ~ .", data).sizes
    costs = [documented_cost(data, model, np.log(120) + 1) for model in sizes["model"]]
    expected = np.log(sizes["mf"]) - np.array(costs) / 9
    np.testing.assert_allclose(sizes["safeguard"], expected - max(expected), atol=1e-6)


def test_the_elastic_net_keeps_near_duplicates_together():
    truth = simulate.scenario(6, 300)
    assert wmf_fit("y ~ .", truth.data, penalty="adaptive_enet").selected == truth.true_model


def test_sixty_true_columns_are_found():
    data = draw_frame(0, n=1000, p=120, beta=(0.5,) * 60)
    assert wmf_fit("y ~ .", data, n_boot=100).selected == [f"x{j}" for j in range(60)]


def test_the_sizes_are_extended_when_the_choice_is_near_the_limit(monkeypatch):
    monkeypatch.setattr("wmfstats._choice.safeguard.limit_above", lambda *_: 4)
    result = wmf_fit("y ~ .", draw_frame(0, n=400, p=30, beta=(1.0,) * 10), n_boot=50)
    assert len(result.selected) == 10 and result.sizes.index[-1] >= 13


def test_overdispersed_noise_is_not_selected():
    rng = np.random.default_rng(0)
    frames = (
        draw_frame(seed, n=200).assign(y=rng.negative_binomial(1, 0.1, 200)) for seed in range(20)
    )
    assert sum(bool(wmf_fit("y ~ .", data, "poisson", n_boot=100).selected) for data in frames) <= 2


def test_cluster_level_noise_is_not_selected_once_the_groups_are_named():
    false_finds = {None: 0, "g": 0}
    for seed in range(20):
        rng, g = np.random.default_rng(seed), np.arange(40).repeat(15)
        data = (
            pd.DataFrame(rng.normal(size=(40, 6))[g])
            .add_prefix("c")
            .assign(x=rng.normal(size=600), g=g)
        )
        data["y"] = 0.8 * data["x"] + rng.normal(size=40)[g] + rng.normal(size=600)
        for groups in false_finds:
            false_finds[groups] += wmf_fit(
                "y ~ . - g", data, groups=groups, n_boot=100
            ).selected != ["x"]
    assert false_finds["g"] <= 2 and false_finds[None] >= 10
