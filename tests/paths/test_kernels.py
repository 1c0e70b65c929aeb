"""The compiled entry points refuse wrong arrays, and both builds of them agree."""

import copy
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from arrays import draw_any

from wmfstats import WMFWarning, _kernels, wmf_fit
from wmfstats._families import FAMILIES
from wmfstats._kernels import BASELINE_VARIABLE, baseline, compiled

ENTRY_POINTS = [
    "count_pairs",
    "descent_paths",
    "gather_rows",
    "gram_matrices",
    "improve_paths",
    "lars_paths",
    "recode_paths",
    "risk_set_sums",
]


def fit_every_family():
    for family in FAMILIES:
        formula, data = draw_any(0, family, n=150)
        data = data.assign(g=list("abc") * 50, total=data["x0"] + data["x1"])
        for penalty in ("adaptive_lasso", "adaptive_enet"):
            wmf_fit(formula, data, family, n_boot=8, penalty=penalty).summary()


@pytest.fixture(scope="module")
def calls():
    """Return the arguments of one real call to each entry point, for each family that it serves."""
    found = {name: {} for name in ENTRY_POINTS}

    def recording(name, function):
        def record(*arguments):
            kind = getattr(arguments[0], "family", None)
            found[name].setdefault(kind, copy.deepcopy(arguments))
            return function(*arguments)

        return record

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        for name in ENTRY_POINTS:
            patch.setattr(compiled, name, recording(name, getattr(compiled, name)))
        fit_every_family()
    assert len(found["descent_paths"]) == len(FAMILIES)
    assert not [name for name in found if not found[name]]
    return {name: list(by_kind.values()) for name, by_kind in found.items()}


def with_one_array_changed(record, change, dtype=np.generic, place=()):
    """Yield a copy of a tuple for each array in it, at any depth, and where that array is."""
    for k, item in enumerate(record):
        here = (*place, record._fields[k] if hasattr(record, "_fields") else k)
        variants = []
        if isinstance(item, tuple):
            variants = with_one_array_changed(item, change, dtype, here)
        elif isinstance(item, np.ndarray) and item.size and np.issubdtype(item.dtype, dtype):
            variants = [(here, change(item))]
        for where, changed in variants:
            items = [*record[:k], changed, *record[k + 1 :]]
            yield where, record._make(items) if hasattr(record, "_make") else tuple(items)


CHANGES = {
    "dtype": lambda array: array.astype(np.float32),
    "dimensions": lambda array: array[None],
    "length": lambda array: array[..., :-1].copy(),
}
# Any length is right for these: it says how much is wanted.
FREE_LENGTHS = {
    ("gather_rows", (3,)),
    ("gram_matrices", (3,)),
    ("improve_paths", (1, "lineage")),
    ("recode_paths", (1, "lineage")),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_a_wrong_array_raises(calls, name, change):
    accepted = set()
    for arguments in calls[name]:
        for where, wrong in with_one_array_changed(arguments, CHANGES[change]):
            try:
                getattr(compiled, name)(*copy.deepcopy(wrong))
            except (ValueError, TypeError):
                continue
            accepted.add((name, where))
    assert accepted <= (FREE_LENGTHS if change == "length" else set())


def test_an_index_out_of_range_raises(calls):
    tried = set()
    for name in ENTRY_POINTS:
        for arguments in calls[name]:
            for where, wrong in with_one_array_changed(arguments, lambda a: a + 10**6, np.int64):
                if where[-1] not in ("status", "plainness"):  # those are not indices
                    tried.add(where[-1])
                    with pytest.raises(ValueError):
                        getattr(compiled, name)(*wrong)
    assert tried >= {"starts", "lineage", "links", "nodes", "parents"}


def arrays_in(record):
    if isinstance(record, tuple):
        return [array for item in record for array in arrays_in(item)]
    return [np.asarray(record, float)] if isinstance(record, np.ndarray | float) else []


@pytest.mark.skipif(compiled is baseline, reason="only the baseline build is in use")
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_the_two_builds_agree(calls, name):
    for arguments in calls[name]:
        outputs = []
        for build in (baseline, compiled):
            own = copy.deepcopy(arguments)  # some results are written into these
            outputs.append(arrays_in((getattr(build, name)(*own), own)))
        for plain, vectorised in zip(*outputs, strict=True):
            np.testing.assert_allclose(vectorised, plain, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_the_baseline_can_be_asked_for():
    program = "from wmfstats._kernels import compiled; print(compiled.__name__)"
    variables = os.environ | {BASELINE_VARIABLE: "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=variables, text=True)
    assert printed.strip() == baseline.__name__


def test_a_build_that_checks_bounds_ignores_a_leftover_avx2_file(monkeypatch):
    monkeypatch.delenv(BASELINE_VARIABLE, raising=False)
    monkeypatch.setattr(_kernels, "find_spec", lambda name: "found")
    monkeypatch.setattr(baseline, "has_avx2", lambda: True)
    for checks_bounds in (False, True):
        monkeypatch.setattr(baseline, "CHECKS_BOUNDS", checks_bounds)
        assert _kernels._can_use_avx2() != checks_bounds
