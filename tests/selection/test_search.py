"""The safeguard's search, and its rounds of resamples."""

import itertools

import numpy as np
import pandas as pd
import pytest
from arrays import draw_frame, draw_response, frame_of

from wmfstats import wmf_fit
from wmfstats._common import listing
from wmfstats._scoring.search import Search

FAMILIES = ["gaussian", "binomial", "poisson"]


def with_hidden_column(family):
    """x1 is uncorrelated with the response, so screening drops it, yet it matters beside x0."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 500))
    x[:, 0] = 0.7 * x[:, 1] + 0.7 * x[:, 0]
    return frame_of(x, draw_response(rng, family, 3 * (x[:, 0] - 0.7 * x[:, 1]))), x


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [{}, {"keep": "x9"}, {"weights": np.linspace(1, 2, 200)}, {"groups": np.arange(200) // 2}],
    ids=lambda options: "-".join(options),
)
def test_the_search_finds_a_column_that_screening_drops(family, options):
    result = wmf_fit("y ~ .", with_hidden_column(family)[0], family, screen=10, **options)
    assert [name for name in result.selected if name != "x9"] == ["x0", "x1"]
    assert "search added x1" in " ".join(result.notes) and result.inclusion["x1"] < 0.5
    assert "SELECTED" in str(result.summary()) and result.sizes["model"][2] != ("x0", "x1")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_reaches_the_best_of_all_subsets(family):
    hits = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(200, 7)) + 2 * rng.normal(size=(200, 1))
        data = frame_of(x, draw_response(rng, family, x[:, 0] - x[:, 1] + 0.3 * x[:, 2]))
        scorer = wmf_fit("y ~ .", data, family, criterion="bic")._fitted.evidence.scorer
        search = Search(scorer, scorer.price)
        subsets = [m for size in range(8) for m in itertools.combinations(range(7), size)]
        hits += search.best(map(search.descend, [(), tuple(range(7))])) == search.best(subsets)
    assert hits >= 9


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
    assert "2,000 (pairs)" in str(close.summary()) and "another seed" in " ".join(close.notes)
    assert close.sizes.equals(wmf_fit("y ~ .", twins, max_size=1, n_boot=2000, n_jobs=2).sizes)


def test_weak_effects_that_jointly_predict_are_not_reported_as_none():
    rng = np.random.default_rng(0)
    x = np.linalg.qr(rng.normal(size=(300, 11)))[0] * np.sqrt(300)
    result = wmf_fit("y ~ .", frame_of(x[:, :10], x[:, :10] @ np.full(10, 0.14) + x[:, 10]))
    assert result.selected and "together they do predict" in " ".join(result.notes)


def test_a_significant_column_that_was_left_out_is_named():
    result = wmf_fit("y ~ .", draw_frame(0, n=400, p=3, beta=(6, 0.5)), safeguard=False, max_size=1)
    assert any(note.startswith("Left out") and note.endswith(": x1.") for note in result.notes)


@pytest.mark.parametrize("seed", range(5))
def test_whatever_is_called_the_published_choice_is_it(seed):
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.5) * (rng.normal(size=(100, 16)) + rng.normal(size=(100, 1)))
    data = frame_of(x, x[:, :14].sum(axis=1) * 0.15 + rng.normal(size=100))
    result = wmf_fit("y ~ .", data, n_boot=500, max_size=16)  # the paper's own resamples
    fresh = wmf_fit("y ~ .", data, safeguard=False)
    summary = str(result.summary())
    named = [note for note in result.notes if "published WMF rule" in note]
    assert len(named) == (fresh.selected != result.selected)
    assert all(f"size {len(fresh.selected)} ({listing(fresh.selected)})" in note for note in named)
    pd.testing.assert_frame_equal(result.select(safeguard=False).sizes, fresh.sizes)
    assert list(result.compare().loc["wmf (published)", "model"]) == fresh.selected
    assert str(result.summary()) == summary


def survival_frame(x, eta, rng):
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(x))
    return frame_of(x, np.minimum(time, end)).assign(event=time < end)


def test_many_columns_of_noise_do_not_jointly_predict_survival():
    """Cox's own score test rejects a tenth of these at the 1% level."""
    claims = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        data = survival_frame(rng.normal(size=(200, 45)), np.zeros(200), rng)
        result = wmf_fit("Surv(y, event) ~ .", data, "cox", n_boot=20)
        claims += "together they do predict" in " ".join(result.notes)
    assert claims <= 1


def test_weak_effects_that_jointly_predict_survival_are_not_reported_as_none():
    rng, claims = np.random.default_rng(0), 0
    for _ in range(20):
        x = rng.normal(size=(400, 20))
        data = survival_frame(x, x @ np.full(20, 0.08), rng)
        result = wmf_fit("Surv(y, event) ~ .", data, "cox", n_boot=20)
        claims += "together they do predict" in " ".join(result.notes)
    assert claims >= 10
