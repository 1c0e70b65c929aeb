"""The plot of effects draws the figures of `effects()`."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose

from wmfstats import WMFWarning, load, wmf_fit
from wmfstats._families import FAMILIES

FIGURES = ["estimate", "ci_lower", "ci_upper"]
LONG = "Previously treated with a combination of {} and supportive care in a regional centre"
SAVED = sorted((Path(__file__).parents[1] / "reference").glob("format*.wmf"))


def fit(formula, data, family="gaussian", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        return wmf_fit(formula, data, family, **{"keep": ".", "n_boot": 10, **options})


def panels(figure, name):
    return [ax for ax in figure.axes if ax.get_xlabel() == name]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def on_curve(ax, k, place):
    """Return x, and the k-th curve with its band there."""
    x, y = (values[place] for values in ax.lines[k].get_data())
    outline = ax.collections[k].get_paths()[0].vertices
    band = outline[outline[:, 0] == x, 1]
    return x, [y, band.min(), band.max()]


def at_point(ax, k, place):
    return [ax.lines[k].get_ydata()[place], *ax.collections[k].get_segments()[place][:, 1]]


def assert_curves_are_effects(result, name, start):
    curves = [
        (ax, k) for ax in panels(result.plot("effects"), name) for k in range(len(ax.collections))
    ]
    for place in (3, 80):
        drawn = [on_curve(ax, k, place) for ax, k in curves]
        expected = result.effects({name: (start, drawn[0][0])})
        if "class" in expected:
            expected = expected.sort_values("class", kind="stable")
        assert_allclose([figures for _, figures in drawn], expected[FIGURES], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_each_subgroup_has_its_curve_in_the_variables_own_units(family):
    formula, data = draw_any(0, family, p=3)
    data = data.assign(dose=np.exp(data["x1"]), arm=["control", "drug"] * 150)
    result = fit(formula.replace(".", "rcs(x0, 3) + log(dose) * arm"), data, family)
    assert_curves_are_effects(result, "x0", data["x0"].mean())
    assert_curves_are_effects(result, "dose", data["dose"].mean())
    figure = result.plot("effects")
    ax = panels(figure, "dose")[0]
    assert legend(ax) == ["control", "drug"] and ax.get_legend().get_title().get_text() == "arm"
    assert_allclose(ax.lines[0].get_xdata()[[0, -1]], data["dose"].agg(["min", "max"]))
    assert ax.texts[0].get_text() == f"against the mean, {data['dose'].mean():.3g}"

    ax = panels(figure, "arm")[0]
    expected = result.effects("arm").drop_duplicates("dose")
    assert legend(ax) == [f"{dose:.3g}" for dose in expected["dose"]]
    assert_allclose([at_point(ax, k, 1) for k in range(3)], expected[FIGURES], rtol=1e-6)


def test_imputed_curves_are_pooled():
    data = draw_frame(0).assign(g=list("ab") * 60, x0=lambda d: d["x0"].mask(d.index % 7 == 0))
    result = fit("y ~ rcs(x0, 3) * g", data, missing="impute")
    assert_curves_are_effects(result, "x0", data["x0"].mean())


@pytest.mark.slow
def test_the_title_says_which_bands_are_profiled():
    data = draw_frame(0, "binomial", n=80).assign(g=list("ab") * 40, rare=0)
    data.loc[data.index[data["y"] == 1][:8], "rare"] = 1
    straight = fit("y ~ rare + x0 * g", data, "binomial")
    assert "\nprofile likelihood\n" in straight.plot("effects").get_suptitle()
    assert_curves_are_effects(straight, "x0", data["x0"].mean())
    bent = fit("y ~ rare + rcs(x0, 3)", data, "binomial")
    assert "but Wald's for splines" in bent.plot("effects").get_suptitle()


def test_what_the_model_does_not_tell_apart_is_drawn_once():
    data = draw_frame(0, n=600, beta=()).assign(g=list("abc") * 200)
    data["y"] += (data["g"] == "c") * (3 + 3 * data["x0"]) + data["x0"]
    figure = fit("y ~ x0 * g", data, keep=None, unit="column", n_boot=50).plot("effects")
    assert legend(panels(figure, "x0")[0]) == ["a; b", "c"]
    assert [text.get_text() for text in panels(figure, "g")[0].get_xticklabels()] == ["a, b", "c"]


def test_subgroups_that_are_left_out_are_counted():
    data = draw_frame(0, n=240).assign(g=list("abcdefghijkl") * 20)
    (ax,) = panels(fit("y ~ x0 * g", data).plot("effects"), "x0")
    assert "9 of 12 subgroups" in ax.get_legend().get_title().get_text()


def test_close_quartiles_stay_apart():
    data = draw_frame(0).assign(x1=lambda d: 100 + d["x1"] / 100)
    (ax,) = panels(fit("y ~ x0 * x1", data).plot("effects"), "x0")
    assert len(set(legend(ax))) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [path for path in SAVED if "fused" not in path.name], ids=lambda p: p.stem
)
def test_saved_results_draw_their_variables(path):
    result = load(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WMFWarning)
        figure = result.plot("effects")
    drawn = [ax for ax in figure.axes if ax.axison]
    # The first format has no range for the variable of a spline.
    n_lost = path.stem == "format1_binomial"
    assert len(drawn) == len(result.selected_terms) - n_lost
    assert ("are drawn" in figure.get_suptitle()) == n_lost
    assert sum("has no panel for" in str(own.message) for own in caught) == n_lost
    assert all(np.isfinite(ax.lines[0].get_ydata()).all() for ax in drawn)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["effects", "coefficients", "path", "inclusion", "assumptions"])
def test_long_names_leave_room_to_draw(kind):
    _, data = draw_any(0, "cox", p=2)
    data["g"] = [LONG.format(drug) for drug in ("cisplatin", "taxol", "steroids")] * 100
    data["y"] *= np.tile([1.0, 4.0, 16.0], 100)
    keep = "." if kind in ("effects", "coefficients") else None
    result = fit("Surv(y, event) ~ x0 * g + x1", data, "cox", keep=keep, criterion="aic")
    figure = result.plot(kind, labels={name: LONG.format(name) for name in data}).figure
    figure.canvas.draw()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.05
    assert min(figure.axes[0].bbox.size) / figure.dpi > 1.0
    for ax in filter(lambda ax: ax.axison, figure.axes):
        for texts in (ax.get_xticklabels(), ax.get_yticklabels()):
            assert len({text.get_text() for text in texts}) == len(texts)
        assert ax.get_legend() is None or len(set(legend(ax))) == len(legend(ax))


def test_the_names_of_many_levels_do_not_overlap():
    data = draw_frame(0).assign(g=[f"level {k}" for k in range(30)] * 4)
    figure = fit("y ~ g + x0 + x1", data).plot("effects")
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].get_xticklabels()]
    assert len(boxes) == 30 and all(box.count_overlaps(boxes) == 1 for box in boxes)
