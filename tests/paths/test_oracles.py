"""Paths against scikit-learn, closed forms, statsmodels and R's glmnet."""

import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import draw, gradient, knots_of, raw_batch, standardized_of
from sklearn.linear_model import RidgeCV, lars_path

from wmfstats._kernels.knots import PathLimits
from wmfstats._kernels.penalty import L1, MCP, SCAD
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.ridge import STRENGTHS, gcv_strength, residual_variances

GLMNET = json.loads((Path(__file__).parents[1] / "reference" / "glmnet.json").read_text())
ZERO = np.zeros(1)


@pytest.mark.parametrize("l2", [0.0, 0.3])
@pytest.mark.parametrize("seed", range(20))
def test_gaussian_path_is_scikit_learns(seed, l2):
    x, y = draw(seed, n=30, p=12)
    weights = np.exp(np.random.default_rng(seed).normal(size=12))
    batch = raw_batch(x, y, "gaussian")
    factors, ridge = np.r_[0, weights][None], np.r_[0, np.full(12, l2)]
    lambdas, coefs = knots_of(
        batch.paths(factors, ridge, ZERO, PathLimits(max_size=12, precision=0.0, every_knot=True))
    )

    # LARS-EN is LARS on the data with a scaled identity matrix stacked beneath it.
    stacked = np.vstack([x - x.mean(axis=0), np.sqrt(30 * l2) * np.eye(12)]) / weights
    alphas, _, expected = lars_path(stacked, np.r_[y - y.mean(), np.zeros(12)], method="lasso")
    np.testing.assert_allclose(lambdas, alphas * 42 / 30, atol=1e-8)
    np.testing.assert_allclose(coefs[:, 1:], expected.T / weights, atol=1e-8)


def soft(z, lam):
    return np.sign(z) * np.maximum(np.abs(z) - lam, 0)


def scad(z, lam):
    middle = (2.7 * z - np.sign(z) * 3.7 * lam) / 1.7
    return np.select([np.abs(z) <= 2 * lam, np.abs(z) <= 3.7 * lam], [soft(z, lam), middle], z)


def mcp(z, lam):
    return np.where(np.abs(z) <= 3 * lam, 1.5 * soft(z, lam), z)


def orthogonal_design():
    x, y = draw(3, n=64, p=6)
    x = np.linalg.qr(x - x.mean(axis=0))[0] * 8
    return x, y, x.T @ y / 64


@pytest.mark.parametrize(("shape", "threshold"), [(L1, soft), (SCAD, scad), (MCP, mcp)])
def test_orthogonal_design_gives_the_closed_form(shape, threshold):
    x, y, z = orthogonal_design()
    batch, weights = raw_batch(x, y, "gaussian"), np.abs(z) ** -1.0 if shape == L1 else np.ones(6)
    knots = batch.paths(
        np.r_[0, weights][None],
        ZERO,
        ZERO,
        PathLimits(max_size=6, precision=1e-9, every_knot=True),
        shape=shape,
    )
    lambdas, coefs = knots_of(knots)
    assert list(np.count_nonzero(coefs[:, 1:], axis=1)) == list(range(7))
    entries = np.sort(np.abs(z) / weights)[::-1]
    np.testing.assert_allclose(lambdas[:-1], entries, rtol=1e-10 if shape == L1 else 0.011)
    for lam, beta in zip(lambdas, coefs, strict=True):
        np.testing.assert_allclose(beta[1:], threshold(z, lam * weights), atol=1e-8)


def test_orthogonal_groups_shrink_by_their_norm():
    x, y, z = orthogonal_design()
    batch = raw_batch(x, y, "gaussian", widths=[3, 3])
    lambdas, coefs = knots_of(
        batch.paths(
            batch.factors(1.0), ZERO, ZERO, PathLimits(max_size=2, precision=1e-9, every_knot=True)
        )
    )
    norms = np.linalg.norm(z.reshape(2, 3), axis=1).repeat(3)
    assert len(lambdas) == 3
    for lam, beta in zip(lambdas, coefs, strict=True):
        np.testing.assert_allclose(beta[1:], z * np.maximum(1 - lam / norms, 0), atol=1e-8)


@pytest.mark.parametrize("fit", GLMNET["fits"], ids=lambda fit: f"{fit['family']}-{fit['alpha']}")
def test_penalty_factors_and_weights_give_glmnets_coefficients(fit):
    x, y, counts = np.array(GLMNET["x"]), np.array(fit["y"]), np.array(GLMNET["weights"], float)
    batch, factors = raw_batch(x, y, fit["family"], counts), np.r_[0, GLMNET["factors"]]
    # For the Gaussian family glmnet standardises y, which divides its ridge by y's deviation.
    y_scale = np.sqrt(np.cov(y, aweights=counts, ddof=0)) if fit["family"] == "gaussian" else 1.0
    for lam, expected in zip(fit["lambda"], fit["coefs"], strict=True):
        ridge = lam * (1 - fit["alpha"]) * factors * batch.spread**2 / y_scale
        limits = PathLimits(max_size=6, precision=1e-9, lambda_min=lam * fit["alpha"])
        knots = batch.paths(factors * batch.spread, ridge, ZERO, limits, end_only=True)
        assert np.count_nonzero(expected) > 1
        np.testing.assert_allclose(knots.coefs[0, 0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "family"), [("binomial", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_the_path_ends_at_the_maximum_likelihood_fit(name, family):
    x, y = draw(1, name)
    batch = raw_batch(x, y, name)
    _, coefs = knots_of(
        batch.paths(
            batch.factors(1.0), ZERO, ZERO, PathLimits(max_size=8, precision=1e-9, every_knot=True)
        )
    )
    np.testing.assert_allclose(
        coefs[-1], sm.GLM(y, sm.add_constant(x), family()).fit().params, atol=1e-7
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("p", [8, 200])
def test_ridge_fit_is_stationary_for_narrow_and_wide_data(family, p):
    x, y = draw(2, family, n=40, p=p)
    batch = raw_batch(x, y, family)
    beta = batch.ridge_fit(0.05, np.zeros((1, p + 1)), 1e-9)[0]
    assert np.all(beta != 0)
    np.testing.assert_allclose(
        gradient(x, y, family, beta, ridge=0.05 * batch.spread[0] ** 2), 0, atol=1e-8
    )


@pytest.mark.parametrize("p", [10, 100])
def test_gcv_and_leverage_match_the_hat_matrix(p):
    standardized = standardized_of(*draw(4, n=40, p=p), "gaussian")
    batch = Batch(standardized, Samples.full(standardized), np.arange(p)[None])
    z = standardized.standardized(slice(1, None)).T

    def residual_maker(strength):
        smoother = RidgeCV([40 * strength]).fit(z, np.eye(40))
        return np.eye(40) - smoother.predict(z)

    makers = {s: m for s in STRENGTHS[30:] if np.trace(m := residual_maker(s)) >= 1}
    best = min(
        makers, key=lambda s: np.sum((makers[s] @ standardized.y) ** 2) / np.trace(makers[s]) ** 2
    )
    assert gcv_strength(batch) == best
    np.testing.assert_allclose(
        residual_variances(batch, best), np.diag(makers[best] @ makers[best]), atol=1e-8
    )
