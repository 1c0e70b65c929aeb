"""The multinomial layout: a solver row for each case and class, a column for each contrast.

A design column's contrasts form one candidate, so it enters for all the classes at once. The
parameters are log odds against the first class: by design column, and within it by class.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from wmfstats._common import Floats, Ints
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._families.multinomial import ClassRows, Multinomial
from wmfstats._layouts.classes import ClassesModel, SpreadData
from wmfstats._layouts.contrast_matrix import ContrastMatrix
from wmfstats._layouts.plain import Layout
from wmfstats._options import Options
from wmfstats._paths.columns import Columns
from wmfstats._paths.standardized import StandardizedData, as_cross_products
from wmfstats._refit.estimates import WEAK_PRIOR_SD, Regression
from wmfstats._refit.fitted_model import Equation, Labelled, Shown
from wmfstats._refit.glm import Glm
from wmfstats._refit.statsmodels_refit import (
    exog,
    quietly,
    refuse_weights,
    use_our_df,
    with_a_column,
)


def _contrast_columns(of_cases: Columns, n_contrasts: int) -> Columns:
    """Replace each of the cases' columns by `n_contrasts` neighbouring solver columns."""
    parents = {
        child * n_contrasts: [parent * n_contrasts for parent in needed]
        for child, needed in of_cases.parent_columns.items()
    }
    return Columns(
        order=(of_cases.order[:, None] * n_contrasts + np.arange(n_contrasts)).ravel(),
        starts=of_cases.starts * n_contrasts,
        n_offered=of_cases.n_offered,
        has_intercept=False,  # the classes' intercepts are kept columns like any other
        parent_columns=parents,
        block_width=of_cases.block_width and n_contrasts,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassData(SpreadData):
    """Standardised multinomial data, with a solver row for each case and class."""

    family: ClassRows

    def columns_for(self, of_cases: Columns) -> Columns:
        return _contrast_columns(of_cases, self.family.n_classes - 1)

    @property
    def n_observations(self) -> int:
        return self.n_cases * (self.family.n_classes - 1)

    def sample_cells(self, n_columns: int) -> int:
        return n_columns // (self.family.n_classes - 1) * self.n_cases

    def linear_predictors(self, solver_columns: Ints, coefs: Floats, rows: Ints | slice) -> Floats:
        """Return η, shape (models, solver rows). `rows` must have all the rows of its cases."""
        n_classes, width = self.family.contrasts.shape
        cases = rows if isinstance(rows, slice) else rows[::n_classes] // n_classes
        case_columns = solver_columns[::width] // width
        by_column = coefs.reshape(len(coefs), case_columns.size, width).transpose(0, 2, 1)
        by_contrast = by_column.reshape(len(coefs) * width, case_columns.size)
        eta = self.of_cases.linear_predictors(case_columns, by_contrast, cases)
        by_case = eta.reshape(len(coefs), width, -1).transpose(0, 2, 1)
        return (by_case @ self.family.contrasts.T).reshape(len(coefs), -1)

    def column_information(self, eta: Floats) -> Floats:
        """Return each solver column's information: Σᵢ wᵢ zᵢ² × case i's contrast variance."""
        contrasts = self.family.contrasts
        mean = self.family.mean(eta).reshape(-1, self.family.n_classes)
        variances = mean @ contrasts**2 - (mean @ contrasts) ** 2
        weighted = variances.T * self.to_cases(self.weights)
        return self.of_cases.products(weighted[:0], weighted)[1].T.ravel()

    def quadratic_models(self, solver_columns: Ints, coefs: Floats, weights: Floats) -> Floats:
        """Return each sample's quadratic approximation of the deviance, as cross-products.

        Case i, with the columns zᵢ, adds (zᵢ zᵢ') ⊗ Wᵢ to the Hessian. With the contrasts C and its
        probabilities p, Wᵢ = C' (diag p − p p') C.
        """
        contrasts = self.family.contrasts
        n_classes, width = contrasts.shape
        z = self.of_cases.standardized(solver_columns[::width] // width)
        mean = softmax(z.T @ coefs.reshape(-1, width) @ contrasts.T, axis=1)
        residuals = (self.y.reshape(-1, n_classes) - mean) @ contrasts
        firsts, seconds = np.triu_indices(width)
        mean_contrasts = mean @ contrasts
        by_pair = mean @ (contrasts[:, firsts] * contrasts[:, seconds])
        by_pair -= mean_contrasts[:, firsts] * mean_contrasts[:, seconds]
        hessian = np.empty((len(z), width, len(z), width))
        models = []
        for own in self.to_cases(weights):
            used = np.flatnonzero(own)
            present = z[:, used]
            weighted = present * own[used]
            for a, b, covariances in zip(firsts, seconds, by_pair[used].T, strict=True):
                hessian[:, a, :, b] = (weighted * covariances) @ present.T
                hessian[:, b, :, a] = hessian[:, a, :, b]
            scores = (weighted @ residuals[used]).ravel()
            models.append(as_cross_products(hessian.reshape(coefs.size, coefs.size), scores, coefs))
        return np.array(models)

    def to_data_scale(self, solver_columns: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Return design columns, and models × columns × the classes after the first."""
        n_models = len(coefs)
        width = self.family.n_classes - 1
        case_columns = solver_columns[::width] // width
        log_odds = coefs.reshape(n_models, case_columns.size, width) @ self.family.to_log_odds.T
        a_row_a_class = log_odds.transpose(0, 2, 1).reshape(n_models * width, case_columns.size)
        columns, raw = self.of_cases.to_data_scale(case_columns, a_row_a_class)
        return columns, raw.reshape(n_models, width, columns.size).transpose(0, 2, 1)


class ByClassModel(ClassesModel):
    """A fitted multinomial model, with an equation for each class after the first."""

    @property
    def _positions(self) -> Ints:
        """The parameters' positions, as design columns × the classes after the first."""
        return np.arange(self.estimates.params.size).reshape(-1, len(self._classes) - 1)

    def parameter_index(self) -> pd.Index:
        classes = [label for label in self._classes[1:] for _ in self.estimates.columns]
        return pd.MultiIndex.from_arrays(
            [classes, super().parameter_index()], names=["class", "column"]
        )

    def shown_parameters(self) -> list[Shown]:
        labels = enumerate(self.parameter_index())
        return [Shown(f"{label}: {column}", k) for k, (label, column) in labels]

    def by_parameter(self, values: Floats) -> Labelled:
        return self.by_row(values[self._positions], pd.Index(self.column_names))

    def coefficient_rows(self) -> Floats:
        return self.decision_values(self.estimates.params[self._positions]).T

    def equations(self) -> list[Equation]:
        is_of_class = self.family.outcomes(self.design.y)
        return [
            Equation({"class": label}, self._positions[:, k], is_of_class[k + 1].astype(float))
            for k, label in enumerate(self._classes[1:])
        ]

    def linear_predictor(self, x: Floats, offset: Floats | None) -> Floats:
        return x @ self.estimates.params[self._positions]

    def decision_values(self, eta: Floats) -> Floats:
        return np.pad(eta, ((0, 0), (1, 0)))

    def by_row(self, values: Floats, index: pd.Index) -> Labelled:
        """Label probabilities by class, or log odds by each class after the first."""
        return pd.DataFrame(values, index, self._classes[-values.shape[1] :], copy=True)

    def statsmodels_result(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults
        from statsmodels.discrete import discrete_model

        design = self.design
        refuse_weights(design, "MNLogit")
        x, estimates = with_a_column(
            exog(design, self.estimates), self.estimates, len(self._classes) - 1
        )
        by_column = np.arange(estimates.params.size).reshape(x.shape[1], -1)
        by_class = by_column.T.ravel()
        response = pd.Series(design.y.astype(int), design.index, name=design.response)
        with quietly():
            model = discrete_model.MNLogit(response, x)
        cov = estimates.cov[np.ix_(by_class, by_class)]
        fit = LikelihoodModelResults(model, estimates.params[by_column], cov)
        fit.mle_retvals = {"converged": True}
        fit.mle_settings = {"optimizer": "newton"}
        result = discrete_model.MultinomialResults(model, fit)
        df = None if estimates.pooled_df is None else estimates.pooled_df[by_column]
        use_our_df(result, design, df)
        return discrete_model.MultinomialResultsWrapper(result)

    def linear_coefs(self) -> dict[str, Floats]:
        by_class = self.estimates.params[self._positions].T
        return {f"η({label})": own for label, own in zip(self._classes[1:], by_class, strict=True)}

    def prediction_lines(self, number: Callable[[float], str]) -> list[str]:
        return [
            "probability of class k = exp(η(k)) / Σ exp(η(j)), summed over all the classes j",
            f"η({self._classes[0]}) = 0",
        ]

    @property
    def weak_prior_sd(self) -> float:
        """The prior is on the contrasts, in which any two of K classes lie √(2K) apart."""
        return WEAK_PRIOR_SD * math.sqrt(2 * len(self._classes))

    def response_label(self) -> str:
        return f"{self.design.response} (reference: {self._classes[0]})"


class ByClassLayout(Layout):
    model_type = ByClassModel

    @classmethod
    def serves(cls, family: Family, options: Options) -> bool:
        return isinstance(family, Multinomial)

    @property
    def _class_rows(self) -> ClassRows:
        return ClassRows(len(self.design.classes or ()))

    def _for_solvers(self, cases: StandardizedData) -> StandardizedData:
        family = self._class_rows
        return ClassData.spreading(
            cases,
            family=family,
            matrix=ContrastMatrix(cases.matrix, family.contrasts),
            columns=_contrast_columns(cases.columns, family.n_classes - 1),
            y=family.spread_response(cases.y),
            offset=np.zeros(cases.n_cases * family.n_classes),
        )

    def regression(self, rows: Design, family: Family, columns: Ints) -> Regression:
        of_cases = super().regression(rows, family, columns)
        class_rows = self._class_rows
        y = class_rows.spread_response(rows.y)
        z = class_rows.spread_columns(of_cases.glm.z.T).T
        weights = of_cases.glm.weights.repeat(class_rows.n_classes)
        return replace(
            of_cases,
            glm=Glm(class_rows, z, y, weights, np.zeros(y.size)),
            start=np.zeros(z.shape[1]),
            to_params=np.kron(of_cases.to_params, class_rows.to_log_odds),
            sources=of_cases.sources.repeat(class_rows.n_classes - 1),
        )

    def path_table(self, lambdas: pd.Index, columns: Ints, coefs: Floats) -> pd.DataFrame:
        classes = (self.design.classes or ())[1:]
        names = [self.design.columns[j] for j in columns]
        labels = pd.MultiIndex.from_product([classes, names], names=["class", "column"])
        return pd.DataFrame(coefs.transpose(0, 2, 1).reshape(len(coefs), -1), lambdas, labels)

    def path_curves(self, coefs: Floats) -> Floats:
        """Return the range of each column's coefficients over the classes, the first's being 0."""
        return np.ptp(np.pad(coefs, ((0, 0), (0, 0), (1, 0))), axis=2)
