"""Rules on who may import what, and who may read which attribute."""

import ast
import doctest
from functools import cache
from pathlib import Path

import pytest

import wmfstats
from wmfstats._api import fit
from wmfstats._families import FAMILIES

PACKAGE = Path(wmfstats.__file__).parent
SHARED = ["_version", "errors", "_common", "_tolerances", "_labels", "_options", "simulate"]
ORDER = [
    *SHARED,
    "_threads",
    "_newton",
    "_rubin",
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
    "_equation",
    "_effects",
    "_report",
    "_compat",
    "_pipeline",
    "_api",
    "precompile",
    "__init__",
]
ONLY_FROM = {
    "patsy": {"_design"},
    "matplotlib": {"_report", "_compat", "_api"},
    "sklearn": {"_imputation", "_pipeline", "_prediction", "_report", "_api"},
}
WITHOUT_PANDAS = ("_paths", "_scoring", "_resampling", "_choice")
# Modules that know one kind of model, and the folders that may import them besides `_layouts`.
OF_ONE_KIND = {
    "wmfstats._layouts.": (),
    "wmfstats._families.cox.": ("_families",),
    "wmfstats._families.multinomial.": ("_families",),
    "wmfstats._families.ordinal.": ("_families",),
    "wmfstats._design.statuses.": ("_design",),
    "wmfstats._paths.fused.": ("_scoring",),
    "wmfstats._scoring.runs.": (),
}
FOR_EVERYONE = {f"wmfstats._layouts.{name}" for name in ("FollowUp", "Layout", "layout_type")}
SURVIVAL_HOME = ("_design", "_families", "_layouts")
HOLD_ASKED_TIMES = ("request", "prediction", "curves")  # their `times` are not the rows' own
# Each module of `_compat` that the rest of the package uses, and the only files that may import it.
COMPATIBILITY_HOOKS = {
    "estimators": {"_api/estimators.py"},
    "figure": {"_report/plots/figures.py", "_report/plots/safeguard_figure.py"},
    "migrations": {"_result/state.py"},
    "saved_choices": {"_report/plots/figures.py", "_report/summary/choice_notes.py"},
    "saved_designs": {
        "_design/response.py",
        "_design/formula/transforms.py",
        "_design/matrix/inputs.py",
    },
    "table": {"_report/table/paper_table.py", "_report/safe_frame.py"},
    "validations": {"_api/validation.py"},
}


def imported_names(node):
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return []
    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
    return [prefix + alias.name for alias in node.names]


def imports_a_later_folder(folder, node):
    ours = [name.split(".")[1] for name in imported_names(node) if name.startswith("wmfstats.")]
    later = {other for other in ours if ORDER.index(other) > ORDER.index(folder)}
    return bool(later - {"_compat"})  # COMPATIBILITY_HOOKS rules on that folder


def imports_a_library_out_of_place(folder, node):
    libraries = {name.partition(".")[0] for name in imported_names(node)}
    if "pandas" in libraries and folder in WITHOUT_PANDAS:
        return True
    return any(folder not in ONLY_FROM.get(library, ORDER) for library in libraries)


def imports_one_kind_of_model(folder, node):
    return any(
        name.startswith(module) and folder not in ("_layouts", *folders)
        for name in set(imported_names(node)) - FOR_EVERYONE
        for module, folders in OF_ONE_KIND.items()
    )


def reads_survival_data(folder, node):
    if folder in SURVIVAL_HOME or not isinstance(node, ast.Attribute):
        return False
    if node.attr == "times":
        return ast.unparse(node.value) not in HOLD_ASKED_TIMES
    return node.attr in ("event_times", "event_code", "censored_statuses")


def compares_a_family_with_a_name(folder, node):
    values = (getattr(part, "value", None) for part in ast.walk(node))
    return isinstance(node, ast.Compare) and any(value in tuple(FAMILIES) for value in values)


def tells_layouts_apart_by_shape(folder, node):
    if folder not in ("_report", "_result", "_prediction") or not isinstance(node, ast.Compare):
        return False
    return getattr(node.left, "attr", None) == "ndim"


# Each rule, with a line that would break it in `_report`.
RULES = {
    imports_a_later_folder: "from wmfstats._api import fit",
    imports_a_library_out_of_place: "import patsy",
    imports_one_kind_of_model: "from wmfstats._layouts.survival import SurvivalModel",
    reads_survival_data: "fitted.design.times is not None",
    compares_a_family_with_a_name: "family.name == 'cox'",
    tells_layouts_apart_by_shape: "eta.ndim == 2",
}


@cache
def nodes_by_file():
    return {
        path.relative_to(PACKAGE): list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        for path in PACKAGE.rglob("*.py")
    }


@pytest.mark.slow
@pytest.mark.parametrize("is_broken_by", RULES)
def test_the_source_keeps_the_rule(is_broken_by):
    assert not [
        f"{path}:{node.lineno}"
        for path, nodes in nodes_by_file().items()
        for node in nodes
        if is_broken_by(path.parts[0].removesuffix(".py"), node)
    ]


@pytest.mark.parametrize(("is_broken_by", "line"), RULES.items())
def test_the_rule_can_be_broken(is_broken_by, line):
    assert any(is_broken_by("_report", node) for node in ast.walk(ast.parse(line)))


@pytest.mark.slow
def test_compatibility_is_entered_only_at_its_hooks():
    importers = {}
    for path, nodes in nodes_by_file().items():
        for name in (name for node in nodes for name in imported_names(node)):
            if name.startswith("wmfstats._compat") and path.parts[0] != "_compat":
                importers.setdefault(name.split(".")[2], set()).add(path.as_posix())
    assert importers == COMPATIBILITY_HOOKS


def classes_defined_twice(nodes_by_path):
    places = {}
    for path, nodes in nodes_by_path.items():
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                places.setdefault(node.name, []).append(f"{path}:{node.lineno}")
    return {name: own for name, own in places.items() if len(own) > 1}


@pytest.mark.slow
def test_no_class_name_is_defined_twice():
    assert not classes_defined_twice(nodes_by_file())


def test_a_class_name_defined_twice_is_found():
    nodes = ast.parse("class Step: ...").body
    assert classes_defined_twice({"a.py": nodes, "b.py": nodes}) == {"Step": ["a.py:1", "b.py:1"]}


def test_the_docstring_example():
    outcome = doctest.testmod(fit)
    assert outcome.attempted and not outcome.failed
