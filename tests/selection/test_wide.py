import tracemalloc

import numpy as np
import pytest
from arrays import draw, draw_response, frame_of, standardized_of

from wmfstats import wmf_fit
from wmfstats._paths.batch import Samples
from wmfstats._paths.screening import screen

FAMILIES = ["gaussian", "binomial", "poisson"]


def wide(family, n=100, p=400, strength=2.0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p))
    return frame_of(x, draw_response(rng, family, strength * (x[:, 0] - x[:, 7])))


def test_screening_keeps_each_samples_own_largest_correlations():
    x, y = draw(0, n=30, p=100)
    standardized = standardized_of(x, y, "gaussian")
    counts = np.random.default_rng(0).multinomial(30, np.full(30, 1 / 30), 5)
    for row, candidates in zip(
        counts,
        screen(standardized, Samples.of_counts(standardized, counts), np.zeros(30), 9),
        strict=True,
    ):
        correlations = np.corrcoef(y.repeat(row), x.repeat(row, axis=0).T)[0, 1:]
        assert set(standardized.columns.design_columns_of(candidates) - 1) == set(
            np.argsort(-np.abs(correlations))[:9]
        )


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "settings",
    [{}, {"screen": 30}, {"screen": False}, {"penalty": "adaptive_enet"}, {"penalty": "mcp"}],
    ids=str,
)
def test_the_signal_is_found(family, settings):
    assert wmf_fit("y ~ .", wide(family), family, n_boot=60, **settings).selected == ["x0", "x7"]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_noise_gives_the_empty_model(family):
    assert wmf_fit("y ~ .", wide(family, strength=0), family, n_boot=200).selected == []


@pytest.mark.parametrize("bootstrap", ["pairs", "residual"])
def test_screening_once_confines_every_resample_and_says_so(bootstrap):
    def ever_chosen(result):
        return {name for model in result.models(5)["model"] for name in model}

    once, again = (
        wmf_fit("y ~ .", wide("gaussian"), screen=8, rescreen=r, bootstrap=bootstrap, n_boot=100)
        for r in (False, True)
    )
    assert len(ever_chosen(once)) <= 8 < len(ever_chosen(again))
    assert "screened once" in " ".join(once.notes) and len(once.inclusion) == 400


@pytest.mark.slow
@pytest.mark.parametrize("screening", ["auto", False])
def test_nothing_holds_columns_squared(screening):
    data = wide("gaussian", n=40, p=10_000, strength=5)
    wmf_fit("y ~ .", data.iloc[:, -500:], screen=screening, n_boot=2)  # imports what a fit needs
    tracemalloc.start()
    result = wmf_fit("y ~ .", data, screen=screening, n_boot=20)
    text, peak = str(result.summary()), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000**2 * 8 / 8
    assert len(text.splitlines()) < 50


def test_the_automatic_bootstrap_is_residual_only_in_the_papers_wide_set_up():
    data = wide("gaussian", n=30, p=100)
    for rescreen, scheme in ((False, "(residual)"), (True, "(pairs)")):
        assert scheme in str(
            wmf_fit("y ~ .", data, screen=50, rescreen=rescreen, n_boot=10).summary()
        )
