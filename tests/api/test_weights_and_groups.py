"""Weights, offsets and groups that could mislead without an error."""

import numpy as np
import pandas as pd
import pytest
from arrays import draw_frame

from wmfstats import DataError, DataWarning, wmf_fit


@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")  # rates are not whole numbers
@pytest.mark.parametrize("criterion", ["wmf", "ebic"])
def test_weighted_rates_agree_with_counts_and_an_offset(criterion):
    rng, data = np.random.default_rng(0), draw_frame(0, n=150, p=4).drop(columns="y")
    exposure = rng.integers(500, 2000, 150)
    counts = rng.poisson(exposure * 0.01 * np.exp(0.3 * data["x0"] + 0.2 * data["x1"]))
    by_offset = wmf_fit("y ~ .", data.assign(y=counts), "poisson", offset=np.log(exposure))
    for scale in (1, 1e-3):
        by_weights = wmf_fit(
            "y ~ .",
            data.assign(y=counts / exposure),
            "poisson",
            weights=scale * exposure,
            criterion=criterion,
        )
        assert by_weights.selected == by_offset.selected == ["x0", "x1"]
        np.testing.assert_allclose(by_weights.params, by_offset.params, rtol=1e-6)
        np.testing.assert_allclose(by_weights.bse, by_offset.bse, rtol=0.15)


def test_unequal_weights_do_not_make_bic_select_binary_noise():
    weights = np.exp(1.5 * np.random.default_rng(0).normal(size=150))
    frames = (draw_frame(seed, "binomial", n=150, beta=()) for seed in range(20))
    fits = (
        wmf_fit("y ~ .", d, "binomial", weights=weights / weights.mean(), criterion="bic")
        for d in frames
    )
    assert sum(bool(fit.selected) for fit in fits) <= 4


def test_binomial_weights_far_from_one_are_questioned():
    with pytest.warns(DataWarning, match="weights average 1e\\+03.*cbind"):
        wmf_fit("y ~ .", draw_frame(0, "binomial"), "binomial", weights=np.full(120, 1000))


def test_an_exposure_that_was_not_logged_is_named():
    with pytest.raises(DataError, match=r"offset\(log\(t\)\)"):
        wmf_fit("y ~ .", draw_frame(0, "poisson"), "poisson", offset=np.linspace(1, 60, 120))


def sites(seed):
    rng, site = np.random.default_rng(seed), np.arange(200) // 10
    return pd.DataFrame({"y": 2 * rng.normal(size=20)[site] + rng.normal(size=200), "site": site})


def test_a_column_within_one_group_is_flagged():
    data = sites(0).assign(first=lambda d: d["site"] == 0)
    with pytest.warns(DataWarning, match="of first rest on fewer than 4 groups"):
        wmf_fit("y ~ first", data, groups="site", keep="first")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_the_groups_own_dummies_are_seldom_selected():
    fits = (wmf_fit("y ~ C(site)", sites(seed), groups="site", n_boot=100) for seed in range(20))
    assert sum(bool(fit.selected) for fit in fits) <= 4
