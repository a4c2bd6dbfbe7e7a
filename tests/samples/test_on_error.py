import numpy as np
import pytest
from joblib import parallel_config
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    hurst_map,
)
from sklearn_fbs._samples import reader
from sklearn_fbs._wavelets import Kernel


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_bad_samples_get_nan_rows_and_one_warning(
    Transformer, kind, sheets, tmp_path, backend
):
    (tmp_path / "empty.png").touch()
    bad = {
        "No such file": tmp_path / "gone.png",
        "the file is empty": tmp_path / "empty.png",
        "it contains NaN": np.where(np.eye(64), np.nan, sheets[0]),
        "it contains infinity": np.where(np.eye(64), np.inf, sheets[0]),
        "it contains masked": np.ma.array(sheets[0], mask=np.eye(64)),
        "Complex data": sheets[0] + 1j,
        "float() argument": np.full((64, 64), {}),
        "it is None": None,
        "it is 1-D": sheets[0].ravel(),
        "flat": np.ones((64, 64)),
    }
    if kind == "roughness":  # for which a flat image has an answer, 0
        del bad["flat"]
    X = [*bad.values(), *sheets]
    transformer = Transformer(on_error="nan", n_jobs=2)
    for call in transformer.fit_transform, transformer.transform:
        with parallel_config(backend), pytest.warns(UndefinedEstimateWarning) as record:
            features = call(X)
        assert np.isnan(features[: len(bad)]).all()
        assert_round_off(features[len(bad) :], Transformer().fit_transform(sheets))
        (warning,) = (entry.message for entry in record)
        assert list(warning.causes) == list(range(len(bad)))
        for index, start in enumerate(bad):
            assert warning.causes[index].startswith(start)
            assert f"sample {index}" in str(warning)
        assert "gone.png): No such file" in str(warning)


def test_all_samples_may_be_bad(Transformer, sheets):
    fitted = Transformer(on_error="nan").fit(sheets)
    with pytest.warns(UndefinedEstimateWarning, match="No such file"):
        features = fitted.transform(["gone.png"])
    assert features.shape == (1, len(fitted.get_feature_names_out()))
    assert np.isnan(features).all()


def test_a_bad_channel_costs_the_whole_sample(Transformer, sheets):
    X = sheets.reshape(2, 3, 64, 64)
    X[0, 1, 0, 0] = np.inf
    each = Transformer(channel_axis=0, channels="each", on_error="nan")
    with pytest.warns(UndefinedEstimateWarning, match="sample 0: it contains inf"):
        features = each.fit_transform(X)
    assert np.isnan(features[0]).all()
    assert np.isfinite(features[1]).all()


def test_a_sample_of_another_form_fails_when_it_is_met(Transformer, sheets):
    fitted = Transformer().fit(sheets)
    with pytest.raises(ValueError, match=r"sample 1: it is 1-D.*on_error='nan'"):
        fitted.transform([sheets[0], sheets[0, 0], "never opened.png"])
    with pytest.raises(ValueError, match=r"sample 1: it is 1-D.*on_error='nan'"):
        Transformer().fit([sheets[0], sheets[0, 0], sheets[1]])


def test_the_first_bad_sample_is_the_one_that_is_raised(Transformer, sheets):
    sheets[1, 0, 0] = np.nan
    with pytest.raises(ValueError, match="sample 1: it contains NaN"):
        Transformer().fit([*sheets, None])


@pytest.mark.parametrize("step", ["reading", "measuring"])
def test_want_of_memory_costs_one_sample(sheets, tmp_path, monkeypatch, step):
    np.save(tmp_path / "huge.npy", sheets[0, :63])
    X, sums = [sheets[1], tmp_path / "huge.npy", sheets[2]], Kernel.sums

    def read_image(*args):
        raise MemoryError

    def measure(kernel, planes, masks):
        if any(len(plane) == 63 for plane in planes):
            raise MemoryError
        return sums(kernel, planes, masks)

    if step == "reading":
        monkeypatch.setattr(reader, "read_image", read_image)
    monkeypatch.setattr(Kernel, "sums", measure)
    named = r"sample 1 \(.*huge\.npy\): there is not enough memory"
    with pytest.warns(UndefinedEstimateWarning, match=named):
        features = HurstSheetEstimator(on_error="nan").fit_transform(X)
    assert_round_off(features[::2], HurstSheetEstimator().fit_transform(X[::2]))
    with pytest.raises(MemoryError, match=named):
        HurstSheetEstimator().fit(X)


def test_results_maps_and_precomputed_tables_go_on_too(sheets):
    with pytest.warns(UndefinedEstimateWarning, match="No such file"):
        assert "No such file" in repr(estimate_hurst("gone.png", on_error="nan"))
    table = WaveletLogVarianceTransformer().fit_transform(sheets)
    table[0, 0] = sheets[0, 0, 0] = np.inf
    with pytest.warns(UndefinedEstimateWarning, match=r"window \(0, 0\): it contains"):
        found = hurst_map(sheets[0], 32, 32, on_error="nan")
    assert np.isnan(found).any(axis=-1).tolist() == [[True, False], [False, False]]
    estimator = HurstSheetEstimator(
        precomputed=True, image_shape=(64, 64), on_error="nan"
    )
    with pytest.warns(UndefinedEstimateWarning, match="sample 0: it contains inf"):
        features = estimator.fit_transform(table)
    assert_round_off(features[1:], HurstSheetEstimator().fit_transform(sheets[1:]))
