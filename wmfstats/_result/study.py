"""The data and the evidence from them, which results under different criteria share."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from wmfstats._common import Bools
from wmfstats._design import Design
from wmfstats._options import Options
from wmfstats._paths.by_class import with_copies
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.prepare import standardize
from wmfstats._paths.standardized import StandardizedData
from wmfstats._refit.averaged import Averaged
from wmfstats._resampling.blas import single_threaded_blas
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.resampling import Resampling


class Variant(NamedTuple):
    """What the candidates are. The paper's rules have neither addition, unless asked."""

    spares: bool
    hierarchy: bool


@dataclass(frozen=True, eq=False)
class Study:
    """Evidence is gathered for each set of candidates when a criterion first asks for it."""

    design: Design
    selecting: Bools | None  # the rows that select, if the others estimate
    folds: Folds
    cautions: tuple[str, ...]
    resamplings: dict[Variant, Resampling] = field(default_factory=dict)

    averages: dict[Variant, Averaged] = field(default_factory=dict)

    @property
    def selection_design(self) -> Design:
        return self.design if self.selecting is None else self.design.subset(self.selecting)

    @cached_property
    def estimation_design(self) -> Design:
        return self.design if self.selecting is None else self.design.subset(~self.selecting)

    def variant(self, options: Options) -> Variant:
        if PENALTIES[options.penalty].is_fused:  # every column has its place in the order
            return Variant(True, False)
        is_ours = not options.is_published
        hierarchy = is_ours if options.hierarchy == "auto" else bool(options.hierarchy)
        return Variant(
            is_ours and bool(self.design.aliased), hierarchy and bool(self.design.parents)
        )

    def standardized(self, options: Options, variant: Variant) -> StandardizedData:
        """Standardise the rows that select."""
        part = self.selection_design
        family = part.family(options.family)
        is_fused = PENALTIES[options.penalty].is_fused
        first, *others = (
            standardize(imputed, family, options.unit == "term", *variant, is_fused)
            for imputed in part.each_imputation()
        )
        return with_copies(first, others)

    def resampling(self, options: Options) -> Resampling:
        """Return the evidence on these options' candidates, gathering it if it is new."""
        variant = self.variant(options)
        if variant not in self.resamplings:
            with single_threaded_blas:
                data = self.standardized(options, variant)
                self.resamplings[variant] = Resampling.gather(data, self.folds, options)
        return self.resamplings[variant]
