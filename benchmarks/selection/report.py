"""The study's tables and figures."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common.reporting import OUTPUT

LINE_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MEASURES = ["exact", "false non-zeros", "false zeros", "size"]
CELL = ["suite", "design", "n"]
DRAWN = ["default", "published", "bic", "ebic", "gic", "cv1se", "stability"]


def _mean_and_error(values: pd.Series) -> str:
    return f"{values.mean():.3f} ± {values.sem():.3f}"


def _suite_means(records: pd.DataFrame, values: str) -> pd.DataFrame:
    """Average the cells of each suite. The cells are independent, so their variances add."""
    by_cell = records.groupby([*CELL, "method"], sort=False)[values].agg(["mean", "sem"])
    suites = by_cell.groupby(["suite", "method"], sort=False)
    errors = suites["sem"].agg(lambda sems: np.sqrt(np.sum(sems**2)) / len(sems))
    text = suites["mean"].mean().map("{:.3f}".format) + " ± " + errors.map("{:.3f}".format)
    return (
        text.unstack()
        .reindex(index=records["suite"].unique(), columns=records["method"].unique())
        .rename_axis("suite")
    )


def calibration(records: pd.DataFrame) -> pd.DataFrame:
    """Compare the selected model's frequency with how often that model is exactly right."""
    own = records[(records["method"] == "default") & (records["size"] > 0)]
    repeats_other_data = own["suite"].str.contains("^(?:published|concave): |residual")
    own = own[~repeats_other_data]
    bins = pd.cut(own["frequency"], [0, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
    by_bin = own.groupby(bins, observed=True)
    means = by_bin[["frequency", "exact"]].mean().round(2)
    return means.assign(fits=by_bin.size()).rename_axis("bin")


def _check_same_draws(records: pd.DataFrame) -> None:
    """Refuse a suite in which some method missed a data set, since its row would mislead."""
    for suite, own in records.groupby("suite"):
        by_draw = own.pivot(index=[*CELL, "replicate"], columns="method", values="exact")
        if missed := list(by_draw.columns[by_draw.isna().any()]):
            raise ValueError(f"In {suite!r}, {missed} did not run on every data set.")


def tables(records: pd.DataFrame) -> dict[str, pd.DataFrame]:
    _check_same_draws(records)
    records = records.astype({"exact": float})
    keys = [*CELL, "replicate"]
    default = records[records["method"] == "default"].set_index(keys)["exact"].rename("default")
    paired = records.join(default, on=keys).assign(lead=lambda r: r["default"] - r["exact"])
    by_cell = records.groupby([*CELL, "method"], sort=False)[MEASURES].agg(_mean_and_error)
    exact = records.pivot_table("exact", CELL, "method", sort=False).round(2)
    return {
        **{
            f"{measure.capitalize()}, by suite": _suite_means(records, measure)
            for measure in MEASURES
        },
        "The default's lead in exact recovery, paired": _suite_means(paired, "lead"),
        "The selected model's frequency, and the share exactly right": calibration(records),
        "Exact, by cell": exact,
        "The four measures, by cell": by_cell,
    }


def _figure(records: pd.DataFrame) -> Figure:
    """Draw the paper's four measures against n, with a row of panels for each scenario."""
    designs = records["design"].unique()
    figure = Figure(figsize=(12, 2.5 * len(designs) + 0.7), layout="constrained")
    axes = figure.subplots(len(designs), 4, squeeze=False, sharex=True)
    for design, row in zip(designs, axes, strict=True):
        by_method = records[records["design"] == design].groupby(["method", "n"])[MEASURES]
        means, errors = by_method.mean(), by_method.sem()
        for measure, ax in zip(MEASURES, row, strict=True):
            for method, colour, marker in zip(DRAWN, LINE_COLOURS, "os^vDPX", strict=True):
                mean = means.loc[method, measure]
                ax.errorbar(
                    mean.index,
                    mean,
                    errors.loc[method, measure],
                    color=colour,
                    marker=marker,
                    markersize=4,
                    linewidth=2.2 if method == "default" else 1,
                    label=method,
                )
            ax.set(title=f"{design}: {measure}", xticks=mean.index)
    figure.supxlabel("n")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False
    )
    return figure


def draw_figures(records: pd.DataFrame) -> None:
    for suite, own in records.groupby("suite"):
        if not suite.startswith(("scenarios", "logistic")):
            continue
        if suite.endswith("residual"):  # the rivals were run once, on the same data
            twin = records[records["suite"] == suite.replace("residual", "pairs")]
            own = pd.concat([own, twin[~twin["method"].isin(own["method"])]])
        if set(DRAWN) <= set(own["method"]):
            _figure(own).savefig(OUTPUT / f"{suite.replace(',', '').replace(' ', '-')}.png", dpi=80)
