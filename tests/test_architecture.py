import ast
import doctest
import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import wmfstats
from wmfstats._api import fit
from wmfstats._families import FAMILIES, Family
from wmfstats._layouts import (
    LAYOUTS,
    ByClassLayout,
    Layout,
    RunsLayout,
    SurvivalLayout,
    layout_type,
)
from wmfstats._layouts.thresholds import ThresholdsLayout
from wmfstats._options import Options
from wmfstats._paths.penalties import PENALTIES
from wmfstats._refit.fitted_model import FittedModel

PACKAGE = Path(wmfstats.__file__).parent
SHARED = ["_version", "errors", "_common", "_tolerances", "_labels", "_options", "simulate"]
ORDER = [
    *SHARED,
    "_threads",
    "_newton",
    "_kernels",
    "_families",
    "_design",
    "_paths",
    "_scoring",
    "_resampling",
    "_posterior",
    "_imputation",
    "_refit",
    "_layouts",
    "_choice",
    "_result",
    "_prediction",
    "_effects",
    "_report",
    "_pipeline",
    "_api",
    "precompile",
    "__init__",
]
ONLY_FROM = {
    "patsy": {"_design"},
    "matplotlib": {"_report", "_api"},
    "sklearn": {"_imputation", "_pipeline", "_prediction", "_report", "_api"},
}


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, (prefix + alias.name).split(".")) for alias in node.names)


@pytest.mark.slow
def test_a_layer_imports_only_from_those_before_it():
    ours = [(layer, name[1]) for layer, name in imports() if name[0] == "wmfstats"]
    assert ours and not [pair for pair in ours if ORDER.index(pair[1]) > ORDER.index(pair[0])]


@pytest.mark.slow
def test_libraries_stay_in_their_layers():
    assert not [
        (layer, name) for layer, name in imports() if layer not in ONLY_FROM.get(name[0], ORDER)
    ]
    assert not [
        layer
        for layer, name in imports()
        if name[0] == "pandas" and layer in ("_paths", "_scoring", "_resampling", "_choice")
    ]


def test_the_docstring_example():
    outcome = doctest.testmod(fit)
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
def test_no_layer_compares_a_family_with_a_name():
    def names_a_family(node):
        return any(getattr(part, "value", None) in tuple(FAMILIES) for part in ast.walk(node))

    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
    assert not [
        (path.name, node.lineno)
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and names_a_family(node)
    ]


# The words by which code can know each kind of model.
WORDS = {
    ByClassLayout: r"multinomial|by_?class|class_?rows|class_?data",
    SurvivalLayout: r"cox|survival|risk_?sets|efron",
    ThresholdsLayout: r"ordinal|cut_?rows|cut_?data",
    RunsLayout: r"fused|(?<![a-z])runs(?![a-z])|run_?scorer|run_?search|^intervals$",
}
MOST_FILES = 7
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}
# The one exception: users ask for a plot by this name, so the list of plots must spell it.
_FIGURES = "_report/plots/figures.py"
SOURCES[_FIGURES] = SOURCES[_FIGURES].replace('CURVES = "survival"', "CURVES = ...")


@cache
def nodes_of(source):
    return list(ast.walk(ast.parse(source)))


@cache
def words_in(source):
    """Return the names and the one-word strings that code uses. Prose knows nothing.

    Nor does a call to a method that every layout has, such as `runs()`.
    """
    shared = {*dir(Layout), *dir(FittedModel)}
    words = set()
    for node in nodes_of(source):
        for field in ("id", "attr", "name", "module", "arg", "value"):
            word = getattr(node, field, None)
            is_method = field in ("attr", "name") and isinstance(word, str) and word in shared
            if isinstance(word, str) and " " not in word and not is_method:
                words.add(word.lower())
    return words


def files_that_know(kind, sources=SOURCES):
    return {
        name
        for name, source in sources.items()
        if any(re.search(WORDS[kind], word) for word in words_in(source))
    }


def traits_in_disguise(kind, sources=SOURCES):
    """Return the flags and numbers that single out one kind, and are read outside its files."""
    values = defaultdict(lambda: defaultdict(list))  # by trait, and by whether it is this kind
    pairs = [(family, PENALTIES["lasso"]) for family in FAMILIES.values()]
    pairs += [(FAMILIES["gaussian"], penalty) for penalty in PENALTIES.values()]
    for family, penalty in pairs:
        layout = layout_type(family, Options(family=family.name, penalty=penalty.name))
        for place, owner in enumerate([family, penalty, layout, layout.model_type]):
            for name in dir(owner):
                if not name.startswith("__") and isinstance(getattr(owner, name), int | float):
                    values[place, name][layout is kind].append(getattr(owner, name))
    telling = {
        name
        for (_, name), seen in values.items()
        if seen[True] and len(set(seen[False])) <= 1 and not {*seen[True]} & {*seen[False]}
    }
    home = files_that_know(kind, sources)
    return {
        (file, node.attr)
        for file, source in sources.items()
        if file not in home
        for node in nodes_of(source)
        if isinstance(node, ast.Attribute) and node.attr in telling
    }


def test_every_layout_is_watched():
    assert set(LAYOUTS) == {Layout, *WORDS}


@pytest.mark.slow
@pytest.mark.parametrize("kind", WORDS)
def test_a_kind_of_model_has_one_home(kind):
    files = files_that_know(kind)
    assert 0 < len(files) <= MOST_FILES, files
    assert not [file for file in files if file.startswith(("_report", "_result", "_api"))]
    assert not traits_in_disguise(kind)


def test_a_name_in_disguise_is_seen_through(monkeypatch):
    monkeypatch.setattr(Family, "has_clock", False, raising=False)
    monkeypatch.setattr(type(FAMILIES["cox"]), "has_clock", True, raising=False)
    planted = {"_report/new.py": "hidden = int(fitted.family.has_clock)"}
    assert traits_in_disguise(SurvivalLayout, planted) == {("_report/new.py", "has_clock")}
    assert not traits_in_disguise(ByClassLayout, planted)
    asking = {"_api/new.py": "isinstance(data.columns, Runs)"}
    assert files_that_know(RunsLayout, asking) == {"_api/new.py"}


def test_no_reader_of_results_tells_the_layouts_apart_by_their_shapes():
    readers = [name for name in SOURCES if name.startswith(("_report", "_result", "_prediction"))]
    assert readers and not [name for name in readers if re.search(r"ndim [=!><]", SOURCES[name])]
