import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from arrays import draw_frame
from joblib import parallel_config

from wmfstats import _threads as blas
from wmfstats import wmf_fit
from wmfstats._options import Options
from wmfstats._resampling import parallel
from wmfstats._resampling.parallel import map_batches

DATA = draw_frame(0, "binomial", n=1500, p=30)


@pytest.fixture(scope="module")
def serial():
    return wmf_fit("y ~ .", DATA, "binomial", n_boot=200, progress=False)


def assert_identical(result, expected):
    assert result.sizes.equals(expected.sizes) and result.models(6).equals(expected.models(6))
    assert result.params.equals(expected.params)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "n_jobs"), [("threading", 2), ("threading", 5), ("loky", 2), ("multiprocessing", 2)]
)
def test_the_answer_is_identical_for_any_jobs_and_back_end(serial, backend, n_jobs):
    with parallel_config(backend):
        assert_identical(
            wmf_fit("y ~ .", DATA, "binomial", n_boot=200, n_jobs=n_jobs, progress=False), serial
        )


def blas_threads():
    return {library.num_threads for library in blas._blas().lib_controllers}


def test_threads_are_the_default_and_run_with_one_blas_thread():
    with blas.single_threaded_blas:
        seen = map_batches(lambda _: (os.getpid(), blas_threads()), 8, 1, Options(n_jobs=2), "")
    with ThreadPoolExecutor(1) as pool:  # as on a Dask worker, or in a server
        assert pool.submit(parallel._run, lambda _: blas_threads(), range(1)).result() == {1}
    assert seen == [(os.getpid(), {1})] * 8


def test_overlapping_fits_restore_the_callers_blas_threads(serial):
    def fit(n_boot):
        return wmf_fit("y ~ .", DATA, "binomial", n_boot=n_boot, progress=False)

    with blas._blas().limit(limits=2), ThreadPoolExecutor(3) as pool:
        before = blas_threads()
        assert_identical(list(pool.map(fit, [20, 200, 60]))[1], serial)
        assert blas_threads() == before


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(processes=True, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


dask_noise = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.mark.slow
@dask_noise
def test_dask_gives_the_same_answer_even_if_a_worker_dies(serial, client, monkeypatch):
    with parallel_config("dask"):
        assert_identical(wmf_fit("y ~ .", DATA, "binomial", n_boot=200, progress=False), serial)

    killed, real = [], parallel._progress

    def kill_the_first_holder_of_the_data():
        holder = next(
            workers[0] for key, workers in client.who_has().items() if key.startswith("data-")
        )
        killed.append(client.run(os.getpid, workers=[holder])[holder])
        os.kill(killed[0], signal.SIGKILL if os.name == "posix" else signal.SIGTERM)

    @contextmanager
    def progress(*arguments):
        with real(*arguments):
            yield lambda count: killed or kill_the_first_holder_of_the_data()

    monkeypatch.setattr(parallel, "_progress", progress)
    with parallel_config("dask"):
        assert_identical(wmf_fit("y ~ .", DATA, "binomial", n_boot=200, progress=False), serial)
    assert killed and killed[0] not in client.run(os.getpid).values()


@pytest.mark.slow
@dask_noise
def test_dask_sends_the_data_once_per_worker(client, tmp_path):
    class Counted:
        """Leaves a mark whenever it is unpickled."""

        def __init__(self):
            self.marks, self.bulk = tmp_path / "marks", bytes(10**6)

        def __setstate__(self, state):
            self.__dict__.update(state)
            with open(self.marks, "a") as marks:
                marks.write(f"{os.getpid()}\n")

        def __call__(self, numbers):
            time.sleep(0.02)
            return os.getpid()

    with parallel_config("dask"):
        workers = set(map_batches(Counted(), 100, 1, Options(progress=False), ""))
    arrivals = [int(pid) for pid in (tmp_path / "marks").read_text().split()]
    assert len(workers) == 2 and [arrivals.count(pid) for pid in workers] == [1, 1]


@pytest.mark.parametrize(
    ("setting", "patience", "shown"),
    [("auto", 1e9, False), ("auto", 0, True), (True, 1e9, True), (False, 0, False)],
)
def test_the_progress_bar_appears_only_for_a_long_fit(
    serial, setting, patience, shown, monkeypatch, capsys
):
    monkeypatch.setattr(parallel, "PATIENCE", patience)
    wmf_fit("y ~ .", DATA, "binomial", n_boot=60, progress=setting)
    printed = capsys.readouterr()
    assert ("resamples" in printed.err) == shown and printed.out == ""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_of_many_minutes(serial, n_jobs):
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "import arrays, wmfstats; data = arrays.draw_frame(0, 'binomial', n=3000, p=60);"
        f"wmfstats.wmf_fit('y ~ .', data, 'binomial', n_boot=10**6, n_jobs={n_jobs}, progress=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parents[1],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            while "resamples" not in (line := process.stderr.readline()):
                assert line, "the fit ended without a progress bar"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_the_first_fit_to_end_leaves_the_others_limit():
    def overlap():
        with blas.single_threaded_blas:
            entered.set()
            assert left.wait(10)
            return blas_threads()

    entered, left = threading.Event(), threading.Event()
    with blas._blas().limit(limits=2), ThreadPoolExecutor(1) as pool:
        with blas.single_threaded_blas:
            other = pool.submit(overlap)
            assert entered.wait(10)
        left.set()
        assert other.result() == {1}


@pytest.mark.slow
@dask_noise
def test_dask_gets_the_data_once_for_all_stages_and_validates_alike(serial, client, monkeypatch):
    keys, submit = [], type(client).submit

    def watched(self, *arguments, **options):
        keys.append(str(options.get("key")))
        return submit(self, *arguments, **options)

    monkeypatch.setattr(type(client), "submit", watched)
    monkeypatch.setattr("wmfstats._paths.problem.LARGEST_BATCH", 5)  # so that the folds go out too
    with parallel_config("dask"):
        wmf_fit("y ~ .", DATA, "binomial", n_boot=20, safeguard=False, progress=False)
    assert sum(key.startswith("data-") for key in keys) == 1 and keys.count("None") == 2
    monkeypatch.undo()
    small = wmf_fit("y ~ .", draw_frame(0), n_boot=20)
    with parallel_config("dask"):
        found = small.validate(cv=3, progress=False).metrics
    assert found.equals(small.validate(cv=3, progress=False).metrics)
