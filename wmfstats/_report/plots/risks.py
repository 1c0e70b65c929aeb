"""What the calibration plot of two classes adds: a smooth curve, and the distribution of risks."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

from wmfstats._common import Floats
from wmfstats._prediction.measures import against_the_rest
from wmfstats._prediction.predicted import Predicted
from wmfstats._refit.glm import Glm
from wmfstats._tolerances import SETTLED

N_KNOTS = 5
TAIL = 0.01  # of the rows at each end, where too few would steer the curve
FAINT = 1e-4  # the precision of the line's prior, which only keeps it finite
REACH = 0.1  # the share of its length by which the curve may leave the nearest risk
N_BINS = 50
HEADROOM = 1.12  # for the legend
STRIP = 0.18  # the share of the axes' height that the distributions take


def smoothed_risks(predicted: Predicted) -> tuple[Floats, Floats]:
    """Return predicted risks on a grid, and the observed risk at each; NaN far from any row.

    logit(observed) = a + b η + s(η), where s is a natural spline through evenly spaced knots. Its
    values there have standard normal priors, which steady it where the rows are few. If the risks
    or the outcomes are all alike, the grid is empty.
    """
    rows = predicted.rows
    ((row, happened, _, shares),) = against_the_rest(predicted)
    n_trials = rows.y.size if rows.trials is None else rows.trials.sum()
    weights = rows.prior_weights[row] * shares
    weights *= n_trials / weights.sum()  # the unit of sampling weights must not matter
    eta = predicted.eta[row]
    order = np.argsort(eta)
    ends = np.searchsorted(weights[order].cumsum() / n_trials, [TAIL, 1.0 - TAIL])
    low, high = eta[order[ends]]
    if high - low < SETTLED or happened.all() or not happened.any():
        return np.empty(0), np.empty(0)
    spline = CubicSpline(np.linspace(-1.0, 1.0, N_KNOTS), np.eye(N_KNOTS), bc_type="natural")

    def columns(eta: Floats) -> Floats:
        place = np.interp(eta, [low, high], [-1.0, 1.0])
        return np.column_stack([np.ones(place.size), place, spline(place)])

    ridge = np.array([0.0, FAINT, *np.ones(N_KNOTS)])
    smoother = Glm(
        predicted.family, columns(eta), 1.0 * happened, weights, np.zeros(eta.size), ridge
    )
    beta, _ = smoother.estimate(np.zeros(ridge.size))
    grid = np.linspace(expit(low), expit(high), 200)
    observed = expit(columns(logit(grid)) @ beta)
    risks = expit(eta[order])
    reach = REACH * np.ptp(grid)
    has_rows = np.searchsorted(risks, grid + reach) > np.searchsorted(risks, grid - reach)
    return grid, np.where(has_rows, observed, np.nan)


def _histograms(predicted: Predicted, edges: Floats) -> Floats:
    """Return (events, others) × bins."""
    ((row, happened, risk, shares),) = against_the_rest(predicted)
    weights = predicted.rows.prior_weights[row] * shares
    return np.array(
        [np.histogram(risk, edges, weights=weights * own)[0] for own in (happened, ~happened)]
    )


def draw_distributions(by_colour: dict[str, Predicted], ax: Axes) -> None:
    """Draw the predicted risks under the plot: upwards for events, and downwards for the others.

    Each side is scaled to its own peak, or rare events would not show.
    """
    risks = expit(np.concatenate([predicted.eta for predicted in by_colour.values()]))
    edges = np.histogram_bin_edges(risks, N_BINS, None if np.ptp(risks) > SETTLED else (0.0, 1.0))
    counts = np.array([_histograms(predicted, edges) for predicted in by_colour.values()])
    peaks = counts.max(axis=(0, 2))
    heights = 0.45 * STRIP * counts / np.where(peaks > 0.0, peaks, 1.0)[:, None]
    middle = STRIP / 2.0
    place = ax.get_xaxis_transform()
    for colour, (events, others) in zip(by_colour, heights, strict=True):
        style: dict[str, Any] = {"color": colour, "alpha": 0.45, "lw": 0, "transform": place}
        ax.stairs(middle + events, edges, baseline=middle - others, fill=True, **style)
    ax.plot([0.0, 1.0], [middle] * 2, color="black", linewidth=0.5, transform=ax.transAxes)
    for text, height in (("events", 0.75 * STRIP), ("others", 0.25 * STRIP)):
        ax.text(-0.015, height, text, ha="right", va="center", size="small", transform=ax.transAxes)

    top = HEADROOM * min(ax.dataLim.ymax, 1.0)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0.0, top)
    ax.set_yticks([tick for tick in ticks if 0.0 <= tick <= min(top, 1.0)])
    gap = 1.15 * STRIP
    ax.set_ylim(-top * gap / (1.0 - gap), top)
