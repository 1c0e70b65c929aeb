"""Numba and threadpoolctl may change their internals. That may cost time, but never the fit."""

import importlib
import os
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import caching, codegen, compiler, cpu, event, serialize
from threadpoolctl import ThreadpoolController

from wmfstats import _kernels
from wmfstats import _threads as blas
from wmfstats._api.notices import announcing_compilation
from wmfstats._kernels.jit import NEWEST_TRIED

SHORTCUTS = {"no_cfunc_wrapper", "no_cpython_wrapper", "_nrt", "pipeline_class", "cache"}
SMALL_KERNEL = """
from wmfstats._kernels.jit import allocator, helper, kernel

@allocator
def tail(values):
    return values[1:]

@helper
def first(values):
    return values[0]

@kernel
def second(values):
    return first(tail(values))
"""


@pytest.fixture
def shortcuts_used(tmp_path, monkeypatch):
    """Import the decorators afresh, check a kernel made with them, and name the shortcuts taken."""
    if numba.version_info.short > NEWEST_TRIED:
        pytest.skip("which shortcuts to expect is known only for the versions that were tried")
    numba.njit(lambda: 0)()  # numba finishes loading itself before anything is taken away
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = tmp_path / "small_kernel.py"
    source.write_text(SMALL_KERNEL, "utf-8")
    for name in ("jit", "deferred", "disk_cache"):
        module = importlib.import_module(f"wmfstats._kernels.{name}")
        monkeypatch.setattr(_kernels, name, module)  # so that it is put back
        monkeypatch.delitem(sys.modules, module.__name__)

    def run():
        made = runpy.run_path(str(source), run_name="__main__")
        assert made["second"](np.array([3.0, 5.0])) == 5.0
        used = SHORTCUTS & set(made["first"].targetoptions)
        (compiled_helper,) = made["first"].overloads.values()
        if type(compiled_helper.library).__name__ == "_LinkOnlyLibrary":
            used.add("pipeline_class")
        if any(tmp_path.rglob("*.nbc")):
            used.add("cache")
        return used

    return run


def refuse(*arguments, **keywords):
    raise TypeError("the signature has changed")


def test_a_known_numba_takes_every_shortcut(shortcuts_used):
    assert shortcuts_used() == SHORTCUTS


@pytest.mark.parametrize(
    ("owner", "name", "lost"),
    [
        (caching, "FunctionCache", {"cache"}),
        (caching, "CompileResultCacheImpl", {"cache"}),
        (serialize, "dumps", {"cache"}),
        (codegen, "JITCodeLibrary", {"pipeline_class"}),
        (numba, "version_info", {"pipeline_class"}),
        (cpu, "CPUTargetOptions", SHORTCUTS - {"cache"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_removed_name_costs_only_its_shortcut(shortcuts_used, monkeypatch, owner, name, lost):
    monkeypatch.delattr(owner, name)
    assert shortcuts_used() == SHORTCUTS - lost


@pytest.mark.parametrize("name", ["_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"])
def test_a_removed_option_is_not_passed(shortcuts_used, monkeypatch, name):
    (owner,) = [base for base in cpu.CPUTargetOptions.__mro__ if name in vars(base)]
    monkeypatch.delattr(owner, name)
    lost = {name} if name == "_nrt" else {name, "pipeline_class"}
    assert shortcuts_used() == SHORTCUTS - lost


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching.FunctionCache, "__init__"),
        (caching.FunctionCache, "save_overload"),
        (caching.CompileResultCacheImpl, "get_filename_base"),
        (caching.CompileResultCacheImpl, "reduce"),
    ],
)
def test_a_changed_cache_is_not_used(shortcuts_used, monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, refuse)
    assert shortcuts_used() == SHORTCUTS - {"cache"}


def test_a_cache_that_ignores_our_file_names_is_not_used(shortcuts_used, monkeypatch):
    def ignore_our_class(cache, function):
        cache._impl_class = caching.CompileResultCacheImpl
        caching.Cache.__init__(cache, function)

    monkeypatch.setattr(caching.FunctionCache, "__init__", ignore_our_class)
    assert shortcuts_used() == SHORTCUTS - {"cache"}


def test_a_dispatcher_may_keep_its_cache_elsewhere(shortcuts_used, monkeypatch):
    unused = property(lambda self: caching.NullCache(), lambda self, cache: None)
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "_cache", unused, raising=False)
    assert shortcuts_used() == SHORTCUTS - {"cache"}


def test_an_untried_numba_compiles_helpers_in_the_usual_way(shortcuts_used, monkeypatch):
    monkeypatch.setattr(numba, "version_info", SimpleNamespace(short=(9, 0)))
    assert shortcuts_used() == SHORTCUTS - {"pipeline_class"}


def test_a_pipeline_is_not_passed_to_a_numba_that_takes_none(shortcuts_used, monkeypatch):
    monkeypatch.setattr(numba, "jit", lambda function=None, **options: None)
    assert shortcuts_used() == SHORTCUTS - {"pipeline_class"}


def test_a_changed_library_class_is_not_used(shortcuts_used, monkeypatch):
    monkeypatch.setattr(codegen, "JITCodeLibrary", type("Changed", (), {"__init__": refuse}))
    assert shortcuts_used() == SHORTCUTS - {"pipeline_class"}


def test_a_removed_compiler_class_is_not_used(shortcuts_used, monkeypatch):
    monkeypatch.delattr(compiler, "Compiler")
    assert shortcuts_used() == SHORTCUTS - {"pipeline_class"}


def notice_on_compiling(capsys):
    def solver():
        return 1

    solver.__module__ = "wmfstats"
    with announcing_compilation(True):
        assert numba.njit(solver)() == 1
    return capsys.readouterr().err


@pytest.mark.parametrize("name", ["Listener", "install_listener"])
def test_without_events_only_the_notice_is_lost(monkeypatch, capsys, name):
    assert notice_on_compiling(capsys).count("compiling") == 1
    remaining = {key: value for key, value in vars(event).items() if key != name}
    monkeypatch.setattr(numba.core, "event", SimpleNamespace(**remaining))  # numba keeps its own
    assert notice_on_compiling(capsys) == ""


def test_an_event_of_another_shape_is_ignored(capsys):
    with announcing_compilation(True), event.trigger_event("numba:compile", data={}):
        pass
    assert capsys.readouterr().err == ""


def test_a_renamed_event_is_not_awaited(monkeypatch, capsys):
    monkeypatch.setattr(event, "_builtin_kinds", frozenset())
    with announcing_compilation(True):
        pass
    assert capsys.readouterr().err == ""


class PublicLibrary:
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


class ChangedLibrary(PublicLibrary):
    _real_set_num_threads = refuse


class UnsettableLibrary:
    num_threads = 4


@pytest.fixture
def use_controller(monkeypatch):
    blas._libraries.cache_clear()
    yield lambda controller: monkeypatch.setattr(blas, "_blas", lambda: controller)
    blas._libraries.cache_clear()


@pytest.mark.parametrize(
    ("library", "during_fit"),
    [(PublicLibrary(), 1), (ChangedLibrary(), 1), (UnsettableLibrary(), 4)],
)
def test_blas_is_limited_if_it_can_be_and_left_as_it_was(use_controller, library, during_fit):
    use_controller(SimpleNamespace(lib_controllers=[library]))
    with blas.single_threaded_blas:
        assert library.num_threads == during_fit
    assert library.num_threads == 4


def test_blas_is_left_alone_if_its_libraries_cannot_be_listed(use_controller):
    use_controller(SimpleNamespace())
    before = ThreadpoolController().info()
    with blas.single_threaded_blas:
        assert ThreadpoolController().info() == before


FIT_WITHOUT_INTERNALS = """
import numba, threadpoolctl
from numba.core import caching, codegen, cpu
numba.njit(lambda: 0)()
del caching.CompileResultCacheImpl, codegen.JITCodeLibrary, cpu.CPUTargetOptions
numba.core.event = object()
threadpoolctl.ThreadpoolController.select = lambda self, **filters: object()

import wmfstats
print(wmfstats.wmf_fit("y ~ .", wmfstats.simulate.example1(300).data).selected)
"""


def test_a_fit_needs_none_of_the_internals(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", FIT_WITHOUT_INTERNALS],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == "['x1', 'x2', 'x5']", done.stderr
    assert not any(tmp_path.rglob("*.nbc"))
