"""Changes to the data that must not change the selection."""

import numpy as np
import pandas as pd
import pytest
from arrays import PENALTIES, draw_frame, draw_response

from wmfstats import wmf_fit

FAMILIES = ["gaussian", "binomial", "poisson"]


def frequencies(result):
    return [(set(row.model), row.mf) for row in result.sizes.itertuples()]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_units_origins_and_column_order(family, penalty):
    data = draw_frame(0, family, n=300, beta=(1.5, -1.5, 0, 1.2))
    changed = data.assign(x0=data["x0"] * 1e-9, x1=data["x1"] * 1e9, x3=data["x3"] + 1e7).iloc[
        :, ::-1
    ]
    plain, odd = (wmf_fit("y ~ .", d, family, penalty=penalty, n_boot=40) for d in (data, changed))
    assert plain.selected == ["x0", "x1", "x3"] == odd.selected[::-1]
    assert frequencies(plain) == frequencies(odd)
    names, stretch = plain.selected, np.array([1e9, 1e-9, 1])
    for attribute in ("params", "bse", "penalized_params"):
        np.testing.assert_allclose(
            getattr(odd, attribute)[names], getattr(plain, attribute)[names] * stretch, rtol=1e-4
        )
    np.testing.assert_allclose(odd.refit.pvalues[names], plain.pvalues[names], rtol=1e-4)
    np.testing.assert_allclose(odd.predict(changed), plain.predict(data), atol=1e-5, rtol=1e-5)
    assert odd.llf == pytest.approx(plain.llf, rel=1e-6)


@pytest.mark.parametrize("penalty", ["adaptive_lasso", "adaptive_enet", "scad"])
@pytest.mark.parametrize("stretch", [1e-9, 1e9])
def test_the_units_of_a_gaussian_response(penalty, stretch):
    data = draw_frame(0)
    plain, odd = (
        wmf_fit("y ~ .", d, penalty=penalty, n_boot=40)
        for d in (data, data.assign(y=(data["y"] + 1e3) * stretch))
    )
    assert frequencies(plain) == frequencies(odd) and plain.selected == odd.selected


def test_column_order_does_not_break_ties_among_binary_columns():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((24, 9)) < 0.3).astype(int).add_prefix("x")
    data["y"] = data["x0"] * 2 + rng.integers(0, 2, 24)
    forwards, backwards = (wmf_fit("y ~ .", d, penalty="lasso") for d in (data, data.iloc[:, ::-1]))
    assert frequencies(forwards) == frequencies(backwards)


def factor_frame(family):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": rng.choice(list("abcd"), 500), "h": rng.choice(list("uvw"), 500)})
    data = data.assign(x=rng.normal(size=500), z=rng.normal(size=500))
    return data.assign(
        y=draw_response(rng, family, (1.8 * (data["g"] == "c") + data["x"]).to_numpy())
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ g * x + h * z"])
def test_whole_terms_do_not_depend_on_the_reference_level(family, formula):
    data = factor_frame(family)
    relevelled = data.assign(
        g=pd.Categorical(data["g"], list("cadb")), h=pd.Categorical(data["h"], list("wuv"))
    )
    first, second = (
        wmf_fit(formula, d, family, unit="term", n_boot=50) for d in (data, relevelled)
    )
    assert first.selected == ["g[T.b]", "g[T.c]", "g[T.d]", "x"] and first.selected_terms == [
        "g",
        "x",
    ]
    assert frequencies(first) == frequencies(second) and first.sizes["model"][2] == ("g", "x")
    np.testing.assert_allclose(first.predict(data), second.predict(relevelled), rtol=1e-6)
    ratio = first.penalized_params["g[T.c]"] / -second.penalized_params["g[T.a]"]
    assert ratio == pytest.approx(1, abs=0.01)


def test_whole_term_paths_end_at_least_squares_on_the_datas_own_coding():
    data = factor_frame("gaussian")
    result = wmf_fit("y ~ g + h + bs(x, df=4)", data, unit="term", criterion="bic")
    everything = wmf_fit("y ~ g + h + bs(x, df=4)", data, keep=["g", "h", "bs(x, df=4)"])
    np.testing.assert_allclose(result.path.iloc[-1], everything.params, atol=1e-6)


def test_a_split_factor_is_pointed_out():
    result = wmf_fit("y ~ .", factor_frame("gaussian"), unit="column")
    assert result.selected == ["g[T.c]", "x"]
    assert any("g (1 of 3)" in note and "unit='term'" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")  # about the rare level
def test_a_level_with_one_row_does_not_count_against_its_term():
    data = factor_frame("gaussian")
    data.loc[0, "g"] = "e"
    scores = []
    for levels in ("eabcd", "abecd", "dcbae"):
        result = wmf_fit(
            "y ~ .", data.assign(g=pd.Categorical(data["g"], list(levels))), unit="term", n_boot=50
        )
        assert result.selected_terms == ["g", "x"]
        scores.append(result.sizes["safeguard"])
    np.testing.assert_allclose(scores[1:], [scores[0]] * 2, atol=1e-3)
