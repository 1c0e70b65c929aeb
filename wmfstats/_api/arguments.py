"""Check the caller's arguments, and gather them into `Options`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from wmfstats._choice.criteria import CRITERIA
from wmfstats._common import brief, check_choice, did_you_mean
from wmfstats._families import FAMILIES
from wmfstats._layouts import layout_type
from wmfstats._options import Options
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.solvers import SOLVERS
from wmfstats._resampling.frequencies import check_bootstrap_memory
from wmfstats._resampling.schemes import SCHEMES
from wmfstats.errors import OptionError, WMFWarning

Check = Callable[[str, Any], Any]


def _refuse(name: str, value: Any, wanted: str) -> OptionError:
    return OptionError(f"{name}={brief(value)} is not valid. Give {wanted}.")


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not _is_flag(value)


def _one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        check_choice(name, value, choices)
        return str(value)

    return check


def _flag(name: str, value: Any) -> bool:
    if not _is_flag(value):
        raise _refuse(name, value, "True or False")
    return bool(value)


def _whole(least: int, otherwise: str = "") -> Check:
    def check(name: str, value: Any) -> int:
        if not is_whole(value) or value < least:
            raise _refuse(name, value, f"a whole number of at least {least}{otherwise}")
        return int(value)

    return check


def real(allowed: Callable[[float], bool], wanted: str) -> Check:
    def check(name: str, value: Any) -> float:
        is_number = isinstance(value, Real) and not _is_flag(value) and math.isfinite(value)
        if not (is_number and allowed(float(value))):
            raise _refuse(name, value, wanted)
        return float(value)

    return check


def _optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _or_auto(check: Check) -> Check:
    return lambda name, value: (
        value if isinstance(value, str) and value == "auto" else check(name, value)
    )


def _family(name: str, value: Any) -> str:
    """Take a name, or a statsmodels family (or its class) with our link."""
    kind = value if isinstance(value, type) else type(value)
    if not kind.__module__.startswith("statsmodels.genmod.families"):
        return _one_of(*FAMILIES)(name, value)
    names = {family.statsmodels_name: family.name for family in FAMILIES.values()}
    family = FAMILIES[_one_of(*FAMILIES)(name, names.get(kind.__name__, kind.__name__.lower()))]
    link = family.link_name if value is kind else type(value.link).__name__.lower()
    if link != family.link_name:
        raise OptionError(
            f"The {family.name} family is supported with the {family.link_name} link only, not "
            f"{link}. Pass family={family.name!r}."
        )
    return family.name


def _cv(name: str, value: Any) -> Any:
    if hasattr(value, "split") and hasattr(value, "get_n_splits"):
        return value
    if isinstance(value, Iterable) and not isinstance(value, str):
        splits = list(value)
        if splits and all(isinstance(s, Sequence | np.ndarray) and len(s) == 2 for s in splits):
            return splits
    return _whole(2, ", a scikit-learn splitter, or a list of (train, test) rows")(name, value)


def _screen(name: str, value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    if _is_flag(value) and not value:
        return False
    return _whole(1, " (the columns to keep), 'auto' or False")(name, value)


def _n_jobs(name: str, value: Any) -> int:
    if not is_whole(value) or value == 0:
        raise _refuse(name, value, "a number of jobs, -1 for all processors, or None")
    return int(value)


def _random_state(name: str, value: Any) -> int:
    """Draw a seed if given none or a generator, so that the summary can state it."""
    if isinstance(value, np.random.RandomState):
        return int(value.randint(2**31))
    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(2**31))
    return _whole(0, ", a NumPy generator or None")(name, value)


def _flag_or_auto(name: str, value: Any) -> bool:
    if not _is_flag(value):
        raise _refuse(name, value, "'auto', True or False")
    return bool(value)


CHECKS: dict[str, Check] = {
    "family": _family,
    "penalty": _one_of(*PENALTIES),
    "solver": _one_of(*SOLVERS),
    "criterion": _one_of(*CRITERIA),
    "safeguard": _flag,
    "bootstrap": _one_of("auto", *SCHEMES),
    "n_boot": _or_auto(_whole(1, ", or 'auto'")),
    "hierarchy": _or_auto(_flag_or_auto),
    "cv": _cv,
    "gamma": real(lambda v: 0 <= v <= 10, "a number from 0 to 10"),
    "c": real(lambda v: v > 0, "a positive number; the paper suggests 1 to 2"),
    "l2": _optional(real(lambda v: v >= 0, "a number of at least 0, or None to choose it by BIC")),
    "max_size": _optional(_whole(1, ", or None")),
    "screen": _screen,
    "rescreen": _flag,
    "missing": _one_of("drop", "raise", "impute"),
    "unit": _one_of("auto", "column", "term"),
    "inference": _one_of("naive", "selective", "split"),
    "n_jobs": _optional(_n_jobs),
    "random_state": _random_state,
    "progress": _or_auto(_flag_or_auto),
    "ebic_gamma": real(lambda v: 0 <= v <= 1, "a number from 0 to 1"),
    "threshold": real(lambda v: 0.5 < v <= 1, "a number above 0.5 and at most 1"),
    "q": real(lambda v: 0 < v < 1, "a number between 0 and 1"),
    "size": _optional(_whole(0, ", or None")),
}


def checked(**arguments: Any) -> dict[str, Any]:
    return {name: CHECKS[name](name, value) for name, value in arguments.items()}


def refuse_unknown(unknown: dict[str, Any], known: list[str]) -> None:
    for name in unknown:
        if name in SETTINGS:
            raise OptionError(
                f"{name} is a setting of select(), which reuses the fit's work. Fit without it, "
                f"and call select({SETTINGS[name]!r}, {name}={brief(unknown[name])})."
            )
        raise OptionError(
            f"There is no argument {name!r}.{did_you_mean(name, known)} "
            f"The arguments are {', '.join(known)}."
        )


def _check_criterion(options: Options) -> Options:
    if obstacle := CRITERIA[options.criterion].obstacle(options):
        raise OptionError(f"criterion={options.criterion!r} {obstacle}.")
    return options


def check_residual_bootstrap(options: Options, grouped: bool) -> None:
    if options.bootstrap == "residual" and (
        not FAMILIES[options.family].is_least_squares or grouped
    ):
        raise OptionError(
            "bootstrap='residual' needs the gaussian family and independent rows (no groups or "
            "sampling weights). Use bootstrap='pairs'."
        )


def check_one_kind_of_weights(weights: Any, sampling_weights: Any) -> None:
    if weights is not None and sampling_weights is not None:
        raise OptionError(
            "weights and sampling_weights are both given. Pass their product as sampling_weights, "
            "whose standard errors hold for any weights. Counts of rows go in freq_weights."
        )


def make_options(*, grouped: bool, **arguments: Any) -> Options:
    options = Options(**checked(**arguments))
    penalty = PENALTIES[options.penalty]
    check_residual_bootstrap(options, grouped)
    if options.bootstrap == "blocks" and not FAMILIES[options.family].is_separable:
        raise OptionError(
            f"bootstrap='blocks' needs one linear predictor and a loss that adds over rows, which "
            f"family={options.family!r} lacks. Use bootstrap='pairs'."
        )
    if options.missing == "impute" and options.bootstrap in ("residual", "blocks"):
        raise OptionError(
            f"bootstrap={options.bootstrap!r} cannot spread resamples over imputations. Use "
            "'pairs'."
        )
    layout_type(FAMILIES[options.family], options).check_options(options)
    _check_criterion(options)
    if options.l2 is not None and not penalty.has_l2:
        raise OptionError(
            f"l2 has no effect on penalty={penalty.name!r}. Use 'adaptive_enet' or 'enet'."
        )
    if options.gamma != 1.0 and penalty.pilot is None:
        raise OptionError(
            f"gamma has no effect on penalty={penalty.name!r}. "
            "Use 'adaptive_lasso' or 'adaptive_enet'."
        )
    if options.c != 1.0 and options.criterion != "wmf":
        text = f"c has no effect on criterion={options.criterion!r}; only 'wmf' uses it."
        warnings.warn(text, WMFWarning, stacklevel=3)
    check_bootstrap_memory(options.fixed_n_boot, 1)
    return options


SETTINGS = {
    "safeguard": "wmf",
    "c": "wmf",
    "ebic_gamma": "ebic",
    "threshold": "stability",
    "q": "fdr",
    "size": "wmf",
}


def reselection_options(
    options: Options, criterion: str | None, settings: dict[str, Any]
) -> Options:
    """Return the options for `select`, refusing a setting that its criterion would ignore."""
    refuse_unknown({k: v for k, v in settings.items() if k not in SETTINGS}, list(SETTINGS))
    if criterion is None:
        stays = options.criterion in {SETTINGS[name] for name in settings}
        criterion = options.criterion if stays else "wmf"
    changes = checked(criterion=criterion, **settings)
    for name in settings:
        # No other criterion has a safeguard, so to switch it off asks for what they do anyway.
        if SETTINGS[name] != criterion and changes[name] is not False:
            raise OptionError(
                f"{name} has no effect on criterion={criterion!r}. Leave it out, or write "
                f"select({SETTINGS[name]!r}, {name}={changes[name]!r})."
            )
    changes.setdefault("size", None)
    return _check_criterion(replace(options, **changes))
