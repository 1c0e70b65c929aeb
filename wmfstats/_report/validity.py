"""Whether the intervals allow for the selection, in words for the summary, table and plots."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal
from enum import Enum, auto

from wmfstats._common import counted
from wmfstats._design import Design
from wmfstats._refit.inference import Inference
from wmfstats._result.records import FittedSelection

ALPHA = 0.05  # of the intervals in the summary and the plots


class Validity(Enum):
    """How the reported intervals and p-values relate to the selection."""

    HELD_OUT = auto()  # the estimates come from rows that did not select
    PRESPECIFIED = auto()  # there was no candidate
    SELECTIVE = auto()  # the selected terms' intervals are widened, and their p-values raised
    DOUBLE_SELECTION = auto()  # the exposure's interval allows for the selection; no other does
    NONE_SELECTED = auto()  # every candidate was left out
    NAIVE = auto()  # the intervals ignore the selection


def has_candidates(fitted: FittedSelection) -> bool:
    """Whether the criterion had anything to choose."""
    return fitted.data.columns.n_candidates > 0


def is_prespecified(fitted: FittedSelection) -> bool:
    """Whether the formula alone settled the model, so that the data had no say in it."""
    return not has_candidates(fitted) and not fitted.design.roles.confounders


def has_kept_terms(fitted: FittedSelection) -> bool:
    """Whether every model has more than an intercept."""
    return bool(fitted.is_kept[int(fitted.design.has_intercept) :].any())


def validity(fitted: FittedSelection) -> Validity:
    if fitted.study.selecting is not None:
        return Validity.HELD_OUT
    if is_prespecified(fitted):
        return Validity.PRESPECIFIED
    if fitted.inference.shares:
        return Validity.SELECTIVE
    if fitted.design.roles.exposure is not None:
        return Validity.DOUBLE_SELECTION
    return Validity.NAIVE if fitted.choice.size else Validity.NONE_SELECTED


def has_adjustments(fitted: FittedSelection) -> bool:
    """Whether the selected model has any term beside the exposure."""
    slopes = fitted.estimates.columns[int(fitted.design.has_intercept) :]
    return not fitted.design.is_of_exposure[slopes].all()


def on_intervals(fitted: FittedSelection) -> str:
    """Return what a plot adds to "95% CI", on a line of its own."""
    return {
        Validity.HELD_OUT: ",\nfrom held-out rows",
        Validity.SELECTIVE: ",\nallowing for the selection",
        Validity.DOUBLE_SELECTION: ";\nonly the exposure's allows for the selection",
        Validity.NAIVE: ",\nignoring the selection",
    }.get(validity(fitted), "")


def selective_rule(fitted: FittedSelection, alpha: float) -> str:
    """Say how the selected terms' figures were adjusted, and which were not."""
    size = fitted.choice.size
    n_tried = fitted.layout.n_tried(fitted.data)
    level = Decimal(100) - Decimal(f"{100 * alpha * size / n_tried:.2g}")
    text = (
        f"They allow for the selection of {size:,} of {n_tried:,} candidates (Benjamini and "
        f"Yekutieli, 2005): each interval has the level {level}%, and each p-value is multiplied "
        f"by {n_tried:,}/{size:,}."
    )
    if fitted.design.roles.exposure is not None:
        return (
            f"{text} The exposure's allows for it by double selection; it and the terms kept with "
            "it are not adjusted."
        )
    return f"{text} Kept terms are not adjusted." if has_kept_terms(fitted) else text


def method_of(inference: Inference) -> str:
    """Name the kind of interval, to open a sentence."""
    return f"{inference.tests.name.capitalize()} intervals and p-values"


def sampling_units(design: Design) -> str:
    """Say what was sampled, and on how many degrees of freedom the tests rest."""
    assert design.groups is not None
    n_units = int(design.groups.max()) + 1
    are_named = design.has_clusters or design.encoder.groups_column is not None
    units = f"{counted(n_units, 'group' if are_named else 'row')} as the sampling units"
    pooling = " before pooling" * design.imputations.are_several
    return f"{units} ({n_units - 1:,} df{pooling})"


def shrinkage(inference: Inference) -> str:
    """Say by what the estimates are shrunk under separation; "" if they are not."""
    estimates = inference.model.estimates
    if estimates.firth:
        return "by Firth's correction, because of separation"
    return "by a normal prior, because of separation" if estimates.prior else ""


def beside_shrunk(fitted: FittedSelection) -> str:
    """Say how the reported estimates are penalised, in a fit that predicts with shrunk ones."""
    estimates = fitted.inference.model.estimates
    if estimates.firth:
        return "have only Firth's correction, against separation"
    return "have only a weak prior, because of separation" if estimates.prior else "are not shrunk"


def shrunk_exposure_models(fitted: FittedSelection) -> Iterator[str]:
    """Yield a sentence for the crude and for the fully adjusted estimate, if it is shrunk."""
    if fitted.design.roles.exposure is None:
        return
    for name, inference in {"crude": fitted.crude, "fully adjusted": fitted.fully_adjusted}.items():
        if inference is not None and (how := shrinkage(inference)):
            yield f"The {name} estimate is shrunk {how}.{with_profile(inference)}"


def exposure_dispersions(fitted: FittedSelection) -> dict[str, float]:
    """Return the dispersions of the models that stand beside the selected one."""
    if fitted.design.roles.exposure is None:
        return {}
    models = {"crude": fitted.crude, "fully adjusted": fitted.fully_adjusted}
    return {name: own.model.applied_dispersion for name, own in models.items() if own is not None}


def own_dispersions(fitted: FittedSelection, by_model: dict[str, float]) -> Iterator[str]:
    """Disclose the dispersions that are not the selected model's."""
    stated = f"{fitted.inference.model.applied_dispersion:.3g}"
    others = [
        f"{name}, {value:.3g}" for name, value in by_model.items() if f"{value:.3g}" != stated
    ]
    if others:
        yield (
            "These intervals use their own model's dispersion, which includes the variation from "
            f"any terms that it omits: {'; '.join(others)}."
        )


def with_profile(inference: Inference) -> str:
    return " Its intervals come from the likelihood's profile." * inference.is_profiled
