"""The loss near one model, to second order: what any addition, removal or exchange would do.

With the information H and the scores g, split by the model's columns M and another column j:

    adding j lowers the loss by     gⱼ² / uⱼ,   uⱼ = Hⱼⱼ − H_jM H_MM⁻¹ H_Mj   (the score statistic)
    dropping d raises it by         β_d² / v_d,   v_d = (H_MM⁻¹)_dd           (Wald's statistic)

Once d has gone, gⱼ grows by β_d s_dj / v_d and uⱼ by s_dj² / v_d, where s = H_MM⁻¹ H_Mj. These are
the steps of the sweep operator (Goodnight, 1979), and are exact for least squares.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import uses_gram
from wmfstats._paths.ridge import refit_ridge
from wmfstats._paths.standardized import StandardizedData
from wmfstats._scoring.refits import Refit
from wmfstats._tolerances import EXPLAINED, JITTER, NEGLIGIBLE, TINY


@dataclass(frozen=True, eq=False)
class Expansion:
    """The quadratic approximation of the loss about one model's fit.

    Changes are in mean deviance. Arrays have shape (solver columns,) unless marked.
    """

    data: StandardizedData
    fit: Refit
    inverse: Floats  # (model's columns, model's columns): the inverse of its information
    slopes: Floats  # the model's columns × all: each column's regression on the model
    scores: Floats
    unexplained: Floats  # the information that the model's columns leave in each column
    information: Floats

    @classmethod
    def about(cls, data: StandardizedData, fit: Refit) -> Expansion:
        """Expand the loss about a model's fit."""
        own = fit.solver_columns
        if uses_gram(data, data.columns.count):
            cross = data.gram[own, :-1]
            information = data.gram.diagonal()[:-1]
            scores = data.gram[-1, :-1] - fit.coefs @ cross
        else:
            eta = fit.linear_predictor(data)
            residuals, variances = data.score_and_information(eta)
            vectors = np.vstack([residuals, data.hessian_product(eta, data.standardized(own))])
            products, (information,) = data.products(vectors, variances[None])
            scores = products[0]
            cross = products[1:]
            if not data.family.is_separable:
                information = data.column_information(eta)
        ridge = np.where(own < data.columns.n_kept, JITTER, refit_ridge(data, own))
        ridge[np.abs(information[own]) < NEGLIGIBLE] = 1.0  # as an intercept may be, if it cancels
        ridge += JITTER * information[own]  # for the reason that `optimism` gives
        inverse = np.linalg.inv(cross[:, own] + np.diag(ridge))
        slopes = inverse @ cross
        unexplained = information - np.einsum("ij,ij->j", slopes, cross)
        return cls(data, fit, inverse, slopes, scores, unexplained, information)

    def _gains(self, scores: Floats, unexplained: Floats) -> Floats:
        """Sum the score statistics of each candidate's columns, which are about uncorrelated."""
        is_new = unexplained > EXPLAINED * self.information + TINY
        return self.data.columns.by_candidate(scores**2 * is_new / np.maximum(unexplained, TINY))

    def gains(self) -> Floats:
        """Return, by candidate, how far adding it would lower the loss."""
        return self._gains(self.scores, self.unexplained)

    def _places_and_precision(self, group: Sequence[int]) -> tuple[Ints, Floats]:
        """Return where these members' coefficients are in the fit, and their joint precision."""
        owners = self.data.columns.candidate_of_column[self.fit.solver_columns]
        at = np.flatnonzero((owners[:, None] == np.array(group)).any(axis=1))
        return at, np.linalg.inv(self.inverse[at][:, at])

    def without(self, groups: Sequence[Sequence[int]]) -> tuple[Floats, Floats]:
        """Return the effect of dropping each group of members from the model.

        That is the rise in the loss, shape (groups,), and the gain from then adding each candidate,
        shape (groups, candidates).
        """
        coefs = self.fit.coefs
        if (
            groups
            and not self.data.columns.has_multicolumn_terms
            and all(len(group) == 1 for group in groups)
        ):
            owners = self.data.columns.candidate_of_column[self.fit.solver_columns]
            at = self.data.columns.n_kept + np.searchsorted(
                owners[self.data.columns.n_kept :], np.ravel(groups)
            )
            variances = self.inverse.diagonal()[at, None]
            slopes = self.slopes[at]
            scores = self.scores + coefs[at, None] / variances * slopes
            gains = self._gains(scores, self.unexplained + slopes**2 / variances)
            return coefs[at] ** 2 / variances[:, 0], gains
        rises = np.empty(len(groups))
        gains = np.empty((len(groups), self.data.columns.n_candidates))
        for k, group in enumerate(groups):
            places, precision = self._places_and_precision(group)
            pull = precision @ coefs[places]
            slopes = self.slopes[places]
            unexplained = self.unexplained + np.einsum("ij,ij->j", precision @ slopes, slopes)
            rises[k] = pull @ coefs[places]
            gains[k] = self._gains(self.scores + pull @ slopes, unexplained)
        return rises, gains

    def statistics(self) -> Floats:
        """Return each column's Wald or score statistic, up to a factor that they all share."""
        values = self.scores / np.sqrt(
            np.maximum(self.unexplained, EXPLAINED * np.abs(self.information) + TINY)
        )
        values[self.fit.solver_columns] = self.fit.coefs / np.sqrt(np.abs(self.inverse.diagonal()))
        return values
