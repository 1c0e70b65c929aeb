"""The safeguard's exchanges, and its rounds of resamples."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, draw_frame, draw_response, frame_of

from wmfstats import wmf_fit
from wmfstats._common import listing
from wmfstats._families import FAMILIES as ALL_FAMILIES
from wmfstats._kernels import compiled
from wmfstats._kernels.exchange import Rules

FAMILIES = ["gaussian", "binomial", "poisson"]


def with_hidden_column(family):
    """x1 is uncorrelated with the response, so screening drops it, yet it matters beside x0."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 500))
    x[:, 0] = 0.7 * x[:, 1] + 0.7 * x[:, 0]
    return frame_of(x, draw_response(rng, family, 3 * (x[:, 0] - 0.7 * x[:, 1]))), x


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [{}, {"keep": "x9"}, {"weights": np.linspace(1, 2, 200)}, {"groups": np.arange(200) // 2}],
    ids=lambda options: "-".join(options),
)
def test_exchanges_find_a_column_that_screening_drops(family, options):
    result = wmf_fit("y ~ .", with_hidden_column(family)[0], family, screen=10, **options)
    assert [name for name in result.selected if name != "x9"] == ["x0", "x1"]
    assert result.inclusion["x1"] > 0.9 and result.sizes["model"][2] == ("x0", "x1")


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_reaches_the_best_of_all_subsets(family):
    hits = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(200, 7)) + 2 * rng.normal(size=(200, 1))
        data = frame_of(x, draw_response(rng, family, x[:, 0] - x[:, 1] + 0.3 * x[:, 2]))
        evidence = wmf_fit("y ~ .", data, family, criterion="bic")._fitted.evidence
        subsets = [m for size in range(8) for m in itertools.combinations(range(7), size)]
        best = subsets[np.argmin(evidence.scorer.quick_costs(subsets))]
        hits += best in evidence.search.full_data_models(7)
    assert hits >= 9


@pytest.mark.parametrize("seed", range(20))
def test_no_exchange_of_terms_is_left_that_would_lower_the_cost(seed):
    """The terms have one to three columns and a price each, and the last two need parents."""
    rng = np.random.default_rng(seed)
    starts = 2 + np.append(0, np.cumsum(rng.integers(1, 4, 7)))
    z = rng.normal(size=(60, starts[-1])) + rng.normal(size=(60, 1))
    z[:, starts[3]] = 0.0  # as a level is that a resample lacks
    y = z @ rng.normal(size=starts[-1]) + rng.normal(size=60)
    lineage = np.arange(7)[:, None].repeat(3, axis=1)
    lineage[5:, :2] = [[0, 1], [1, 2]]
    rules = Rules(starts, rng.uniform(0, 0.2, 7), lineage, np.arange(7), 1e-9)
    both = np.column_stack([z, y])
    members = np.tri(8, 7, -1, bool)[None].copy()
    compiled.improve_paths((both.T @ both / 60)[None], rules, members, np.ones((1, 8), bool))

    def cost(model):
        columns = [0, 1, *(j for u in model for j in range(starts[u], starts[u + 1]))]
        fitted = z[:, columns] @ np.linalg.lstsq(z[:, columns], y, rcond=None)[0]
        is_whole = set(lineage[list(model)].ravel()) <= model
        return np.mean((y - fitted) ** 2) + rules.prices[list(model)].sum() if is_whole else np.inf

    for size, row in enumerate(members[0]):
        model = set(np.flatnonzero(row))
        others = [(model - {old}) | {new} for old in model for new in set(range(7)) - model]
        assert len(model) == size and cost(model) <= cost(set(range(size))) + 1e-8
        assert all(cost(other) > cost(model) - 1e-8 for other in others)


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_a_resamples_quadratic_model_has_its_slope_and_curvature(family):
    formula, frame = draw_any(0, family, n=100, p=3)
    evidence = wmf_fit(formula, frame, family, criterion="bic")._fitted.evidence
    data = evidence.data
    sample = evidence.scheme("pairs")(range(1))
    rng = np.random.default_rng(0)
    every = np.arange(data.columns.count)
    coefs, direction = 0.2 * rng.normal(size=(2, every.size))
    (gram,) = sample.quadratic_models(data, every, coefs)
    points = coefs + np.outer([-1e-3, 0, 1e-3], direction)
    eta = data.linear_predictors(every, points, slice(None))
    exact = data.family.deviance(data.y, eta, sample.weights(data)[0])
    extended = np.column_stack([points, -np.ones(3)])
    modelled = np.einsum("ij,jk,ik->i", extended, gram, extended)
    assert modelled[2] - modelled[0] == pytest.approx(exact[2] - exact[0], rel=1e-5)
    if family not in ("gamma", "negative_binomial"):  # theirs is the expected curvature
        assert np.diff(modelled, 2) == pytest.approx(np.diff(exact, 2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["adaptive_lasso", "adaptive_enet"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "ordinal"])
def test_two_codings_of_one_model_count_as_one(family, penalty):
    _, data = draw_any(0, family, n=600, p=4, beta=(0.7,))
    data["size"] = pd.cut(data.pop("x0"), [-9, -0.6, 0.6, 9], labels=["s", "m", "l"])
    data["sex"] = np.where(data.pop("x1") > 0, "f", "m")
    result = wmf_fit("y ~ .", data, family, penalty=penalty, n_boot=100)
    assert result.selected[:2] == ["size[T.m]", "size[T.l]"]
    assert result.inclusion[result.selected[:2]].min() > 0.9
    x = pd.get_dummies(data.drop(columns="y"), dtype=float).assign(one=1.0)

    def span(model):
        names = [re.sub(r"\[(T\.)?(.*)\]", r"_\2", name) for name in model]
        columns = x[["one", *names]].to_numpy()
        return tuple((columns @ np.linalg.pinv(columns)[:, 0]).round(6) + 0.0)

    for size in result.sizes.index:
        spans = [span(model) for model in result.models(size)["model"]]
        assert len(set(spans)) == len(spans)


def test_the_expansion_is_exact_for_least_squares():
    scorer = wmf_fit("y ~ .", draw_frame(0), criterion="bic")._fitted.evidence.scorer
    expansion = scorer.expansion((0, 2))
    (rise,), (gains,) = expansion.without([[2]])
    losses = [fit.loss for fit in scorer.refits([(0, 2, 5), (0,), (0, 5)])]
    changes = [-expansion.gains()[5], rise, rise - gains[5]]
    np.testing.assert_allclose(losses, expansion.fit.loss + np.array(changes), rtol=1e-6)


def test_the_folds_play_no_part_in_the_choice():
    data = draw_frame(3, "binomial")
    few, many = (wmf_fit("y ~ .", data, "binomial", cv=cv).sizes for cv in (3, 10))
    assert few["safeguard"].equals(many["safeguard"]) and not few.equals(many)


def test_resampling_stops_early_when_clear_and_goes_on_when_close():
    assert "100 (pairs)" in str(wmf_fit("y ~ .", draw_frame(0, n=400)).summary())
    half = draw_frame(0, n=150, p=4, beta=(2,)).assign(x1=lambda d: d["x0"] + 0.01 * d["x1"])
    twins = pd.concat([half, half.rename(columns={"x0": "x1", "x1": "x0"})])
    close = wmf_fit("y ~ .", twins, max_size=1)
    assert "800 (pairs)" in str(close.summary()) and "another seed" in " ".join(close.notes)
    assert close.sizes.equals(wmf_fit("y ~ .", twins, max_size=1, n_boot=800, n_jobs=2).sizes)


def test_weak_effects_that_jointly_predict_are_not_reported_as_none():
    rng = np.random.default_rng(0)
    x = np.linalg.qr(rng.normal(size=(300, 11)))[0] * np.sqrt(300)
    result = wmf_fit("y ~ .", frame_of(x[:, :10], x[:, :10] @ np.full(10, 0.14) + x[:, 10]))
    assert result.selected and "together they do predict" in " ".join(result.notes)


def test_a_significant_column_that_was_left_out_is_named():
    result = wmf_fit("y ~ .", draw_frame(0, n=400, p=3, beta=(6, 0.5)), safeguard=False, max_size=1)
    assert any(note.startswith("Left out") and note.endswith(": x1.") for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_whatever_is_called_the_published_choice_is_it(seed):
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.5) * (rng.normal(size=(100, 16)) + rng.normal(size=(100, 1)))
    data = frame_of(x, x[:, :14].sum(axis=1) * 0.15 + rng.normal(size=100))
    result = wmf_fit("y ~ .", data)
    fresh = wmf_fit("y ~ .", data, safeguard=False)
    summary = str(result.summary())
    said = result.summary().tables[-1].data[-1][-1]
    added = [f"+{name}" for name in fresh.selected if name not in result.selected]
    dropped = [f"-{name}" for name in result.selected if name not in fresh.selected]
    assert said == f"paper's rule: {listing(added + dropped, 4) or 'the same model'}"
    pd.testing.assert_frame_equal(result.select(safeguard=False).sizes, fresh.sizes)
    assert list(result.compare().loc["wmf (published)", "model"]) == fresh.selected
    assert str(result.summary()) == summary


def test_the_summary_leaves_out_the_papers_rule_where_it_is_slow(monkeypatch):
    result = wmf_fit("y ~ .", draw_frame(0, "binomial", n=1500, p=60), "binomial")
    assert result.notes  # their probabilities draw a few resamples of their own
    monkeypatch.setattr(
        "wmfstats._resampling.frequencies._resample", lambda *_: pytest.fail("drew")
    )
    assert "paper's rule" not in str(result.summary())


def survival_frame(x, eta, rng):
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(x))
    return frame_of(x, np.minimum(time, end)).assign(event=time < end)


@pytest.mark.slow
def test_many_columns_of_noise_do_not_jointly_predict_survival():
    """Cox's own score test rejects a tenth of these at the 1% level."""
    claims = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        data = survival_frame(rng.normal(size=(200, 45)), np.zeros(200), rng)
        result = wmf_fit("Surv(y, event) ~ .", data, "cox", n_boot=20)
        claims += "together they do predict" in " ".join(result.notes)
    assert claims <= 1


@pytest.mark.slow
def test_weak_effects_that_jointly_predict_survival_are_not_reported_as_none():
    rng, claims = np.random.default_rng(0), 0
    for _ in range(20):
        x = rng.normal(size=(400, 20))
        data = survival_frame(x, x @ np.full(20, 0.08), rng)
        result = wmf_fit("Surv(y, event) ~ .", data, "cox", n_boot=20)
        claims += "together they do predict" in " ".join(result.notes)
    assert claims >= 10
