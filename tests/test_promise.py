"""Whatever a release offered is still there. docs/contributing.md says how to record one."""

import copy
import json
import runpy
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parent / "reference"
RECORDER = runpy.run_path(str(REFERENCE / "write_public_interface.py"))
RECORDS = {
    path.stem.removeprefix("interface_"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(REFERENCE.glob("interface_*.json"))
}


def by_name(parameters):
    """Return each parameter's kind, and whether it is optional."""
    return {name: (kind, bool(rest)) for name, kind, *rest in map(str.split, parameters)}


def broken_calls(then, now):
    """Yield each way in which a call that suited one signature would not suit the other."""
    then, now = by_name(then), by_name(now)
    kinds = {kind for kind, _ in now.values()}
    for place, (name, (kind, was_optional)) in enumerate(then.items()):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"no longer takes *{name}"
        elif name not in now:
            yield f"lost {name}"
        elif now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"changed the kind of {name}"
        elif kind != "KEYWORD_ONLY" and list(now).index(name) != place:
            yield f"moved {name}"
        elif was_optional and not now[name][1]:
            yield f"requires {name}"
    for name, (kind, is_optional) in now.items():
        if name not in then and not is_optional and not kind.startswith("VAR_"):
            yield f"requires {name}"


def losses(then, now):
    found = [f"{name}: gone" for name in then["names"] if name not in now["names"]]
    for name, parameters in then["signatures"].items():
        found += [
            f"{name}: {how}" for how in broken_calls(parameters, now["signatures"].get(name, []))
        ]
    for name, columns in then["columns"].items():
        left = now["columns"].get(name, [])
        found += [f"{name}: lost {column}" for column in columns if column not in left]
    return found


@pytest.fixture(scope="module")
def present():
    return RECORDER["describe"]()


@pytest.mark.slow
@pytest.mark.parametrize("version", RECORDS)
def test_nothing_that_a_release_offered_is_gone(present, version):
    assert losses(RECORDS[version], present) == []


def test_every_release_is_recorded():
    major, minor = RECORDER["release"]()
    assert {f"{major}.{earlier}" for earlier in range(1, minor + 1)} <= RECORDS.keys()


def test_the_columns_that_version_0_3_lost_are_noticed():
    found = losses(RECORDS["0.2"], RECORDS["0.3"])
    assert {"binomial.table(): lost level", "binomial.table(): lost joint p-value"} <= set(found)


def test_a_lost_name_is_noticed(present):
    changed = copy.deepcopy(present)
    changed["names"].remove("WMFResult.aic")
    assert losses(present, changed) == ["WMFResult.aic: gone"]


A, B = "a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD optional"


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ([A], ["lost b"]),
        ([B, A], ["moved a", "moved b"]),
        ([A, "b KEYWORD_ONLY optional"], ["changed the kind of b"]),
        ([A, "b POSITIONAL_OR_KEYWORD"], ["requires b"]),
        ([A, B, "c KEYWORD_ONLY"], ["requires c"]),
        ([A, B, "c KEYWORD_ONLY optional"], []),
    ],
)
def test_a_changed_signature_is_noticed(now, expected):
    assert list(broken_calls([A, B], now)) == expected
