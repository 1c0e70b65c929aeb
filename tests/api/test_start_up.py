"""What a new process loads, and what it does where the package is not ready."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wmfstats

PACKAGE = Path(wmfstats.__file__).parent
SLOW_TO_IMPORT = ["sklearn", "matplotlib", "statsmodels", "scipy.linalg", "scipy.stats"]
FIRST_FIT = f"""
import sys, scipy.sparse, scipy.special
needed = set(sys.modules)  # which, in old releases of SciPy, include its linalg
import wmfstats
drawn = wmfstats.simulate.logistic_example(200)
wmfstats.wmf_fit("y ~ .", drawn.data, drawn.family)
print([name for name in {SLOW_TO_IMPORT} if name in sys.modules.keys() - needed])
"""


def run(*arguments, folder):
    variables = os.environ | {"PYTHONPATH": str(PACKAGE.parent)}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=variables, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_first_fit_is_silent_and_imports_no_slow_library(tmp_path):
    done = run("-c", FIRST_FIT, folder=tmp_path)
    assert (done.stdout.strip(), done.stderr) == ("[]", "")


@pytest.mark.slow
def test_the_precompile_command_exits_cleanly(tmp_path):
    done = run("-m", "wmfstats.precompile", folder=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
def test_source_that_is_not_compiled_says_what_to_do(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "wmfstats", ignore=built)
    assert "pip install -e ." in run("-c", "import wmfstats", folder=tmp_path).stderr
