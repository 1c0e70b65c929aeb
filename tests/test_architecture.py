import ast
import doctest
from pathlib import Path

import wmfstats
from wmfstats._api import fit
from wmfstats._families import FAMILIES

PACKAGE = Path(wmfstats.__file__).parent
SHARED = ["_version", "errors", "_common", "_tolerances", "_labels", "_options", "simulate"]
ORDER = [
    *SHARED,
    "_kernels",
    "_families",
    "_design",
    "_paths",
    "_resampling",
    "_choice",
    "_refit",
    "_result",
    "_pipeline",
    "_prediction",
    "_report",
    "_api",
    "__init__",
]
ONLY_FROM = {
    "patsy": {"_design"},
    "matplotlib": {"_report", "_api"},
    "sklearn": {"_pipeline", "_prediction", "_report", "_api"},
}


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, (prefix + alias.name).split(".")) for alias in node.names)


def test_a_layer_imports_only_from_those_before_it():
    ours = [(layer, name[1]) for layer, name in imports() if name[0] == "wmfstats"]
    assert ours and not [pair for pair in ours if ORDER.index(pair[1]) > ORDER.index(pair[0])]


def test_libraries_stay_in_their_layers():
    assert not [
        (layer, name) for layer, name in imports() if layer not in ONLY_FROM.get(name[0], ORDER)
    ]
    assert not [
        layer
        for layer, name in imports()
        if name[0] == "pandas" and layer in ("_paths", "_resampling", "_choice")
    ]


def test_the_docstring_example():
    outcome = doctest.testmod(fit)
    assert outcome.attempted and not outcome.failed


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
