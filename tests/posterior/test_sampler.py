"""The sampler against every model of a few candidates, each refitted in plain NumPy."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, frame_of
from scipy.special import expit, softmax

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES
from wmfstats._posterior.posterior import q_values

G = 100


def log_weight(deviance, n_coefficients, size, n_candidates):
    bayes_factor = -G / (1 + G) * deviance / 2 - n_coefficients * math.log(1 + G) / 2
    return bayes_factor + math.lgamma(size + 1) + math.lgamma(n_candidates - size + 1)


def subsets(items):
    return [own for size in range(len(items) + 1) for own in itertools.combinations(items, size)]


def a_dozen_candidates(family, n):
    """Ten columns, of which two are near copies and one is skewed; a factor; an interaction."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 10)) + 0.4 * rng.normal(size=(n, 1))
    x[:, 3] = x[:, 2] + 0.25 * x[:, 3]
    x[:, 4] = np.exp(x[:, 4])
    data = frame_of(x, 0.0).assign(g=rng.choice(list("abc"), n))
    eta = 0.6 * x[:, 0] + 0.5 * x[:, 2] + 0.2 * x[:, 0] * x[:, 1] + 0.2 * x[:, 5]
    eta = (eta + 0.35 * (data["g"] == "b")) * math.sqrt(300 / n)
    data["y"] = (
        eta + rng.normal(size=n) if family == "gaussian" else rng.binomial(1, expit(2 * eta))
    )
    blocks = {f"x{j}": x[:, [j]] for j in range(10)}
    blocks["g"] = pd.get_dummies(data["g"], drop_first=True).to_numpy(float)
    blocks["x0:x1"] = x[:, [0]] * x[:, [1]]
    return data, blocks


def logistic_deviance(x, y):
    beta = np.zeros(x.shape[1])
    for _ in range(6):
        mean = expit(x @ beta)
        beta += np.linalg.solve(x.T * (mean * (1 - mean)) @ x, x.T @ (y - mean))
    return 2 * np.sum(np.logaddexp(0, x @ beta) - y * (x @ beta))


def enumerated(blocks, y, family):
    """Return every model that has its interaction's parents, with its probability."""
    models = [own for own in subsets(blocks) if "x0:x1" not in own or {"x0", "x1"} <= set(own)]
    logs = []
    for model in models:
        x = np.column_stack([np.ones(y.size), *(blocks[name] for name in model)])
        if family == "gaussian":
            deviance = y.size * math.log(np.linalg.lstsq(x, y, rcond=None)[1][0])
        else:
            deviance = logistic_deviance(x, y)
        logs.append(log_weight(deviance, x.shape[1] - 1, len(model), len(blocks)))
    return models, softmax(logs)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_sampler_agrees_with_all_models_of_a_dozen_candidates(family):
    data, blocks = a_dozen_candidates(family, 300)
    models, weights = enumerated(blocks, data["y"].to_numpy(), family)

    def chance_of_any(names):
        return weights @ [not set(names).isdisjoint(model) for model in models]

    right = pd.Series({name: chance_of_any([name]) for name in blocks})
    assert right.between(0.15, 0.85).sum() >= 3
    for options in ({}, {"screen": 11}):  # from the cross-products, and from the rows
        result = wmf_fit("y ~ . + x0:x1", data, family, **options)
        found = result.posterior()["probability"]
        np.testing.assert_allclose(found[right.index], right, atol=0.05)
        sets = result.credible_sets()
        assert {"x2", "x3"} in map(set, sets["members"])
        np.testing.assert_allclose(
            sets["set_probability"], sets["members"].map(chance_of_any), atol=0.05
        )


@pytest.mark.parametrize("screen", ["auto", 4])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_weighed_by_the_scorers_deviances(family, screen):
    formula, frame = draw_any(0, family, n=200, p=5, beta=(0.6, -0.25, 0.12))
    result = wmf_fit(formula, frame, family, screen=screen, n_boot=2)
    fitted = result._fitted
    models = subsets(range(5))
    widths = fitted.data.columns.widths
    deviances = fitted.evidence.scorer.fitted_deviances(models)
    logs = [
        log_weight(deviance, widths[list(model)].sum(), len(model), 5)
        for model, deviance in zip(models, deviances, strict=True)
    ]
    right = softmax(logs) @ [[own in model for own in range(5)] for model in models]
    np.testing.assert_allclose(fitted.posterior.probabilities, right, atol=0.06)


def test_a_q_value_is_the_mean_chance_of_being_false_and_ties_share_one():
    found = q_values(np.array([0.6, 1.0, 0.2, 0.6, 0.9]))
    np.testing.assert_allclose(found, [0.9 / 4, 0.0, 1.7 / 5, 0.9 / 4, 0.05])


def equal_effects(count, effect):
    """Return orthogonal columns with one effect, and the probability that each has."""
    rng = np.random.default_rng(0)
    x = np.linalg.qr(rng.normal(size=(1000, count + 1)))[0] * math.sqrt(1000)
    data = frame_of(x[:, :count], effect * x[:, :count].sum(axis=1) + x[:, count])
    sizes = np.arange(count + 1)  # the columns are alike, so a model's size settles its weight
    deviances = 1000 * np.log(1 + (count - sizes) * effect**2)
    logs = [
        log_weight(deviances[k], k, k, count) + math.log(math.comb(count, k))
        for k in sizes.tolist()
    ]
    return data, softmax(logs) @ sizes / count


@pytest.mark.slow
def test_the_slots_grow_to_hold_many_weak_effects():
    data, right = equal_effects(30, 0.075)
    result = wmf_fit("y ~ .", data)
    assert len(result.selected) < 15
    np.testing.assert_allclose(result.posterior()["probability"], right, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_slots_reach_a_second_peak_among_the_largest_models(seed):
    data, right = equal_effects(20, 0.07)
    result = wmf_fit("y ~ .", data, random_state=seed)
    assert result.posterior()["probability"].mean() == pytest.approx(right, abs=0.1)


def test_an_interaction_without_main_effects_enters_and_leaves_with_its_parents():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6))
    data = frame_of(x, 0.33 * x[:, 0] * x[:, 1] + rng.normal(size=200))
    blocks = {f"x{j}": x[:, [j]] for j in range(6)} | {"x0:x1": x[:, [0]] * x[:, [1]]}
    models, weights = enumerated(blocks, data["y"].to_numpy(), "gaussian")
    right = weights @ ["x0:x1" in model for model in models]
    found = wmf_fit("y ~ . + x0:x1", data, n_boot=20).posterior()["probability"]["x0:x1"]
    assert 0.1 < right < 0.9 and found == pytest.approx(right, abs=0.05)


def test_a_three_way_interaction_enters_and_leaves_with_its_parents():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 4))
    data = frame_of(x, x[:, 0] + x[:, 3] + 0.25 * x[:, :3].prod(axis=1) + rng.normal(size=200))
    terms = [*subsets(range(3))[1:], (3,)]
    models = [
        model
        for model in subsets(terms)
        if all(set(subsets(term)[1:]) <= set(model) for term in model)
    ]
    logs = []
    for model in models:
        columns = np.column_stack([np.ones(200), *(x[:, term].prod(axis=1) for term in model)])
        deviance = 200 * math.log(np.linalg.lstsq(columns, data["y"], rcond=None)[1][0])
        logs.append(log_weight(deviance, len(model), len(model), len(terms)))
    right = softmax(logs) @ [(0, 1, 2) in model for model in models]
    found = wmf_fit("y ~ x0 * x1 * x2 + x3", data).posterior()["probability"]["x0:x1:x2"]
    assert 0.1 < right < 0.9 and found == pytest.approx(right, abs=0.06)


@pytest.mark.filterwarnings("ignore::wmfstats.SeparationWarning")
@pytest.mark.parametrize(("seed", "n", "n_true"), [(25, 120, 3), (79, 120, 5), (78, 60, 4)])
def test_several_strong_effects_are_not_outweighed_by_the_empty_model(seed, n, n_true):
    """Together their Wald χ² is small, and by the quadratic model each had as little as 0.06."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 6))
    y = 1 * (4 * x[:, :n_true].sum(axis=1) + rng.logistic(size=n) > 0)
    result = wmf_fit("y ~ .", frame_of(x, y), "binomial", n_boot=20)
    assert (result.posterior()["probability"][[f"x{j}" for j in range(n_true)]] > 0.99).all()


@pytest.mark.parametrize("seed", [22, 105, 107])
def test_a_skewed_logistic_interaction_without_main_effects_is_weighed_exactly(seed):
    """In these draws the quadratic model is off by over 0.2, in either direction."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=(200, 2))
    blocks = {"x0": x[:, [0]], "x1": x[:, [1]], "x0:x1": x[:, [0]] * x[:, [1]]}
    y = rng.binomial(1, expit(0.9 * (x[:, 0] - 1) * (x[:, 1] - 1) - 1))
    models, weights = enumerated(blocks, y, "binomial")
    right = weights @ ["x0:x1" in model for model in models]
    found = wmf_fit("y ~ x0 * x1", frame_of(x, y), "binomial", n_boot=20).posterior()
    assert found["probability"]["x0:x1"] == pytest.approx(right, abs=0.06)
