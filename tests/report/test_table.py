import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_frame
from numpy.testing import assert_allclose

from wmfstats import OptionError, wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")


@pytest.fixture(scope="module")
def fitted():
    data = draw_frame(0, "binomial", n=600).assign(g=list("abc") * 200)
    data = data.assign(x0=data["x0"] * 1e-3, x1=data["x1"] * 1e5)
    terms = ["x0", "x1", "g", "rcs(x3, 4)"]
    return data, wmf_fit("y ~ " + " + ".join(terms), data, "binomial", keep=terms)


def test_levels_have_reference_rows_counts_and_a_joint_test(fitted):
    data, result = fitted
    table = result.table(formatted=False).set_index("term")
    assert list(table.loc["g", "level"]) == list("abc") and list(table.loc["g", "reference"]) == [
        True,
        False,
        False,
    ]
    assert list(table.loc["g", "events"]) == list(data.groupby("g")["y"].sum())
    test = result.refit.wald_test(np.eye(8)[3:5], scalar=True)
    assert table.loc["g", "joint_p_value"].iloc[0] == pytest.approx(test.pvalue)
    assert table.loc["rcs(x3, 4)", "level"] == "curve, 3 df"


def test_ratios_are_given_for_a_readable_step(fitted):
    data, result = fitted
    iqr = data["x1"].quantile(0.75) - data["x1"].quantile(0.25)
    for per, step in [("sd", data["x1"].std()), ("iqr", iqr), ({"x1": -5e4}, -5e4), ("auto", 1e5)]:
        row = result.table(per, formatted=False).iloc[1]
        expected = np.exp(step * np.array([result.params["x1"], *result.conf_int().loc["x1"]]))
        assert_allclose(row[["ci_lower", "estimate", "ci_upper"]].astype(float), np.sort(expected))
        assert result.plot("coefficients", per=per).lines[1].get_xdata()[1] == pytest.approx(
            expected[0]
        )
    assert (
        "e" not in "".join(result.table()["95% CI"])
        and result.table("unit")["odds ratio"][1] != "1.000"
    )
    with pytest.raises(OptionError, match="no term"):
        result.table({"x11": 2})
    plt.close("all")


def test_text_stays_text_in_every_format(fitted):
    table = fitted[1].table(labels={"x0": "=1+1 <b>|a_b & 5%", "x3": "Dose"})
    assert "Dose (kept)" in list(table["term"])
    assert (
        "<b>" not in table.to_html() + table._repr_html_() + table.to_latex() + table.to_markdown()
    )
    assert r"a\_b \& 5\%" in table.to_latex() and r"\|a\_b" in table.to_markdown()
    assert pd.read_csv(io.StringIO(table.to_csv()))["term"][0].startswith("'=1+1")


def test_rcs_spans_the_natural_splines_on_its_knots():
    data = draw_frame(0)
    terms = "rcs(x0, c(-1, 0, 0.5, 1))", "ns(x0, knots=c(0, 0.5), Boundary.knots=c(-1, 1))"
    first, second = (wmf_fit(f"y ~ {term}", data, keep=term) for term in terms)
    assert_allclose(first.predict(data * 2), second.predict(data * 2), atol=1e-9)
    assert first.refit.model.exog[:, 1].tolist() == data["x0"].tolist()


def test_an_effect_is_one_curve_for_each_variable():
    data = draw_frame(0).assign(y=lambda d: d["y"] + d["x0"] ** 2)
    (ax,) = wmf_fit("y ~ x0 + I(x0^2)", data).plot("effects").axes
    grid, curve = ax.lines[0].get_data()
    expected = smf.ols("y ~ x0 + I(x0**2)", data).fit().predict({"x0": grid})
    assert_allclose(curve, expected - data["y"].mean(), atol=1e-8)
    plt.close("all")
