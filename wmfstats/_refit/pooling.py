"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999).

For m imputations, with the mean covariance W within them and the covariance B between them:

    T = W + (1 + 1/m) B                        the pooled covariance
    r = (1 + 1/m) B / T                        for each parameter, the share due to the gaps
    ν_obs = (ν + 1) / (ν + 3) × ν (1 − r)      where ν is the df without gaps
    1 / df = r² / (m − 1) + 1 / ν_obs
    FMI = r + (1 − r) × 2 / (df + 3)           the fraction of missing information
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._refit.estimates import Estimates
from wmfstats._rubin import added_covariance
from wmfstats._tolerances import TINY


def _complete_data_df(design: Design, family: Family, estimates: Estimates) -> float:
    if design.groups is not None:
        return float(design.groups.max())  # the number of groups less one, as codes run from 0
    return max(family.sample_size(design.y, None) - (estimates.n_free or 0), 1.0)


def pool(fits: Sequence[Estimates], design: Design, family: Family) -> Estimates:
    """Combine one model's estimates from each imputation. A single one is returned as it is."""
    first = fits[0]
    count = len(fits)
    if count == 1:
        return first
    params = np.array([fit.params for fit in fits])
    between = added_covariance(params)
    cov = np.mean([fit.cov for fit in fits], axis=0) + between
    share = between.diagonal() / np.maximum(cov.diagonal(), TINY)

    complete_df = _complete_data_df(design, family, first)
    observed_df = (complete_df + 1.0) / (complete_df + 3.0) * complete_df * (1.0 - share)
    df = 1.0 / (share**2 / (count - 1) + 1.0 / np.maximum(observed_df, TINY))
    shapes = [fit.shape for fit in fits if fit.shape is not None]
    return replace(
        first,
        params=params.mean(axis=0),
        unscaled_cov=np.mean([fit.unscaled_cov for fit in fits], axis=0),
        cov=cov,
        dispersion=float(np.mean([fit.dispersion for fit in fits])),
        firth=any(fit.firth for fit in fits),
        overdispersed=any(fit.overdispersed for fit in fits),
        prior=max(fit.prior for fit in fits),
        shape=float(np.median(shapes)) if shapes else None,
        pooled_df=df,
        missing_information=share + (1.0 - share) * 2.0 / (df + 3.0),
    )
