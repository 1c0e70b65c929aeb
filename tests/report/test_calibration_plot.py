"""The smooth curve and the distribution of risks, in the calibration plot of two classes."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from wmfstats import wmf_fit


def draw(seed, n, truth=lambda x: x - 1):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n).round(1)
    return pd.DataFrame({"x": x, "y": (rng.random(n) < expit(truth(x))).astype(int), "w": 1.0})


def fit(data, formula="y ~ x", **options):
    return wmf_fit(formula, data, "binomial", keep=".", n_boot=10, **options)


def plot(result, rows):
    return result.validate(rows, models="selected").plot()


def bent(x):
    return x - 1 - 0.3 * x**2


def test_the_curve_finds_the_true_risk_of_a_wrong_model():
    result = fit(draw(0, 300))
    predicted, observed = plot(result, draw(1, 20_000, bent)).lines[0].get_data()
    intercept, slope = result.params
    truth = expit(bent((logit(predicted) - intercept) / slope))
    assert_allclose(observed, truth, atol=0.03)
    assert np.abs(observed - predicted).max() > 0.2


def test_weights_count_whatever_their_unit():
    result = fit(draw(0, 300), weights="w")
    rows = draw(1, 3000)
    curves = [
        plot(result, rows.assign(w=unit * (1 + 2 * rows["y"]))).lines[0].get_data()
        for unit in (1.0, 1e-4)
    ]
    assert_allclose(*curves, atol=1e-6)
    predicted, observed = curves[0]
    intercept, slope = result.params
    assert_allclose(
        observed, expit((logit(predicted) - intercept) / slope - 1 + np.log(3)), atol=0.06
    )


def test_trials_draw_what_their_single_rows_draw():
    rows = draw(0, 400).assign(no=lambda d: 1 - d["y"])
    counted = rows.groupby("x", as_index=False).sum()
    single = plot(fit(rows), rows)
    pooled = plot(fit(counted, "cbind(y, no) ~ x"), counted)
    assert_allclose(single.lines[0].get_data(), pooled.lines[0].get_data(), atol=1e-4)
    assert_allclose(single.patches[0].get_data().values, pooled.patches[0].get_data().values)


def test_events_point_up_and_the_others_down():
    rows = draw(0, 400)
    result = fit(rows)
    ax = plot(result, rows)
    tops, edges, bottoms = ax.patches[0].get_data()
    risks = result.predict(rows).clip(edges[0], edges[-1])
    for heights, y in ((tops - tops.min(), 1), (bottoms.max() - bottoms, 0)):
        counts = np.histogram(risks[rows["y"] == y], edges)[0]
        assert_allclose(heights / heights.max(), counts / counts.max(), atol=1e-9)
    assert ax.get_yticks().min() == 0 and ax.get_yticks().max() <= 1


def test_no_curve_is_drawn_where_there_are_no_risks():
    rows = draw(0, 400).assign(x=lambda d: (d["x"] > 0).astype(int))
    observed = plot(fit(rows), rows).lines[0].get_ydata()
    assert_allclose(observed[[0, -1]], rows.groupby("x")["y"].mean(), atol=1e-3)
    assert np.isnan(observed[50:150]).all()
    assert not plot(fit(rows), rows.assign(x=1)).lines[0].get_ydata().size
