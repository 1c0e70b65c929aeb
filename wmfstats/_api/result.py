"""The result that users hold."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wmfstats._api.arguments import checked, is_whole, real, reselection_options
from wmfstats._api.notices import warn_once_each
from wmfstats._api.validation import Validation, read_models
from wmfstats._common import brief
from wmfstats._design.knots import spline_knots
from wmfstats._effects.frame import EffectsRequest, effects_frame
from wmfstats._effects.support import empty_cell_cautions
from wmfstats._equation import write_equation
from wmfstats._pipeline.run import every_criterion, published_if_quick, select_again
from wmfstats._pipeline.validation import Request, cross_validated, on_new_rows
from wmfstats._prediction.horizon import read_horizons
from wmfstats._prediction.predict import class_cautions, predict, prediction_intervals
from wmfstats._report import findings
from wmfstats._report.cautions import model_cautions
from wmfstats._report.exposure import exposure_effects
from wmfstats._report.probabilities import credible_sets_table, posterior_table, sampling_trouble
from wmfstats._report.summary.display import compact_html, short_text
from wmfstats._report.summary.notes import notes
from wmfstats._report.table.paper_table import TableRequest, paper_table
from wmfstats._resampling.parallel import showing_progress
from wmfstats._result import archive
from wmfstats._result.records import FittedSelection
from wmfstats._result.state import from_state, to_state
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import DataWarning, OptionError, ResamplingWarning, WMFWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_check_level = real(lambda alpha: 0 < alpha < 1, "a number between 0 and 1")


class WMFResult:
    """A selected model, its unpenalised refit, and the evidence for it.

    Made by `wmf_fit`, `load` or `select`; not by calling the class. The estimates are the
    refit's, on the data's own scale. Tables are built on request, so changing one is harmless.

    After a criterion that needs no bootstrap, the first use of `sizes`, `models`, `inclusion` or
    `compare` runs one. The paper's rule needs 500 resamples, which `compare` and
    ``select(safeguard=False)`` draw if the fit did not. Looking at a result does not change what it
    saves, so a loaded result does such work again.
    """

    def __init__(self, fitted: FittedSelection) -> None:
        self._fitted = fitted

    @property
    def selected(self) -> list[str]:
        """The model's design columns in formula order: kept ones too, but no intercept."""
        fitted = self._fitted
        return fitted.column_names(fitted.estimates.columns[int(fitted.design.has_intercept) :])

    @property
    def selected_terms(self) -> list[str]:
        """The formula's terms that have a column in `selected`."""
        design = self._fitted.design
        columns = self._fitted.estimates.columns[int(design.has_intercept) :]
        return [design.terms[term] for term in np.unique(design.term_of_column[columns])]

    @property
    def set_aside(self) -> dict[str, str]:
        """The columns that were no candidates, such as constants and copies, with the reason."""
        return self._fitted.set_aside

    @property
    def notes(self) -> list[str]:
        """The sentences under the summary."""
        return notes(self._fitted)

    @cached_property
    def refit(self) -> Any:
        """The statsmodels result of the refit, for diagnostics.

        It was fitted on design columns, so predict with `predict`, not with its method. A
        Gaussian offset is taken out of its response. Its own tests are Wald's, about `params`,
        and never allow for the selection: quote those of `summary_frame`.
        """
        return self._fitted.model.statsmodels_result()

    def _refit_table(self, alpha: float) -> pd.DataFrame:
        return self._fitted.inference.coefficient_table(_check_level("alpha", alpha))

    def _by_column(self, values: np.ndarray) -> Any:
        return self._fitted.model.by_parameter(values)

    @property
    def params(self) -> pd.Series:
        """The coefficients that predict; for several classes, a column for each after the first.

        In wide data they are shrunk, and `summary_frame` has the unshrunk ones beside them. `llf`,
        `aic` and `bic` are then those of the shrunk fit.
        """
        return self._by_column(self._fitted.estimates.params)

    @property
    def thresholds(self) -> pd.Series:
        """An ordinal model's cut points θ, where logit P(Y ≤ k) = θₖ − x'β."""
        return self._fitted.model.thresholds()

    @property
    def penalized_params(self) -> pd.Series:
        """The penalised coefficients of the selected model."""
        return self._by_column(self._fitted.penalized)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the unshrunk estimates."""
        return self._by_column(np.sqrt(np.diag(self._fitted.inference.model.estimates.cov)))

    @property
    def pvalues(self) -> pd.Series:
        """The p-values, which allow for the selection if the intervals of `conf_int` do."""
        values = np.zeros(self._fitted.estimates.params.size)
        values[self._fitted.model.reported] = self._fitted.inference.p_values()
        return self._by_column(values)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence intervals, about the unshrunk estimates.

        They allow for the selection under ``inference="selective"`` or ``"split"``, and where wide
        data shrink `params`. They are Wald's, but come from the likelihood's profile in a wide
        logistic fit, and under separation.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The lower and upper bounds, in columns 0 and 1.

        References
        ----------
        - Selective intervals: Benjamini and Yekutieli (2005).
        - Profile intervals: Heinze and Schemper (2002); after imputation, Heinze, Ploner and Beyea
          (2013).
        """
        return self._refit_table(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    @property
    def nobs(self) -> int:
        """The number of rows in the refit."""
        return self._fitted.model.design.y.size

    @property
    def llf(self) -> float:
        """The refit's log-likelihood. It is NaN after imputation, as are `aic` and `bic`."""
        return self._fitted.model.log_likelihood()

    def _criterion(self, price: float) -> float:
        n_parameters = self._fitted.model.n_free + self._fitted.family.has_shape
        return -2.0 * self.llf + price * n_parameters

    @property
    def aic(self) -> float:
        """The refit's AIC. As in statsmodels, a variance is not counted, though R counts it."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """The refit's BIC, from its log-likelihood. A Cox model's n is its number of events."""
        return self._criterion(
            math.log(self._fitted.family.sample_size(self._fitted.model.design.y, None))
        )

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted means of the refit's rows: probabilities by class, or a Cox model's risks."""
        return self._fitted.model.fitted_values()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less `fittedvalues`; for a Cox model, the martingale residuals."""
        return self._fitted.model.residuals()

    @property
    def sizes(self) -> pd.DataFrame:
        """The evidence by model size.

        Each size has its best `model` (under the safeguard, the best scored; otherwise the most
        frequent), that model's share `mf` of the resamples, the path's `cv_error` and its `cv_se`,
        the paper's prediction `weight`, their product `wmf`, and the log of the `safeguard`'s
        score less its maximum. If the criterion ran no bootstrap, this runs one.
        """
        return findings.sizes_table(self._fitted.with_every_size)

    def models(self, size: int | None = None) -> pd.DataFrame:
        """Return the rival models of one size, most frequent first.

        Parameters
        ----------
        size : int, optional
            The selected size by default.

        Returns
        -------
        DataFrame
            Each `model`, and its `frequency` as a share of the resamples.
        """
        largest = self._fitted.with_every_size.plan.limit
        size = self._fitted.choice.size if size is None else size
        if not is_whole(size) or not 0 <= size <= largest:
            raise OptionError(
                f"size={size!r} is not among the sizes followed, 0 to {largest}. "
                "For larger ones, fit again with a higher max_size."
            )
        fitted = self._fitted if size <= self._fitted.choice.size else self._fitted.with_every_size
        return findings.models_table(fitted, size)

    @property
    def inclusion(self) -> pd.Series:
        """Each column's share of the resamples at the selected size.

        Under ``criterion="stability"``, its share of the half-samples.
        """
        return findings.inclusion(self._fitted)

    def posterior(self) -> pd.DataFrame:
        """Return each candidate's probability of a real effect, the most probable first.

        It is the posterior probability that the true model has the candidate, if that model is
        among the formula's and every size is equally likely beforehand. Correlated columns share
        the probability of one effect, and `credible_sets` puts them together. The models are
        sampled on first use, under the fit's seed, with a warning if the chains disagree.

        Returns
        -------
        DataFrame
            By candidate, which is a column or a whole term: its `probability`; its `q_value`, the
            mean chance of being false among those at least as probable; and whether it is
            `selected`. Kept terms are no candidates.

        References
        ----------
        - The weight of a model: Held, Sabanés Bové and Gravestock (2015).
        - The q-value: Newton, Noueiry, Sarkar and Ahlquist (2004).
        """
        warn_once_each((ResamplingWarning, text) for text in sampling_trouble(self._fitted))
        return posterior_table(self._fitted)

    def credible_sets(self, level: float = 0.95) -> pd.DataFrame:
        """Return, for each selected candidate, the few that could stand in for it.

        A set says that at least one of its members has a real effect. A candidate belongs to one
        set, so selected columns that stand for the same effect share a row.

        Parameters
        ----------
        level : float
            The probability that a set must reach.

        Returns
        -------
        DataFrame
            By selected candidate: its own `probability`; the `members`, a tuple that starts with
            itself; the `set_probability` that one of them has an effect; the `purity`, which is a
            member's least correlation with the first, and at least 0.5; and `is_credible`. Where
            that is false no set reaches the level, and there may be no effect at all.

        References
        ----------
        Credible sets and their purity: Wang, Sarkar, Carbonetto and Stephens (2020).
        """
        level = _check_level("level", level)
        warn_once_each((ResamplingWarning, text) for text in sampling_trouble(self._fitted))
        return credible_sets_table(self._fitted, level)

    @property
    def runs(self) -> pd.DataFrame:
        """Under ``penalty="fused"``: each run's `first` and `last` column, and its `coef`.

        `first_low` to `first_high`, and `last_low` to `last_high`, hold the middle 90% of the
        resamples' boundaries. `found` is the share of resamples that had a run there at all.
        """
        return self._fitted.model.runs()

    @property
    def path(self) -> pd.DataFrame:
        """The full-data coefficients at each transition point, indexed by λ."""
        return findings.path_table(self._fitted)

    def predict(
        self,
        newdata: Any = None,
        kind: str = "mean",
        *,
        offset: Any = None,
        model: str = "selected",
        unseen: str = "raise",
        times: Any = None,
        missing: str = "nan",
        threshold: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict from the selected model's refit, or from the averaged model.

        Parameters
        ----------
        newdata : DataFrame, Polars or Arrow table, or dict of arrays, optional
            It needs only the columns behind the model's terms. By default, the rows used.
        kind : {"mean", "linear", "class", "risk", "survival"}
            The mean, the linear predictor, or the most probable class. A Cox model gives the
            "risk" (also its "mean") relative to an average row, or "survival" probabilities.
        offset : str or array, optional
            Needed if the fit's `offset` was an array.
        model : {"selected", "averaged"}
            The averaged model is a weighted mean of many resamples' fits. In our trials it
            predicted much better on wide data, and no better on average on narrow data. It needs
            most columns. It is built when first asked for, and then kept.
        unseen : {"raise", "nan", "reference"}
            What to do with a level that the fit did not see. "reference" counts it as the
            reference, with which unselected levels are pooled; if the reference has a column of
            its own, it joins the levels that have none. Strata, sum and polynomial contrasts,
            ``C(g, levels=...)`` and a factor with a column for every level refuse a new level.
        times : float or array, optional
            For "survival"; by default every event time. Beyond the follow-up it gives NaN.
        missing : {"nan", "impute"}
            What to do with a row that lacks a needed value. "impute" needs a fit with
            ``missing="impute"``. It draws values from the fitted rows, without the response, and
            averages the predictions.
        threshold : float, optional
            For a binomial model's "class": the event is predicted where its risk is at least this.

        Returns
        -------
        Series or DataFrame
            With `newdata`'s index, and NaN in rows that lack a needed value. A DataFrame has a
            column for each class, or for each time.

        References
        ----------
        The averaged model's members get their shares by stacking: Breiman (1996).
        """
        found = predict(
            self._fitted, newdata, kind, offset, model, unseen, times, missing, threshold
        )
        cautions = list(self._fitted.model.risk_cautions(kind))
        cautions += empty_cell_cautions(self._fitted, newdata, model)
        cautions += class_cautions(self._fitted, kind, model, threshold)
        warn_once_each((DataWarning, text) for text in cautions)
        return found

    def get_prediction(
        self, newdata: Any = None, *, offset: Any = None, unseen: str = "raise", times: Any = None
    ) -> Any:
        """Return the selected model's predictions with intervals, which ignore the selection.

        Parameters
        ----------
        newdata, offset, unseen
            As in `predict`.
        times : float or array, optional
            For a Cox model: the times at which to give survival; by default every event time.

        Returns
        -------
        statsmodels PredictionResults, or the like for a Cox model
            Its `summary_frame()` has the means and their intervals. A Cox model's are survival
            probabilities, by row and time, with log–log intervals.
        """
        found = prediction_intervals(self._fitted, newdata, offset, unseen, times)
        cautions = list(self._fitted.model.risk_cautions())
        cautions += empty_cell_cautions(self._fitted, newdata, "selected")
        warn_once_each((DataWarning, text) for text in cautions)
        return found

    def validate(
        self,
        newdata: Any = None,
        *,
        cv: Any = 10,
        models: str | Sequence[str] = "both",
        times: Any = None,
        by: Any = None,
        offset: Any = None,
        unseen: str = "nan",
        n_jobs: int | None = None,
        random_state: Any = 0,
        progress: str | bool = "auto",
    ) -> Validation:
        """Measure how well the selected and the averaged model predict rows they have not seen.

        Parameters
        ----------
        newdata : DataFrame, Polars or Arrow table, or dict of arrays, optional
            Rows with their responses, and any columns that the fit's groups and weights named.
            If the fit imputed, so are their gaps. By default the whole procedure is repeated in
            outer folds.
        cv : int, scikit-learn splitter or list of splits
            The outer folds. A number of folds is balanced by class, and keeps `groups` and
            matched `strata` whole.
        models : {"both", "selected", "averaged"}
            Which to validate. "selected" is several times quicker. If `newdata` lacks columns
            that only the averaged model needs, "both" leaves that model out, and says so.
        times : float or list of float, optional
            For a Cox model: the times at which to add the AUC and the Brier score, and to draw
            the calibration plot.
        by : str or array, optional
            The subgroups for `Validation.metrics_by`: one variable of the formula, the `groups`
            column, a column of `newdata`, or a value for each row of `newdata` or else of the
            fit's data. Under `freq_weights`, values for the fit's data must be a Series with its
            index. Numbers with more than ten values are cut at their quartiles, unless they are
            the groups.
        offset : str or array, optional
            For `newdata`, as in `predict`.
        unseen : {"nan", "reference", "raise"}
            For `newdata`, as in `predict`. By default a row with a new level is left out.
        n_jobs, random_state, progress
            As in `wmf_fit`, for the outer folds. By default `n_jobs` is the fit's, and a fit with
            ``progress=False`` stays quiet.

        Returns
        -------
        Validation

        References
        ----------
        - The C-index: Harrell and others (1982).
        - The Brier score and the AUC at `times`: Graf and others (1999); Uno and others (2007).
        """
        fitted = self._fitted
        n_jobs = fitted.options.n_jobs if n_jobs is None else n_jobs
        if fitted.options.progress is False and progress == "auto":
            progress = False
        given = checked(cv=cv, n_jobs=n_jobs, random_state=random_state, progress=progress)
        options = replace(fitted.options, **given)
        request = Request(read_models(models), read_horizons(fitted, times))
        if newdata is None and offset is not None:
            raise OptionError("offset= applies to new rows. Pass newdata too.")
        if newdata is None and not (isinstance(unseen, str) and unseen == "nan"):
            raise OptionError("unseen= applies to new rows. Pass newdata too.")
        # The averaged model may be built on the way, under the fit's own setting.
        setting = nullcontext() if options.progress else showing_progress(False)
        with single_threaded_blas, setting:
            if newdata is None:
                evaluation = cross_validated(fitted, options, request, by)
            else:
                evaluation = on_new_rows(fitted, newdata, offset, request, by, unseen)
        if request.horizons:
            cautions = (*evaluation.cautions, *fitted.model.risk_cautions())
            evaluation = replace(evaluation, cautions=cautions)
        warn_once_each((DataWarning, text) for text in evaluation.cautions)
        terms = fitted.design.term_of_column[fitted.is_kept & ~fitted.design.is_confounder]
        return Validation(evaluation, [fitted.design.terms[term] for term in terms])

    def table(
        self,
        per: Any = "auto",
        *,
        labels: Mapping[str, str] | None = None,
        alpha: float = 0.05,
        formatted: bool = True,
        unadjusted: bool = False,
        unselected: bool = False,
    ) -> pd.DataFrame:
        """Return the table for a paper: each selected term, with its levels indented.

        Parameters
        ----------
        per : {"auto", "unit", "sd", "iqr"}, number or dict
            The step of a numeric column for which its effect is given; a dict gives it by name,
            as in ``{"age": 10}``, for interactions too. "auto" is one unit, or a power of
            ten if the column's standard deviation is below 0.1 or above 100. A curve is shown
            between its quartiles, and any variable between two values by ``{"age": (40, 70)}``.
            A step for age cannot rescale ``log(age)``, a spline or a factor, and warns if there is
            one. ``{"log(age)": 0.1}`` steps on the log scale, as does a `per` that holds for every
            column. Naming an interaction shows its coefficients. A key that names no candidate is
            an error.
        labels : dict, optional
            The text to show for a variable (in every term that has it), a term, a level's column
            such as "sex[T.m]", or the response. Other names are passed over, so one dict can serve
            several models.
        alpha : float
            One less the confidence level.
        formatted : bool
            False gives numbers in place of text, with a row for each level, no headings, and the
            formula's names. `n` then counts every row of a 0/1 variable, an interaction keeps its
            coefficients, and a table with a curve ends in `nonlinearity_p_value`.
        unadjusted : bool
            Whether to add each term's estimates from a model with no other, on the same rows. An
            interaction keeps the terms within it. An exposure's crude estimate moves to these
            columns.
        unselected : bool
            Whether to list the candidates that were not selected too.

        Returns
        -------
        DataFrame
            With counts, estimates or ratios, intervals, p-values, and a joint test for a term of
            several coefficients. A curve also has a test of nonlinearity, and a variable that
            interacts is shown by subgroup. Its `to_docx`, `to_latex`, `to_html`, `to_markdown` and
            `to_csv` keep the footnotes, and escape text. The formatted table's last columns,
            `level` and `joint p-value`, repeat what its rows show, and are printed only if you
            pick them.

        Notes
        -----
        Text stays text in the cells, the headings and the index, and through ``table.style`` too.

        - LaTeX is escaped. Greek letters and signs such as ≥, ∆ and √ become mathematics, and a
          sign that LaTeX lacks becomes its name. Scripts such as Cyrillic stay, and need their own
          packages. A ``header=`` that has a backslash is taken for LaTeX.
        - HTML and Markdown are escaped, with ``$`` too.
        - Excel gets the text as it is, in a text cell, so ``=1+1`` and ``+ve`` do not run.
        - CSV text gets a leading apostrophe if a spreadsheet would run it as a formula.
        - A control character becomes a space wherever the format could not hold it.

        References
        ----------
        Joint tests after imputation: Li, Meng, Raghunathan and Rubin (1991). `conf_int` lists
        those of the intervals.
        """
        alpha = _check_level("alpha", alpha)
        flags = {"unadjusted": unadjusted, "unselected": unselected}
        for name, value in flags.items():
            if not isinstance(value, bool | np.bool_):
                raise OptionError(f"{name}={brief(value)} is not valid. Give True or False.")
        table, cautions = paper_table(
            self._fitted, TableRequest(per, labels, alpha, formatted, unadjusted, unselected)
        )
        warn_once_each((WMFWarning, text) for text in cautions)
        return table

    def effects(
        self,
        variables: Any = None,
        *,
        by: Any = None,
        scale: str = "model",
        times: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the effect of changing a variable from one value to another.

        Every term that has the variable changes with it. The intervals are robust, pooled or
        selective if those of `conf_int` are.

        Parameters
        ----------
        variables : str, list or dict, optional
            Names of the data's columns. An amount goes from its first to its third quartile, and
            levels are compared with the reference. A dict gives the values, as in
            ``{"age": (40, 70)}``, or ``{"age": (40, [50, 60, 70])}`` for several. By default,
            every variable of the selected model.
        by : str, list or dict, optional
            The variables to hold at each of their levels or quartiles, or a dict of their values.
            By default those that the variable interacts with. Any other stays as it is in each
            fitted row, so ``by=[]`` gives one average effect.
        scale : {"model", "difference", "ratio"}
            "model" is the odds ratio, hazard ratio or difference, as in `table`. The others
            compare the predicted means, averaged over the fitted subjects, by the delta method,
            or by the likelihood's profile where `conf_int` uses that.
        times : float or list of float, optional
            For a Cox model's "difference" or "ratio", which compare the risk of an event by then.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `variable`, `from`, `to`, a column for each of `by`, any `class` or `time`, and then
            `estimate`, `ci_lower`, `ci_upper` and `p_value`.

        References
        ----------
        Contrasts between values of a variable: Harrell (2015), *Regression Modeling Strategies*.
        """
        request = EffectsRequest(variables, by, scale, times, _check_level("alpha", alpha))
        with single_threaded_blas:
            frame, cautions = effects_frame(self._fitted, request)
        warn_once_each((WMFWarning, text) for text in cautions)
        return frame

    @property
    def knots(self) -> dict[str, list[float]]:
        """Each spline's knots, from the lower boundary to the upper, by its name in the formula."""
        return spline_knots(self._fitted.design.encoder)

    def equation(self, language: str = "text") -> str:
        """Write the selected model as an equation that holds no rows and needs no wmfstats.

        It takes the raw columns. A term that cannot be written, such as one that calls a function
        of your own, is refused by name.

        Parameters
        ----------
        language : {"text", "python", "sql"}
            "text" is for a paper's appendix, and serves every family. The others give the mean
            that `predict` does, for a family that has one mean. "python" defines ``predict(row)``
            for a dict, with the standard library alone. "sql" is one expression, for DuckDB or
            SQLite. A missing value, a new level or an undefined term gives None or NULL.

        Returns
        -------
        str
            The text, or the code.
        """
        return write_equation(self._fitted.model, language)

    def exposure_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effect of the `exposure` under each adjustment.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`, by adjustment and by the exposure's column. "crude"
            has no other column, "selected" is the result's model, and "fully adjusted" has every
            candidate. That one is NaN unless there are two rows for each column. The exposure's
            interactions count among its columns, and "crude" then keeps their modifiers. These
            are coefficients: `effects` and `table` give the effect in each subgroup.

        References
        ----------
        - Double selection: Belloni, Chernozhukov and Hansen (2014).
        - In a Cox model: Van Lancker, Dukes and Vansteelandt (2021).
        """
        return exposure_effects(self._fitted, _check_level("alpha", alpha))

    def check_assumptions(self) -> pd.DataFrame:
        """Test proportional hazards in a Cox model, or proportional odds in an ordinal one.

        A small p-value says that a term's effect changes with time, or with the threshold. The
        test of hazards is that of R's ``cox.zph``, and ``plot("assumptions")`` shows the change.

        Returns
        -------
        DataFrame
            The score test's `chi2`, `df` and `p` for each selected term, and last for them all.

        References
        ----------
        - Proportional hazards: Grambsch and Therneau (1994).
        - Proportional odds: Peterson and Harrell (1990); with `groups` or `weights`, Rao and
          Scott (1984).
        """
        with single_threaded_blas:
            return self._fitted.model.check_assumptions().table

    def compare(self) -> pd.DataFrame:
        """Return every criterion's choice, on the same path and the same resamples.

        Returns
        -------
        DataFrame
            By criterion: the `model`; its `size`, which counts the names in it; and its number of
            `candidates`, in which a whole spline or factor counts once, as in the summary.

        References
        ----------
        Liu and Rao, *Prediction Weighted Maximum Frequency Selection*. The manual's page on the
        method gives each other criterion's formula and authors.
        """
        return findings.comparison_table(every_criterion(self._fitted))

    def select(self, criterion: str | None = None, **settings: Any) -> WMFResult:
        """Return the result under another criterion, reusing the resamples.

        Parameters
        ----------
        criterion : str, optional
            As in `wmf_fit`. By default "wmf", unless the settings are this result's criterion's.
        **settings
            `safeguard` and `c`, as in `wmf_fit`; EBIC's `ebic_gamma` (1 at first);
            stability selection's `threshold` (0.6 at first); and for "fdr", the false-discovery
            rate `q` (0.1 at first). Those left out stay as they are, except `size`. That asks
            "wmf" for the best *scored* model of so many candidates, as in `sizes`: not every
            subset is tried, so another may fit better. A term that enters whole counts once, and
            kept terms do not count. `validate` holds the size in each fold, and chooses the
            terms afresh.

        Returns
        -------
        WMFResult
        """
        options = reselection_options(self._fitted.options, criterion, settings)
        fitted = select_again(self._fitted, options)
        warn_once_each(model_cautions(fitted))
        return WMFResult(fitted)

    def summary(self) -> Summary:
        """Return what was fitted, the coefficients, the nearest rival models and the notes.

        Under the safeguard it also finds the paper's own choice, if the data are small enough for
        that to take about a second.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its `as_text`, `as_html` or `as_latex`, which needs booktabs.
        """
        from wmfstats._report.summary.statsmodels_summary import SelectionSummary

        published = published_if_quick(self._fitted)
        return SelectionSummary(self._fitted, self.summary_frame(), self.notes, published)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficient table.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            `coef`, `std_err`, `statistic`, `p_value`, `ci_lower` and `ci_upper`; for a GLM the
            `odds_ratio`, `rate_ratio`, `mean_ratio` or `hazard_ratio`
            with its bounds; and `inclusion` if the criterion resampled, or under "fdr" the
            `probability`. After imputation, also each coefficient's `df` and its fraction of
            missing information, `fmi`. Where wide data shrink `params`, they are in
            `shrunk_coef`, and all the other columns are about the unshrunk estimate.

        References
        ----------
        - Cluster-robust errors: Liang and Zeger (1986).
        - `df` and `fmi`: Rubin (1987); Barnard and Rubin (1999).
        - Risk ratios from a Poisson model: Zou (2004).
        """
        frame = self._refit_table(alpha)
        if self._fitted.is_shrunk:
            frame["shrunk_coef"] = self._fitted.estimates.params[self._fitted.model.reported]
        columns = frame.index.get_level_values(-1)
        if findings.has_inclusion(self._fitted):
            frame["inclusion"] = self.inclusion.reindex(columns).to_numpy()
        if findings.has_probabilities(self._fitted):
            frame["probability"] = findings.probabilities(self._fitted).reindex(columns).to_numpy()
        return frame

    def plot(
        self,
        kind: str = "selection",
        *,
        ax: Axes | None = None,
        per: Any = None,
        labels: Mapping[str, str] | None = None,
        by: Any = None,
        newdata: Any = None,
    ) -> Figure | Axes:
        """Draw the evidence or the estimates.

        Parameters
        ----------
        kind : str
            "selection" stacks the path, the frequencies and the score that chose: the safeguard's,
            or WMF as in the paper's Figure 1. "effects" draws each selected variable's curve with
            its band, once for each subgroup if it interacts. The single panels are "path", "mf",
            "wmf", "safeguard", "cv", "inclusion", "coefficients", which is a forest plot, and
            "posterior". That has a point for each of the most probable candidates, and around the
            members of each 95% credible set a box as long as the set is probable.
            "profile" draws the fused lasso's runs. For a Cox model, "survival" draws predicted
            curves, and "assumptions" the scaled Schoenfeld residuals.
        ax : matplotlib.axes.Axes, optional
            Where to draw a single panel.
        per : optional
            The steps of the forest plot, as in `table`. By default a step under a fifth of
            the column's standard deviation rises to a power of ten; "auto" gives the table's own.
        labels : dict, optional
            The text to show for a variable or a term, as in `table`.
        by : str, list or dict, optional
            For "survival": the variables to set to each of their levels or quartiles, or a dict
            of values. Each curve is the mean of the fitted rows' predictions at those values. By
            default the exposure, or else the strata, or else the most significant variable.
            ``[]`` gives one curve.
        newdata : DataFrame, Polars or Arrow table, or dict of arrays, optional
            For "survival", in place of `by`: rows that each get a curve, as in `get_prediction`.

        Returns
        -------
        matplotlib.figure.Figure or matplotlib.axes.Axes
            The axes for a single panel, and otherwise the figure.

        Notes
        -----
        The path is that of the full data. If the selected model is not on it, dots at the selected
        size show its refitted coefficients.

        In the forest plot an arrow ends a very long interval. An interaction has its p-value in
        place of a point; a multinomial model has that once, for all the classes.

        "effects" draws a curve against the variable's mean (a date's median), and levels against
        the reference. Each of up to nine subgroups is compared within itself. A variable that
        cannot be drawn gives a warning.
        """
        from wmfstats._report.plots.figures import POSTERIOR, draw

        drawn, cautions = draw(self._fitted, kind, ax, per, labels, by, newdata)
        if kind == POSTERIOR:
            warn_once_each((ResamplingWarning, text) for text in sampling_trouble(self._fitted))
        warn_once_each((WMFWarning, text) for text in cautions)
        return drawn

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with the data it used, for `wmfstats.load`.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        """
        archive.write(to_state(self._fitted), path)

    def __getstate__(self) -> dict[str, Any]:
        return to_state(self._fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fitted = from_state(state)

    def __repr__(self) -> str:
        return short_text(self._fitted)

    def _repr_html_(self) -> str:
        return compact_html(self._fitted, self.notes)


# Pickles name the class by its module, so give them the name that will never move.
WMFResult.__module__ = "wmfstats"


def load(path: str | os.PathLike[str]) -> WMFResult:
    """Open a result written by `WMFResult.save`.

    A saved result holds its formula, and formulas run as code. Open only files that you trust.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    WMFResult
    """
    return WMFResult(from_state(archive.read(path)))
