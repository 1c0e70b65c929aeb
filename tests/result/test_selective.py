"""Intervals and p-values that allow for the selection."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import draw_any, draw_frame
from awkward import RESPONSES, TERMS, awkward_frame, quiet_fit

import wmfstats

OPTIONS = {
    "plain": {},
    "groups": {"groups": "ward", "keep": "noise"},
    "weights": {"weights": "w", "criterion": "bic"},
    "imputed": {"missing": "impute"},
    "terms": {"unit": "term", "safeguard": False},
    "exposure": {"exposure": "heavy"},
}


def stacked(values):
    """Return one value for each row of `summary_frame`."""
    return np.asarray(values).T.ravel()


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("family", RESPONSES)
def test_selected_terms_get_a_stricter_level_and_the_others_do_not(family, options):
    data = awkward_frame(3).assign(skewed=lambda d: d["skewed"].clip(upper=8))
    data["heavy"] = data["heavy"].mask((data.index % 10 == 0) & ("missing" in options))
    formula = f"{RESPONSES[family]} ~ {TERMS} + g + count + shift"
    plain = quiet_fit(formula, data, family, **options)
    selective = quiet_fit(formula, data, family, inference="selective", **options)
    fixed = {"Intercept", options.get("keep"), options.get("exposure")}
    chosen = set(plain.selected_terms) - fixed
    share = len(chosen) / (8 - len(fixed - {None}))
    assert 0 < share < 1 and selective.params.equals(plain.params)

    frame = selective.summary_frame()
    is_fixed = frame.index.get_level_values(-1).isin(fixed)[:, None]
    bounds = np.where(is_fixed, plain.conf_int(), plain.conf_int(0.05 * share))
    np.testing.assert_allclose(selective.conf_int(), bounds)
    p_values = stacked(plain.pvalues) / np.where(is_fixed[:, 0], 1.0, share)
    np.testing.assert_allclose(stacked(selective.pvalues), p_values.clip(max=1))
    np.testing.assert_allclose(frame["p_value"], stacked(selective.pvalues))


def test_an_interaction_and_its_parents_count_as_selected():
    data = draw_frame(0, n=300)
    data["y"] += data["x0"] * data["x2"]
    plain, selective = (
        quiet_fit("y ~ x0 * x2 + x1 + x3 + x4 + x5", data, inference=kind)
        for kind in ("naive", "selective")
    )
    assert len(plain.selected) == 5 and "x2" in plain.selected
    np.testing.assert_allclose(selective.conf_int()[1:], plain.conf_int(0.05 * 5 / 7)[1:])


def test_a_run_is_one_of_every_stretch_of_columns():
    data = draw_frame(0, n=200, p=10, beta=(0, 0, 1, 1, 1))
    plain, selective = (
        quiet_fit("y ~ .", data, penalty="fused", inference=kind) for kind in ("naive", "selective")
    )
    assert len(plain.runs) == 1
    np.testing.assert_allclose(selective.conf_int()[1:], plain.conf_int(0.05 / 55)[1:])


def test_every_output_shows_the_selective_figures_and_says_so():
    data = awkward_frame(3)
    formula = f"ill ~ {TERMS} + g"
    plain, result = (
        quiet_fit(formula, data, "binomial", inference=k) for k in ("naive", "selective")
    )
    expected = np.exp(result.conf_int().loc["tied"].to_numpy())
    table = result.table(formatted=False).set_index("term")
    np.testing.assert_allclose(table.loc["tied", ["ci_lower", "ci_upper"]].astype(float), expected)
    joint = [r.table(formatted=False)["joint_p_value"].max() for r in (plain, result)]
    assert joint[1] == pytest.approx(joint[0] * 5 / 3)
    assert "allow for the selection of 3 of 5" in result.table().attrs["notes"][0]
    assert f"{expected[1]:.4g}" in str(result.summary()) and "level 97%" in result.notes[-1]
    assert not [note for note in result.notes if "ignore the selection" in note]

    forest = result.plot("coefficients")
    assert "allowing for the selection" in forest.get_xlabel()
    np.testing.assert_allclose(forest.collections[0].get_segments()[1][:, 0], expected)
    curves = result.plot("effects")
    assert "allowing for the selection" in curves.get_suptitle()
    band = curves.axes[1].collections[0].get_paths()[0].vertices
    reach = data["tied"].max() - data["tied"].mean()
    assert band[:, 1].max() == pytest.approx(expected[1] ** reach)
    plt.close("all")


def test_the_default_summary_has_both_p_values_within_80_characters():
    data = awkward_frame(3).rename(columns={"tied": "a_name_of_some_length"})
    data["skewed"] = data["skewed"].mask(data.index % 10 == 0) * 1e5
    formula = "Surv(time, dead) ~ skewed + a_name_of_some_length + heavy + noise + g"
    result = quiet_fit(formula, data, "cox", missing="impute")
    lines = str(result.summary()).splitlines()
    assert max(map(len, lines)) == 80
    assert any("P>|t|" in line and "adj. P" in line and "[0.025" in line for line in lines)

    weak = quiet_fit("y ~ .", draw_frame(0, n=100, beta=(1.0, 0.35)), criterion="aic")
    (row,) = [line.split() for line in str(weak.summary()).splitlines() if line.startswith("x1 ")]
    p_value = weak.pvalues["x1"]
    assert row[3:5] == [f"{p_value:.3f}", f"{p_value * 8 / len(weak.selected):.3f}"]


def test_wide_data_have_selective_intervals_about_the_unshrunk_estimate(tmp_path):
    data = draw_frame(0, n=50, p=200, beta=(2.0, -2.0))
    result = quiet_fit("y ~ .", data)
    ols = sm.OLS(data["y"], sm.add_constant(data[result.selected])).fit()
    share = len(result.selected) / 200
    frame = result.summary_frame()
    np.testing.assert_allclose(frame["coef"], ols.params)
    np.testing.assert_allclose(result.bse, ols.bse)
    np.testing.assert_allclose(result.conf_int()[1:], ols.conf_int(0.05 * share)[1:])
    np.testing.assert_allclose(result.pvalues[1:], ols.pvalues[1:] / share)
    np.testing.assert_allclose(result.table("unit", formatted=False)["estimate"], ols.params[1:])
    assert frame["shrunk_coef"].equals(result.params)
    assert (result.params.abs() < frame["coef"].abs())[1:].all()
    np.testing.assert_allclose(result.predict(), ols.model.exog @ result.params)
    result.save(tmp_path / "wide.wmf")
    pd.testing.assert_frame_equal(wmfstats.load(tmp_path / "wide.wmf").summary_frame(), frame)


@pytest.mark.slow
@pytest.mark.parametrize("family", RESPONSES)
def test_in_wide_data_each_printed_estimate_lies_in_its_interval(family):
    formula, data = draw_any(0, family, n=70, p=100, beta=(2.0,))
    result = quiet_fit(formula, data, family)
    frame = result.summary_frame()
    assert frame["coef"].between(frame["ci_lower"], frame["ci_upper"]).all()
    table = result.table(formatted=False)
    assert len(table) and table["estimate"].between(table["ci_lower"], table["ci_upper"]).all()
    text = str(result.summary())
    assert "shrunk" in text and "ignore the selection" not in text
    assert max(map(len, text.splitlines())) == 80
