"""A function of the other rows is seen, also where every part of the column looks alike."""

import numpy as np
import pytest

OF_OTHER_ROWS = {
    "winsorize": lambda x: x.clip(x.quantile(0.05), x.quantile(0.95)),
    "cap": lambda x: x.clip(upper=x.quantile(0.99, interpolation="lower")),
    "floor_at": lambda x: x.clip(lower=x.quantile(0.01, interpolation="higher")),
    "trim": lambda x: x.clip(x.mean() - 3 * x.std(ddof=0), x.mean() + 3 * x.std(ddof=0)),
    "rank": lambda x: x.rank(method="dense"),
    "centre": lambda x: x - x.median(),
    "over_top": lambda x: x / x.max(),
    "lump": lambda x: x.astype(str).mask(x.map(x.value_counts(normalize=True)) < 0.02, "rare"),
}


@pytest.mark.parametrize("name", OF_OTHER_ROWS)
@pytest.mark.parametrize("scores", [[1, 2, 3, 4, 5, 6, 7], [0, 0, 0, 1]])
def test_on_a_tied_column(build, name, scores):
    data = {"x": np.resize(scores, 280), "y": np.arange(280.0)}
    design = build(f"y ~ {name}(x)", data, namespace=OF_OTHER_ROWS)
    assert "depends on the other rows" in design.history.cautions[0]


def test_gaps_that_are_filled_from_the_other_rows(build):
    data = {"x": np.arange(280.0) % 7, "y": np.arange(280.0)}
    data["x"][200] = np.nan
    design = build("y ~ fill(x)", data, namespace={"fill": lambda x: x.fillna(x.mean())})
    assert "depends on the other rows" in design.history.cautions[0]


@pytest.mark.parametrize(
    "term", ["x.clip(x.quantile(0.2), x.quantile(0.8))", "I(x - mean(x))", "ns(x, 3)", "C(x)"]
)
def test_what_the_formula_learns_is_no_such_function(build, term):
    data = {"x": np.arange(280.0) % 7, "y": np.arange(280.0)}
    assert not build(f"y ~ {term}", data).history.cautions
