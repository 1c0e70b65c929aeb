"""The survival plot draws the figures of `get_prediction`, or their mean over the fitted rows."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose

from wmfstats import DataError, OptionError, WMFWarning, load, wmf_fit

FIGURES = ["mean", "mean_ci_lower", "mean_ci_upper"]
LONG = "Previously treated with a combination of {} and supportive care in a regional centre"


@pytest.fixture(scope="module")
def data():
    rows = draw_any(0, "cox", n=120, p=3)[1]
    return rows.assign(
        y=rows["y"] + 0.1, sex=list("fm") * 60, site=[1, 2, 3] * 40, w=[1, 3, 2, 1] * 30
    )


def fit(terms, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        options = {"keep": ".", "n_boot": 10, **options}
        return wmf_fit(f"Surv(y, event) ~ {terms}", data, "cox", **options)


def plot(result, ax=None, labels=None, **options):
    return result.plot("survival", ax=ax, labels=labels, **options)


def drawn(ax, k):
    """Return the times, and the k-th curve with its band from each of them on."""
    times, centre = ax.lines[k].get_data()
    outline = ax.collections[k].get_paths()[0].vertices
    # The outline goes along the lower steps, and back along the upper ones.
    lower = outline[1 : 2 * times.size : 2, 1]
    upper = outline[2 * times.size + 1 :: 2, 1][: times.size][::-1]
    return times, np.column_stack([centre, lower, upper])


def legend(ax):
    box = ax.get_legend()
    return [text.get_text() for text in (box.get_title(), *box.get_texts())]


def title(ax):
    return " ".join(ax.get_title().split())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"missing": "impute"}])
def test_given_rows_have_the_figures_of_get_prediction(data, options):
    result = fit(
        "x0 + x1 + strata(sex)", data.assign(x1=data["x1"].mask(data.index < 9)), **options
    )
    rows = data[:2].assign(x0=0.5, x1=1)
    ax = plot(result, newdata=rows, labels={"x0": "Age", "y": "Years"})
    for k, sex in enumerate("fm"):
        times, figures = drawn(ax, k)
        expected = result.get_prediction(rows[k : k + 1], times=times).summary_frame()
        assert_allclose(figures, expected[FIGURES])
        assert times[0] == 0 and ax.lines[k].get_drawstyle() == "steps-post"
        assert times[-1] == data.loc[result.fittedvalues.index].query(f"sex == '{sex}'")["y"].max()
    assert legend(ax) == ["sex", "f", "m"] and ax.get_xlabel() == "Years"
    assert "with Age = 0.5, x1 = 1" in title(ax)
    assert legend(plot(result, newdata=rows.set_axis(["Ann", "Bob"]))) == ["", "Ann", "Bob"]


@pytest.mark.parametrize(
    ("terms", "by"),
    [
        ("rcs(x0, 3) * sex + x1 + offset(x2)", "sex"),
        ("x0 + strata(sex)", "sex"),
        ("x0 * sex + strata(sex, site)", "sex"),
        ("x0 + sex + offset(x1 * (sex == 'f'))", "sex"),
        ("x0 * sex + strata(sex) + strata(site)", "sex"),
        ("x0 + sex + strata(site)", {"sex": ["f", "m"]}),
    ],
)
def test_a_levels_curve_is_the_mean_of_every_rows_at_that_level(data, terms, by):
    result = fit(terms, data, weights="w")
    ax = plot(result, by=by)
    for k, sex in enumerate("fm"):
        times, figures = drawn(ax, k)
        each = result.predict(data.assign(sex=sex), "survival", times=times)
        assert_allclose(figures[:, 0], np.average(each, axis=0, weights=data["w"]))
    assert legend(ax) == ["sex", "f", "m"] and "averaged over the fitted rows" in title(ax)
    assert ("first stratum's follow-up" in title(ax)) == ("site" in terms)


@pytest.mark.parametrize("options", [{}, {"groups": "family"}])
def test_with_no_other_variable_the_bands_are_those_of_one_row(data, options):
    result = fit("x0", data.assign(family=np.arange(120) // 6), **options)
    ax = plot(result, by="x0")
    for k, quartile in enumerate(data["x0"].quantile([0.25, 0.5, 0.75])):
        times, figures = drawn(ax, k)
        expected = result.get_prediction({"x0": [quartile]}, times=times).summary_frame()
        assert_allclose(figures, expected[FIGURES])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"missing": "impute"}])
def test_the_gap_between_two_curves_is_the_risk_difference(data, options):
    result = fit("x0 * sex + x1", data.assign(x1=data["x1"].mask(data.index < 9)), **options)
    ax = plot(result, by="sex")
    (times, women), (_, men) = drawn(ax, 0), drawn(ax, 1)
    expected = result.effects("sex", by=[], scale="difference", times=times[1:])
    assert_allclose((women - men)[1:, 0], expected["estimate"], atol=1e-12)


def test_values_beyond_the_data_bring_a_warning(data):
    with pytest.warns(WMFWarning, match="extrapolation"):
        plot(fit("x0", data), by={"x0": [0, 9]})


def test_the_default_is_the_exposure_and_not_its_modifier(data):
    assert legend(plot(fit("sex * x0", data, keep=None, exposure="x0")))[0] == "x0"


def test_the_default_is_the_exposure_or_the_strata_or_the_strongest_variable(data):
    assert legend(plot(fit("x0 + sex + strata(site)", data, keep=None, exposure="sex")))[0] == "sex"
    assert legend(plot(fit("x0 + sex + strata(site)", data))) == ["site", "1", "2", "3"]
    assert legend(plot(fit("x2 + x0 + sex", data)))[0] == "x0"
    result = fit("x0", data)
    unsettable = fit("x0 + I(x0.rank())", data)
    for ax in (plot(result, by=[]), plot(result, newdata=data[:1]), plot(unsettable)):
        assert len(ax.lines) == 1 and ax.get_legend() is None


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({}, "bands"),
        ({"keep": None}, "ignoring the selection"),
        ({"keep": None, "inference": "selective"}, "ignoring the selection"),
        ({"keep": None, "inference": "split"}, "from held-out rows"),
    ],
)
def test_the_title_says_whether_the_bands_ignore_the_selection(data, options, ending):
    assert title(plot(fit("x0 + x1 + x2", data, **options))).endswith(ending)


def test_long_names_fit_the_given_axes(data):
    result = fit(
        "x0 + sex",
        data.assign(sex=data["sex"].map({"f": "taxol", "m": "steroids"}).map(LONG.format)),
    )
    figure, ax = plt.subplots(figsize=(3.5, 3.5), layout="constrained")
    assert plot(result, ax, {name: LONG.format(name) for name in data}, by="sex") is ax
    figure.canvas.draw()
    assert "steroids" in legend(ax)[1] and "taxol" in legend(ax)[2]
    assert min(ax.bbox.size) / figure.dpi > 1.5 and figure.get_tightbbox().x1 < 3.55


@pytest.mark.parametrize("version", [2, 3])
def test_saved_results_draw_their_strata(version):
    result = load(Path(__file__).parents[1] / "reference" / f"format{version}_cox.wmf")
    assert legend(plot(result)) == ["g", "a", "b", "c"]


def test_what_cannot_be_drawn_is_refused(data):
    result = fit("x0 + x2 + w + offset(log(w))", data, keep=["x0", "w"])
    for options, message in [
        ({"by": "x2"}, "not in the selected model"),
        ({"by": "x00"}, "Did you mean 'x0'"),
        ({"by": {"x0": range(13)}}, "1 to 12 curves"),
        ({"newdata": data}, "1 to 12 curves"),
        ({"newdata": data[:1], "by": "x0"}, "Give one"),
    ]:
        with pytest.raises(OptionError, match=message):
            plot(result, **options)
    with pytest.raises(DataError, match="no curve for 1"):
        plot(result, newdata=data[:2].assign(x0=[0, np.nan]))
    with pytest.raises(OptionError, match="the level 'm, 3', which the fit did not see"):
        plot(fit("x0 * sex + strata(sex, site)", data.query("sex == 'f' or site < 3")), by="sex")
    with pytest.raises(OptionError, match="this is a gaussian model"):
        plot(wmf_fit("y ~ x0", draw_frame(0), n_boot=10))
    with pytest.raises(OptionError, match="are for plot"):
        result.plot("effects", by="x0")
    assert not plt.get_fignums()
