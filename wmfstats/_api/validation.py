"""What `WMFResult.validate` returns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from wmfstats._common import check_choice
from wmfstats._compat.validations import update_evaluation
from wmfstats._prediction.decisions import decisions_table
from wmfstats._prediction.predict import MODELS
from wmfstats._prediction.predicted import Evaluation
from wmfstats._report import typeset
from wmfstats._report.labels import checked_labels
from wmfstats._report.validation import validation_notes, validation_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def read_models(models: Any) -> tuple[str, ...]:
    """Return the models that `models` names: one, "both", or a list."""
    names = list(models) if isinstance(models, list | tuple) and models else [models]
    for name in names:
        check_choice("models", name, (*MODELS, "both"))
    return tuple(model for model in MODELS if model in names or "both" in names)


class Validation:
    """How well the selected and the averaged model predict rows that they have not seen.

    Made by `WMFResult.validate`. Print it, or read its tables.

    References
    ----------
    - The C-index: Harrell and others (1982).
    - The Brier score and the AUC at `times`: Graf and others (1999); Uno and others (2007).
    """

    def __init__(self, evaluation: Evaluation, kept: Collection[str]) -> None:
        self._evaluation = evaluation
        self._kept = set(kept)

    def __setstate__(self, state: dict[str, Any]) -> None:
        update_evaluation(state["_evaluation"])
        vars(self).update(state)

    @property
    def metrics(self) -> pd.DataFrame:
        """By `model` and `measure`: the `apparent` and the `validated` figure.

        Each has a standard error (`apparent_se`, `validated_se`), and the second a 95% interval
        from `ci_lower` to `ci_upper`.
        """
        return self._evaluation.metrics.copy()

    @property
    def metrics_by(self) -> pd.DataFrame | None:
        """The columns of `metrics`, by `subgroup`, `model` and `measure`; None without `by`.

        A figure for which a subgroup is too small is NaN, and the printed notes say why.
        """
        subgroups = self._evaluation.subgroups
        if not subgroups:
            return None
        return pd.concat({own.level: own.metrics for own in subgroups}, names=["subgroup"])

    @property
    def selection(self) -> pd.Series | None:
        """The share of the outer folds that selected each term; None for new data."""
        shares = self._evaluation.selection
        return None if shares is None else shares.copy()

    @property
    def predictions(self) -> pd.DataFrame:
        """Each held-out row's `fold`, its `observed` response, and each model's predicted mean.

        With `times`, also each model's risk of an event by each time.
        """
        return self._evaluation.predictions.copy()

    def decisions(self, thresholds: Any = None) -> pd.DataFrame:
        """Return what follows from acting on the held-out rows whose risk reaches a threshold.

        It needs a binomial model. Rows count by their trials and weights.

        Parameters
        ----------
        thresholds : float or list of float, optional
            Risks between 0 and 1. By default, round ones around the fit's event rate.

        Returns
        -------
        DataFrame
            By `model` and `threshold`: the share of rows `flagged`; `sensitivity`, `specificity`,
            `ppv` and `npv`; `lift`, the `ppv` over the event rate; `net_benefit`, with a 95%
            interval from `ci_lower` to `ci_upper`; and `treat_all`, the net benefit of flagging
            every row. A share of no rows is NaN.

        References
        ----------
        Net benefit: Vickers and Elkin (2006).
        """
        return decisions_table(self._evaluation, thresholds)

    def plot(
        self,
        kind: str = "calibration",
        *,
        ax: Axes | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Axes:
        """Draw each model's held-out predictions.

        Parameters
        ----------
        kind : {"calibration", "roc", "decision"}
            Observed against predicted, in up to ten groups of rows. For a Cox model these are
            risks at `times` or, without those, hazard ratios. The ROC curve needs two classes,
            or `times`. The decision curve needs two classes, and has the net benefit of
            `decisions` beside that of treating all and none.
        ax : matplotlib.axes.Axes, optional
        labels : dict, optional
            The text to show for "selected" and "averaged".

        Returns
        -------
        matplotlib.axes.Axes
        """
        from wmfstats._report.plots.validation import draw_validation

        return draw_validation(self._evaluation, kind, ax, checked_labels(labels))

    def __repr__(self) -> str:
        tables = validation_tables(self._evaluation, self._kept)
        notes = validation_notes(self._evaluation)
        return "\n".join(
            [typeset.as_text(self._evaluation.description, tables), *typeset.notes_as_text(notes)]
        )

    def _repr_html_(self) -> str:
        tables = "".join(map(typeset.as_html, validation_tables(self._evaluation, self._kept)))
        notes = typeset.notes_as_html(validation_notes(self._evaluation))
        title = typeset.escape_html(self._evaluation.description)
        return f"<div><strong>{title}</strong>{tables}{notes}</div>"


Validation.__module__ = "wmfstats"
