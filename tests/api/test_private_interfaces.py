"""threadpoolctl may change its internals. That may cost time, but never the fit."""

from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController

from wmfstats import _threads as blas


def refuse(*arguments, **keywords):
    raise TypeError("the signature has changed")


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
