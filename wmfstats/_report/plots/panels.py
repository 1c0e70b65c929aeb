"""The evidence by model size. Each panel draws on the axes it is given."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmfstats._report import findings
from wmfstats._report.labels import Names
from wmfstats._report.plots.style import (
    BLUE,
    GREY,
    LONGEST_LABEL,
    MOST_ROWS,
    size_axis,
    wrapped_apart,
)
from wmfstats._result.records import FittedSelection


def _by_size(fitted: FittedSelection, ax: Axes, values: pd.Series, label: str) -> None:
    ax.plot(
        values.index,
        values.to_numpy(),
        marker="o",
        markersize=4 if len(values) < 40 else 2,
        color=BLUE,
    )
    size_axis(fitted, ax, label)


def mf(fitted: FittedSelection, ax: Axes) -> None:
    _by_size(
        fitted,
        ax,
        findings.size_scores(fitted)["mf"],
        "frequency" if fitted.plan.is_searched else "MF",
    )
    ax.set_ylim(0, 1.05)


def wmf(fitted: FittedSelection, ax: Axes) -> None:
    """Draw WMF by size. The empty and the full model are marked as not eligible."""
    scores = findings.sizes_table(fitted)["wmf"]
    _by_size(fitted, ax, scores.loc[1:], "WMF")
    ax.set_ylim(0, 1.2 * np.nan_to_num(scores.max()) or 1.0)  # room for the words above a point
    ineligible = [size for size in {0, fitted.data.columns.n_candidates} if size in scores.index]
    if fitted.data.columns.n_candidates > 1:
        ax.plot(
            ineligible, scores[ineligible], "o", color=GREY, markerfacecolor="white", clip_on=False
        )
        for size in ineligible:
            side = "right" if size else "left"
            ax.annotate(
                "not eligible",
                (size, scores[size]),
                (0, 6),
                textcoords="offset points",
                ha=side,
                color="grey",
                size="small",
            )


def safeguard(fitted: FittedSelection, ax: Axes) -> None:
    """Show exp(score), which like WMF is a frequency times a weight."""
    _by_size(fitted, ax, np.exp(findings.size_scores(fitted)["safeguard"]), "score, relative")
    ax.set_ylim(0, 1.05)


def cv(fitted: FittedSelection, ax: Axes) -> None:
    evidence = fitted.evidence
    unit = fitted.data.scaling.y_scale**2
    errors = evidence.cv_of_every_size() if fitted.choice.limit is None else fitted.cv
    ax.errorbar(
        np.arange(errors.error.size),
        errors.error * unit,
        errors.standard_error * unit,
        marker="o",
        markersize=4,
        color=BLUE,
        ecolor=GREY,
        capsize=2,
    )
    size_axis(fitted, ax, f"CV {fitted.family.loss_name} ± SE")


def inclusion_rows(fitted: FittedSelection) -> tuple[pd.DataFrame, int]:
    """Return the most often included columns by size, and the number ever included."""
    design = fitted.design
    sizes = range(fitted.frequencies.max_size + 1)
    shares = pd.DataFrame({size: findings.inclusion_at(fitted, size) for size in sizes})
    shares = shares[~fitted.is_kept[fitted.is_offered][int(design.has_intercept) :]]
    totals = shares.sum(axis=1)
    order = totals[totals > 0].sort_values(ascending=False, kind="stable").index
    return shares.loc[order[:MOST_ROWS]], len(order)


def inclusion(fitted: FittedSelection, ax: Axes, names: Names) -> None:
    shares, n_included = inclusion_rows(fitted)
    if len(shares):
        image = ax.imshow(shares.to_numpy(), cmap="Blues", vmin=0, vmax=1, aspect="auto", zorder=-1)
        ax.figure.colorbar(image, ax=ax, label="share of resamples")
    texts = wrapped_apart(map(names.by_name, shares.index), 1, LONGEST_LABEL)
    ax.set_yticks(range(len(shares)), texts, size="small")
    size_axis(
        fitted,
        ax,
        ""
        if len(shares) == n_included
        else f"the {len(shares)} most often included of {n_included}",
    )
