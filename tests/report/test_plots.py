import matplotlib.pyplot as plt
import numpy as np
import pytest
from arrays import draw_any, draw_frame
from matplotlib.legend import Legend

from wmfstats import OptionError, wmf_fit
from wmfstats._report.plots.figures import KINDS
from wmfstats._report.plots.style import LONGEST_LINE, wrapped_apart

NAMES = {"x0": r"$\not{math}$", "x1": "_private", "x2": "long " * 30}


@pytest.fixture(scope="module")
def overruled():
    return wmf_fit(
        "y ~ .", draw_frame(0, n=400, p=3, beta=(6, 0.5, 0.5)).rename(columns=NAMES), n_boot=500
    )


def curve(ax):
    return ax.lines[0].get_ydata()


def test_the_figure_shows_the_path_the_frequencies_and_the_score_that_chose(overruled):
    path, mf, score = overruled.plot().axes
    np.testing.assert_array_equal(curve(mf), overruled.sizes["mf"])
    assert np.nanargmax(curve(score)) == 3
    published = overruled.select(safeguard=False)
    np.testing.assert_array_equal(curve(published.plot().axes[2]), published.sizes["wmf"].iloc[1:])
    assert "_private" in [text.get_text() for text in path.get_legend().get_texts()]


def test_single_panels_draw_on_the_given_axes(overruled):
    _, (left, right) = plt.subplots(1, 2)
    assert overruled.plot("cv", ax=left) is left and overruled.plot("inclusion", ax=right) is right
    np.testing.assert_allclose(curve(left).astype(float), overruled.sizes["cv_error"])
    np.testing.assert_allclose(right.images[0].get_array().sum(axis=0), overruled.sizes.index)
    assert len(plt.get_fignums()) == 1
    with pytest.raises(OptionError, match="single panel"):
        overruled.plot(ax=left)


def test_a_logistic_model_shows_odds_ratios_with_their_intervals():
    result = wmf_fit("y ~ .", draw_frame(0, "binomial", n=400), "binomial")
    ax = result.plot("coefficients")
    assert ax.get_xscale() == "log" and "odds ratio" in ax.get_xlabel()
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], np.exp(result.conf_int().iloc[1:])
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_renders_inside_its_figure(overruled, kind):
    others = (
        wmf_fit("y ~ .", draw_frame(1, "poisson", beta=()), "poisson"),
        wmf_fit("y ~ 1", draw_frame(1)),
        wmf_fit(
            "y ~ .",
            draw_frame(0, n=600, p=50, beta=(1,) * 40),
            criterion="bic",
            keep="x0",
            n_boot=10,
        ),
    )
    for result in (overruled, *others):
        figure = result.plot(kind).figure
        figure.canvas.draw()
        drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.05


@pytest.fixture(scope="module")
def mixed():
    data = draw_frame(0, "binomial", n=400).assign(flag=[0, 0, 0, 1] * 100, g=list("ab") * 200)
    terms = ["flag", "x1", "rcs(x0, 4)", "rcs(x3, 3):g"]
    return wmf_fit(f"y ~ {' + '.join(terms)}", data, "binomial", keep=terms, criterion="bic")


def test_a_binary_variable_is_two_points_that_agree_with_the_table(mixed):
    ax = mixed.plot("effects").axes[0]
    row = mixed.table(formatted=False).iloc[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1"]
    np.testing.assert_allclose(curve(ax), [1.0, row["estimate"]])
    bounds = ax.collections[0].get_segments()[1][:, 1]
    np.testing.assert_allclose(bounds, [row["ci_lower"], row["ci_upper"]])


def test_no_plot_shows_the_ratio_of_a_basis_column(mixed):
    ax = mixed.plot("coefficients")
    between_quartiles = mixed.effects(["x0", "x3", "g"])["estimate"]
    expected = [*np.exp(mixed.params[["flag", "x1"]]), *between_quartiles]
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), expected)
    panels = [ax.get_xlabel() for ax in mixed.plot("effects").axes if ax.axison]
    assert panels == ["flag", "x1", "x0", "x3", "g"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_takes_labels(overruled, kind):
    figure = overruled.plot(kind, labels={"_private": "Dose", "of another model": "BMI"}).figure
    texts = {text.get_text() for text in figure.findobj(plt.Text)}
    assert ("Dose" in texts) == (kind not in ("mf", "wmf", "safeguard", "cv"))
    assert "_private" not in texts


def test_the_score_is_also_the_fourth_panel_as_in_version_0_2(overruled):
    figure = overruled.plot()
    assert figure.axes[3] is figure.get_axes()[3] is figure.axes[-1]
    assert figure.axes[3].get_ylabel() == "score, relative" and len(figure.axes[1:]) == 2


def legend_of(owner):
    return [text.get_text() for text in owner.findobj(Legend)[0].get_texts()]


@pytest.mark.slow
def test_names_stay_text_in_legends():
    formula, data = draw_any(0, "multinomial", p=2)
    data["y"] = data["y"].map({"a": "A", "b": "_b", "c": "$\\c\x0b$"})
    result = wmf_fit(formula, data, "multinomial", criterion="bic", n_boot=20)
    figure = result.plot("effects")
    figure.canvas.draw()
    assert sorted(legend_of(figure)) == ["A", "_b"]
    result.plot("coefficients").figure.canvas.draw()
    labels = {"selected": "_$\\not$", "x0": "Age"}
    ax = result.validate(data, models="selected").plot(labels=labels)
    ax.figure.canvas.draw()
    assert legend_of(ax)[0].startswith(r"_\$\not\$ (")


LONG = "Previously treated with a combination of {} and supportive care in a regional centre"


@pytest.mark.parametrize("most_lines", [1, 2, 3])
def test_long_names_keep_the_words_in_which_they_differ(most_lines):
    drugs = ["cisplatin", "taxol", "steroids"]
    texts = wrapped_apart([LONG.format(drug) for drug in drugs], most_lines)
    assert all(drug in text for drug, text in zip(drugs, texts, strict=True))
    assert all(text.count("\n") < most_lines for text in texts)
    assert max(len(line) for text in texts for line in text.splitlines()) <= LONGEST_LINE


def test_different_names_never_read_alike():
    names = ["x" * k + "y" + "x" * (80 - k) for k in range(80)] + ["a b", "a\nb", "a  b", ""]
    assert len(set(wrapped_apart(names, 1))) == len(names)
    assert wrapped_apart(["age", "age", "log(bili): a"]) == ["age", "age", "log(bili): a"]


def test_the_ordinal_calibration_plot_names_its_probability():
    formula, data = draw_any(0, "ordinal", p=2)
    result = wmf_fit(formula, data, "ordinal", criterion="bic")
    ax = result.validate(data, models="selected").plot()
    assert "P(Y = k)" in ax.get_xlabel()
    assert ax.containers[0].lines[0].get_xdata().mean() == pytest.approx(1 / 4, abs=0.01)
