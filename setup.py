"""Build the Cython kernels. All else about the package is in pyproject.toml.

With WMFSTATS_CHECK_BOUNDS=1, only the baseline is built, and it checks every index.
"""

import os
import sysconfig

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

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


class BuildKernels(build_ext):
    """The flags depend on the compiler, which is known only now."""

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
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"force": True, "parallel": len(extensions)}},
)
