"""The ordinal layout: two solver rows for each case, and thresholds in place of the intercept.

The solvers' thresholds are changes from those of the null model, which are in the offset. So
coefficients of zero are always a valid start. The parameters are the thresholds, then the slopes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from wmfstats._common import Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._families.ordinal import CutRows, Ordinal
from wmfstats._layouts.classes import ClassesModel, SpreadData
from wmfstats._layouts.plain import Layout
from wmfstats._layouts.proportional_odds import further_slopes_score
from wmfstats._options import Options
from wmfstats._paths.columns import Columns
from wmfstats._paths.matrix import DenseMatrix
from wmfstats._paths.standardized import StandardizedData, as_cross_products
from wmfstats._refit.assumptions import AssumptionCheck, Score, pooled_score, score_tests
from wmfstats._refit.estimates import Regression
from wmfstats._refit.fitted_model import Equation, Labelled, Prediction
from wmfstats._refit.glm import Glm
from wmfstats._refit.statsmodels_refit import exog, quietly, refuse_weights, use_our_df
from wmfstats.errors import OptionError

MOST_TESTED = 500  # further slopes in the test of proportional odds


class Cuts(NamedTuple):
    """The ordinal response as solver rows: one for each case's lower cut, one for its upper."""

    indicators: Floats  # thresholds × solver rows: whether the row is at that threshold
    y: Floats
    offset: Floats
    null_thresholds: Floats

    @classmethod
    def of(cls, classes: Floats, n_classes: int, shares: Floats, offset: Floats) -> Cuts:
        codes = classes.astype(np.int64)
        # A fold may lack a class, and its two cuts must still differ.
        totals = np.maximum(np.bincount(codes, shares, n_classes), 0.5 * shares.min())
        thresholds = logit(np.cumsum(totals)[:-1] / totals.sum()) + shares @ offset
        cut = np.column_stack([codes - 1, codes]).ravel()  # −1 and n_classes − 1 are infinite
        with_infinite = np.concatenate([[-np.inf], thresholds, [np.inf]])
        return cls(
            indicators=(cut == np.arange(n_classes - 1)[:, None]).astype(float),
            y=np.tile([1.0, 0.0], codes.size),
            offset=offset.repeat(2) - with_infinite[cut + 1],
            null_thresholds=thresholds,
        )

    def spread_columns(self, zt: Floats) -> Floats:
        """Turn columns × cases, the intercept first, into solver columns × solver rows."""
        return np.vstack([-self.indicators, zt[1:].repeat(2, axis=1)])


def _with_thresholds(of_cases: Columns, n_thresholds: int) -> Columns:
    shift = n_thresholds - 1
    return Columns(
        order=np.concatenate([np.arange(n_thresholds), of_cases.order[1:] + shift]),
        starts=of_cases.starts + shift,
        n_offered=of_cases.n_offered,
        has_intercept=False,  # the thresholds are kept columns like any other
        parent_columns={
            child + shift: [parent + shift for parent in needed]
            for child, needed in of_cases.parent_columns.items()
        },
        block_width=of_cases.block_width,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CutData(SpreadData):
    """Standardised ordinal data, with two solver rows for each case."""

    family: CutRows
    null_thresholds: Floats

    def columns_for(self, of_cases: Columns) -> Columns:
        return _with_thresholds(of_cases, self.null_thresholds.size)

    def quadratic_models(self, solver_columns: Ints, coefs: Floats, weights: Floats) -> Floats:
        """Return each sample's quadratic approximation of the deviance, as cross-products.

        The Hessian is that of the logistic rows, plus a term for the gaps between thresholds.
        """
        count = self.null_thresholds.size
        z = self.standardized(solver_columns)
        eta = coefs @ z + self.offset
        scores, information = self.family.score_and_information(self.y, eta, np.ones(eta.size))
        columns = self.columns.order[solver_columns][None].repeat(len(weights), axis=0)
        grams = self.matrix.grams(columns, self.y[None], weights * information, np.float64)
        gaps = z[:count, ::2] - z[:count, 1::2]
        curved_gaps = gaps * self.family.gap_information(eta)
        models = []
        for gram, own in zip(grams, weights, strict=True):
            hessian = gram[:-1, :-1]
            hessian[:count, :count] += (curved_gaps * self.to_cases(own)) @ gaps.T
            models.append(as_cross_products(hessian, z @ (own * scores), coefs))
        return np.array(models)

    def to_data_scale(self, solver_columns: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Return design columns, and models × columns × cuts. An intercept is minus a threshold."""
        count = self.null_thresholds.size
        case_columns = solver_columns[count - 1 :] - (count - 1)
        slopes = np.pad(coefs[:, count:], ((0, 0), (1, 0)))
        columns, raw = self.of_cases.to_data_scale(case_columns, slopes)
        by_cut = raw[:, :, None].repeat(count, axis=2)
        by_cut[:, 0] -= self.null_thresholds + coefs[:, :count]
        return columns, by_cut


class ThresholdsModel(ClassesModel):
    """A fitted proportional-odds model. Its η is x'β minus each threshold: (rows, cuts)."""

    @property
    def _n_thresholds(self) -> int:
        return len(self._classes) - 1

    @property
    def _cut_points(self) -> Floats:
        return self.estimates.params[: self._n_thresholds]

    def thresholds(self) -> pd.Series:
        names = [f"{lower}|{upper}" for lower, upper in pairwise(self._classes)]
        return pd.Series(self._cut_points, names, name="threshold", copy=True)

    def equations(self) -> list[Equation]:
        slopes = np.arange(self._n_thresholds, self.estimates.params.size)
        return [Equation({}, np.append(0, slopes), None)]

    def linear_predictor(self, x: Floats, offset: Floats | None) -> Floats:
        eta = x[:, 1:] @ self.estimates.params[self.reported]
        eta = eta if offset is None else eta + offset
        return eta[:, None] - x[:, :1] * self._cut_points

    def by_row(self, values: Floats, index: pd.Index) -> Labelled:
        return pd.DataFrame(values, index, self._classes, copy=True)

    def predict(self, kind: str, prediction: Prediction) -> Labelled:
        """Predict as asked. The "linear" kind is x'β without a threshold, as in R's `polr`."""
        probabilities = super().predict("mean", prediction)
        if kind == "linear":
            return pd.Series((prediction.eta + self._cut_points).mean(axis=1), prediction.index)
        if kind == "class":
            likeliest = probabilities.to_numpy().argmax(axis=1)
            labels = pd.Series(self._classes).take(likeliest).set_axis(prediction.index)
            return labels.mask(np.isnan(prediction.eta).any(axis=1))
        return probabilities

    def _further_slopes_score(self, rows: Design) -> Score:
        x = rows.take(self.estimates.columns)
        eta = self.linear_predictor(x, rows.offset)
        return further_slopes_score(rows, x[:, 1:], eta, self.family.mean(eta))

    def check_assumptions(self) -> AssumptionCheck:
        design = self.design
        n_further = self.reported.size * (self._n_thresholds - 1)
        if n_further == 0:
            raise OptionError(
                "Proportional odds is an assumption about the slopes of three or more classes, and "
                "this model has no slope or only two classes. There is nothing to check."
            )
        if n_further > MOST_TESTED:
            raise OptionError(
                f"The test of proportional odds would need {n_further:,} further slopes, and can "
                f"take {MOST_TESTED}. Merge neighbouring classes."
            )
        score = pooled_score([self._further_slopes_score(d) for d in design.each_imputation()])
        owners = design.term_of_column[self.reported_columns].repeat(self._n_thresholds - 1)
        terms = {name: np.flatnonzero(owners == t) for t, name in self.shown_terms().items()}
        remedy = (
            "An odds ratio is then an average over the cuts. Use family='multinomial', or fit each "
            "cut that matters with family='binomial'."
        )
        return AssumptionCheck("proportional odds", score_tests(score, terms), remedy)

    def statsmodels_result(self) -> Any:
        """Return an `OrderedModel` result: the slopes, the first threshold, and the log gaps."""
        from statsmodels.base.model import LikelihoodModelResults
        from statsmodels.miscmodels import ordinal_model

        design = self.design
        refuse_weights(design, "OrderedModel")
        count = self._n_thresholds
        gaps = np.diff(self._cut_points)
        params = np.concatenate([self.estimates.params[count:], self._cut_points[:1], np.log(gaps)])
        identity = np.eye(params.size)
        to_log_gaps = np.diff(identity[:count], axis=0) / gaps[:, None]
        jacobian = np.vstack([identity[count:], identity[:1], to_log_gaps])
        classes = pd.Categorical.from_codes(design.y.astype(int), self._classes, ordered=True)
        response = pd.Series(classes, design.index, name=design.response)
        x = exog(design, self.estimates).iloc[:, 1:] if self.reported.size else None
        with quietly():
            model = ordinal_model.OrderedModel(response, x, design.offset, "logit", hasconst=False)
        fit = LikelihoodModelResults(model, params, jacobian @ self.estimates.cov @ jacobian.T)
        fit.mle_retvals = {"converged": True}
        fit.mle_settings = {"optimizer": "newton"}
        result = ordinal_model.OrderedResults(model, fit)
        result.hasconst = 0
        df = self.estimates.pooled_df
        use_our_df(result, design, None if df is None else np.roll(df, -count))
        return ordinal_model.OrderedResultsWrapper(result)

    def linear_coefs(self) -> dict[str, Floats]:
        return {"η": np.append(0.0, self.estimates.params[self.reported])}

    def prediction_lines(self, number: Callable[[float], str]) -> list[str]:
        cuts = zip(self._classes[:-1], self._cut_points, strict=True)
        return [
            "probability of class k or a lower one = 1 / (1 + exp(η − θ(k)))",
            *(f"  θ({label}) = {number(cut)}" for label, cut in cuts),
            f"The highest class, {self._classes[-1]}, has the probability that is left.",
        ]

    def response_label(self) -> str:
        return f"{self.design.response} ({self._classes[0]} to {self._classes[-1]})"

    def own_notes(self) -> list[str]:
        cuts = (f"{name} {value:.4g}" for name, value in self.thresholds().items())
        return [
            f"An odds ratio above 1 favours the higher classes. Thresholds: {listing(cuts, 8)}."
        ]


class ThresholdsLayout(Layout):
    model_type = ThresholdsModel

    @classmethod
    def serves(cls, family: Family, options: Options) -> bool:
        return isinstance(family, Ordinal)

    def _for_solvers(self, cases: StandardizedData) -> StandardizedData:
        cuts = Cuts.of(cases.y, len(self.design.classes or ()), cases.weights, cases.offset)
        every_column = np.arange(cases.matrix.centre.size)
        zt = cuts.spread_columns(cases.matrix.block(every_column, slice(None)))
        return CutData.spreading(
            cases,
            family=CutRows(cuts.null_thresholds.size),
            matrix=DenseMatrix(zt, np.zeros(len(zt)), np.ones(len(zt))),
            columns=_with_thresholds(cases.columns, cuts.null_thresholds.size),
            y=cuts.y,
            offset=cuts.offset,
            null_thresholds=cuts.null_thresholds,
        )

    def regression(self, rows: Design, family: Family, columns: Ints) -> Regression:
        of_cases = super().regression(rows, family, columns)
        glm = of_cases.glm
        cuts = Cuts.of(rows.y, len(rows.classes or ()), glm.weights / glm.weights.sum(), glm.offset)
        count = cuts.null_thresholds.size
        z = cuts.spread_columns(glm.z.T).T
        to_params = np.eye(z.shape[1])
        to_params[count:, count:] = of_cases.to_params[1:, 1:]
        to_params[:count, count:] = -of_cases.to_params[0, 1:]  # what centring took from η
        return replace(
            of_cases,
            glm=Glm(CutRows(count), z, cuts.y, glm.weights.repeat(2), cuts.offset),
            start=np.zeros(z.shape[1]),
            to_params=to_params,
            origin=np.append(cuts.null_thresholds, np.zeros(columns.size - 1)),
            sources=np.append(np.zeros(count, np.int64), of_cases.sources[1:]),
        )

    def _as_parameters(self, by_column: Floats) -> Floats:
        return np.append(-by_column[0], by_column[1:, 0])

    def path_table(self, lambdas: pd.Index, columns: Ints, coefs: Floats) -> pd.DataFrame:
        """Label the path, with λ doubled: the solvers average over two rows for each case."""
        return super().path_table(2.0 * lambdas, columns, coefs[:, :, 0])

    def path_curves(self, coefs: Floats) -> Floats:
        return coefs[:, :, 0]
