"""Neither names, nor a reference level, nor an origin may decide the selection."""

import numpy as np
import pandas as pd
import pytest
from arrays import draw_frame, draw_response

from wmfstats import wmf_fit

FAMILIES = ["gaussian", "binomial", "poisson"]


def one_level_differs(level, family="gaussian"):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat([f"L{k:02}" for k in range(20)], 40)})
    data["x"] = rng.normal(size=800)
    return data.assign(y=draw_response(rng, family, 2.5 * (data["g"] == level).to_numpy() - 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("level", ["L00", "L19"])
def test_an_effect_in_any_level_is_found(family, level):
    data = one_level_differs(level, family)
    result = wmf_fit("y ~ .", data, family)
    assert result.selected == ["g[L00]" if level == "L00" else "g[T.L19]"]
    np.testing.assert_allclose(result.predict(data), result.fittedvalues)
    assert wmf_fit("y ~ .", pd.get_dummies(data, dtype=int), family).selected == [f"g_{level}"]
    assert wmf_fit("y ~ .", data, family, unit="term").selected_terms == ["g"]


def test_the_papers_rule_sees_no_spare_column():
    data = one_level_differs("L00").assign(z=lambda d: d["x"] + (d["g"] == "L01"))
    published = wmf_fit("y ~ .", data, n_boot=30).select(safeguard=False)
    assert "g[L00]" not in {*published.inclusion.index, *published.path}
    assert len(published.set_aside) == 1 and len(published.inclusion) == 20
    assert published.sizes.equals(wmf_fit("y ~ .", data, n_boot=30, safeguard=False).sizes)


@pytest.mark.parametrize("criterion", ["wmf", "aic", "cv"])
@pytest.mark.parametrize("penalty", ["adaptive_lasso", "enet"])
def test_a_whole_factor_keeps_its_usual_names_and_full_rank(criterion, penalty):
    data = pd.DataFrame({"g": list("abc") * 60})
    data["y"] = data["g"].map({"a": 9, "b": 0, "c": 3}) + np.random.default_rng(0).normal(size=180)
    result = wmf_fit("y ~ g", data, criterion=criterion, penalty=penalty)
    assert result.selected == ["g[T.b]", "g[T.c]"]


@pytest.mark.parametrize("levels", ["uvw", "vwu", "wuv"])
def test_a_level_and_its_interaction_are_recoded_together(levels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": list(levels) * 60, "x": rng.normal(size=180)})
    effects = np.tile([-3.0, 0.0, 1.0], 60)
    data["y"] = effects + (effects + 1.0) * data["x"] + 0.3 * rng.normal(size=180)
    result = wmf_fit("y ~ g * x", data, unit="column", criterion="bic")
    assert result.selected == ["g[T.v]", "g[T.w]", "x", "g[T.v]:x", "g[T.w]:x"]


@pytest.mark.parametrize("unit", ["column", "term"])
@pytest.mark.parametrize("name", ["a", "x"])
def test_a_line_is_preferred_to_the_spline_that_contains_it(name, unit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    data = pd.DataFrame({name: x, "y": x + rng.normal(size=300)})
    assert wmf_fit(f"y ~ {name} + bs({name}, df=4)", data, unit=unit).selected == [name]


def patients(interaction, family, extra=2):
    rng = np.random.default_rng(1)
    z = rng.normal(size=(300, 2 + extra))
    data = pd.DataFrame(50 + 10 * z, columns=["age", "bmi", *(f"n{j}" for j in range(extra))])
    eta = z[:, 0] + (interaction * z[:, 0] * z[:, 1] if interaction else z[:, 1])
    return data.assign(y=draw_response(rng, family, eta))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("extra", [2, 30])
@pytest.mark.parametrize("interaction", [0.0, 1.2])
def test_an_interaction_needs_its_main_effects_and_origins_do_not_matter(
    family, extra, interaction
):
    data = patients(interaction, family, extra)
    shifted = data.assign(age=data["age"] - 50, bmi=data["bmi"] + 100)
    first, second = (wmf_fit("y ~ .^2", d, family) for d in (data, shifted))
    assert first.selected == second.selected == ["age", "bmi"] + ["age:bmi"] * bool(interaction)
    assert first.sizes[["model", "mf"]].equals(second.sizes[["model", "mf"]])
    for size, model in first.sizes["model"].items():
        assert len(model) == size and {p for name in model for p in name.split(":")} <= set(model)


def test_hierarchy_can_be_set_and_its_path_is_on_the_datas_scale():
    data = patients(0.0, "gaussian")
    assert wmf_fit("y ~ .^2", data, hierarchy=False).selected == ["age:bmi"]
    assert ("age:bmi",) in list(wmf_fit("y ~ .^2", data, safeguard=False).models(1)["model"])
    assert wmf_fit("y ~ .^2", data, safeguard=False, hierarchy=True).selected == ["age", "bmi"]
    kept = wmf_fit("y ~ n0 * n1", data, keep="n0:n1")
    assert kept.selected == ["n0", "n1", "n0:n1"]
    np.testing.assert_allclose(wmf_fit("y ~ n0 * n1", data).path.iloc[-1], kept.params, rtol=1e-6)


@pytest.mark.slow
def test_a_wide_factor_of_noise_does_not_crowd_out_a_weak_column():
    found = []
    for seed in range(20):
        data = draw_frame(seed, n=300, p=3, beta=(0.5, 0.3))
        data["f"] = np.random.default_rng(seed).choice(list("ABCDEFGHIJKL"), 300)
        found.append(wmf_fit("y ~ .", data, unit="term").selected_terms == ["x0", "x1"])
    assert sum(found) >= 17
