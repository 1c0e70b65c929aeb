"""Build the Cython kernels. All else about the package is in pyproject.toml.

With WMFSTATS_CHECK_BOUNDS=1, only the baseline is built, and it checks every index.
"""

import os
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

CHECKS_BOUNDS = os.environ.get("WMFSTATS_CHECK_BOUNDS") == "1"

# Sums may be reordered, so that they vectorise. Never -ffast-math or /fp:fast: infinity marks an
# excluded column, and NaN a failed solve.
GCC_FLAGS = [
    "-O3",
    "-g0",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fstrict-aliasing",
]
FLAGS = {
    "gcc": {"baseline": GCC_FLAGS, "avx2": [*GCC_FLAGS, "-mavx2", "-mfma"]},
    "msvc": {"baseline": ["/O2", "/fp:precise"], "avx2": ["/O2", "/fp:precise", "/arch:AVX2"]},
}
CHECKED_FLAGS = {"gcc": ["-O1"], "msvc": []}  # the checks make the code far slower to optimise

NO_COMPILER = """
wmfstats needs a C compiler and Python's headers to build, and could not use them here.
Install them, and then install wmfstats again:

  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora:          sudo dnf install gcc python3-devel
  macOS:           xcode-select --install
  Windows:         Microsoft C++ Build Tools, with "Desktop development with C++"
  conda:           conda install -c conda-forge c-compiler
"""


class CompileFirst(build):
    """A failure to compile is then not buried under a line for each file that was copied."""

    sub_commands = sorted(build.sub_commands, key=lambda command: command[0] != "build_ext")


class BuildKernels(build_ext):
    """The flags depend on the compiler, which is known only now."""

    def build_extensions(self) -> None:
        self.check_compiler()
        super().build_extensions()

    def check_compiler(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "check.c")
            source.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (CCompilerError, ExecError, PlatformError) as error:
                raise SystemExit(f"{error}\n{NO_COMPILER}") from None

    def build_extension(self, extension: Extension) -> None:
        compiler = "msvc" if self.compiler.compiler_type == "msvc" else "gcc"
        flags = FLAGS[compiler][extension.name.rpartition(".")[2]]
        extension.extra_compile_args = flags + CHECKED_FLAGS[compiler] * CHECKS_BOUNDS
        super().build_extension(extension)


def builds_for_x86_64_alone() -> bool:
    """ARM always has its vector instructions. A build for both could not take AVX2's flags."""
    wanted = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    return wanted.lower().endswith(("x86_64", "amd64")) and "arm64" not in wanted


builds = ["baseline", "avx2"] if builds_for_x86_64_alone() and not CHECKS_BOUNDS else ["baseline"]
extensions = [
    Extension(
        f"wmfstats._kernels.{name}",
        [f"wmfstats/_kernels/{name}.pyx"],
        include_dirs=["wmfstats/_kernels"],
        define_macros=[("WMFSTATS_CHECKS_BOUNDS", str(int(CHECKS_BOUNDS)))],
    )
    for name in builds
]
directives = {
    "language_level": 3,
    "boundscheck": CHECKS_BOUNDS,
    "initializedcheck": CHECKS_BOUNDS,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
}
# The C of one kind of build must never be taken for the other's.
folder = "build/checked" if CHECKS_BOUNDS else "build/cython"
setup(
    ext_modules=cythonize(extensions, compiler_directives=directives, build_dir=folder),
    cmdclass={"build": CompileFirst, "build_ext": BuildKernels},
    options={"build_ext": {"force": True, "parallel": len(extensions)}},
)
