"""The forest plot's steps and axis."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from wmfstats import wmf_fit


def draw(scale, n=2000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": scale * rng.normal(size=n), "flag": rng.integers(0, 2, n)})
    eta = data["x"] / scale + 2.0 * data["flag"] - 1.0
    return data.assign(y=1 * (eta + rng.logistic(size=n) > 0))


def share_of_axis(ax, row):
    """Return how far a row's point is from the null line, as a share of the axis."""
    return abs(np.log(ax.lines[1].get_xdata()[row])) / np.ptp(np.log(ax.get_xlim()))


@pytest.mark.parametrize(
    ("scale", "step"), [(0.009, 0.01), (1, 1), (12, 10), (90, 100), (450, 100)]
)
def test_a_strong_effect_is_off_the_null_line_in_any_unit(scale, step):
    result = wmf_fit("y ~ x + flag", draw(scale), "binomial", keep=".", criterion="bic")
    ax = result.plot("coefficients")
    assert share_of_axis(ax, 0) > 0.07
    assert ax.get_yticklabels()[0].get_text() == ("x" if step == 1 else f"x, per {step}")
    assert ax.lines[1].get_xdata()[0] == pytest.approx(np.exp(step * result.params["x"]))
    as_in_table = result.plot("coefficients", per="auto").lines[1].get_xdata()
    np.testing.assert_allclose(as_in_table, result.table(formatted=False)["estimate"])
    plt.close("all")


def test_a_vast_interval_ends_in_arrows_and_leaves_room_for_the_others():
    data = draw(1.0)
    data["rare"] = 0
    data.loc[data["y"].idxmax(), "rare"] = data.loc[data["y"].idxmin(), "rare"] = 1
    data["v"] = 0.02 * data["x"] + 0.1 * np.random.default_rng(1).normal(size=len(data))
    data.loc[data["rare"] == 1, "v"] = 0.0
    ax = wmf_fit("v ~ x + flag + rare", data, keep=".", criterion="bic").plot("coefficients")
    left, right = ax.get_xlim()
    assert all(left < point < right for point in ax.lines[1].get_xdata())
    assert [(line.get_marker(), *line.get_ydata()) for line in ax.lines[2:]] == [("<", 2), (">", 2)]
    plt.close("all")
