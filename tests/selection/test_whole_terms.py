"""unit="auto": splines and small factors enter whole, and large factors by level."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES

SMALL = ["small[T.b]", "small[T.c]", "small[T.d]"]


def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600), "z": rng.normal(size=600)})
    data["small"] = rng.choice(list("abcd"), 600)
    data["large"] = rng.choice(list("ABCDEFGH"), 600)
    data["idle"] = rng.choice(list("pqrst"), 600)
    eta = np.abs(data["x"]) + (data["small"] == "c") + (data["large"] == "A")
    return data.assign(y=eta + rng.normal(size=600))


FORMULA = "y ~ bs(x, df=4) + z + small + large + idle"


def test_small_terms_enter_whole_and_large_factors_by_level(monkeypatch):
    monkeypatch.setattr(
        "wmfstats._kernels.compiled.descent_paths", lambda *_: pytest.fail("no LARS")
    )
    result = wmf_fit(FORMULA, frame())
    assert result.selected == [*(f"bs(x, df=4)[{k}]" for k in range(4)), *SMALL, "large[A]"]
    assert "3 of 12 candidates" in repr(result)
    assert pickle.loads(pickle.dumps(result)).sizes.equals(result.sizes)


def test_names_are_those_under_column():
    auto, column = (wmf_fit(FORMULA, frame(), unit=unit) for unit in ("auto", "column"))
    assert auto.inclusion.index.equals(column.inclusion.index)
    assert auto.path.columns.equals(column.path.columns)
    assert auto.inclusion.filter(like="small").tolist() == [1.0] * 4
    assert column.selected_terms == auto.selected_terms and "small[T.b]" not in column.selected


def test_the_papers_rule_still_selects_columns():
    data = frame()
    by_column = wmf_fit(FORMULA, data, safeguard=False, unit="column", n_boot=50)
    assert wmf_fit(FORMULA, data, safeguard=False, n_boot=50).sizes.equals(by_column.sizes)
    reselected = wmf_fit(FORMULA, data, n_boot=50).select(safeguard=False)
    assert reselected.sizes.equals(by_column.sizes)


@pytest.mark.parametrize(
    "options",
    [
        *({"criterion": name} for name in ("bic", "ebic", "cv1se", "stability")),
        *({"penalty": name} for name in ("adaptive_enet", "mcp")),
        {"screen": 6},
        {"inference": "split"},
        {"bootstrap": "blocks"},
    ],
)
def test_no_option_parts_a_small_factor(options):
    result = wmf_fit(FORMULA, frame(), n_boot=30, **options)
    assert [name for name in result.selected if name.startswith("small")] == SMALL
    assert np.isfinite(result.penalized_params).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_selects_and_averages_whole_terms(family):
    formula, data = draw_any(0, family, p=3)
    data["x1"] = pd.qcut(data["x1"], 4, list("abcd"))
    result = wmf_fit(formula, data, family, n_boot=30)
    assert result.selected == ["x0", "x1[T.b]", "x1[T.c]", "x1[T.d]"]
    selected, averaged = (result.predict(kind="linear", model=m) for m in ("selected", "averaged"))
    assert np.corrcoef(np.ravel(selected), np.ravel(averaged))[0, 1] > 0.95


def test_an_interaction_with_a_large_factor_brings_its_whole_small_parent():
    data = frame()
    data["y"] += 4 * ((data["small"] == "a") & (data["large"] == "C"))
    selected = wmf_fit("y ~ small * large", data).selected
    assert any(":" in name for name in selected) and set(SMALL) <= set(selected)
