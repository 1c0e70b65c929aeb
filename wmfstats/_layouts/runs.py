"""The fused lasso's layout: a model is a list of runs, whose columns share one coefficient."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, Ints, check_choice, counted, listing
from wmfstats._design import Design, Encoded
from wmfstats._families import FAMILIES, Family
from wmfstats._layouts.plain import Layout, fields_of
from wmfstats._options import Options
from wmfstats._paths.fused import FusedProblem, Runs, runs_of
from wmfstats._paths.prepare import Variant
from wmfstats._paths.standardized import StandardizedData
from wmfstats._refit.estimates import Estimates, estimate
from wmfstats._refit.fitted_model import FittedModel, RunProfile, Shown
from wmfstats._resampling.evidence import Evidence
from wmfstats._scoring.runs import RunScorer, RunSearch
from wmfstats._scoring.scorer import Model, as_model
from wmfstats._threads import single_threaded_blas
from wmfstats.errors import OptionError

N_RESAMPLES = 100  # from which the ranges of the runs' boundaries are estimated
TAILS = (0.05, 0.95)
NOT_FOUND = -1


def _column_ties(runs: Runs, codes: Ints) -> Floats:
    """Return the model's design columns × its free coefficients: 1 where a column has that one."""
    used = runs.solver_columns_of(codes)
    return runs.ties(codes)[used[np.argsort(runs.order[used])]]


def _run_name(first: str, last: str) -> str:
    return first if first == last else f"{first}..{last}"


def _summed_design(design: Design, columns: Ints, ties: Floats) -> Design:
    """Return a design with one column for each coefficient: the sum of those that share it."""
    members = [columns[own > 0] for own in ties.T]
    names = tuple(_run_name(design.columns[own[0]], design.columns[own[-1]]) for own in members)
    return replace(design, x=np.asfortranarray(design.take(columns) @ ties), columns=names)


@dataclass(frozen=True, eq=False)
class RunsModel(FittedModel):
    """A fitted fused lasso. Each column of a run has that run's coefficient."""

    evidence: Evidence
    codes: Ints  # of the selected runs

    @property
    def _runs(self) -> Runs:
        return runs_of(self.evidence.data)

    @cached_property
    def _ties(self) -> Floats:
        return _column_ties(self._runs, self.codes)

    @property
    def _ordered_names(self) -> pd.Index:
        """The names of the columns that are not kept."""
        return pd.Index([self.design.columns[j] for j in self._runs.order[self._runs.n_kept :]])

    @cached_property
    def _of_sums(self) -> FittedModel:
        """The same fit as a plain model, with a column for each run."""
        tied = self.estimates
        firsts = self._ties.argmax(axis=0) if self._ties.size else tied.columns
        pairs = np.ix_(firsts, firsts)
        free = replace(
            tied,
            columns=np.arange(firsts.size),
            params=tied.params[firsts],
            unscaled_cov=tied.unscaled_cov[pairs],
            cov=tied.cov[pairs],
        )
        return FittedModel(_summed_design(self.design, tied.columns, self._ties), self.family, free)

    def statsmodels_result(self) -> Any:
        return self._of_sums.statsmodels_result()

    def prediction_intervals(self, rows: Encoded) -> Any:
        return self._of_sums.prediction_intervals(replace(rows, x=rows.x @ self._ties))

    def shown_parameters(self) -> list[Shown]:
        """Show one row for each run, with the figures of its middle column."""
        members = [np.flatnonzero(own) for own in self._ties.T]
        names = self._of_sums.column_names
        return [Shown(name, own[own.size // 2]) for name, own in zip(names, members, strict=True)]

    def shown_terms(self) -> dict[int, str]:
        """List the kept terms, and each run under the term of its first column."""
        terms = super().shown_terms()
        term_of_column = self.design.term_of_column
        kept = term_of_column[self._runs.kept_design_columns]
        shown = {term: name for term, name in terms.items() if term in kept}
        starts, _ = self._runs.spans(self.codes)
        firsts = self._runs.order[self._runs.n_kept + starts]
        names = self._of_sums.column_names[self._runs.n_kept :]
        shown.update(zip(term_of_column[firsts].tolist(), names, strict=True))
        return dict(sorted(shown.items()))

    def table_step(self, per: Any) -> Any:
        """Turn "auto" into "unit": different steps would hide that columns share a coefficient."""
        return "unit" if per == "auto" else per

    @cached_property
    def _boundaries(self) -> tuple[Ints, Ints]:
        """Where each resample would start and stop each run, as resamples × runs.

        The path's own runs have ragged edges, so each resample searches from the selected runs
        instead. Where it keeps no run that overlaps one of them, both are NOT_FOUND.
        """
        scorer = self.evidence.scorer
        assert isinstance(scorer, RunScorer)
        scheme = self.evidence.scheme("pairs")
        starts, stops = self._runs.spans(self.codes)
        found_starts = np.full((N_RESAMPLES, self.codes.size), NOT_FOUND)
        found_stops = found_starts.copy()
        if self.codes.size == 0:
            return found_starts, found_stops
        for b in range(N_RESAMPLES):
            (weights,) = scheme(range(b, b + 1)).weights(scorer.data)
            model = scorer.reweighted(weights).descend(as_model(self.codes), scorer.run_price)
            if not model:
                continue
            own_starts, own_stops = self._runs.spans(model)
            overlap = np.minimum(stops[:, None], own_stops) - np.maximum(
                starts[:, None], own_starts
            )
            nearest = overlap.argmax(axis=1)
            is_found = overlap.max(axis=1) > 0
            found_starts[b, is_found] = own_starts[nearest[is_found]]
            found_stops[b, is_found] = own_stops[nearest[is_found]]
        return found_starts, found_stops

    def runs(self) -> pd.DataFrame:
        """Return each run's ends and effect, and the range of its ends over the resamples."""
        with single_threaded_blas:
            found_starts, found_stops = self._boundaries
        coefs = self.by_parameter(self.estimates.params)
        errors = self.by_parameter(np.sqrt(self.estimates.cov.diagonal()))
        names = self._ordered_names
        rows = {}
        for k, (start, stop) in enumerate(zip(*self._runs.spans(self.codes), strict=True)):
            is_found = found_starts[:, k] != NOT_FOUND
            first_range = names[_usual_range(start, found_starts[is_found, k])]
            last_range = names[_usual_range(stop, found_stops[is_found, k]) - 1]
            ends = names[start], names[stop - 1]
            effect = coefs[names[start]], errors[names[start]]
            rows[_run_name(*ends)] = [*ends, *effect, *first_range, *last_range, is_found.mean()]
        ranges = ["first_low", "first_high", "last_low", "last_high"]
        headings = ["first", "last", "coef", "std_err", *ranges, "found"]
        return pd.DataFrame(list(rows.values()), pd.Index(tuple(rows), name="run"), headings)

    def own_doubts(self) -> list[str]:
        ranges = [
            f"{run.Index} starts at {run.first_low}..{run.first_high} and ends at "
            f"{run.last_low}..{run.last_high}"
            for run in self.runs().itertuples()
        ]
        if not ranges:
            return []
        return [
            f"Boundaries are seldom exact. In 90% of resamples, {listing(ranges, 3)}; see runs."
        ]

    def plot_kind(self, asked: str, usual: Collection[str]) -> str:
        check_choice("kind", asked, [*usual, "profile"])
        return "profile" if asked == "effects" else asked

    def profile(self) -> RunProfile:
        names = self._ordered_names
        if names.empty:
            raise OptionError(
                "Every column is kept, so there is no profile. Use plot('coefficients')."
            )
        ranges = []
        for run in self.runs().itertuples():
            # A run starts half a place before its first column, and ends as far after its last.
            ranges.append(tuple(names.get_indexer([run.first_low, run.first_high]) - 0.5))
            ranges.append(tuple(names.get_indexer([run.last_low, run.last_high]) + 0.5))
        return RunProfile(names, ranges)


def _usual_range(own: int, found: Ints) -> Ints:
    return np.quantile(np.append(found, own), TAILS, method="nearest")


@dataclass(frozen=True, eq=False)
class RunsLayout(Layout):
    problem_type = FusedProblem
    search_type = RunSearch

    @classmethod
    def serves(cls, family: Family, options: Options) -> bool:
        return options.penalty == "fused"

    @classmethod
    def check_options(cls, options: Options) -> None:
        obstacles = {
            f"family={options.family!r}": not FAMILIES[options.family].is_least_squares,
            "unit='term'": options.unit == "term",
            "screen": options.screen not in ("auto", False),
            "solver='cd'": options.solver != "auto",
            "missing='impute'": options.missing == "impute",
            f"bootstrap={options.bootstrap!r}": options.bootstrap not in ("auto", "pairs"),
            "hierarchy=True": options.hierarchy is True,
        }
        for setting, applies in obstacles.items():
            if applies:
                raise OptionError(
                    "penalty='fused' fits a Gaussian response to all the columns in their order, "
                    f"and cannot take {setting}. Leave that out, or use another penalty."
                )

    def __post_init__(self) -> None:
        if self.design.roles.exposure is not None:
            raise OptionError(
                "penalty='fused' ties neighbouring columns, and cannot adjust for single "
                "confounders. Leave exposure out, or use another penalty."
            )

    @classmethod
    def obstacle_to(cls, criterion: str) -> str | None:
        if criterion in ("ebic", "stability", "ccv", "fdr"):
            return "is defined for single columns, and not for runs. Use 'wmf', 'bic' or 'cv'"
        return None

    def variant(self, options: Options) -> Variant:
        """Offer aliased columns too, because every column has its place in the order."""
        return Variant(aliased=True)

    def _for_solvers(self, cases: StandardizedData) -> StandardizedData:
        """Put the columns not kept on one scale: the root of their mean variance."""
        ordered = cases.columns.order[cases.columns.n_kept :]
        scale = cases.matrix.scale.copy()
        if ordered.size:
            scale[ordered] = np.sqrt(np.mean(scale[ordered] ** 2))
        matrix: Any = cases.matrix
        runs = Runs(**fields_of(replace(cases.columns, aliased_columns=())))
        return replace(cases, matrix=replace(matrix, scale=scale), columns=runs)

    def _ranked(self, data: StandardizedData) -> StandardizedData:
        return data

    def omitted(self, evidence: Evidence, model: Model) -> Ints | None:
        """Return None: single columns are not candidates, so none is tested as left out."""
        return None

    def refit(
        self, rows: Design, evidence: Evidence, candidates: Ints, options: Options
    ) -> tuple[Estimates, Floats]:
        """Regress on each run's sum, and give every column of the run that coefficient."""
        columns, penalized = self._penalized(evidence, candidates, options)
        ties = _column_ties(runs_of(evidence.data), candidates)
        sums = _summed_design(rows, columns, ties)
        of_sums = self.regression(sums, rows.family(options.family), np.arange(ties.shape[1]))
        tied = replace(of_sums, columns=columns, to_params=ties @ of_sums.to_params)
        return estimate(tied), penalized

    def fitted_model(
        self, rows: Design, estimates: Estimates, evidence: Evidence, candidates: Ints
    ) -> FittedModel:
        return RunsModel(rows, rows.family(self.options.family), estimates, evidence, candidates)

    @property
    def unit(self) -> str:
        return "run"

    def n_tried(self, data: StandardizedData) -> int:
        """Count the stretches of neighbouring columns, any of which could have been a run."""
        return math.comb(data.columns.n_offered + 1, 2)

    def size_label(self, size: int, data: StandardizedData) -> str:
        return f"{counted(size, 'run')} in {counted(data.columns.n_offered, 'column')}"

    def model_names(self, data: StandardizedData, candidates: Ints) -> tuple[str, ...]:
        runs = runs_of(data)
        names = [self.design.columns[j] for j in runs.order[runs.n_kept :]]
        spans = zip(*runs.spans(candidates), strict=True)
        return tuple(_run_name(names[start], names[stop - 1]) for start, stop in spans)
