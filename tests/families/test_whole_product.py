"""Every family gets every feature, or a refusal with its reason."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import draw_any
from numpy.testing import assert_allclose

from wmfstats import (
    DataWarning,
    SeparationWarning,
    WMFClassifier,
    WMFError,
    WMFWarning,
    load,
    wmf_fit,
)
from wmfstats._families import FAMILIES
from wmfstats._report.plots.figures import KINDS

NEW = ["cox", "multinomial", "ordinal", "negative_binomial", "gamma"]
TRUTH = ["x0", "x1"]
pytestmark = pytest.mark.filterwarnings("ignore:Row .* alone dominates")


@pytest.mark.slow
@pytest.mark.parametrize("family", NEW)
@pytest.mark.parametrize(
    "options",
    [
        *(
            {"penalty": name}
            for name in ("adaptive_lasso", "adaptive_enet", "lasso", "enet", "scad", "mcp")
        ),
        {"solver": "cd"},
        {"unit": "term"},
        {"weights": np.linspace(0.5, 1.5, 300), "groups": np.arange(300) // 3},
        {"inference": "split"},
    ],
    ids=lambda options: str(next(iter(options.items())))[:30],
)
def test_the_truth_is_found(family, options):
    result = wmf_fit(*draw_any(0, family), family, n_boot=20, **options)
    assert result.selected == TRUTH and "Notes:" in str(result.summary())


@pytest.mark.slow
@pytest.mark.parametrize("family", NEW)
def test_noise_wide_data_keep_and_hierarchy(family):
    assert wmf_fit(*draw_any(0, family, beta=()), family).selected == []
    assert (
        wmf_fit(*draw_any(0, family, n=120, p=300, beta=(1.3, -1.3)), family, n_boot=20).selected
        == TRUTH
    )
    formula, data = draw_any(0, family, p=4)
    assert wmf_fit(formula + "^2", data, family, keep="x3", n_boot=20).selected == [*TRUTH, "x3"]


def mean_score(family, data, theta):
    """Return statsmodels' gradient of the mean log-likelihood, given raw coefficients."""
    x, y = sm.add_constant(data.filter(like="x")), data["y"]
    if family == "cox":
        model = sm.PHReg(y, x.iloc[:, 1:], data["event"], ties="efron")
    elif family == "multinomial":
        model = sm.MNLogit(pd.factorize(y, sort=True)[0], x)
    else:
        kinds = {"gamma": sm.families.Gamma(sm.families.links.Log())}
        model = sm.GLM(y, x, kinds.get(family) or sm.families.NegativeBinomial(alpha=1 / theta))
        return lambda beta: model.score(beta, scale=1.0) / len(y)
    return lambda beta: model.score(beta) / len(y)


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in NEW if name != "ordinal"])
@pytest.mark.parametrize("seed", range(3))
def test_every_knot_is_optimal(family, seed):
    formula, data = draw_any(seed, family, n=150)
    result = wmf_fit(formula, data, family, penalty="lasso", criterion="bic")
    score = mean_score(family, data, result._fitted.evidence.problem.settings.shape)
    assert len(result.path) >= 7
    for lam, row in result.path.iterrows():
        gradient = score(row.to_numpy()).reshape(-1, 6 + (family != "cox"))[:, -6:]
        gradient = gradient / data.filter(like="x").std(ddof=0).to_numpy()
        if family == "multinomial":  # the penalty is on the norm over all the classes
            gradient, lam = np.vstack([gradient, -gradient.sum(axis=0)]), lam * np.sqrt(6)
        pulls, is_in = np.linalg.norm(gradient, axis=0), row.to_numpy()[-6:] != 0
        assert np.all(pulls <= lam + 1e-6) and np.allclose(pulls[is_in], lam, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("beta", [(1.0, -0.8), ()])
def test_every_output_works_and_survives_saving(family, beta, tmp_path):
    formula, data = draw_any(0, family, n=200, p=3, beta=beta)
    result = wmf_fit(formula, data, family, n_boot=20)
    averaged = result.predict(data, model="averaged")
    result.save(tmp_path / "result.wmf")
    restored = load(tmp_path / "result.wmf")
    assert restored.predict(data, model="averaged").equals(averaged)
    assert str(restored.summary()) == str(result.summary()) and restored.path.equals(result.path)
    assert restored.compare().equals(result.compare()) and "ccv" in result.compare().index
    assert_allclose(result.predict(data), result.fittedvalues)
    assert list(result.table(formatted=False)["term"].unique()) == result.selected
    assert np.isfinite([result.aic, result.bic]).all()
    assert all(name in str(result.refit.summary()) for name in result.selected)
    new = draw_any(1, family, p=3, beta=beta)[1]
    for validation, rows in ((result.validate(cv=2), data), (result.validate(new), new)):
        explained = validation.metrics["validated"][
            "averaged", "R²" if family == "gaussian" else "deviance explained"
        ]
        assert explained > 0.03 if beta else -0.1 < explained < 0.03
        assert len(validation.predictions) == len(rows)
        assert f"{explained:.3f}" in repr(validation)
        assert len(validation.plot().containers) == 2  # each model's points, with their bars
    assert_plots_show_the_result(result)
    plt.close("all")


def assert_plots_show_the_result(result):
    drawn = {kind: result.plot(kind) for kind in KINDS}
    assert_allclose(drawn["mf"].lines[0].get_ydata(), result.sizes["mf"])
    assert_allclose(drawn["wmf"].lines[0].get_ydata(), result.sizes["wmf"][1:])
    assert_allclose(np.log(drawn["safeguard"].lines[0].get_ydata()), result.sizes["safeguard"])
    assert_allclose(drawn["cv"].lines[0].get_ydata(), result.sizes["cv_error"])
    for ax in (drawn["path"], drawn["inclusion"], *drawn["selection"].axes):
        (mark,) = (line for line in ax.lines if line.get_label().startswith("selected"))
        assert mark.get_xdata()[0] == len(result.selected)
    table = result.table(formatted=False)
    assert_allclose(drawn["coefficients"].lines[-1].get_xdata(), table["estimate"].to_numpy(float))
    assert [ax.get_xlabel() for ax in drawn["effects"].axes if ax.axison] == result.selected


@pytest.mark.parametrize("family", FAMILIES)
def test_a_split_counts_cases(family):
    formula, data = draw_any(0, family)
    result = wmf_fit(formula, data, family, inference="split", n_boot=20)
    assert "selected on 150 rows and estimated on the other 150" in " ".join(result.notes)


def test_the_reference_class_changes_no_selection_and_no_probability():
    _, data = draw_any(0, "multinomial")
    first, second = (wmf_fit(f"{y} ~ .", data, "multinomial") for y in ("y", "relevel(y, 'c')"))
    assert first.sizes[["model", "mf"]].equals(second.sizes[["model", "mf"]])
    assert list(first.params) == ["b", "c"] and list(second.params) == ["a", "b"]
    assert_allclose(first.predict(data), second.predict(data)[list("abc")], atol=1e-7)
    assert first.predict(data, "class").equals(first.predict(data).idxmax(axis=1))
    estimator = WMFClassifier().fit(data.drop(columns="y"), data["y"])
    assert_allclose(estimator.predict_proba(data.drop(columns="y")), first.predict(data))


@pytest.mark.parametrize("family", ["cox", "multinomial", "negative_binomial"])
def test_a_likelihood_without_a_maximum_is_flagged(family):
    formula, data = draw_any(0, family, p=2)
    data["z"] = 1.0 * {
        "cox": ~data.get("event", data["x0"] > 0),
        "multinomial": data["y"] == "c",
    }.get(family, data["y"] == 0)
    with pytest.warns(WMFWarning) as caught:
        result = wmf_fit(formula, data, family, n_boot=20)
    assert SeparationWarning in [warning.category for warning in caught] and "z" in result.selected
    assert np.abs(result.params.to_numpy()).max() < 50 and np.isfinite(result.bse.to_numpy()).all()


def test_a_class_of_three_rows_is_fitted_with_a_warning():
    formula, data = draw_any(0, "multinomial")
    data.loc[:2, "y"] = "d"
    with pytest.warns(DataWarning, match="Only 3 rows have the rarest class"):
        assert wmf_fit(formula, data, "multinomial", n_boot=20).selected == TRUTH


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("Surv(y, event * 0) ~ x0", "cox", {}, "no event"),
        ("Surv(y - 1, event) ~ x0", "cox", {}, "negative time"),
        ("Surv(y, y, event) ~ x0", "cox", {}, "stop after they start"),
        ("Surv(y, 2 * event + (x1 > 0)) ~ x0", "cox", {}, "status == 2"),
        ("y ~ x0", "cox", {}, r"Surv\(time, event\)"),
        ("Surv(y, event) ~ x0", "gaussian", {}, "family='cox'"),
        ("y ~ x0 + strata(event)", "gaussian", {}, "family='cox'"),
        ("Surv(y, event) ~ x0", "cox", {"criterion": "cp"}, "partial likelihood"),
        ("Surv(y, event) ~ x0", "cox", {"bootstrap": "blocks"}, "'pairs'"),
        ("y ~ x0", "gamma", {}, "must be positive"),
        ("x1 ~ x0", "negative_binomial", {}, "must be counts"),
        ("x1 ~ x0", "multinomial", {}, "a few classes"),
        ("event + (x1 > 0) * 1 ~ x0", "binomial", {}, "cbind"),
        ("I(event + (x1 > 0)) ~ x0", "binomial", {}, "family='multinomial'"),
        ("I(event + (x1 > 0)) ~ x0 + offset(x2)", "multinomial", {}, "cancels"),
    ],
)
def test_refusals(formula, family, options, message):
    with pytest.raises(WMFError, match=message):
        wmf_fit(formula, draw_any(0, "cox")[1], family, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
@pytest.mark.parametrize(
    ("name", "formula", "family", "expected"),
    [
        ("pbc.csv", "Surv(time, status == 2) ~ . - id", "cox", "bili albumin copper stage"),
        ("lung.csv", "Surv(time, status) ~ .", "cox", "ph.ecog"),
        ("vehicle.csv", "Class ~ .", "multinomial", "Comp"),
        ("nmes1988.csv", "visits ~ . - nvisits", "negative_binomial", "chronic"),
    ],
)
def test_real_data_run_as_they_come(real_data, name, formula, family, expected):
    result = wmf_fit(formula, real_data(name), family, n_boot=50, progress=False)
    assert set(expected.split()) <= set(result.selected)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("intercept", ["0 + one", "1"])
def test_a_very_skewed_gamma_response_in_any_unit(unit, intercept):
    _, data = draw_any(0, "gamma", p=2, beta=(3.0, -3.0))
    data = data.assign(
        y=data["y"] * np.random.default_rng(0).gamma(0.2, unit, 300), one=1 + data["x1"] / 1e3
    )
    result = wmf_fit(
        f"y ~ {intercept} + x0",
        data,
        "gamma",
        keep=["x0"] + ["one"] * ("one" in intercept),
        n_boot=5,
    )
    assert_allclose(result.refit.model.exog.T @ (data["y"] / result.fittedvalues - 1), 0, atol=1e-6)


def test_information_criteria_do_not_follow_a_gamma_fit_into_wide_noise():
    fits = (
        wmf_fit(*draw_any(s, "gamma", 100, 500, ()), "gamma", criterion="ebic") for s in range(5)
    )
    assert sum(len(fit.selected) for fit in fits) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("cv", [3, 20])
def test_a_cox_model_explains_a_little_less_when_validated_whatever_the_folds(cv):
    result = wmf_fit(*draw_any(0, "cox", 300, 2, (1.0, -1.0)), "cox", n_boot=5)
    explained = result.validate(cv=cv).metrics.loc["selected", "deviance explained"]
    assert 0.85 < explained["validated"] / explained["apparent"] < 1.0


@pytest.mark.parametrize(("family", "penalty"), [("multinomial", "lasso"), ("gaussian", "fused")])
def test_a_model_without_any_coefficient_has_a_refit(family, penalty):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(90, 3)), columns=list("abc")).assign(y=[-1, 0, 1] * 30)
    result = wmf_fit("y ~ 0 + .", data, family, penalty=penalty, n_boot=10)
    assert result.selected == [] and not np.any(result.refit.params)
    assert result.refit.llf == pytest.approx(result.llf)
