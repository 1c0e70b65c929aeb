"""Leave a helper's optimisation and machine code to the kernel that calls it.

Numba optimises each function together with all that it calls, and emits machine code for it. A
helper runs only inside a kernel, so that work is wasted, and it is a third of the compile time.
This extends numba's internals, so importing it may fail.
"""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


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


class HelperCompiler(compiler.Compiler):
    """Compile for linking only or, if numba does not allow that, in the usual way."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._usual_compiler = partial(compiler.Compiler, *arguments, **options)

    def compile_extra(self, function: Any) -> Any:
        try:
            engine = self.state.targetctx.codegen()
            self.state.library = _LinkOnlyLibrary(engine, function.__qualname__)
            return super().compile_extra(function)
        except Exception:  # a fault of the helper itself is raised again
            return self._usual_compiler().compile_extra(function)
