"""statsmodels results in which each parameter has its own degrees of freedom, as after pooling.

Importing this imports statsmodels. Its p-values and intervals take an array of degrees of
freedom as it is, but its tests of contrasts need one number.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.discrete import discrete_model
from statsmodels.duration import hazard_regression
from statsmodels.genmod import generalized_linear_model
from statsmodels.miscmodels import ordinal_model
from statsmodels.regression import linear_model


class LeastDfForContrasts:
    """Tests a contrast with the fewest degrees of freedom of any parameter."""

    df_resid_inference: Any

    def _with_least_df(self) -> Any:
        result = copy.copy(self)
        result.df_resid_inference = float(np.min(self.df_resid_inference))
        return result

    def t_test(self, *args: Any, **kwargs: Any) -> Any:
        return LikelihoodModelResults.t_test(self._with_least_df(), *args, **kwargs)

    def wald_test(self, *args: Any, **kwargs: Any) -> Any:
        return LikelihoodModelResults.wald_test(self._with_least_df(), *args, **kwargs)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        return LikelihoodModelResults.wald_test_terms(self._with_least_df(), *args, **kwargs)


class PooledOLSResults(LeastDfForContrasts, linear_model.OLSResults):
    pass


class PooledRegressionResults(LeastDfForContrasts, linear_model.RegressionResults):
    pass


class PooledGLMResults(LeastDfForContrasts, generalized_linear_model.GLMResults):
    pass


class PooledMNLogitResults(LeastDfForContrasts, discrete_model.MultinomialResults):
    pass


class PooledOrderedResults(LeastDfForContrasts, ordinal_model.OrderedResults):
    pass


class PooledPHRegResults(LeastDfForContrasts, hazard_regression.PHRegResults):
    pass


# From statsmodels' class to ours.
POOLED = {kind.__bases__[-1]: kind for kind in LeastDfForContrasts.__subclasses__()}
