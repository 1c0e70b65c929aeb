"""What may be said of the intervals. The summary, the table and the plots all ask here."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto

from wmfstats._refit.estimates import Estimates
from wmfstats._result.records import FittedSelection


class Validity(Enum):
    HELD_OUT = auto()  # the estimates come from rows that did not select
    PRESPECIFIED = auto()  # there was no candidate
    DOUBLE_SELECTION = auto()  # the exposure's interval allows for the selection; no other does
    NONE_SELECTED = auto()  # every candidate was left out
    NAIVE = auto()


def has_candidates(fitted: FittedSelection) -> bool:
    """Whether the criterion had anything to choose."""
    return fitted.data.columns.n_candidates > 0


def is_prespecified(fitted: FittedSelection) -> bool:
    """Whether the formula alone settled the model, so that the data had no say in it."""
    return not has_candidates(fitted) and not fitted.design.confounders


def has_kept_terms(fitted: FittedSelection) -> bool:
    """Whether every model has more than an intercept."""
    return bool(fitted.is_kept[int(fitted.design.has_intercept) :].any())


def validity(fitted: FittedSelection) -> Validity:
    if fitted.study.selecting is not None:
        return Validity.HELD_OUT
    if is_prespecified(fitted):
        return Validity.PRESPECIFIED
    if fitted.design.exposure is not None:
        return Validity.DOUBLE_SELECTION
    return Validity.NAIVE if fitted.choice.size else Validity.NONE_SELECTED


def has_adjustments(fitted: FittedSelection) -> bool:
    """Whether the selected model has any term beside the exposure."""
    slopes = fitted.estimates.columns[int(fitted.design.has_intercept) :]
    return not fitted.design.is_of_exposure[slopes].all()


def shrinkage(estimates: Estimates) -> str:
    """Say by what the estimates are shrunk, and why; "" if they are not."""
    if estimates.firth:
        return "by Firth's correction, because of separation"
    if estimates.prior:
        why = "the many candidates" if estimates.prior == "wide" else "separation"
        return f"by a normal prior, because of {why}"
    return ""


def shrunk_exposure_models(fitted: FittedSelection) -> Iterator[str]:
    """Disclose any shrinkage in the models that stand beside the selected one."""
    if fitted.design.exposure is None:
        return
    models = {"crude": fitted.crude_model, "fully adjusted": fitted.fully_adjusted_model}
    for name, model in models.items():
        if model is not None and (how := shrinkage(model.estimates)):
            yield f"The {name} estimate is shrunk {how}."
