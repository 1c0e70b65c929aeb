"""Every recorded point of a path must satisfy the conditions that define it."""

import numpy as np
import pytest
from arrays import draw, draw_frame, draw_response, gradient, knots_of, raw_batch
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import expit

from wmfstats import wmf_fit
from wmfstats._kernels.knots import COMPLETE, NOT_CONVERGED, SEPARATED, PathLimits
from wmfstats._kernels.penalty import L1, MCP, SCAD

FAMILIES = ["gaussian", "binomial", "poisson"]
ZERO = np.zeros(1)


def awkward_design(rng, kind, n, p):
    x = rng.normal(size=(n, p))
    if kind in ("binary", "binary duplicated"):
        x = (x > 0.3).astype(float)
    if kind == "tied":
        x = np.round(x)
    if kind == "factorial":
        x = ((np.arange(n)[:, None] >> (np.arange(p) % 4)) & 1).astype(float)
    if "duplicated" in kind:
        x[:, -1] = x[:, 0]
    if kind == "collinear":
        x[:, -1] = x[:, 0] - x[:, 1]
    if kind == "rare":
        x[:, -1] = np.arange(n) == 0
    return x


KINDS = [
    "normal",
    "binary",
    "tied",
    "factorial",
    "duplicated",
    "binary duplicated",
    "collinear",
    "rare",
]


def least_fitted_variance(x, y, family, counts, factors):
    """Return the least variance of a sampled row at the end of the default solver's path."""
    limits = PathLimits(max_size=x.shape[1], precision=1e-9, every_knot=True)
    _, coefs = knots_of(raw_batch(x, y, family, counts).paths(factors, ZERO, ZERO, limits))
    eta = coefs[-1, 0] + x[counts > 0] @ coefs[-1, 1:]
    variances = np.exp(eta) if family == "poisson" else expit(eta) * expit(-eta)
    return variances.min()


def has_copies(x):
    correlations = np.atleast_2d(np.corrcoef(x[:, np.ptp(x, axis=0) > 0], rowvar=False))
    return bool((np.abs(np.triu(correlations, 1)) > 1 - 1e-12).any())


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("solver", ["auto", "cd"])
@settings(max_examples=400)
@given(
    seed=st.integers(0, 2**32 - 1),
    kind=st.sampled_from(KINDS),
    shape=st.sampled_from([(16, 4), (16, 8), (40, 6), (90, 12), (12, 20), (20, 70)]),
    adaptive=st.booleans(),
    l2=st.sampled_from([0.0, 0.0, 0.1]),
    resampled=st.booleans(),
)
def test_lasso_paths_are_optimal_at_every_knot(
    family, solver, seed, kind, shape, adaptive, l2, resampled
):
    rng = np.random.default_rng(seed)
    n, p = shape
    may_crawl = solver == "cd" and family != "gaussian" and l2 == 0.0
    if may_crawl and family == "poisson" and p > n:
        p = n // 4  # wide counts take plain descent seconds for each example, and minutes in all
    x = awkward_design(rng, kind, n, p)
    y = draw_response(rng, family, x[:, 0] - x[:, 1] + 0.5 * x[:, 2])
    y = y if kind == "normal" else np.round(y)
    counts = rng.multinomial(n, np.full(n, 1 / n)).astype(float) if resampled else np.ones(n)
    assume(np.ptp(y[counts > 0]) > 0)
    batch = raw_batch(x, y, family, counts, solver=solver)
    factors = batch.factors(np.exp(2 * rng.normal(size=p + 1)) if adaptive else 1.0)
    ridge = l2 * batch.spread**2
    knots = batch.paths(
        factors, ridge, ZERO, PathLimits(max_size=p, precision=1e-9, every_knot=True)
    )

    # Plain descent moves weight between copies of a column very slowly, and may give up there.
    has_stopped = knots.status[0] == NOT_CONVERGED
    if has_stopped and not (solver == "cd" and has_copies(x[counts > 0])):
        # Without a ridge, the Hessian is nearly singular where fitted variances vanish. Descent
        # without Newton steps may then spend its budget, and says so. Nothing else may give up.
        assert may_crawl
        assert least_fitted_variance(x, y, family, counts, factors) < 1e-3
    lambdas, coefs = knots_of(knots)
    assert np.all(np.diff(lambdas) <= 0)
    usable = np.isfinite(factors[0])
    for lam, beta in zip(lambdas, coefs, strict=True):
        assert not beta[~usable].any()
        slope = gradient(x, y, family, beta, counts, ridge[0])[usable]
        bound = lam * factors[0, usable]
        active = beta[usable] != 0
        assert np.all(np.abs(slope) <= bound + 1e-7)
        assert np.allclose(
            slope[active], (bound * np.sign(beta[usable]))[active], rtol=0, atol=1e-7
        )
    if knots.status[0] == COMPLETE:
        assert lambdas[-1] == 0.0


@pytest.mark.parametrize("family", FAMILIES)
def test_knots_are_transition_points_and_no_size_is_skipped(family):
    for seed in range(30):
        x, y = draw(seed, family, n=200, p=10)
        batch = raw_batch(x, y, family)
        factors = batch.factors(1.0)
        lambdas, coefs = knots_of(
            batch.paths(
                factors, ZERO, ZERO, PathLimits(max_size=10, precision=1e-9, every_knot=True)
            )
        )
        assert set(np.count_nonzero(coefs[:, 1:], axis=1)) == set(range(11))
        for lam, beta in zip(lambdas[:-1], coefs[:-1], strict=True):
            slack = lam * factors[0] - np.abs(gradient(x, y, family, beta))
            assert slack[beta == 0].min() < 1e-8  # a zero coefficient sits exactly on its bound


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_resampling_precision_finds_the_same_models(family):
    differing = 0
    for seed in range(100):
        batch = raw_batch(*draw(seed, family, n=150, p=10), family)
        exact, quick = (
            batch.paths(
                batch.factors(1.0), ZERO, ZERO, PathLimits(max_size=10, precision=precision)
            ).coefs[0]
            for precision in (1e-9, 1e-3)
        )
        differing += np.sum(((exact != 0) != (quick != 0)).any(axis=1))
    assert differing <= 2  # of 1,100 models


@pytest.mark.parametrize("family", FAMILIES)
def test_descent_finds_the_exact_models_even_when_it_skips_the_estimates(family):
    differing = 0
    for seed in range(50):
        batch = raw_batch(*draw(seed, family, n=150, p=10), family)
        factors = batch.factors(1.0)
        limits = PathLimits(max_size=10, precision=1e-4, models_only=True)
        exact = batch.paths(factors, ZERO, ZERO, PathLimits(max_size=10, precision=1e-9))
        # Against a loss of no curvature, MCP is the lasso.
        descended = batch.paths(factors, ZERO, ZERO, limits, shape=MCP, curvature=0.0)
        differing += np.sum(((exact.coefs[0] != 0) != (descended.coefs[0] != 0)).any(axis=1))
    assert differing <= 3  # of 550 models


def test_separated_classes_end_the_path_with_finite_coefficients():
    x, _ = draw(0, n=60, p=5)
    batch = raw_batch(x, x[:, 0] + x[:, 1] > 0, "binomial")
    knots = batch.paths(
        batch.factors(1.0), ZERO, ZERO, PathLimits(max_size=5, precision=1e-9, every_knot=True)
    )
    _, coefs = knots_of(knots)
    assert knots.status[0] == SEPARATED
    assert np.isfinite(coefs).all() and np.all(coefs[-1, 1:3] > 1)


def penalty_slope(shape, lam, size):
    if shape == SCAD:
        return lam if size <= lam else max(3.7 * lam - size, 0) / 2.7
    return max(lam - size / 3, 0) if shape == MCP else lam


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("shape", "widths"), [(SCAD, None), (MCP, None), (L1, [2, 1, 3, 2]), (MCP, [2, 1, 3, 2])]
)
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32 - 1), kind=st.sampled_from(["normal", "tied", "duplicated"]))
def test_descent_paths_are_stationary(family, shape, widths, seed, kind):
    rng = np.random.default_rng(seed)
    x = awkward_design(rng, kind, 150, 8)
    y = draw_response(rng, family, x[:, 0] - x[:, 2] + 0.5 * x[:, 3])
    batch = raw_batch(x, y, family, widths=widths)
    factors, curvature = batch.factors(1.0), 0.25 if family == "binomial" else 1.0
    limits = PathLimits(max_size=8, precision=1e-9, every_knot=True)
    knots = batch.paths(factors, ZERO, ZERO, limits, shape=shape, curvature=curvature)
    lambdas, coefs = knots_of(knots)
    assert knots.status[0] == COMPLETE and np.count_nonzero(coefs[-1]) >= 8
    for lam, beta in zip(lambdas, coefs, strict=True):
        slope = gradient(x, y, family, beta)
        for start, stop in zip(batch.starts[:-1], batch.starts[1:], strict=True):
            length, bound = np.linalg.norm(beta[start:stop]), lam * factors[0, start]
            if length == 0:
                assert np.linalg.norm(slope[start:stop]) <= bound + 1e-7
            else:
                pull = penalty_slope(shape, bound, curvature * batch.spread[0, start] ** 2 * length)
                assert np.allclose(
                    slope[start:stop], pull * beta[start:stop] / length, rtol=0, atol=1e-7
                )


@pytest.mark.parametrize("family", FAMILIES)
def test_both_solvers_give_one_fit(family):
    auto, plain = (
        wmf_fit("y ~ .", draw_frame(0, family), family, solver=s, n_boot=50) for s in ("auto", "cd")
    )
    assert list(auto.sizes["model"]) == list(plain.sizes["model"])
    np.testing.assert_allclose(auto.sizes["cv_error"], plain.sizes["cv_error"], rtol=1e-4)
    np.testing.assert_allclose(auto.path, plain.path, atol=1e-6)
