"""Give a model its plainest coding, so that two codings of one fit count as one model.

Any two of a factor's three levels give the same fit, for example. An ordinary candidate is plainer
than an aliased one, and otherwise the higher-ranked is. The kernel swaps a member for a plainer
candidate while the fit stays the same, and drops members that the others explain.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels import compiled
from wmfstats._kernels.exchange import Rules
from wmfstats._paths.batch import Samples
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import Models
from wmfstats._scoring.scorer import Model, as_candidates, as_model
from wmfstats._tolerances import EXPLAINED

MOST_CANDIDATES = 300  # whose cross-products are cheap enough to take all at once


def _is_aliased(data: StandardizedData, candidates: Ints) -> Bools:
    columns = data.cases.columns
    if not columns.aliased_columns:
        return np.zeros(candidates.size, bool)
    return np.isin(columns.order[columns.starts[candidates]], columns.aliased_columns)


def rules_among(
    data: StandardizedData, candidates: Ints, prices: Floats, least_gain: float
) -> Rules:
    """Describe these sorted candidates to the kernel that exchanges and recodes them."""
    columns = data.columns
    return Rules(
        starts=columns.restricted_to(candidates).starts.astype(np.int64),
        prices=prices,
        lineage=np.searchsorted(candidates, columns.lineage[candidates]),
        plainness=candidates + columns.n_candidates * _is_aliased(data, candidates),
        least_gain=least_gain,
    )


def _with_combinations(data: StandardizedData, members: Ints) -> Ints:
    """Return these candidates and, at least, any others that are combinations of them."""
    cases = data.cases
    columns = cases.columns
    if columns.n_candidates <= MOST_CANDIDATES:
        return np.arange(columns.n_candidates)
    own = columns.solver_columns_of(members)
    if own.size >= cases.n_cases:  # every column would be a combination of so many
        return members
    roots = np.sqrt(cases.weights)
    basis = np.linalg.qr((cases.standardized(own) * roots).T)[0].T
    coordinates, (squares,) = cases.products(basis * roots, cases.weights[None])
    is_outside = (coordinates**2).sum(axis=0) <= (1.0 - EXPLAINED) * squares
    within = np.flatnonzero(columns.by_candidate(is_outside * 1.0) == 0.0)
    return np.union1d(members, columns.lineage[within])


def _recode(data: StandardizedData, candidates: Ints, members: Bools, keeps_parents: bool) -> None:
    """Overwrite `members`, which is samples × sizes × `candidates`."""
    solver_columns = data.columns.solver_columns_of(candidates)
    origin = np.zeros(solver_columns.size)
    (gram,) = Samples.full(data).quadratic_models(data, solver_columns, origin)
    rules = rules_among(data, candidates, np.zeros(candidates.size), least_gain=0.0)
    if not keeps_parents:
        rules = rules._replace(lineage=np.arange(candidates.size)[:, None])
    compiled.recode_paths(gram, rules, members)


def plainest_by_size(data: StandardizedData, models: Models) -> Models:
    """Recode a batch of models, and file each under the size that it then has."""
    if not data.cases.columns.aliased_columns:
        return models
    used = models.ever_members()
    if not _is_aliased(data, used).any():
        return models
    candidates = _with_combinations(data, used)
    members = models.members_among(candidates)
    _recode(data, candidates, members, keeps_parents=True)
    return Models.of(candidates, members, models.reached, models.n_unconverged)


def plainest(data: StandardizedData, models: Sequence[Model]) -> list[Model]:
    """Return the models, each in its plainest coding if it has an aliased member."""
    aliased = [model for model in models if _is_aliased(data, as_candidates(model)).any()]
    if not aliased:
        return list(models)
    candidates = _with_combinations(data, np.unique(np.concatenate(aliased)))
    # The kernel takes each as a sample's only model, and needs a slot for every size up to it.
    members = np.zeros((len(aliased), 1 + max(map(len, aliased)), candidates.size), bool)
    members[:, 0] = [np.isin(candidates, model) for model in aliased]
    # A level and its interaction must change together, so the hierarchy is checked only after.
    _recode(data, candidates, members, keeps_parents=False)
    plain = {}
    for model, is_member in zip(aliased, members[:, 0], strict=True):
        recoded = candidates[is_member]
        if np.isin(data.columns.lineage[recoded], recoded).all():
            plain[model] = as_model(recoded)
    return [plain.get(model, model) for model in models]
