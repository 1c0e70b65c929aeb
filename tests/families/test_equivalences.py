"""Two ways to state one problem must give one answer, in every family and under every option."""

import os
import warnings
import zlib

import numpy as np
import pandas as pd
import pytest
from awkward import COLUMNS, RESPONSES, TERMS, awkward_frame, quiet_fit

from wmfstats import WMFError, WMFWarning

OPTIONS = {
    "plain": {},
    "weights": {"weights": "w"},
    "groups": {"groups": "ward"},
    "offset": {"offset": "shift"},
    "terms": {"unit": "term", "criterion": "bic"},
    "exposure": {"exposure": "tied"},
}
PAIRS = [
    pytest.param(family, options, id=f"{family}-{name}")
    for family in RESPONSES
    for name, options in OPTIONS.items()
    if (family, name) != ("multinomial", "offset")
]
each_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
each_pair = pytest.mark.parametrize(("family", "options"), PAIRS)


@pytest.fixture
def seed(request):
    """Each test has draws of its own. Set WMFSTATS_TEST_SEED to try them all on others."""
    return zlib.crc32(request.node.name.encode()) + int(os.environ.get("WMFSTATS_TEST_SEED", 0))


def assert_same_estimates(result, other, columns=None, rtol=1e-6):
    if columns is None:
        assert result.selected == other.selected
        columns = result.selected
    for name in ("params", "bse", "pvalues"):
        ours, theirs = (np.ravel(getattr(r, name).loc[columns]) for r in (result, other))
        np.testing.assert_allclose(ours, theirs, rtol=100 * rtol if name == "pvalues" else rtol)


@pytest.mark.slow
@each_option
@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_two_classes_equal_the_binomial(family, options, seed):
    data = awkward_frame(seed)
    formula = f"ill ~ {TERMS} + g"
    if family == "ordinal" and options.keys() & {"weights", "groups"}:
        options = {**options, "keep": "."}  # its design effects differ a little, and so may a tie
    binomial = quiet_fit(formula, data, "binomial", **options)
    assert_same_estimates(quiet_fit(formula, data, family, **options), binomial)


@pytest.mark.slow
@each_option
def test_one_stratum_equals_none(options, seed):
    data = awkward_frame(seed).assign(centre="only")
    formula = f"Surv(time, dead) ~ {TERMS} + g"
    stratified = quiet_fit(f"{formula} + strata(centre)", data, "cox", **options)
    assert_same_estimates(stratified, quiet_fit(formula, data, "cox", **options))


def test_splitting_the_follow_up_changes_nothing(seed):
    data = awkward_frame(seed).assign(start=0.0)
    cut = np.random.default_rng(seed).uniform(0.1, 0.9, len(data)) * data["time"]
    pieces = pd.concat([data.assign(time=cut, dead=0), data.assign(start=cut)])
    whole = quiet_fit(f"Surv(time, dead) ~ {TERMS}", data, "cox", keep=COLUMNS)
    split = quiet_fit(f"Surv(start, time, dead) ~ {TERMS}", pieces, "cox", keep=COLUMNS)
    assert_same_estimates(split, whole)


@pytest.mark.slow
@each_pair
def test_counts_equal_repeated_rows(family, options, seed):
    data = awkward_frame(seed, n=120)
    formula = f"{RESPONSES[family]} ~ {TERMS} + g"
    counted = quiet_fit(formula, data, family, freq_weights="count", **options)
    repeated = quiet_fit(formula, data.loc[data.index.repeat(data["count"])], family, **options)
    assert_same_estimates(counted, repeated)
    assert counted.nobs == repeated.nobs


@pytest.mark.slow
@each_pair
def test_a_factor_in_place_of_the_intercept_changes_nothing(family, options, seed):
    data = awkward_frame(seed)
    data["skewed"] += 2000.0
    usual = quiet_fit(f"{RESPONSES[family]} ~ g + {TERMS}", data, family, keep="g", **options)
    means = quiet_fit(f"{RESPONSES[family]} ~ 0 + g + {TERMS}", data, family, keep="g", **options)
    assert means.selected_terms == usual.selected_terms
    assert_same_estimates(means, usual, [name for name in usual.selected if name in COLUMNS], 1e-5)
    np.testing.assert_allclose(means.fittedvalues, usual.fittedvalues, rtol=1e-5, atol=1e-9)
    if "exposure" in options:
        pd.testing.assert_frame_equal(means.exposure_effects(), usual.exposure_effects())


@pytest.mark.slow
@each_pair
def test_an_aliased_column_changes_nothing(family, options, seed):
    data = awkward_frame(seed)
    data["total"] = data["skewed"] + 3.0 * data["heavy"] + 1.0
    formula = f"{RESPONSES[family]} ~ {TERMS} + g"
    options = {"keep": ["skewed", "heavy"], **options}
    with_total = quiet_fit(f"{formula} + total", data, family, **options)
    assert_same_estimates(with_total, quiet_fit(formula, data, family, **options))


# What a row must show, if the model is to predict it from a vast value of `skewed`.
PREDICTED = {"ill": 0, "visits": 0, "grade": 0, "time": 1e3, "dead": 0}


@pytest.mark.slow
@pytest.mark.parametrize("value", [9999.0, 1e6])
@pytest.mark.parametrize("name", ["plain", "weights", "offset"])
@pytest.mark.parametrize("family", sorted(set(RESPONSES) - {"gaussian", "gamma"}))
def test_an_extreme_row_that_the_model_predicts_changes_nothing(family, name, value, seed):
    options = {} if (family, name) == ("multinomial", "offset") else OPTIONS[name]
    data = awkward_frame(seed)
    extreme = pd.concat([data, data[:1].assign(skewed=value, **PREDICTED)], ignore_index=True)
    formula = f"{RESPONSES[family]} ~ {TERMS}"
    usual = quiet_fit(formula, data, family, keep=COLUMNS, **options)
    result = quiet_fit(formula, extreme, family, keep=COLUMNS, **options)
    np.testing.assert_allclose(result.params, usual.params, rtol=1e-4)
    if family != "poisson":  # its dispersion counts the row
        np.testing.assert_allclose(result.bse, usual.bse, rtol=1e-4)
    assert "separation" not in " ".join(result.notes)
    assert "skewed" in quiet_fit(formula, extreme, family, **options).selected


def degenerate_frame(rng):
    """A few rows, in which columns may copy each other or determine the response."""
    data = awkward_frame(rng.integers(10**6), n=rng.choice([8, 25, 60]))
    for response in ("y", "ill", "visits", "cost", "grade", "time"):
        source = rng.choice([response, "tied", "ward"])
        data[response] = data[source] + (response in ("cost", "time") and source != response)
    data["ill"] = 1 * (data["ill"] > data["ill"].median())
    data["grade"] = data["grade"].clip(upper=2)
    data["noise"] = [data["noise"], 100 - data["tied"] - data["skewed"], 7.0][rng.integers(3)]
    data.loc[0, "heavy"] = rng.choice([0.0, 999.0, -1e9, np.nan])
    return data


@pytest.mark.slow
@each_pair
@pytest.mark.parametrize("extra", ["g * tied", "C(ward)"])
def test_any_error_is_our_own(family, options, extra, seed):
    data = degenerate_frame(np.random.default_rng(seed))
    try:
        result = quiet_fit(f"{RESPONSES[family]} ~ {TERMS} + {extra}", data, family, **options)
    except WMFError as error:
        assert str(error).endswith(".")
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        assert str(result.summary()) and result.table() is not None
    assert np.isfinite(np.asarray(result.params)).all()
