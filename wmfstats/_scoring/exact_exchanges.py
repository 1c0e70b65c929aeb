"""A sample's best model of each size, by exchanges that its own exact deviance judges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled
from wmfstats._kernels.exchange import RefitSettings
from wmfstats._paths.batch import Samples, read_rows
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.ridge import refit_ridge
from wmfstats._paths.screening import screen
from wmfstats._paths.trace import Models
from wmfstats._scoring.codings import plainest_by_size, rules_among
from wmfstats._scoring.exchanges import MOST_EXCHANGED, Exchanges
from wmfstats._tolerances import JITTER

PRECISION = 0.02  # of a refit's deviance. A smaller gain is a tie
SECONDS_PER_ROW = 5e-7  # of one trial exchange; from timings of real data, good to a factor of 3
LONGEST_RESAMPLE = 0.6  # seconds, as judged from the size of the data
WIDE_MODEL = 40  # coefficients, at which a refit's Hessian costs as much as the rest of it


class Effort(NamedTuple):
    """How hard the best entrant is looked for. `RefitSettings` explains the two."""

    n_finalists: int
    hope: float


# Among thousands of skewed columns the score statistic ranks poorly, and refits of few rows are
# cheap. With the narrow effort, the leukaemia data's inclusions were too high by 0.1 to 0.2.
NARROW_EFFORT = Effort(n_finalists=16, hope=3.0)
WIDE_EFFORT = Effort(n_finalists=48, hope=6.0)


def refit_settings(
    problem: PenalizedProblem, solver_columns: Ints, precision: float
) -> RefitSettings:
    """Return the kernel's settings for refitting these columns as the scorer does.

    `precision` is in mean deviance.
    """
    is_kept = solver_columns < problem.data.columns.n_kept
    ridge = np.where(is_kept, JITTER, refit_ridge(problem.data, solver_columns))
    null_coefs = problem.settings.null_coefs[solver_columns]
    effort = WIDE_EFFORT if problem.data.is_wide else NARROW_EFFORT
    return RefitSettings(ridge, null_coefs, precision, *effort)


def exchange_seconds(problem: PenalizedProblem, max_size: int) -> float:
    """Return roughly how long one resample's exact exchanges take, from the size of the data.

    Each size tries each of its members, and each try is a few passes over the rows.
    """
    columns = problem.data.columns
    n_coefficients = columns.n_kept + max_size * columns.widths.mean()
    tries = max_size**2 * (1.0 + (n_coefficients / WIDE_MODEL) ** 2)
    return float(SECONDS_PER_ROW * problem.data.n_solver_rows * tries)


def are_affordable(problem: PenalizedProblem, max_size: int, bootstrap: str) -> bool:
    """Whether exact refits take under a minute for 100 resamples, or pairs were asked for."""
    return bootstrap == "pairs" or exchange_seconds(problem, max_size) <= LONGEST_RESAMPLE


@dataclass(frozen=True, eq=False)
class ExactExchanges:
    """Improves resamples' models by exchanging candidates, judged by exact refits.

    It holds no data, so it is cheap to send to a worker.
    """

    prices: Floats  # by candidate, in mean deviance
    precision: float  # in mean deviance
    shortlist: Ints
    path_size: int  # paths go at least this far, so that no size depends on how many are wanted

    @classmethod
    def like(cls, quadratic: Exchanges, path_size: int) -> ExactExchanges:
        """Return exact exchanges with the prices and the shortlist of the quadratic ones."""
        precision = PRECISION / quadratic.deviance_per_loss
        return cls(quadratic.prices, precision, quadratic.shortlist, path_size)

    def best_models(self, problem: PenalizedProblem, samples: Samples, max_size: int) -> Models:
        """Follow the samples' paths, and return the models at which the exchanges end."""
        paths = problem.by_size(samples, max(max_size, self.path_size), models_only=True)
        starts = paths.models().up_to(max_size)
        n_screened = problem.settings.n_screened
        if n_screened is None or problem.data.columns.n_candidates <= MOST_EXCHANGED:
            every = np.arange(problem.data.columns.n_candidates)
            return plainest_by_size(problem.data, self._improved(problem, samples, starts, every))

        # The shortlist alone would offer the full data's favourites, and few of their rivals.
        n_own = max(n_screened, MOST_EXCHANGED)
        parts = []
        for b, own in enumerate(screen(problem.data, samples, problem.settings.null_mean, n_own)):
            start = starts.of_sample(b)
            candidates = np.unique(np.concatenate([self.shortlist, own, start.ever_members()]))
            parts.append(self._improved(problem, samples.only(b), start, candidates))
        return plainest_by_size(problem.data, Models.stacked(parts))

    def _improved(
        self, problem: PenalizedProblem, samples: Samples, starts: Models, candidates: Ints
    ) -> Models:
        data = problem.data
        solver_columns = data.columns.solver_columns_of(candidates)
        rows, _, _ = read_rows(data, samples, solver_columns[None])
        rules = rules_among(data, candidates, self.prices[candidates], self.precision)
        settings = refit_settings(problem, solver_columns, self.precision)
        members = starts.members_among(candidates)
        reached = starts.reached.copy()
        compiled.improve_paths_exactly(rows, rules, settings, members, reached)
        return Models.of(candidates, members, reached, starts.n_unconverged)
