"""scikit-learn estimators, on the same selection as `wmf_fit`."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from wmfstats._api.arguments import checked, make_options
from wmfstats._api.notices import warn_once_each
from wmfstats._api.result import WMFResult
from wmfstats._common import Bools, Floats, check_choice, dense
from wmfstats._compat.estimators import with_later_parameters
from wmfstats._design import design_from_arrays
from wmfstats._families import FAMILIES, family_of_classes
from wmfstats._pipeline.run import plan_study, select_model
from wmfstats._prediction.predict import MODELS
from wmfstats._report.cautions import Caution, data_cautions, model_cautions
from wmfstats.errors import DataError, OptionError


def _sample_weights(given: Any, n_rows: int) -> Floats:
    """Read `sample_weight` as scikit-learn's own estimators do."""
    if isinstance(given, Real):
        return np.full(n_rows, float(given))
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise DataError(
            f"sample_weight has the shape {weights.shape}. Give one weight for each of the "
            f"{n_rows:,} rows."
        )
    return weights


class _WMFEstimator(SelectorMixin, BaseEstimator):
    def __init__(
        self,
        *,
        penalty: str = "adaptive_lasso",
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
        n_jobs: int | None = None,
        random_state: Any = 0,
        progress: str | bool = "auto",
        solver: str = "auto",
        model: str = "selected",
    ) -> None:
        self.penalty = penalty
        self.criterion = criterion
        self.safeguard = safeguard
        self.bootstrap = bootstrap
        self.n_boot = n_boot
        self.cv = cv
        self.gamma = gamma
        self.c = c
        self.l2 = l2
        self.max_size = max_size
        self.screen = screen
        self.rescreen = rescreen
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress
        self.solver = solver
        self.model = model

    def _select(
        self, x: Floats, y: Floats, groups: Any, weights: Any, **fixed: Any
    ) -> tuple[Floats, Floats, list[Caution]]:
        """Set `result_` and `support_`. Return intercepts, coefficients and cautions."""
        if weights is not None:
            weights = _sample_weights(weights, x.shape[0])
            if not weights.any():
                raise DataError("Every sample_weight is zero. Give some rows a positive weight.")
            # Beside groups they are sampling weights, whose scale means nothing.
            neutral = 1.0 if groups is None else abs(weights[0])
            weights = None if (weights == neutral).all() else weights
        arguments = self.get_params(deep=False)
        check_choice("model", arguments.pop("model"), MODELS)
        options = make_options(grouped=groups is not None, **arguments, **fixed)
        names = self._feature_names()
        design = design_from_arrays(
            x, y, names=names, family=options.family, groups=groups, weights=weights
        )
        fitted = select_model(plan_study(design, options), options)
        self.result_ = WMFResult(fitted)
        feature = {name: j for j, name in enumerate(names)}
        selected = [feature[name] for name in self.result_.selected]
        params = fitted.model.coefficient_rows()
        self.support_ = np.isin(np.arange(len(names)), selected)
        coefs = np.zeros((len(params), len(names)))
        coefs[:, selected] = params[:, 1:]
        if self.model == "averaged":
            fitted.columns_of(self.model)  # build it now, so that predicting changes nothing
        return params[:, 0].copy(), coefs, [*data_cautions(fitted), *model_cautions(fitted)]

    def _feature_names(self) -> list[str]:
        return list(
            getattr(self, "feature_names_in_", (f"x{j}" for j in range(self.n_features_in_)))
        )

    def _linear_predictor(self, X: Any) -> Floats:
        """Return one value for each row, or rows × classes if there are more than two."""
        check_is_fitted(self)
        x = validate_data(self, X, accept_sparse="csc", dtype=np.float64, reset=False)
        if self.model == "selected":
            eta = x @ np.atleast_2d(self.coef_).T + self.intercept_
            return eta[:, 0] if eta.shape[1] == 1 else eta
        fitted = self.result_._fitted
        feature = {n: j for j, n in enumerate(self._feature_names())}
        columns = fitted.columns_of(self.model)
        needed = dense(x[:, [feature[name] for name in fitted.column_names(columns[columns > 0])]])
        intercept = np.ones((x.shape[0], int(0 in columns)))
        eta = fitted.linear_predictor(np.hstack([intercept, needed]), None, self.model)
        return fitted.model.decision_values(eta)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(with_later_parameters(state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_


class WMFRegressor(RegressorMixin, _WMFEstimator):
    """Linear or log-linear regression on the columns that WMF selects; also a feature selector.

    Parameters
    ----------
    family : {"gaussian", "poisson", "negative_binomial", "gamma"}
        The response's distribution.
    penalty, criterion, safeguard, bootstrap, n_boot, cv, gamma, c, l2, max_size, screen, rescreen
        How the columns are selected, as in `wmf_fit`.
    n_jobs, random_state, progress, solver
        How the work is done, as in `wmf_fit`.
    model : {"selected", "averaged"}
        Which model predicts, as in `WMFResult.predict`. The attributes describe the selected one.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The refit's coefficients, with zeros for the columns left out.
    intercept_ : float
    support_ : ndarray of bool
        The selected columns.
    result_ : WMFResult
        For the summary and the plots.

    References
    ----------
    Liu and Rao, *Prediction Weighted Maximum Frequency Selection*. `wmf_fit` lists the others.
    """

    def __init__(
        self,
        family: Any = "gaussian",
        *,
        penalty: str = "adaptive_lasso",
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
        n_jobs: int | None = None,
        random_state: Any = 0,
        progress: str | bool = "auto",
        solver: str = "auto",
        model: str = "selected",
    ) -> None:
        # scikit-learn reads the parameters from this signature, so it must list them all.
        arguments = {
            name: value for name, value in locals().items() if name not in ("self", "__class__")
        }
        self.family = arguments.pop("family")
        super().__init__(**arguments)

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> WMFRegressor:
        """Select the columns, and refit them without a penalty.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        groups : array-like of shape (n_samples,), optional
            Cluster labels, as in `wmf_fit`.
        sample_weight : array-like of shape (n_samples,), optional
            Precision weights, as `weights` in `wmf_fit`. They are not counts of rows. Beside
            `groups`, which may number the rows, they are `sampling_weights`.

        Returns
        -------
        self
        """
        x, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        self._family = checked(family=self.family)["family"]
        if FAMILIES[self._family].takes_labels or not FAMILIES[self._family].is_separable:
            raise OptionError(
                f"WMFRegressor cannot take family={self._family!r}. Use WMFClassifier or wmf_fit."
            )
        intercepts, (self.coef_,), cautions = self._select(x, y, groups, sample_weight)
        self.intercept_ = float(intercepts[0])
        warn_once_each(cautions)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the predicted mean of each row of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            All the columns that `fit` saw, selected or not.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        eta = self._linear_predictor(X)
        return FAMILIES[self._family].mean(eta)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = FAMILIES.get(str(self.family))
        tags.target_tags.positive_only = family is not None and not family.is_least_squares
        return tags


class WMFClassifier(ClassifierMixin, _WMFEstimator):
    """Logistic or multinomial regression on the columns that WMF selects; also a feature selector.

    Parameters
    ----------
    penalty, criterion, safeguard, bootstrap, n_boot, cv, gamma, c, l2, max_size, screen, rescreen
        How the columns are selected, as in `wmf_fit`.
    n_jobs, random_state, progress, solver
        How the work is done, as in `wmf_fit`.
    model : {"selected", "averaged"}
        Which model predicts, as in `WMFResult.predict`. The attributes describe the selected one.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels. Of two, the second is the event.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The refit's coefficients, with zeros for the columns left out. Of several classes, the
        first is the reference, and has zeros throughout.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    support_ : ndarray of bool
        The selected columns.
    result_ : WMFResult
        For the summary and the plots. In it, the classes are numbered from 0.

    References
    ----------
    Liu and Rao, *Prediction Weighted Maximum Frequency Selection*. `wmf_fit` lists the others.
    """

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> WMFClassifier:
        """Select the columns, and refit them without a penalty.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            The classes.
        groups : array-like of shape (n_samples,), optional
            Cluster labels, as in `wmf_fit`.
        sample_weight : array-like of shape (n_samples,), optional
            Precision weights, as `weights` in `wmf_fit`. They are not counts of rows. Beside
            `groups`, which may number the rows, they are `sampling_weights`.

        Returns
        -------
        self
        """
        x, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=np.float64, ensure_min_samples=2
        )
        check_classification_targets(y)
        classes, events = np.unique(y, return_inverse=True)
        if classes.size < 2:
            raise DataError(f"y has only one class, {classes[0]!r}. It needs at least two.")
        family = family_of_classes(classes.size)
        intercepts, coefs, cautions = self._select(
            x, events.astype(float), groups, sample_weight, family=family
        )
        # A class whose rows all have the weight zero is no class of the fit.
        fitted_classes = np.array(self.result_._fitted.design.classes, dtype=int)
        self.classes_ = classes[fitted_classes]
        self.intercept_ = intercepts
        self.coef_ = coefs
        warn_once_each(cautions)
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds against the first class: of the second or, of several, of each.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            All the columns that `fit` saw, selected or not.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
        """
        return self._linear_predictor(X)

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class for each row of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            All the columns that `fit` saw, selected or not.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The columns follow `classes_`.
        """
        eta = self._linear_predictor(X)
        return expit(np.outer(eta, [-1.0, 1.0])) if eta.ndim == 1 else softmax(eta, axis=1)

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class for each row of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            All the columns that `fit` saw, selected or not.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


# Pickles name a class by its module, so give them the name that will never move.
WMFRegressor.__module__ = WMFClassifier.__module__ = "wmfstats"
