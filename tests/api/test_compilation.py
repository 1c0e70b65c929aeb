import os
import shutil
import subprocess
import sys
from pathlib import Path

import wmfstats

PROGRAM = """
import sys, wmfstats
from wmfstats._kernels import transitions
result = wmfstats.wmf_fit("y ~ .", wmfstats.simulate.example1(300).data)
unneeded = transitions.descent_paths.signatures
slow = [name for name in ("sklearn", "matplotlib", "statsmodels") if name in sys.modules]
print(result.selected, unneeded, slow)
print(wmfstats.__file__)
"""


def run(folder, program=PROGRAM, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
        check=True,
    )


def unwritable_copy(folder):
    """Copy the package with a file in place of each cache folder, which stops even root."""
    package = shutil.copytree(
        Path(wmfstats.__file__).parent,
        folder / "wmfstats",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()


def test_a_read_only_install_compiles_once_and_only_what_it_needs(tmp_path):
    unwritable_copy(tmp_path)
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    first, second = run(tmp_path, **home), run(tmp_path, **home)
    assert first.stdout == second.stdout
    assert first.stdout.startswith("['x1', 'x2', 'x5'] [] []") and tmp_path.name in first.stdout
    assert first.stderr.count("compiling") == 1 and second.stderr == ""


def test_the_package_imports_with_nowhere_to_cache(tmp_path):
    unwritable_copy(tmp_path)
    (tmp_path / "home").touch()
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    assert (
        tmp_path.name in run(tmp_path, "import wmfstats; print(wmfstats.__file__)", **home).stdout
    )


SMALL_KERNEL = """
import numpy as np
from wmfstats._kernels.gather import gram_matrices
from wmfstats._paths.matrix import DenseMatrix
matrix, ones = DenseMatrix(np.ones((1, 2)), np.zeros(1), np.ones(1)), np.ones((1, 2))
product = matrix.grams(np.zeros((1, 1), int), 3 * ones, ones, float)[0, 0, 1]
print(product, len(gram_matrices.stats.cache_hits))
"""


def test_the_cache_follows_a_helpers_source_and_survives_damage(tmp_path):
    unwritable_copy(tmp_path)

    def product_and_hits():
        return run(tmp_path, SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout.split()

    assert [product_and_hits(), product_and_hits()] == [["6.0", "0"], ["6.0", "1"]]
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:3000] + bytes(500) + code.read_bytes()[3500:])
    assert product_and_hits() == ["6.0", "0"]
    helpers = tmp_path / "wmfstats" / "_kernels" / "linalg.py"
    helpers.write_text(helpers.read_text("utf-8").replace("= matrix[i, j]", "= -1.0"), "utf-8")
    assert product_and_hits() == ["-1.0", "0"]


EVERY_KERNEL = """
import importlib, pkgutil, runpy, wmfstats._kernels as folder
runpy.run_module("wmfstats.precompile", run_name="__main__")
names = [m.name for m in pkgutil.iter_modules(folder.__path__, "wmfstats._kernels.")]
members = [k for name in names for k in vars(importlib.import_module(name)).values()]
cached = [k for k in members if type(getattr(k, "_cache", 0)).__name__ == "DiskCache"]
print(len(cached) > 5, [k.__name__ for k in cached if not k.signatures])
"""


def test_the_precompile_command_reaches_every_kernel():
    assert run(Path(wmfstats.__file__).parents[1], EVERY_KERNEL).stdout.endswith("True []\n")
