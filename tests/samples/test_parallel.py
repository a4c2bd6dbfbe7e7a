import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning
from sklearn_fbs._samples import Source, measure
from sklearn_fbs._samples.parallel import run_tasks
from sklearn_fbs._samples.schedule import plan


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


def where(**options):
    options = {"n_workers": 2, "prefer": "threads", "worthwhile": True} | options
    places = run_tasks(lambda: (os.getpid(), threading.get_ident()), [()], **options)
    ((process, thread),) = places
    if process != os.getpid():
        return "process"
    return "here" if thread == threading.get_ident() else "thread"


def test_parallel_config_comes_before_our_own_choice():
    assert where() == "thread"
    assert where(worthwhile=False) == where(n_workers=1) == "here"
    for config in {"backend": "loky"}, {"prefer": "processes"}:
        with parallel_config(**config):
            assert where(worthwhile=False) == "process"
    with parallel_config(require="sharedmem"):
        assert where(prefer="processes") == "thread"


def test_workers_are_used_only_where_they_pay(tmp_path):
    small, large = tmp_path / "small.png", tmp_path / "large.png"
    small.write_bytes(bytes(30_000))
    large.write_bytes(bytes(3_000_000))
    for items, expected in [
        (np.zeros((10, 64, 64)), (False, "threads")),
        (np.broadcast_to(0, (100, 512, 512)), (True, "threads")),
        ([small] * 10 + [tmp_path / "absent.png"], (False, "threads")),
        ([large] * 2, (True, "threads")),
        ([small] * 1000, (True, "threads")),
        ([small] * 10_000, (True, "processes")),
    ]:
        schedule = plan(Source(items), n_workers=2)
        assert (schedule.worthwhile, schedule.prefer) == expected
        assert (schedule.bounds[0], schedule.bounds[-1]) == (0, len(items))
        assert len(schedule.bounds) > 2


def test_a_backend_that_cannot_yield_results_one_by_one(X):
    class AllAtOnce(ThreadingBackend):
        supports_return_generator = False

    with parallel_config(AllAtOnce(nesting_level=0), n_jobs=2):
        features = HurstSheetEstimator().fit_transform(X)
    assert_array_equal(features, HurstSheetEstimator().fit_transform(X))


def blas_threads():
    return {
        info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"
    }


@pytest.mark.skipif(not blas_threads(), reason="BLAS threads cannot be controlled")
def test_blas_is_held_to_one_thread_and_then_restored(X, monkeypatch):
    seen, original = set(), measure.log_moments

    def spy(*args, **kwargs):
        seen.update(blas_threads())
        return original(*args, **kwargs)

    monkeypatch.setattr(measure, "log_moments", spy)
    with threadpool_limits(2):
        before = blas_threads()
        with ThreadPoolExecutor(4) as pool:
            rows = list(
                pool.map(lambda _: HurstSheetEstimator().fit_transform(X), range(12))
            )
        X[3, 3, 3] = np.inf
        with pytest.raises(ValueError, match="infinity"):
            HurstSheetEstimator().fit(X)
        assert blas_threads() == before
    assert 1 in seen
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
