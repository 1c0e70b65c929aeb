"""Leave a helper's optimisation and machine code to the kernel that calls it.

Numba optimises each function together with all that it calls, and emits machine code for it. A
helper runs only inside a kernel, so that work is wasted, and it is a third of the compile time.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

# This leans on numba's internals. Later versions compile in the usual way until they are tried.
NEWEST_TRIED = (0, 68)


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Code that other libraries link in, and that is never loaded by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Stand in for the engine, in which there is no loaded code to give an environment."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _HelperCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        engine = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(engine, function.__qualname__)
        return super().compile_extra(function)


HELPER_PIPELINE = _HelperCompiler if numba.version_info.short <= NEWEST_TRIED else compiler.Compiler
