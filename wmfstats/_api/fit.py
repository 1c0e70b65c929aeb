"""The formula interface."""

from __future__ import annotations

import inspect
import sys
from collections import ChainMap
from collections.abc import Sequence
from functools import partial
from typing import Any

from wmfstats._api.arguments import (
    check_one_kind_of_weights,
    check_residual_bootstrap,
    make_options,
    refuse_unknown,
)
from wmfstats._api.notices import warn_once_each
from wmfstats._api.result import WMFResult
from wmfstats._design import build_design
from wmfstats._design.data.counts import table_of
from wmfstats._imputation.imputation import impute
from wmfstats._imputation.incomplete import from_frames, with_gaps
from wmfstats._pipeline.run import plan_study, select_model
from wmfstats._report.cautions import data_cautions, model_cautions
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import DataError


def wmf_fit(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    penalty: str = "adaptive_lasso",
    solver: str = "auto",
    criterion: str = "wmf",
    safeguard: bool = True,
    bootstrap: str = "auto",
    n_boot: int | str = "auto",
    cv: Any = 10,
    gamma: float = 1.0,
    c: float = 1.0,
    l2: float | None = None,
    max_size: int | None = None,
    screen: str | int | bool = "auto",
    rescreen: bool = True,
    keep: str | Sequence[str] = (),
    exposure: str | None = None,
    unit: str = "auto",
    hierarchy: bool | str = "auto",
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    groups: Any = None,
    missing: str = "drop",
    inference: str = "naive",
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: str | bool = "auto",
    sampling_weights: Any = None,
    **unknown: Any,
) -> WMFResult:
    """Select variables by prediction-weighted maximum frequency, and refit the chosen model.

    The penalised path is bootstrapped, the most frequent model of each size is found, and those
    frequencies are weighted by cross-validation (Liu and Rao). On columns of mean 0 and
    variance 1, the path minimises ``deviance / (2 n) + λ Σ w_j |β_j|``, where ``w_j`` is
    ``|pilot_j| ** -gamma``. That is glmnet's objective with ``penalty.factor = w``.

    Parameters
    ----------
    formula : str
        An R-style formula, such as ``"y ~ . - id"`` or ``"y ~ log(x) + C(g) * z"``. Backticks
        quote odd names. A formula runs as code, so it must be trusted.
    data : DataFrame, Polars or Arrow table, or dict of arrays
        The data, which are never altered. With ``missing="impute"``, also a list of frames that
        you have imputed. Selection needs at least 5 rows or groups, and 2 with each outcome.
    family : str or statsmodels family
        "gaussian", "binomial", "multinomial", "ordinal"; "poisson", "negative_binomial" or
        "gamma", with the log link; or "cox", whose response is ``Surv(time, event)``.
    penalty : {"adaptive_lasso", "adaptive_enet", "lasso", "enet", "scad", "mcp", "fused"}
        The path that is followed. The elastic nets keep highly correlated columns together.
        "fused" selects runs of ordered columns, for a Gaussian response.
    solver : {"auto", "cd"}
        "auto" is LARS for the Gaussian family and coordinate descent, hastened by Newton steps,
        for the others. "cd" is coordinate descent alone, for any family. They find the same path.
    criterion : str
        How a model is chosen: "wmf", "mf", "aic", "bic", "mbic", "ebic", "gic", "cp", "gcv",
        "cv", "cv1se", "ccv" or "stability"; or "fdr", which keeps the false-discovery rate of
        `WMFResult.posterior` to 0.1. ``select("fdr", q=)`` gives another rate.
    safeguard : bool
        Whether "wmf" improves each resample's models by exchanges, and weights their frequencies
        by leave-one-out deviance and size. That is this package's rule; False gives the paper's.
    bootstrap : {"auto", "pairs", "residual", "blocks"}
        What is resampled; "residual" is for the Gaussian family. "auto" is pairs, but takes
        blocks of rows where thousands of rows make that safe, and residuals for Gaussian data
        that are still wide after being screened once. Where a GLM's resamples need exact refits,
        "pairs" makes them however long they take.
    n_boot : "auto" or int
        The number of resamples. "auto" draws 100, and goes on to at most 800 while more could
        well change the choice; for the paper's rules and stability selection it is 500.
    cv : int, scikit-learn splitter or list of (train, test) rows
        The folds behind the CV errors. A number of folds is stratified by class or event, and is
        lowered if rows or groups run out. A list of splits, or a ``PredefinedSplit``, may number
        the rows given or the rows used. A splitter that shuffles and has no seed of its own
        follows `random_state`.
    gamma : float
        The power in the adaptive weights.
    c : float
        The temperature of the prediction weights, ``softmax(-T / (c σ²))``.
    l2 : float, optional
        The elastic net's λ₂ / n. By default BIC chooses it.
    max_size : int, optional
        The largest model size followed. By default paths stop at sizes that cannot be chosen.
    screen : "auto", int or False
        How many columns sure independence screening keeps. "auto" screens when there are at
        least as many columns as rows.
    rescreen : bool
        Whether each resample and fold screens for itself. False screens once, as the paper
        does, which makes noise look stable.
    keep : str or sequence of str
        Terms that are in every model, unpenalised, and not counted in its size. ``". - x"``
        keeps all but x, and ``"."`` gives an ordinary fit with no selection.
    exposure : str, optional
        A term whose effect is wanted. It is in every model, with the columns that predict it
        (double selection), so that its interval allows for the selection. All confounders must
        be among the candidates, and no candidate may be a consequence of the exposure. Its
        interactions, as in ``treatment * sex``, and their modifiers are in every model too;
        `WMFResult.effects` then gives its effect in each subgroup. A factor that predicts it is
        adjusted for whole.
    unit : {"auto", "column", "term"}
        What enters and leaves. Under "auto", splines, polynomials and factors of up to five levels
        do so whole, and larger factors by level; for the paper's rules it is "column". Under
        "term", every term does so whole (group lasso).
    hierarchy : "auto" or bool
        Whether an interaction needs the formula's terms within it, and a power its lower powers,
        which frees the selection from the variables' origins. "auto" is True, except for the
        paper's rules.
    weights : str or array, optional
        Precision weights, as in R's ``lm`` and ``glm``: a row's variance is inversely
        proportional to its weight. They are not counts of rows; only their ratios affect the
        selection. Beside `groups` they are taken as `sampling_weights`.
    freq_weights : str or array, optional
        Counts of identical rows, as in a contingency table. The result is that of the data with
        each row repeated so many times.
    offset : str or array, optional
        A known part of the linear predictor, such as a log exposure.
    groups : str or array, optional
        Cluster labels. Whole clusters are resampled and split, and errors are cluster-robust.
        ``cluster(id)`` in the formula does the same.
    missing : {"drop", "raise", "impute"}
        What to do with rows that lack a value that the model uses. "impute" fills in the
        predictors 20 times, selects one model across the imputations, and pools its refits.
    inference : {"naive", "selective", "split"}
        "naive" gives the usual intervals and p-values, which ignore the selection. "selective"
        allows for it: if k of m candidates were selected, their intervals get the level
        ``1 - alpha * k / m`` and their p-values are multiplied by m / k (Benjamini and Yekutieli,
        2005). Wide data get that under "naive" too, wherever the estimates are shrunk. "split"
        selects on half of the rows and estimates on the rest.
    n_jobs : int, optional
        The number of threads, or of workers under another joblib back end. It never changes the
        answer.
    random_state : int, numpy.random.Generator or None
        The seed. None draws a new one, which the summary states.
    progress : "auto" or bool
        Whether to show a progress bar. "auto" does so after two seconds.
    sampling_weights : str or array, optional
        Inverse probabilities of being sampled, as in a survey or a case-control or case-cohort
        study. `groups` are the sampling units, and otherwise rows are. Only the weights' ratios
        matter. Estimates and standard errors are those of R's ``svyglm`` and ``svycoxph``, and
        tests use t with one degree of freedom fewer than the units.
    **unknown
        Refused, with the nearest valid name.

    Returns
    -------
    WMFResult

    Raises
    ------
    WMFError
        If an argument, the formula or the data cannot be used. The message names the remedy.

    References
    ----------
    - The method: Liu and Rao, *Prediction Weighted Maximum Frequency Selection*. The safeguard is
      this package's own, and the paper's theorems do not cover it.
    - Penalties: Zou (2006), the adaptive lasso; Zou and Hastie (2005), the elastic net; Zou and
      Zhang (2009), the adaptive elastic net; Fan and Li (2001), SCAD; Zhang (2010), MCP;
      Tibshirani and others (2005), the fused lasso.
    - `screen`: Fan and Lv (2008).
    - ``criterion="stability"``: Meinshausen and Bühlmann (2010).
    - `exposure`: Belloni, Chernozhukov and Hansen (2014); for a Cox model, Van Lancker, Dukes and
      Vansteelandt (2021).
    - ``missing="impute"``: van Buuren (2018); Rubin (1987); Barnard and Rubin (1999).
    - ``inference="selective"``: Benjamini and Yekutieli (2005).
    - `sampling_weights`: Binder (1983); Rao and Scott (1984).
    - The refit under separation: Firth (1993); Heinze and Schemper (2002).

    Examples
    --------
    >>> from wmfstats import simulate, wmf_fit
    >>> wmf_fit("y ~ .", simulate.example1(300).data).selected
    ['x1', 'x2', 'x5']
    """
    if unknown:
        refuse_unknown(unknown, list(inspect.signature(wmf_fit).parameters)[:-1])
    check_one_kind_of_weights(weights, sampling_weights)
    options = make_options(
        grouped=groups is not None or sampling_weights is not None,
        family=family,
        penalty=penalty,
        solver=solver,
        criterion=criterion,
        safeguard=safeguard,
        bootstrap=bootstrap,
        n_boot=n_boot,
        cv=cv,
        gamma=gamma,
        c=c,
        l2=l2,
        max_size=max_size,
        screen=screen,
        rescreen=rescreen,
        unit=unit,
        missing=missing,
        hierarchy=hierarchy,
        inference=inference,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
    )
    caller = sys._getframe(1)
    namespace = ChainMap(caller.f_locals, caller.f_globals)
    reserved = [weights, sampling_weights, freq_weights, offset, groups]
    build = partial(
        build_design,
        formula,
        family=options.family,
        namespace=namespace,
        keep=keep,
        exposure=exposure,
        weights=weights,
        sampling_weights=sampling_weights,
        freq_weights=freq_weights,
        offset=offset,
        groups=groups,
        missing=options.missing,
        whole_terms=options.unit == "term",
        with_aliased=True,
    )
    if isinstance(data, list | tuple) and missing != "impute":
        raise DataError("data is a list. Give one table, or imputed frames with missing='impute'.")
    with single_threaded_blas:
        if isinstance(data, list | tuple):
            design = from_frames(
                build,
                [table_of(frame, freq_weights, weights, sampling_weights) for frame in data],
                formula,
                namespace,
                reserved,
            )
        elif missing == "impute":
            table = table_of(data, freq_weights, weights, sampling_weights)
            design = with_gaps(build, formula, table, namespace, reserved)
            design = impute(design, options) if design.imputations.can_be_drawn else design
        else:
            design = build(data)
        check_residual_bootstrap(options, grouped=design.groups is not None)  # by cluster(...)
        fitted = select_model(plan_study(design, options), options)
    warn_once_each([*data_cautions(fitted), *model_cautions(fitted)])
    return WMFResult(fitted)
