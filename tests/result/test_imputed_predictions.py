"""Predictions for new rows that have gaps."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import expit

import wmfstats
from wmfstats import DataError, OptionError, wmf_fit
from wmfstats._design.data.table import DataTable
from wmfstats._families import FAMILIES
from wmfstats._imputation.new_rows import Donors

REFERENCE = Path(__file__).parents[1] / "reference"


def fit(formula, data, family="gaussian", **options):
    return wmf_fit(formula, data, family, missing="impute", n_boot=20, **options)


@cache
def of_family(family):
    """Return a fit in which x0 has gaps and x2 is nearly x0, and complete new rows."""
    formula, data = draw_any(1, family, n=260, p=3)
    data["x2"] = data["x0"] + 0.02 * data["x2"]
    own = data[:200].assign(x0=data["x0"].mask(data.index % 10 == 0))
    return fit(formula, own, family, keep=["x0", "x1"]), data[200:]


@pytest.fixture(scope="module")
def mixed():
    """Return complete rows, in which z tells much of x and a little of g."""
    rng = np.random.default_rng(2)
    d = pd.DataFrame(rng.normal(size=(1500, 4)), columns=["z", "x", "w", "e"])
    d["x"] = 0.9 * d["z"] + 0.2 * d["x"]
    d["g"] = np.where(d["z"] + rng.normal(size=1500) > 0, "high", "low")
    d["size"] = np.exp(d["w"])
    return d.assign(y=d["x"] + 2 * (d["g"] == "high") + d["w"] + 0.3 * d["e"])


@pytest.fixture(scope="module")
def linear(mixed):
    return fit("y ~ x + g + log(size) + z", mixed[:1000], keep=["x", "g", "log(size)"])


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_of_prediction_recovers_a_value_that_another_column_gives_away(family):
    result, new = of_family(family)
    holed = new.assign(x0=new["x0"].mask(new.index % 2 == 0))
    for model in ("selected", "averaged"):
        for kind in FAMILIES[family].kinds:
            found = result.predict(holed, kind, model=model, missing="impute")
            expected = result.predict(new, kind, model=model)
            assert found.notna().all(axis=None) and found.index.equals(new.index)
            assert_array_equal(found[1::2], result.predict(holed, kind, model=model)[1::2])
            if kind == "class":
                assert (found == expected).mean() > 0.9
            else:
                assert np.mean(np.abs(found - expected)) < 0.1 * np.std(expected.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_validation_judges_the_predictions_that_a_user_gets(family):
    result, new = of_family(family)
    holed = new.assign(x1=None)
    times = {"times": 0.5} if family == "cox" else {}
    checked = result.validate(holed, **times)
    assert "60 new rows were imputed" in " ".join(str(checked).split())
    assert checked.metrics["validated"].notna().all()
    found = checked.predictions.filter(regex="^selected(?!: risk)")
    assert_allclose(found.squeeze(), result.predict(holed, missing="impute"))
    if times:
        risks = 1 - result.predict(holed, "survival", missing="impute", **times)
        assert_allclose(checked.predictions["selected: risk at 0.5"], risks[0.5])


@pytest.mark.parametrize(
    ("family", "kind"),
    [("binomial", "mean"), ("ordinal", "mean"), ("multinomial", "mean"), ("cox", "survival")],
)
def test_probabilities_are_averaged_over_the_draws(family, kind):
    result, new = of_family(family)
    row = new[:1].assign(x1=np.nan)
    fitted = result._fitted
    columns = fitted.estimates.columns
    [(_, x)] = Donors(fitted.design, 0).draws(DataTable(row), None, columns)
    completed = pd.DataFrame(x[:, 0], columns=fitted.column_names(columns))
    assert completed["x1"].std() > 0.7
    expected = result.predict(completed, kind).mean()
    assert_allclose(np.ravel(result.predict(row, kind, missing="impute")), expected)


def test_a_probability_is_the_integral_over_the_missing_value(mixed):
    rng = np.random.default_rng(3)
    data = mixed.assign(y=rng.random(1500) < expit(3 * mixed["w"] + 2 * mixed["z"]))
    result = fit("y ~ w + z", data, "binomial")
    new = pd.DataFrame({"w": np.nan, "z": [-1.0, 1.0]})
    expected = [result.predict(mixed.assign(z=z)).mean() for z in new["z"]]
    assert_allclose(result.predict(new, missing="impute"), expected, atol=0.07)
    assert np.abs(result.predict(new.fillna(0.0)) - expected).min() > 0.1


def test_a_row_is_predicted_alike_whatever_comes_with_it(linear, mixed):
    new = mixed[1000:1040].mask(np.random.default_rng(4).random((40, 7)) < 0.4)
    before = new.copy()
    together = linear.predict(new, missing="impute")
    alone = [linear.predict(new[k : k + 1], missing="impute").item() for k in range(40)]
    assert together.notna().all()
    assert_allclose(together, alone, rtol=1e-10)
    assert_array_equal(together, linear.predict(new.drop(columns="y"), missing="impute"))
    assert_array_equal(together, linear.predict(new.assign(y=1e6), missing="impute"))
    assert_frame_equal(new, before)


def test_columns_that_were_complete_in_the_fit_are_imputed_by_their_regression(linear, mixed):
    new = mixed[1000:]
    for name, least in (("x", 0.99), ("g", 0.85), ("size", 0.8)):
        found = linear.predict(new.assign(**{name: None}), missing="impute")
        assert np.corrcoef(found, linear.predict(new))[0, 1] > least
    nothing = linear.predict(dict.fromkeys(["x", "g", "size"]), missing="impute")
    assert abs(nothing.item() - mixed["y"].mean()) < 0.5


@pytest.mark.parametrize(
    ("terms", "mean"),
    [
        ("cr(x, df=4)", "x**2"),
        ("x + I(x**2)", "x**2"),
        ("x * w", "x * w"),
        ("g/x", "x * (g == 'low')"),
    ],
)
def test_curves_and_interactions_follow_the_imputed_value(mixed, terms, mean):
    data = mixed.assign(y=mixed.eval(mean, engine="python") + 0.1 * mixed["e"])
    result = fit(f"y ~ {terms} + z", data[:1000])
    new = data[1000:]
    found = result.predict(new.assign(x=np.nan), missing="impute")
    assert np.var(found - new["y"]) < 0.25 * new["y"].var()


def test_a_number_that_is_only_inside_an_expression_is_used(mixed):
    data = mixed.assign(y=mixed["x"] / np.exp(0.2 * mixed["w"]) + 0.1 * mixed["e"])
    result = fit("y ~ I(x / exp(0.2 * w))", data[:300])
    found = result.predict(data[1000:].assign(w=np.nan), missing="impute")
    assert np.var(found - data["y"][1000:]) < 0.1 * data["y"].var()


def test_strata_and_the_offset_tell_of_the_missing_value(mixed):
    data = mixed.assign(t=np.exp(mixed["e"] - mixed["x"]), d=1)
    new = data[1000:]
    for setting, least in (("strata(g)", 0.4), ("offset(z)", 0.95)):
        result = fit(f"Surv(t, d) ~ x + {setting}", data[:300], "cox", keep=["x"])
        at_zero = result.predict(new.assign(x=0.0), "linear")
        found = result.predict(new.assign(x=np.nan), "linear", missing="impute") - at_zero
        assert np.corrcoef(found / result.params["x"], new["x"])[0, 1] > least
    assert result.predict(new[:1].assign(x=None, z=None), missing="impute").isna().all()


def test_wide_data_of_noise_do_no_harm_and_a_shared_signal_is_found():
    rng = np.random.default_rng(5)
    noise = pd.DataFrame(rng.normal(size=(260, 150))).add_prefix("x")
    for x, most in ((noise, 1.15), (noise + 2 * rng.normal(size=(260, 1)), 0.3)):
        result = fit("y ~ .", x[:60].assign(y=x["x0"] + 0.1 * rng.normal(size=260)))
        found = result.predict(x[60:].assign(x0=np.nan), missing="impute")
        assert np.var(found - x["x0"][60:]) < most * x["x0"][60:].var()


def test_a_wild_value_in_an_unselected_column_has_a_bounded_effect(mixed):
    result = fit("I(x + 0.1 * e) ~ x + z", mixed[:300])
    assert result.selected == ["x"]
    assert abs(result.predict({"x": None, "z": 9999.0}, missing="impute").item()) < 10


def test_only_gaps_are_imputed(linear):
    new = pd.DataFrame({"x": np.nan, "g": ["low", "other", "low"], "size": [1.0, 1.0, -1.0]})
    found = linear.predict(new, missing="impute", unseen="nan")
    assert found.notna().tolist() == [True, False, False]
    with pytest.raises(DataError, match="did not see"):
        linear.predict(new, missing="impute")
    with pytest.raises(DataError, match="lacks 'x'"):
        linear.predict(new.drop(columns="x"), missing="impute", unseen="nan")
    with pytest.raises(DataError, match="z must be numeric"):
        linear.predict(new[:1].assign(z="tall"), missing="impute")
    assert linear.predict(new[:0], missing="impute").empty


def test_a_gap_that_the_formula_reads_stays_a_gap(mixed):
    is_gap = mixed["e"] > 0.5
    data = mixed.assign(x=mixed["x"].mask(is_gap), y=mixed["x"] + 5 * is_gap + 0.1 * mixed["w"])
    result = fit("y ~ x + x.isna() + z", data[:300])
    assert (result.predict(data[1000:], missing="impute") - data["y"][1000:]).abs().max() < 1.5


def test_an_unselected_term_that_cannot_be_computed_is_only_unknown(mixed):
    result = fit("I(w + e) ~ w + bs(z, df=4) + g", mixed[:300])
    assert result.selected == ["w"]
    new = pd.DataFrame({"w": np.nan, "z": [0.0, 99.0, 0.5], "g": ["low", "other", "high"]})
    expected = result.predict(new.mask(new.isin([99.0, "other"])), missing="impute")
    assert_array_equal(result.predict(new, missing="impute"), expected)


def test_it_is_the_same_after_saving_and_pickling(tmp_path):
    result, new = of_family("cox")
    holed = new.assign(x0=np.nan)
    result.save(tmp_path / "fit.wmf")
    expected = result.predict(holed, "survival", missing="impute")
    for copy in (wmfstats.load(tmp_path / "fit.wmf"), pickle.loads(pickle.dumps(result))):
        assert_frame_equal(copy.predict(holed, "survival", missing="impute"), expected)


@pytest.mark.parametrize("number", [2, 3])
def test_older_files_hold_enough(number):
    result = wmfstats.load(REFERENCE / f"format{number}_imputed.wmf")
    found = result.predict({"x2": None, "g": None, "y": None}, missing="impute")
    assert result.selected
    assert 0.5 < found.item() / result.predict().mean() < 2.0


def test_the_callers_own_imputations_serve_too(mixed):
    frames = [mixed[:300].assign(x=mixed["x"] + shift * mixed["e"]) for shift in (0.0, 0.01)]
    result = fit("y ~ x + z + w + g", frames, keep=["x"])
    new = mixed[1000:]
    found = result.predict(new.assign(x=np.nan), missing="impute")
    assert np.std(found - result.predict(new)) < 0.3


def test_a_fit_that_did_not_impute_names_the_remedy(mixed):
    result = wmf_fit("y ~ x + w", mixed, criterion="bic")
    holed = mixed.assign(x=np.nan)
    with pytest.raises(OptionError, match=r"wmf_fit\(\.\.\., missing='impute'\)"):
        result.predict(holed, missing="impute")
    with pytest.raises(DataError, match="missing='impute'"):
        result.validate(holed)
    with pytest.raises(OptionError, match="missing"):
        result.predict(holed, missing="drop")
