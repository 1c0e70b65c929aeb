"""Every public name has a NumPy-style docstring that agrees with its signature."""

import inspect
import re
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import wmfstats

CHECKS = {
    "GL06",  # an unknown section
    "GL07",  # sections out of order
    "GL08",  # no docstring
    "SS01",  # no summary
    "PR01",  # a parameter is not documented
    "PR02",  # a documented parameter does not exist
    "PR03",  # parameters out of order
    "PR10",  # no space before the colon, which makes the type part of the name
    "RT01",  # a returned value is not documented
}
NOT_CALLED_BY_USERS = {"wmfstats.WMFResult", "wmfstats.Validation"}


def public_objects():
    """Return functions, classes and the classes' own members, by their dotted names."""
    found = {}
    for module in (wmfstats, wmfstats.simulate):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                found[f"{module.__name__}.{name}"] = value
    for path, owner in list(found.items()):
        for name, member in vars(owner).items():
            is_own_code = inspect.isfunction(member) or isinstance(
                member, property | cached_property
            )
            if is_own_code and not name.startswith("_"):
                found[f"{path}.{name}"] = member
    return found


PUBLIC = public_objects()


def excused(path):
    if path in NOT_CALLED_BY_USERS:
        return {"PR01"}
    if isinstance(PUBLIC[path], property | cached_property):
        return {"RT01"}  # its summary names the value
    return set()


def test_every_kind_of_name_is_found():
    names = ["wmf_fit", "DataError", "WMFResult.refit", "WMFClassifier.fit", "simulate.scenario"]
    assert {f"wmfstats.{name}" for name in names} <= set(PUBLIC)


@pytest.mark.parametrize("path", PUBLIC)
def test_a_docstring_agrees_with_its_signature(path):
    checks = CHECKS - excused(path)
    assert [text for code, text in validate(path)["errors"] if code in checks] == []


def test_a_default_is_among_the_documented_choices():
    by_parameter = {}
    for path, value in PUBLIC.items():
        if not callable(value):
            continue
        for name, kind, _ in NumpyDocString(inspect.getdoc(value))["Parameters"]:
            if re.fullmatch(r"\{.*\}", kind):
                default = inspect.signature(value).parameters[name].default
                by_parameter[path, name] = f'"{default}"' in kind
    assert by_parameter["wmfstats.wmf_fit", "penalty"]
    assert [key for key, is_listed in by_parameter.items() if not is_listed] == []
