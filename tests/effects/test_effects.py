"""`effects()` against predictions for changed frames, which take another way through the code."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from wmfstats import OptionError, WMFWarning, load, wmf_fit
from wmfstats._families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")

BOUNDS = ["ci_lower", "ci_upper"]
REFERENCE = Path(__file__).parents[1] / "reference"


def study(n=240):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "a": rng.lognormal(size=n),
            "b": rng.uniform(1, 3, n),
            "g": rng.choice(list("uvw"), n),
            "k": rng.choice([1, 2, 3], n),
            "flag": rng.random(n) < 0.2,
            "w": rng.uniform(0.5, 2, n),
        }
    )
    eta = np.log(data["a"]) + (data["g"] == "v") * (data["b"] - 2)
    return data.assign(y=eta + rng.normal(size=n), ill=1 * (rng.logistic(size=n) < eta))


DATA = study()


def whole(formula, data=DATA, family="gaussian", **options):
    terms = formula.partition("~")[2].split(" + ")
    keep = [term for term in terms if not term.strip().startswith(("0", "strata", "offset"))]
    return wmf_fit(formula, data, family, keep=keep, n_boot=10, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "name", "pair"),
    [
        ("a + I(a^2) + b", "a", (0.5, 2)),
        ("log(a):g + b", "a", (0.5, 2)),
        ("log(a):g + b", "g", ("w", "u")),
        ("0 + g + g:b", "g", ("u", "v")),
        ("I(a / b) + flag", "b", (1.5, 2.5)),
        ("scale(a) * C(k, Sum)", "k", (3, 1)),
        ("I(a - a.mean()):flag + cut(b, 3)", "flag", (False, True)),
        ("cut(b, 3) + a", "b", (1.2, 2.8)),
        ("te(cr(a, 3), cr(b, 3), constraints='center')", "a", (0.5, 2)),
        ("I(b * (g == 'v')) + a", "g", ("u", "v")),
        ("bs(b, df=4) * relevel(g, 'w')", "b", (1.2, 2.8)),
    ],
)
def test_an_effect_is_a_difference_of_predictions(terms, name, pair):
    result = pickle.loads(pickle.dumps(whole(f"y ~ {terms}", weights="w")))
    start, end = (result.predict(DATA.assign(**{name: value})) for value in pair)
    found = result.effects({name: pair}, by=[])
    assert_allclose(found["estimate"], np.average(end - start, weights=DATA["w"]), atol=1e-9)
    assert len(result.effects()) and len(result.table(unadjusted=True))


def test_the_usual_values():
    spike = np.where(DATA["flag"], DATA["a"], 0.0)
    data = DATA.assign(spike=spike, rare=1.0 * (DATA["w"] > 1.8))
    result = whole("y ~ log(a) + spike + rare + C(g, Treatment('v')) + I(b / w)", data)
    found = result.effects()
    assert list(found) == ["variable", "from", "to", "estimate", *BOUNDS, "p_value"]
    assert found[["variable", "from", "to"]].to_numpy().tolist() == [
        ["a", *DATA["a"].quantile([0.25, 0.75])],
        ["spike", 0.0, np.median(spike[spike > 0])],
        ["rare", 0.0, 1.0],
        ["g", "v", "u"],
        ["g", "v", "w"],
        ["I(b / w)", *(DATA["b"] / DATA["w"]).quantile([0.25, 0.75])],
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_one_coefficient_has_its_own_interval(family):
    formula, data = draw_any(0, family, n=150, p=4)
    groups = np.arange(150) // 3
    result = wmf_fit(formula, data, family, criterion="bic", inference="selective", groups=groups)
    found = result.effects({"x0": (1, -1)}, alpha=0.1)
    own = result.summary_frame(0.1)
    own = own[own.index.get_level_values(-1) == "x0"]
    link = (lambda values: values) if family == "gaussian" else np.log
    assert_allclose(link(found[BOUNDS]), -2 * own[BOUNDS[::-1]])
    assert_allclose(found["p_value"], own["p_value"])

    # At the level of its p-value, an averaged effect's interval ends at no effect.
    times = {"times": 0.5} if family == "cox" else {}
    small = {"variables": {"x1": (0, 0.5)}, "scale": "difference", **times}
    p_value = result.effects(**small)["p_value"][0]
    assert np.abs(result.effects(**small, alpha=p_value)[BOUNDS].iloc[0]).min() < 1e-6


@pytest.mark.filterwarnings("ignore::wmfstats.SeparationWarning")
def test_a_profile_interval_does_not_depend_on_the_reference():
    data = DATA.assign(ill=DATA["ill"] * (DATA["g"] != "w"))
    result = whole("ill ~ g + b", data, "binomial")
    recoded = whole("ill ~ relevel(g, 'v') + b", data, "binomial")
    found = result.effects({"g": ("v", "w")})
    assert_allclose(np.log(found[BOUNDS]), recoded.conf_int().iloc[[2]], rtol=1e-3)
    assert_allclose(found["p_value"], recoded.pvalues.iloc[2], rtol=1e-3)


def test_a_risk_difference_is_that_of_statsmodels():
    data = DATA.assign(flag=1.0 * DATA["flag"])
    margins = smf.logit("ill ~ flag + a", data).fit(disp=0).get_margeff(dummy=True)
    found = whole("ill ~ flag + a", data, "binomial").effects("flag", scale="difference")
    assert_allclose(found[BOUNDS], margins.conf_int()[:1], rtol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "ordinal", "multinomial"])
def test_an_averaged_ratio_has_the_error_of_the_delta_method(family):
    _, data = draw_any(0, family, n=150, p=3)
    offset = "" if family == "multinomial" else " + offset(x2 / 4)"
    result = whole("y ~ x0 * x1" + offset, data, family)
    found = result.effects({"x0": (0, 1)}, by={"x1": 0.5}, scale="ratio")
    estimates = result._fitted.estimates
    params = estimates.params.copy()

    def log_ratio(shift):
        estimates.params[:] = params + shift
        start, end = (result.predict(data.assign(x0=v, x1=0.5)).mean(axis=0) for v in (0, 1))
        return np.atleast_1d(np.log(end / start))

    steps = 1e-6 * np.eye(params.size)
    gradients = np.array([log_ratio(step) - log_ratio(-step) for step in steps]) / 2e-6
    reach = stats.norm.ppf(0.975) * np.sqrt(np.diag(gradients.T @ estimates.cov @ gradients))
    assert_allclose(np.log(found["ci_upper"]), log_ratio(0.0) + reach, atol=1e-6)
    assert ("class" in found) == (family != "poisson")


def test_trials_weigh_as_their_rows_would():
    cells = DATA.groupby(["g", "k"])["ill"].agg(["sum", "size"]).reset_index()
    counted = whole("cbind(sum, size - sum) ~ g + k", cells, "binomial")
    single = whole("ill ~ g + k", family="binomial")
    found = [result.effects("g", scale="difference")["estimate"] for result in (counted, single)]
    assert_allclose(*found, rtol=1e-6)


def test_a_cox_models_averages_are_of_the_risk_by_each_time():
    _, data = draw_any(0, "cox", n=150, p=3)
    data["s"] = 1 * (data["x2"] > 0)
    result = whole("Surv(y, event) ~ x0 + x1 + x1:s + strata(s)", data, "cox")
    found = result.effects({"x0": (0, 1)}, scale="ratio", times=[1.0, 0.3])
    risks = [1 - result.predict(data.assign(x0=v), "survival", times=[1.0, 0.3]) for v in (0, 1)]
    assert list(found["time"]) == [1.0, 0.3]
    assert_allclose(found["estimate"], risks[1].mean() / risks[0].mean())
    assert set(result.effects()["variable"]) == {"x0", "x1"}
    for arguments, message in [
        ({"variables": "s"}, "absorb"),
        ({"scale": "ratio"}, "Give times="),
        ({"scale": "ratio", "times": 1e3}, "beyond the follow-up"),
    ]:
        with pytest.raises(OptionError, match=message):
            result.effects(**arguments)


def test_averages_go_through_every_imputation():
    frames = [DATA.assign(b=DATA["b"].mask(DATA["flag"], value)) for value in (1.2, 2.0, 2.9)]
    result = whole("ill ~ log(b) * g", frames, "binomial", missing="impute")
    means = [np.mean([result.predict(frame.assign(g=g)) for frame in frames]) for g in "uv"]
    found = result.effects({"g": ("u", "v")}, by=[], scale="difference")
    assert_allclose(found["estimate"], means[1] - means[0])
    with pytest.raises(OptionError, match="imputed values are kept only"):
        whole("y ~ I(a / b)", frames, missing="impute").effects("a", by=[])


def test_quartiles_are_of_the_values_that_were_seen():
    data = DATA.assign(a=DATA["a"].mask(DATA["flag"]))
    result = whole("y ~ log(a) + b", data, missing="impute")
    found = result.effects("a").iloc[0]
    quartiles = data["a"].quantile([0.25, 0.75]).to_numpy()
    assert_allclose(found[["from", "to"]].astype(float), quartiles)
    step = np.log(quartiles[1] / quartiles[0])
    assert_allclose(found[BOUNDS].astype(float), step * result.conf_int().loc["log(a)"])


def test_levels_that_were_not_selected_are_the_reference():
    data = draw_frame(0, n=280).assign(site=list("abcdefg") * 40)
    data["y"] += 3.0 * (data["site"] == "a")
    result = wmf_fit("y ~ x0 + x1 + x3 + site", data, criterion="bic")
    assert result.selected[3:] == ["site[a]"]
    assert result.effects("site")[["from", "to"]].to_numpy().tolist() == [["b", "a"]]
    alike = result.effects({"site": ("b", "c")}).iloc[0]
    assert alike["estimate"] == 0.0 and alike[[*BOUNDS, "p_value"]].isna().all()


@pytest.mark.parametrize(
    "options",
    [{"penalty": "fused"}, {"inference": "split"}, {"sparse": True}, {"p": 150, "n": 40}],
)
def test_other_kinds_of_fit(options):
    shape = {name: options.pop(name) for name in ("n", "p") if name in options}
    data = draw_frame(0, beta=(2.0, 2.0, 0.0, 0.0), **shape)
    if options.pop("sparse", False):
        data = data.astype(dict.fromkeys(data.columns[:-1], pd.SparseDtype(float, 0.0)))
    result = wmf_fit("y ~ .", data, n_boot=20, **options)
    expected = result.conf_int().loc[["x1"]]
    assert_allclose(result.effects({"x1": (0, 1)})[BOUNDS], expected)
    assert list(result.effects(scale="difference")["variable"]) == result.selected
    assert (result.effects("x1", scale="model")["p_value"] == result.pvalues["x1"]).all()


def test_later_changes_to_the_frame_change_nothing():
    data = DATA.copy()
    result = whole("y ~ log(a) + b:g", data)
    before = result.effects(by=[])
    data.loc[:, ["a", "b"]] = 1.0
    data.loc[:, "g"] = "u"
    pd.testing.assert_frame_equal(result.effects(by=[]), before)
    assert whole("y ~ a + b + g")._fitted.design.ingredients == {}


def test_extrapolation_is_warned_of():
    result = whole("y ~ b + g * flag", DATA[~(DATA["flag"] & (DATA["g"] == "w"))])
    with pytest.warns(WMFWarning, match="b = 9 is outside"):
        result.effects({"b": (2, 9)})
    with pytest.warns(WMFWarning, match="No fitted row has .*g = w"):
        result.effects("g")
    assert list(result.table()["coefficient"]).count("not estimable") == 2


@pytest.fixture(scope="module")
def chosen():
    terms = ["log(a)", "I(log(a)^2)", "g", "I(b.rank())"]
    return wmf_fit(f"y ~ {' + '.join(terms)} + w", DATA, keep=terms, criterion="bic")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variables": "w"}, "not in the selected model"),
        ({"variables": "aa"}, "Did you mean 'a'"),
        ({"variables": "log(a)"}, "Name a instead"),
        ({"variables": {"a": 3}}, r"Give \(from, to\)"),
        ({"variables": {"a": (1, "high")}}, "is an amount"),
        ({"variables": {"a": (-1, 1)}}, "undefined at a = -1"),
        ({"variables": {"g": ("u", "z")}}, "has no level 'z'"),
        ({"variables": {"b": (1.5, 2)}}, "depends on the other rows"),
        ({"by": {"g": []}}, "No value"),
        ({"scale": "odds"}, "scale="),
        ({"scale": "ratio"}, "not positive"),
        ({"times": 3}, "times="),
        ({"times": 3, "scale": "difference"}, "times="),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_what_has_no_answer_is_refused(chosen, arguments, message):
    with pytest.raises(OptionError, match=message):
        chosen.effects(**arguments)


def test_a_model_of_nothing_has_no_effects():
    found = wmf_fit("y ~ 1", DATA).effects()
    assert found.empty and list(found)[-1] == "p_value"


def test_a_result_from_before_the_values_were_kept():
    result = load(REFERENCE / "format3_cox.wmf")
    with pytest.raises(OptionError, match="older release"):
        result.effects()
    start, end = (result.predict({"x1": [value]}, "linear").item() for value in (-0.5, 0.5))
    assert_allclose(result.effects({"x1": (-0.5, 0.5)})["estimate"], np.exp(end - start))
    assert list(result.table()["term"]) == ["x1 (curve, 2 df)"]
    assert result.table({"x1": (-0.5, 0.5)})["term"][0] == "x1, 0.5 vs -0.5"


@pytest.mark.parametrize(
    ("term", "rebuilt"),
    [
        ("rcs(a, 4)", "rcs(a, knots)"),
        ("ns(a, 3)", "ns(a, knots=knots[1:-1], Boundary.knots=c(knots[0], knots[-1]))"),
        ("bs(a, df=5)", "bs(a, knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1])"),
        ("cr(a, df=4)", "cr(a, knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1])"),
    ],
)
def test_the_knots_rebuild_the_model_from_other_rows(term, rebuilt):
    intercept = "0 + " if term.startswith("cr") else ""
    result = whole(f"ill ~ {intercept}{term}", family="binomial")
    knots = result.knots[term]
    assert knots == sorted(knots)
    others = DATA[:60]
    basis = wmf_fit(f"y ~ {intercept}{rebuilt}", others, keep=rebuilt).refit.model.exog
    assert_allclose(expit(basis @ result.params), result.predict(others))
