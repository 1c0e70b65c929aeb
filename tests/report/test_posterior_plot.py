from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from arrays import draw_frame, frame_of

from wmfstats import OptionError, ResamplingWarning, wmf_fit
from wmfstats._report.plots.style import MOST_ROWS
from wmfstats._result.records import FittedSelection


def row_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def points(ax, label):
    """Return the probabilities that are drawn with one kind of point, by name."""
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return {row_labels(ax)[int(row)]: probability for probability, row in line.get_xydata()}


def boxed(ax, box):
    top, bottom = box.get_bbox().intervaly
    return [name for row, name in enumerate(row_labels(ax)) if top < row < bottom]


def assert_inside_its_figure(ax):
    ax.figure.canvas.draw()
    drawn = ax.figure.get_tightbbox()
    width, height = ax.figure.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.05


@pytest.fixture(scope="module")
def narrow():
    """x0 is sure, x1 has the near copy x2, and x3 is selected on weak evidence."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 8))
    x[:, 2] = x[:, 1] + 0.02 * x[:, 2]
    noise = rng.normal(size=200)
    noise -= x @ np.linalg.lstsq(x, noise, rcond=None)[0]
    y = x[:, 0] + 0.5 * (x[:, 1] + x[:, 2]) + 0.2 * x[:, 3] + noise
    return wmf_fit("y ~ .", frame_of(x, y))


@pytest.fixture(scope="module")
def copies():
    """The first 60 of 400 columns are near copies of one cause."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 400))
    cause = rng.normal(size=80)
    x[:, :60] = cause[:, None] + 0.005 * x[:, :60]
    return wmf_fit("y ~ .", frame_of(x, 2.0 * cause + rng.normal(size=80)))


def test_the_points_are_the_probabilities_and_the_selected_ones_are_filled(narrow):
    ax = narrow.plot("posterior")
    table = narrow.posterior()
    assert points(ax, "selected") == table["probability"][table["selected"]].to_dict()
    assert points(ax, "not selected") == table["probability"][~table["selected"]].to_dict()
    assert [line.get_markerfacecolor() == "white" for line in ax.lines] == [False, True]
    assert "not shown" not in ax.get_xlabel()


def test_a_box_holds_a_sets_members_and_is_filled_if_the_set_is_credible(narrow):
    ax = narrow.plot("posterior")
    sets = narrow.credible_sets()
    assert set(sets["is_credible"]) == {True, False}
    assert sets["members"].map(len).max() == 2
    drawn = {tuple(boxed(ax, box)): (box.get_width(), box.get_fill()) for box in ax.patches}
    assert drawn == {
        own.members: (own.set_probability, own.is_credible) for own in sets.itertuples()
    }


def test_it_draws_on_the_given_axes_with_the_given_labels(narrow):
    _, ax = plt.subplots(figsize=(3.5, 3.2), layout="constrained")
    assert narrow.plot("posterior", ax=ax, labels={"x0": "Age"}) is ax
    assert "Age" in points(ax, "selected")
    assert len(plt.get_fignums()) == 1
    assert_inside_its_figure(ax)


def test_long_names_stay_apart_and_leave_room_to_draw(narrow):
    labels = {f"x{j}": f"{'a long name ' * 6}$ {j} {'and more ' * 6}" for j in range(8)}
    ax = narrow.plot("posterior", labels=labels)
    assert len(set(row_labels(ax))) == 8
    assert_inside_its_figure(ax)
    assert ax.get_position().width > 0.4


def test_a_large_set_is_cut_short_and_what_is_left_out_is_counted(copies):
    (members,) = copies.credible_sets()["members"]
    assert len(members) >= 50
    ax = copies.plot("posterior")
    *named, remainder = boxed(ax, ax.patches[0])
    assert named[0] == members[0]
    assert set(named) < set(members)
    assert remainder == f"and {len(members) - len(named)} others"
    assert f"not shown: {400 - (len(row_labels(ax)) - 1)} of 400" in ax.get_xlabel()
    assert_inside_its_figure(ax)


def test_selected_candidates_that_find_no_room_are_counted():
    result = wmf_fit("y ~ .", draw_frame(0, n=600, p=50, beta=(1,) * 40), criterion="bic")
    ax = result.plot("posterior")
    assert len(points(ax, "selected")) == MOST_ROWS
    assert ax.get_xlabel().endswith(f"20 of 50, {len(result.selected) - MOST_ROWS} selected")
    assert_inside_its_figure(ax)


def test_an_empty_selection_shows_the_most_probable_and_no_set(copies):
    result = copies.select("fdr")
    assert not result.selected
    ax = result.plot("posterior")
    assert not ax.patches
    assert row_labels(ax) == list(result.posterior().index[:8])


def test_a_model_without_candidates_says_so():
    ax = wmf_fit("y ~ x0", draw_frame(0), keep="x0").plot("posterior")
    assert [text.get_text() for text in ax.texts] == ["there is no candidate"]
    assert_inside_its_figure(ax)


def test_a_whole_term_has_one_row_and_a_kept_term_has_none():
    data = draw_frame(0).assign(g=list("abc") * 40)
    result = wmf_fit("y ~ x0 + ns(x1, 3) + g", data, keep="x0")
    assert row_labels(result.plot("posterior", labels={"g": "Group"})) == ["x1", "Group"]


def test_the_fused_lasso_refuses_before_a_figure_is_made():
    result = wmf_fit("y ~ .", draw_frame(0), penalty="fused", criterion="bic")
    with pytest.raises(OptionError, match="Probabilities are for single columns"):
        result.plot("posterior")
    assert not plt.get_fignums()


def test_it_warns_as_the_table_does(narrow, monkeypatch):
    posterior = narrow._fitted.posterior
    troubled = replace(posterior, is_rough=True, errors=posterior.errors + 0.1)
    monkeypatch.setattr(FittedSelection, "posterior", troubled)
    with pytest.warns(ResamplingWarning, match="rough.*disagree") as of_table:
        narrow.posterior()
    with pytest.warns(ResamplingWarning) as of_plot:
        narrow.plot("posterior")
    assert [str(own.message) for own in of_plot] == [str(own.message) for own in of_table]
    assert of_plot[0].filename == __file__
