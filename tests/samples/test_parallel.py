import os
import sqlite3
import threading
import warnings
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import closing, nullcontext

import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning
from sklearn_fbs._regression import Regression
from sklearn_fbs._samples import Samples, parallel
from sklearn_fbs._samples.parallel import Pace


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
            assert_array_equal(Transformer().fit_transform(form), expected)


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
    starts, chunks = zip(*Samples(form(X)).chunks(Pace(2, 30)), strict=True)
    assert len(starts) >= 2
    assert starts == (0, *np.cumsum(list(map(len, chunks[:-1]))))
    assert_array_equal(np.concatenate(chunks), X)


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
        assert_array_equal(features, HurstSheetEstimator().fit_transform(images))


def test_a_backend_that_cannot_yield_results_one_by_one(X):
    class AllAtOnce(ThreadingBackend):
        supports_return_generator = False

    with parallel_config(AllAtOnce(nesting_level=0), n_jobs=2):
        features = HurstSheetEstimator().fit_transform(X)
    assert_array_equal(features, HurstSheetEstimator().fit_transform(X))


def global_state():
    return threadpool_info(), np.geterr(), list(warnings.filters), dict(os.environ)


def test_calls_from_many_threads_change_no_global_state(X):
    def call(_):
        return HurstSheetEstimator(n_jobs=2).fit_transform(X)

    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = global_state()
        rows = list(pool.map(call, range(12)))
        assert global_state() == before
    assert all(np.array_equal(found, rows[0]) for found in rows)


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
    assert_array_equal(features, HurstSheetEstimator().fit_transform(X))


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
    assert_array_equal(features[-30:], HurstSheetEstimator().fit_transform(X))


@pytest.fixture
def pool(monkeypatch):
    """The shared processes, started and given every task that may go to them."""
    monkeypatch.setattr(parallel, "_WORTH_A_POOL", 0)
    monkeypatch.setattr(parallel, "_GREETING_SECONDS", 60)
    pool, greeting = parallel._greet((os.getpid(), 2))
    greeting.result()
    return pool


def process_ids(n_tasks=4):
    tasks, pace = iter(range(n_tasks)), Pace(2, n_tasks, small_files=True)
    return set(parallel.parallel_map(lambda _: os.getpid(), tasks, pace))


@pytest.mark.parametrize(
    "params", [{}, {"model": "surface"}, {"model": "surface", "noise_floor": True}]
)
def test_the_shared_processes_give_the_serial_results(
    pool, X, params, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # after the processes have started
    X[7] = 0
    for index, image in enumerate(X):
        np.save(f"{index}.npy", image)
    serial, shared = (HurstSheetEstimator(n_jobs=n, **params) for n in (1, 2))
    with pytest.warns(UndefinedEstimateWarning, match="sample 7: flat"):
        expected = serial.fit_transform(X)
    with pytest.warns(UndefinedEstimateWarning, match=r"sample 7 \(7.npy\): flat"):
        found = shared.fit_transform(f"{index}.npy" for index in range(len(X)))
    # In another process, an older BLAS adds up in another order.
    assert_allclose(found, expected, rtol=0, atol=1e-10)
    assert_allclose(shared.hurst_, serial.hurst_, rtol=0, atol=1e-10)
    assert_allclose(shared.transform(X[8:]), expected[8:], rtol=0, atol=1e-10)


def test_a_killed_process_is_an_error_and_the_next_call_has_new_ones(pool):
    with pytest.raises(BrokenExecutor):
        list(
            parallel.parallel_map(os._exit, iter([1, 1]), Pace(2, 2, small_files=True))
        )
    assert os.getpid() not in process_ids()


def test_a_call_does_not_wait_for_processes_that_are_starting(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_A_POOL", 0)
    monkeypatch.setattr(parallel, "_greet", lambda key: (None, Future()))
    assert process_ids() == {os.getpid()}


def test_processes_get_the_work_that_threads_would_queue_for(
    pool, X, tmp_path, monkeypatch
):
    np.save(small := tmp_path / "small.npy", X[0])
    np.save(large := tmp_path / "large.npy", np.tile(X[0], (5, 5)))
    calls, submit = [], pool.submit
    monkeypatch.setattr(pool, "submit", lambda *a: calls.append(a) or submit(*a))
    for samples, noise_floor, expected in [
        ([small] * 4, False, True),
        (X, True, True),
        (X, False, False),
        ([large] * 4, False, False),
    ]:
        calls.clear()
        HurstSheetEstimator(n_jobs=2, noise_floor=noise_floor).fit_transform(samples)
        assert bool(calls) == expected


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
