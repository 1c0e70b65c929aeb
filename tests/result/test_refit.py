"""The refit against statsmodels' own fit of the same model."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import PENALTIES, draw, draw_any, draw_frame, frame_of
from scipy.optimize import linprog

import wmfstats
from wmfstats import SeparationWarning, WMFWarning, _families, wmf_fit
from wmfstats._design import design_from_arrays
from wmfstats._refit.estimates import estimate, standardized_regression

GLMS = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
FAMILIES = {name: _families.FAMILIES[name] for name in ("gaussian", *GLMS)}
RNG = np.random.default_rng(0)
WEIGHTS, OFFSET, GROUPS = RNG.uniform(0.5, 1.5, 300), RNG.normal(0, 0.05, 300), np.arange(300) // 5


def by_statsmodels(data, names, family, weights=None, offset=None, groups=None):
    x = data[names].assign(Intercept=1.0)[["Intercept", *names]]
    robust = (
        {}
        if groups is None
        else {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "use_t": True}
    )
    if weights is not None and groups is not None:  # sampling weights
        weights = weights / weights.mean()
        robust["cov_kwds"]["use_correction"] = False
    if family == "gaussian":
        return sm.WLS(
            data["y"] - (0 if offset is None else offset), x, 1.0 if weights is None else weights
        ).fit(**robust)
    return sm.GLM(data["y"], x, GLMS[family], offset=offset, var_weights=weights).fit(
        tol=1e-12, **robust
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "extras",
    [
        {},
        {"weights": WEIGHTS},
        {"offset": OFFSET},
        {"groups": GROUPS},
        {"weights": WEIGHTS, "offset": OFFSET, "groups": GROUPS},
    ],
    ids=lambda extras: "-".join(extras),
)
def test_every_attribute_is_statsmodels(family, extras):
    data = draw_frame(0, family, n=300).set_axis(np.arange(300)[::-1] * 2)
    result = wmf_fit("y ~ .", data, family, n_boot=50, **extras)
    expected = by_statsmodels(data, result.selected, family, **extras)
    if extras.keys() >= {"weights", "groups"}:  # the factor G/(G − 1) alone
        expected.cov_params_default[:] *= 60 / 59
    assert len(result.selected) >= 2 and result.nobs == expected.nobs
    for name in ("params", "bse", "pvalues"):
        pd.testing.assert_series_equal(getattr(result, name), getattr(expected, name), rtol=1e-5)
        pd.testing.assert_series_equal(getattr(result.refit, name), getattr(result, name))
    pd.testing.assert_frame_equal(result.conf_int(0.1), expected.conf_int(0.1), rtol=1e-5)
    bic = expected.bic if family == "gaussian" else expected.bic_llf
    assert (result.llf, result.aic, result.bic) == pytest.approx((expected.llf, expected.aic, bic))
    residuals = expected.resid if family == "gaussian" else expected.resid_response
    pd.testing.assert_series_equal(result.resid, residuals, rtol=1e-5, check_names=False)
    np.testing.assert_allclose(result.fittedvalues + result.resid, data["y"], atol=1e-12)
    assert "Intercept" in str(result.refit.summary())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_model_without_an_intercept(family):
    data = draw_frame(0, family, n=300)
    result = wmf_fit("y ~ 0 + .", data, family, n_boot=50)
    y, x = data["y"], data[result.selected]
    expected = (sm.OLS(y, x) if family == "gaussian" else sm.GLM(y, x, GLMS[family])).fit()
    np.testing.assert_allclose([*result.bse, result.aic], [*expected.bse, expected.aic], rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_refits_diagnostics_work(family):
    data = draw_frame(0, family, n=300)
    result = wmf_fit("y ~ .", data, family, n_boot=50)
    variance = 1.0 if family == "gaussian" else GLMS[family].variance(result.fittedvalues)
    z = (result.refit.model.exog.T * np.sqrt(np.asarray(variance))).T
    np.testing.assert_allclose(
        result.refit.get_influence().hat_matrix_diag, np.diag(z @ np.linalg.pinv(z)), rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_keep_weights_offset_and_groups_work_with_every_penalty(family, penalty):
    x, y = draw(0, family, n=300, beta=(1.5, -1.5, 0, 1.2))
    # x3's effect is given as the offset, and the rows of weight 0 would mislead.
    offset = (0.6 if family == "poisson" else 1.2) * x[:, 3]
    data = frame_of(x, y).assign(w=WEIGHTS, o=offset, g=GROUPS)
    data = pd.concat([data, data.assign(w=0.0, x4=data["y"])])
    result = wmf_fit(
        "y ~ .",
        data,
        family,
        penalty=penalty,
        keep="x6",
        weights="w",
        offset="o",
        groups="g",
        n_boot=40,
    )
    assert result.selected == ["x0", "x1", "x6"] and result.sizes["model"][2] == ("x0", "x1")
    assert result.inclusion["x6"] == 1 and (result.path["x6"] != 0).all() and result.nobs == 300


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:The weights average")
def test_whole_weights_give_the_path_of_repeated_rows_and_only_ratios_matter(family):
    data, counts = draw_frame(0, family), RNG.integers(1, 4, 120)
    weighted, scaled = (
        wmf_fit("y ~ .", data, family, weights=counts * k, penalty="lasso", n_boot=30)
        for k in (1, 1000)
    )
    repeated = wmf_fit(
        "y ~ .", data.loc[data.index.repeat(counts)], family, penalty="lasso", criterion="bic"
    )
    pd.testing.assert_frame_equal(weighted.path, repeated.path, rtol=1e-6, atol=1e-8)
    pd.testing.assert_frame_equal(weighted.sizes, scaled.sizes, rtol=1e-6)


def test_overdispersion_widens_the_errors_and_is_noted():
    data = draw_frame(0, n=400)
    data["y"] = RNG.negative_binomial(2, 2 / (2 + np.exp(1 + 0.6 * data["x0"])))
    result = wmf_fit("y ~ .", data, "poisson")
    model = sm.GLM(data["y"], sm.add_constant(data[["x0"]]), GLMS["poisson"])
    assert result.selected == ["x0"] and "overdispersed" in " ".join(result.notes)
    np.testing.assert_allclose(result.bse, model.fit(scale="X2", tol=1e-12).bse, rtol=1e-5)
    np.testing.assert_allclose(result.refit.bse, result.bse)
    assert result.llf == pytest.approx(model.fit().llf)


def test_successes_and_failures():
    data = draw_frame(0, n=40)
    chances = 1 / (1 + np.exp(-0.5 * data["x0"] + 0.4 * data["x2"]))
    data["s"] = np.random.default_rng(0).binomial(50, chances)
    data = data.assign(f=50 - data["s"]).drop(columns="y")
    result = wmf_fit("cbind(s, f) ~ .", data, "binomial")
    expected = sm.GLM(
        data[["s", "f"]], sm.add_constant(data[["x0", "x2"]]), sm.families.Binomial()
    ).fit()
    assert result.selected == ["x0", "x2"] and result.llf == pytest.approx(expected.llf)
    np.testing.assert_allclose(
        [result.params, result.bse], [expected.params, expected.bse], rtol=1e-5
    )


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_firth_adds_a_half_to_each_cell_of_a_separated_table(family):
    data = pd.DataFrame({"x": np.repeat([0, 1], [40, 20]), "y": np.repeat([1, 0], [30, 30])})
    with pytest.warns(SeparationWarning, match="Firth"):
        result = wmf_fit("y ~ x", data, family)
    first, second = (30.5 / 10.5, 0.5 / 20.5) if family == "binomial" else (30.5 / 40, 0.5 / 20)
    np.testing.assert_allclose(result.params, np.log([first, second / first]), rtol=1e-6)
    np.testing.assert_allclose(result.refit.params, result.params)
    assert "Firth" in str(result.summary()) and np.isfinite(result.conf_int()).all(axis=None)


@pytest.mark.slow
def test_separation_is_found_exactly_when_a_linear_programme_finds_it():
    verdicts = []
    for seed in range(200):
        x, y = draw(seed, "binomial", n=20, p=3, beta=(3, -2, 1))
        x = np.round(x) if seed % 2 else x  # ties make quasi-separation
        design = design_from_arrays(x, y, names=list("abc"), family="binomial")
        signed = design.x * (2 * y - 1)[:, None]
        separated = linprog(-signed.sum(axis=0), -signed, np.zeros(20), bounds=(-1, 1)).fun < -1e-7
        estimates = estimate(standardized_regression(design, FAMILIES["binomial"], np.arange(4)))
        assert estimates.firth == separated and np.isfinite(estimates.cov).all()
        verdicts.append(separated)
    assert 30 < sum(verdicts) < 170


@pytest.mark.parametrize("family", FAMILIES)
def test_split_inference_estimates_on_rows_that_did_not_select(family):
    data = draw_frame(0, family, n=300, beta=(1.5, -1.5))
    result = wmf_fit("y ~ .", data, family, inference="split", groups=GROUPS)
    held_out = data.index.isin(result.fittedvalues.index)
    assert result.nobs == held_out.sum() == 150 and not set(GROUPS[held_out]) & set(
        GROUPS[~held_out]
    )
    np.testing.assert_allclose(
        result.params, by_statsmodels(data[held_out], result.selected, family).params, rtol=1e-6
    )
    alone = wmf_fit("y ~ .", data[~held_out], family, groups=GROUPS[~held_out])
    pd.testing.assert_frame_equal(result.sizes, alone.sizes)
    assert (
        "valid for this model's coefficients" in result.notes[-1] and len(result.predict()) == 300
    )


def test_split_inference_halves_each_class():
    data = draw_frame(0, "binomial", n=301)
    rows = wmf_fit("y ~ .", data, "binomial", inference="split").resid.index
    assert abs(2 * data["y"][rows].sum() - data["y"].sum()) <= 1


@pytest.mark.slow
def test_penalized_params_of_a_model_that_is_not_on_the_full_path():
    found = 0
    for seed in range(60):
        data = draw_frame(seed, n=40, p=12, beta=(0.5, 0.5, 0.5, 0.5))
        result = wmf_fit("y ~ .", data, penalty="lasso", n_boot=30)
        names, coefs = result.selected, result.penalized_params
        if not names or any(
            list(row.index[row != 0][1:]) == names for _, row in result.path.iterrows()
        ):
            continue
        found += 1
        residual = data["y"] - coefs["Intercept"] - data[names] @ coefs[names]
        lambdas = data[names].T @ residual / 40 / data[names].std(ddof=0) * np.sign(coefs[names])
        assert lambdas.min() > 0 and np.ptp(lambdas) < 1e-8  # a lasso solution, for one λ
    assert found >= 2


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_needs_nothing_from_statsmodels(family, monkeypatch):
    formula, data = draw_any(0, family)
    for name in ["statsmodels", *(m for m in sys.modules if m.startswith("statsmodels."))]:
        monkeypatch.setitem(sys.modules, name, None)  # which makes an import fail
    result = wmf_fit(formula, data, family, n_boot=20)
    assert list(result.table()["term"].unique()) == ["x0", "x1"]
    assert len(result.predict(data)) == len(data) and result.notes


def test_the_statsmodels_results_use_none_of_its_private_names():
    package = Path(wmfstats.__file__).parent
    sources = [path.read_text(encoding="utf-8") for path in package.rglob("*.py")]
    users = [source for source in sources if "from statsmodels" in source]
    assert users and not [
        s for s in users if re.search(r"(?<!self)(?<!wmfstats)\._(results|cache)", s)
    ]


def test_firths_estimate_settles_for_a_level_of_one_row():
    """In a saturated model, Firth's correction adds half an event and half a non-event a level."""
    data = pd.DataFrame(
        {"g": ["a"] * 40 + ["b"] * 30 + ["c"], "y": [0, 1] * 20 + [1, 1, 0] * 10 + [1]}
    )
    with pytest.warns(WMFWarning):
        result = wmf_fit("y ~ g", data, "binomial", keep="g")
    predicted = result.predict({"g": ["a", "b", "c"]})
    np.testing.assert_allclose(predicted, [20.5 / 41, 20.5 / 31, 1.5 / 2], rtol=1e-9)
