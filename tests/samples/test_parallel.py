import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, nullcontext

import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from threadpoolctl import threadpool_info, threadpool_limits
from tolerances import assert_round_off

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning
from sklearn_fbs._regression import Regression
from sklearn_fbs._samples import (
    ImageReader,
    Layout,
    Pace,
    Samples,
    Task,
    parallel,
    parallel_map,
)


@pytest.fixture
def X(rng):
    return rng.normal(size=(30, 48, 40))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_give_the_serial_results(Transformer, X, tmp_path, backend):
    paths = [tmp_path / f"{index}.npy" for index in range(len(X))]
    for path, image in zip(paths, X, strict=True):
        np.save(path, image)
    expected = Transformer().fit_transform(X)
    with parallel_config(backend, n_jobs=2):
        for form in X, list(X), paths:
            assert_round_off(Transformer().fit_transform(form), expected)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_warnings_and_errors_name_the_right_sample(X, backend):
    with parallel_config(backend):
        X[23] = 1
        with pytest.warns(UndefinedEstimateWarning, match="NaN. sample 23: flat"):
            HurstSheetEstimator(n_jobs=2).fit_transform(X)
        X[17, 0, 0] = np.nan
        with pytest.raises(ValueError, match="sample 17: it contains NaN"):
            HurstSheetEstimator(n_jobs=2).fit_transform(X)


@pytest.mark.parametrize("form", [np.asarray, list])
def test_every_worker_gets_a_share(X, form):
    tasks = Samples(form(X), ImageReader(Layout())).tasks(Pace(2, 30))
    starts, chunks = zip(*(task.argument for task in tasks), strict=True)
    assert len(starts) >= 2
    assert starts == (0, *np.cumsum(list(map(len, chunks[:-1]))))
    assert np.array_equal(np.concatenate(chunks), X)


def test_processes_follow_the_callers_folder(X, tmp_path, monkeypatch):
    names = ["a.npy", "link/../b.npy"]
    for folder, images in ("first", X[:2]), ("second", X[2:4]):
        (tmp_path / folder / "deep/down").mkdir(parents=True)
        monkeypatch.chdir(tmp_path / folder)
        os.symlink("deep/down", "link")
        for name, image in zip(names, images, strict=True):
            np.save(name, image)
        with parallel_config("loky", n_jobs=2):
            features = HurstSheetEstimator().fit_transform(names)
            with pytest.raises(FileNotFoundError, match=r"'gone\.npy'"):
                HurstSheetEstimator(n_jobs=1).fit(["gone.npy"])
        assert_round_off(features, HurstSheetEstimator().fit_transform(images))


def test_a_backend_that_cannot_yield_results_one_by_one(X):
    class AllAtOnce(ThreadingBackend):
        supports_return_generator = False

    with parallel_config(AllAtOnce(nesting_level=0), n_jobs=2):
        features = HurstSheetEstimator().fit_transform(X)
    assert_round_off(features, HurstSheetEstimator().fit_transform(X))


def global_state():
    return threadpool_info(), np.geterr(), list(warnings.filters), dict(os.environ)


def test_calls_from_many_threads_change_no_global_state(X):
    def call(_):
        return HurstSheetEstimator(n_jobs=2).fit_transform(X)

    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = global_state()
        rows = list(pool.map(call, range(12)))
        assert global_state() == before
    for found in rows:
        assert_round_off(found, rows[0])


def test_verbose_shows_a_progress_bar(Transformer, X, capsys):
    Transformer().fit(X)
    assert capsys.readouterr().err == ""
    Transformer(verbose=1, n_jobs=2).fit(X)
    assert "30/30" in capsys.readouterr().err


def test_dask_gives_the_serial_results(X):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster),
        parallel_config("dask"),
    ):
        features = HurstSheetEstimator(n_jobs=-1).fit_transform(X)
        n_run = sum(worker.state.executed_count for worker in cluster.workers.values())
    assert n_run > 0
    assert_round_off(features, HurstSheetEstimator().fit_transform(X))


@pytest.mark.parametrize("backend", [None, "threading", "loky"])
def test_a_generator_is_advanced_in_the_calling_thread(X, backend):
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table images (pixels)")
        rows = [(image.tobytes(),) for image in X] * 20
        database.executemany("insert into images values (?)", rows)
        cursor = database.execute("select pixels from images")
        images = (np.frombuffer(pixels).reshape(48, 40) for (pixels,) in cursor)
        with parallel_config(backend) if backend else nullcontext():
            features = HurstSheetEstimator(n_jobs=2).fit_transform(images)
    assert_round_off(features[-30:], HurstSheetEstimator().fit_transform(X))


@pytest.fixture
def long_jobs(monkeypatch):
    """Take every job to be long enough for processes, and count the calls to them."""
    calls, run = [], parallel._run_with_joblib

    def spy(function, tasks, pace, prefer):
        calls.append(prefer)
        return run(function, tasks, pace, prefer)

    monkeypatch.setattr(parallel, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(Pace, "repays_processes", lambda pace: True)
    monkeypatch.setattr(parallel, "_run_with_joblib", spy)
    return calls


def places_of_tasks(n_tasks=6):
    """The process and the thread that ran each of some tasks that suit processes."""
    tasks = (Task(None, suits_processes=True) for _ in range(n_tasks))

    def place(_):
        return os.getpid(), threading.get_ident()

    return list(parallel_map(place, tasks, Pace(2, n_tasks)))


@pytest.mark.parametrize("form", [list, iter])
@pytest.mark.parametrize(
    "params", [{"model": "surface"}, {"model": "surface", "noise_floor": True}]
)
def test_processes_give_the_serial_results(
    long_jobs, X, params, form, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Pace, "chunk_size", lambda *_: 3)
    X[7] = 0
    names = [f"{index}.npy" for index in range(len(X))]
    for name, image in zip(names, X, strict=True):
        np.save(name, image)
    serial, shared = (HurstSheetEstimator(n_jobs=n, **params) for n in (1, 2))
    with pytest.warns(UndefinedEstimateWarning, match="sample 7: flat"):
        expected = serial.fit_transform(X)
    with pytest.warns(UndefinedEstimateWarning, match=r"sample 7 \(7.npy\): flat"):
        found = shared.fit_transform(form(names))
    assert "processes" in long_jobs
    iterated = serial.noise_floor
    assert_round_off(found, expected, iterated=iterated)
    assert_round_off(shared.hurst_, serial.hurst_, iterated=iterated)
    assert_round_off(shared.transform(X[8:]), expected[8:], iterated=iterated)


def test_processes_get_only_the_work_that_threads_would_queue_for(
    long_jobs, X, tmp_path, monkeypatch
):
    monkeypatch.setattr(Pace, "chunk_size", lambda *_: 1)
    np.save(small := tmp_path / "small.npy", X[0])
    np.save(large := tmp_path / "large.npy", np.tile(X[0], (5, 5)))
    for samples, noise_floor, expected in [
        ([small] * 4, False, ["processes"]),
        (X[:4], True, ["threads", "processes"]),
        (X[:4], False, ["threads"]),
        ([large] * 4, False, ["threads"]),
    ]:
        long_jobs.clear()
        HurstSheetEstimator(n_jobs=2, noise_floor=noise_floor).fit_transform(samples)
        assert long_jobs == expected


@pytest.mark.parametrize(
    ("n_samples", "n_done", "are_running", "expected"),
    [
        (1000, 100, False, False),
        (3000, 100, False, True),
        (1000, 100, True, True),
        (150, 100, True, False),
        (None, 100, False, False),
        (None, 3000, False, True),
    ],
)
def test_processes_start_only_for_a_job_that_repays_them(
    monkeypatch, n_samples, n_done, are_running, expected
):
    last_used = time.monotonic() if are_running else -np.inf
    monkeypatch.setattr(parallel, "_processes_last_used", last_used)
    pace = Pace(2, n_samples)
    pace.record(n_done, seconds=n_done / 1000)
    assert pace.repays_processes() == expected


@pytest.mark.usefixtures("long_jobs")
def test_a_killed_process_is_an_error_and_the_next_call_has_new_ones():
    with parallel_config("loky"), pytest.raises(BrokenExecutor):
        list(parallel_map(os._exit, iter([Task(1), Task(1)]), Pace(2, 2)))
    assert places_of_tasks()[-1][0] != os.getpid()


@pytest.mark.usefixtures("long_jobs")
@pytest.mark.parametrize("config", [{"require": "sharedmem"}, {"prefer": "threads"}])
def test_a_configuration_that_asks_for_threads_gets_them(config):
    with parallel_config(**config):
        processes, threads = zip(*places_of_tasks(), strict=True)
    assert set(processes) == {os.getpid()}
    assert threading.get_ident() not in threads


def test_the_error_of_the_first_task_is_raised_even_if_it_comes_last():
    second_has_failed = threading.Event()

    def fail(index):
        if index == 0:
            second_has_failed.wait(60)
        second_has_failed.set()
        raise ValueError(f"task {index}")

    with pytest.raises(ValueError, match="task 0"):
        list(parallel_map(fail, map(Task, range(50)), Pace(2, 50)))


SCRIPT = """
import multiprocessing, os, signal, sys, time, warnings
from concurrent.futures import ProcessPoolExecutor
from joblib import parallel_config
from sklearn_fbs._samples import Pace, Task, count_workers, parallel_map

def process_id(seconds):
    time.sleep(seconds)
    return os.getpid()

def job(n_tasks):
    tasks = (Task(0.01, suits_processes=True) for _ in range(n_tasks))
    pace = Pace(count_workers(2), n_tasks, startup_seconds=0)
    return parallel_map(process_id, tasks, pace)

def in_child(config):
    warnings.simplefilter("error")
    with parallel_config(**config):
        return count_workers(2), set(job(30)) == {os.getpid()}

if __name__ == "__main__" and sys.argv[1] == "children":
    with ProcessPoolExecutor(1) as executor:
        print(*executor.submit(in_child, {}).result())
    with multiprocessing.Pool(1) as pool:
        for config in {}, {"prefer": "threads"}:
            print(*pool.apply(in_child, [config]))
elif __name__ == "__main__":
    try:
        others = set()
        for process in job(6000):
            others |= {process} - {os.getpid()}
            if len(others) == 2 and sys.argv[1] == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if len(others) == 2:
                os.killpg(0, signal.SIGINT)
                time.sleep(60)
    except KeyboardInterrupt:
        print("interrupted")
"""


def run_script(folder, what):
    """This returns only once every process has let go of the pipes."""
    (folder / "script.py").write_text(SCRIPT)
    command = [sys.executable, folder / "script.py", what]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=200, start_new_session=True
    )


def test_a_child_process_uses_threads_and_exits_at_once(tmp_path):
    run = run_script(tmp_path, "children")
    assert (run.stdout, run.stderr) == ("2 True\n" * 3, "")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_processes_do_not_outlive_a_caller_that_is_killed(tmp_path):
    assert run_script(tmp_path, "kill").returncode == -signal.SIGKILL


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_ends_the_processes_quietly(tmp_path):
    run = run_script(tmp_path, "interrupt")
    assert (run.stdout, run.stderr) == ("interrupted\n", "")


def test_a_worker_takes_a_sample_to_its_row(X, monkeypatch):
    threads, estimate = set(), Regression.estimate

    def spy(*args):
        threads.add(threading.current_thread())
        return estimate(*args)

    monkeypatch.setattr(Regression, "estimate", spy)
    with parallel_config("threading", n_jobs=2):
        HurstSheetEstimator().fit_transform(X)
    assert threads
    assert threading.current_thread() not in threads
