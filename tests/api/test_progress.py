"""Progress in a terminal and in a log."""

import io
import sys

import pytest
from arrays import draw_frame

from wmfstats import wmf_fit
from wmfstats._options import Options
from wmfstats._resampling import parallel
from wmfstats._resampling.parallel import map_batches, showing_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def work():
    return lambda: map_batches(len, 100, 10, Options(progress=True), "resamples")


def test_a_log_gets_whole_lines_and_few_of_them(work, capsys):
    work()
    assert capsys.readouterr().err == "resamples: 10 of 100\n"


def test_a_terminal_gets_a_bar(work, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    work()
    assert "\r" in sys.stderr.getvalue()


def test_a_calls_setting_overrules_the_fits_while_it_lasts(work, capsys):
    with showing_progress(False):
        work()
    assert not capsys.readouterr().err
    work()
    assert capsys.readouterr().err


@pytest.mark.parametrize(("of_fit", "of_call"), [(False, "auto"), (True, False)])
def test_validation_is_quiet_if_either_call_says_so(of_fit, of_call, monkeypatch, capsys):
    monkeypatch.setattr(parallel, "PATIENCE", 0.0)
    result = wmf_fit("y ~ .", draw_frame(0), n_boot=10, progress=of_fit)
    capsys.readouterr()
    result.validate(cv=2, progress=of_call)
    result.validate(draw_frame(1), progress=of_call)
    assert not capsys.readouterr().err
