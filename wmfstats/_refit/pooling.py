"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._refit.estimates import Estimates
from wmfstats._tolerances import TINY


def pool(fits: Sequence[Estimates], design: Design, family: Family) -> Estimates:
    """Combine one model's estimates from each imputation. A single one is returned as it is."""
    first = fits[0]
    count = len(fits)
    if count == 1:
        return first
    params = np.array([fit.params for fit in fits])
    deviations = params - params.mean(axis=0)
    between = (1.0 + 1.0 / count) * deviations.T @ deviations / (count - 1)
    cov = np.mean([fit.cov for fit in fits], axis=0) + between
    share = between.diagonal() / np.maximum(cov.diagonal(), TINY)

    complete = max(family.sample_size(design.y, None) - first.params.size + family.has_times, 1.0)
    if design.groups is not None:
        complete = float(design.groups.max())
    observed = (complete + 1.0) / (complete + 3.0) * complete * (1.0 - share)
    df = 1.0 / (share**2 / (count - 1) + 1.0 / np.maximum(observed, TINY))
    return replace(
        first,
        params=params.mean(axis=0),
        unscaled_cov=np.mean([fit.unscaled_cov for fit in fits], axis=0),
        cov=cov,
        dispersion=float(np.mean([fit.dispersion for fit in fits])),
        firth=any(fit.firth for fit in fits),
        prior=max(fit.prior for fit in fits),
        shape=first.shape and float(np.median([fit.shape or 0.0 for fit in fits])),
        pooled_df=df,
        missing_information=share + (1.0 - share) * 2.0 / (df + 3.0),
    )
