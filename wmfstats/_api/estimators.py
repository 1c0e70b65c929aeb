"""scikit-learn estimators, on the same selection as `wmf_fit`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from wmfstats._api.arguments import checked, make_options
from wmfstats._api.notices import announcing_compilation, warn_once_each
from wmfstats._api.result import WMFResult
from wmfstats._common import Bools, Floats, listing
from wmfstats._design import design_from_arrays
from wmfstats._families import FAMILIES
from wmfstats._pipeline.run import conclude, investigate
from wmfstats._report.cautions import Caution, data_cautions, model_cautions
from wmfstats.errors import DataError, OptionError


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

    def _select(
        self, x: Floats, y: Floats, groups: Any, weights: Any, **fixed: Any
    ) -> tuple[float, Floats, list[Caution]]:
        """Set `result_` and `support_`. Return the intercept, the coefficients and the cautions."""
        if weights is not None:
            weights = _check_sample_weight(weights, x, dtype=np.float64)
            if not weights.any():
                raise DataError("Every sample_weight is zero. Give some rows a positive weight.")
            weights = None if (weights == 1.0).all() else weights
        options = make_options(grouped=groups is not None, **self.get_params(deep=False), **fixed)
        names = list(getattr(self, "feature_names_in_", (f"x{j}" for j in range(x.shape[1]))))
        design = design_from_arrays(
            x, y, names=names, family=options.family, groups=groups, weights=weights
        )
        with announcing_compilation(options.progress):
            fitted = conclude(investigate(design, options), options)
        self.result_ = WMFResult(fitted)
        slopes = dict(zip(self.result_.selected, fitted.estimates.params[1:], strict=True))
        self.support_ = np.array([name in slopes for name in names])
        coefs = np.array([slopes.get(name, 0.0) for name in names])
        return (
            float(fitted.estimates.params[0]),
            coefs,
            [*data_cautions(fitted), *model_cautions(fitted)],
        )

    def _linear_predictor(self, X: Any) -> Floats:
        check_is_fitted(self)
        return (
            validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_.ravel()
            + self.intercept_
        )

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_


class WMFRegressor(RegressorMixin, _WMFEstimator):
    """Linear or Poisson regression on the columns that WMF selects; also a feature selector.

    Parameters
    ----------
    family : {"gaussian", "poisson"}
        The response's distribution.
    penalty, criterion, safeguard, bootstrap, n_boot, cv, gamma, c, l2, max_size, screen, \
rescreen, n_jobs, random_state, progress, solver
        As in `wmf_fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The refit's coefficients, with zeros for the columns left out.
    intercept_ : float
    support_ : ndarray of bool
        The selected columns.
    result_ : WMFResult
        For the summary and the plots.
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
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        groups : array-like of shape (n_samples,), optional
            Cluster labels, as in `wmf_fit`.
        sample_weight : array-like of shape (n_samples,), optional
            Precision weights, as `weights` in `wmf_fit`. They are not counts of rows.

        Returns
        -------
        self
        """
        x, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        self._family = checked(family=self.family)["family"]
        if FAMILIES[self._family].takes_labels:
            raise OptionError(
                "WMFRegressor takes family='gaussian' or 'poisson'. Use WMFClassifier."
            )
        self.intercept_, self.coef_, cautions = self._select(x, y, groups, sample_weight)
        warn_once_each(cautions)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the predicted mean of each row of `X`."""
        eta = self._linear_predictor(X)
        return FAMILIES[self._family].mean(eta)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = getattr(
            FAMILIES.get(str(self.family)), "has_counts", False
        )
        return tags


class WMFClassifier(ClassifierMixin, _WMFEstimator):
    """Two-class logistic regression on the columns that WMF selects; also a feature selector.

    Parameters
    ----------
    penalty, criterion, safeguard, bootstrap, n_boot, cv, gamma, c, l2, max_size, screen, \
rescreen, n_jobs, random_state, progress, solver
        As in `wmf_fit`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels. The second is the event.
    coef_ : ndarray of shape (1, n_features)
        The refit's coefficients, with zeros for the columns left out.
    intercept_ : ndarray of shape (1,)
    support_ : ndarray of bool
        The selected columns.
    result_ : WMFResult
        For the summary and the plots. In it, the classes are 0 and 1.
    """

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> WMFClassifier:
        """Select the columns, and refit them without a penalty.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            Two classes.
        groups : array-like of shape (n_samples,), optional
            Cluster labels, as in `wmf_fit`.
        sample_weight : array-like of shape (n_samples,), optional
            Precision weights, as `weights` in `wmf_fit`. They are not counts of rows.

        Returns
        -------
        self
        """
        x, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        classes, events = np.unique(y, return_inverse=True)
        if classes.size != 2:
            raise DataError(
                f"Only binary classification is supported. y has {classes.size} "
                f"class{'es' * (classes.size > 1)}: {listing(classes)}. For more than two, "
                "use OneVsRestClassifier."
            )
        intercept, coefs, cautions = self._select(
            x, events.astype(float), groups, sample_weight, family="binomial"
        )
        self.classes_, self.intercept_, self.coef_ = classes, np.array([intercept]), coefs[None]
        warn_once_each(cautions)
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds of the second class for each row of `X`."""
        return self._linear_predictor(X)

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class for each row of `X`."""
        return expit(np.outer(self._linear_predictor(X), [-1.0, 1.0]))

    def predict(self, X: Any) -> np.ndarray:
        """Return the more probable class for each row of `X`."""
        events = self._linear_predictor(X) > 0.0
        return self.classes_[events.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


# Pickles name a class by its module, so give them the name that will never move.
WMFRegressor.__module__ = WMFClassifier.__module__ = "wmfstats"
