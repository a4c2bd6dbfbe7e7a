import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning
from sklearn_fbs._samples import Samples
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
def test_every_worker_gets_several_chunks(X, form):
    starts, chunks = zip(*Samples(form(X)).chunks(Pace(2, 30)), strict=True)
    assert len(starts) >= 8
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
