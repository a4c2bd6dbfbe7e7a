import nibabel
import numpy as np
import pytest
from fields import results_of
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs import (
    HurstSheetEstimator,
    clean_scan,
    estimate_anisotropy,
    estimate_hurst,
    make_surface,
)


@pytest.fixture(scope="module")
def surfaces():
    return make_surface((256, 256), 0.8, n_samples=20, random_state=0)


def with_lines(X, rng):
    return X + rng.normal(scale=2, size=(*X.shape[:-1], 1))


def with_spikes(X, rng):
    spiked = X.copy()
    for image in spiked:
        image.flat[rng.integers(image.size, size=3)] += 100
    return spiked


def with_streaks(X, rng, n_lines=1):
    """Add six streaks, 20 to 80 pixels long and 5 times the typical step."""
    streaked = X.copy()
    for image in streaked:
        for length in rng.integers(20, 81, size=6):
            row, column = rng.integers(256), rng.integers(257 - length)
            image[row : row + n_lines, column : column + length] += rng.choice([-5, 5])
    return streaked


def share_with(words, X):
    results = results_of(HurstSheetEstimator(model="surface", nan_policy="omit"), X)
    return np.mean([words in " ".join(result.caveats) for result in results])


def test_each_artefact_gets_its_caveat_and_its_cure(surfaces, rng):
    lined, spiked = with_lines(surfaces, rng), with_spikes(surfaces, rng)
    assert share_with("scan lines, level them first with clean_scan", lined) == 1
    assert share_with("line_axis=0", lined.swapaxes(1, 2)[:3]) == 1
    assert share_with("spikes, mask them first with clean_scan", spiked) == 1
    assert share_with("spikes", lined) == share_with("scan lines", spiked) == 0


@pytest.mark.parametrize(("side", "hurst"), [(128, 0.8), (64, 0.2), (24, 0.9)])
def test_clean_surfaces_get_no_caveat(side, hurst):
    X = make_surface((side, side), hurst, n_samples=100, random_state=1)
    assert share_with("clean_scan", X + 50 * np.arange(side)) <= 0.02


@pytest.mark.parametrize("holes", [False, True])
def test_cleaning_restores_the_exponents(surfaces, rng, holes):
    raw = with_spikes(with_lines(surfaces, rng), rng)
    if holes:
        raw[:, 50:90, 100:180] = raw[:, 200] = np.nan
    cleaned = list(map(clean_scan, raw))
    estimator = HurstSheetEstimator(model="surface", nan_policy="omit")
    assert_allclose(estimator.fit_transform(cleaned)[:, :2].mean(0), 0.8, atol=0.015)
    assert share_with("clean_scan", cleaned) == 0


def test_only_spikes_are_masked_and_the_input_is_kept(surfaces):
    heights = surfaces[0] + 500 * (np.arange(256) > 99) + 40 * np.arange(256)[:, None]
    heights[[0, 31, 255], [7, 32, 200]] += [900, -900, 900]
    before = heights.copy()
    cleaned = clean_scan(heights, line_axis=None)
    assert np.argwhere(cleaned.mask).tolist() == [[0, 7], [31, 32], [255, 200]]
    assert_array_equal(cleaned.compressed(), before[~cleaned.mask])
    assert_array_equal(heights, before)


def test_lines_along_either_axis_and_rounded_heights(surfaces, rng):
    lined = with_lines(surfaces[0], rng)
    assert_allclose(clean_scan(lined.T, line_axis=0).T, clean_scan(lined))
    assert not clean_scan((surfaces[0] / 30).astype(np.int8)).mask.any()


def test_a_cleaned_file_keeps_its_spacing(surfaces, tmp_path):
    nibabel.save(nibabel.Nifti1Image(surfaces[0], np.eye(4) * 2), tmp_path / "a.nii")
    cleaned = clean_scan(tmp_path / "a.nii")
    result = estimate_hurst(cleaned, model="surface", spacing="file", unit="mm")
    assert result.by_scale["wavelength"][0] == 8


def test_wrong_input_is_named():
    with pytest.raises(ValueError, match="one 2-D array"):
        clean_scan(np.ones((4, 4, 4)))
    with pytest.raises(ValueError, match="line_axis must be"):
        clean_scan(np.ones((4, 4)), line_axis=2)


def test_the_grain_of_a_raw_scan_has_the_caveats_too(surfaces, rng):
    raw = with_lines(surfaces[0], rng)
    assert "clean_scan" in repr(estimate_anisotropy(raw))
    assert "clean_scan" not in repr(
        estimate_anisotropy(clean_scan(raw), nan_policy="omit")
    )


def test_spikes_that_others_hide_are_masked_too(surfaces, rng):
    raw = surfaces[0].copy()
    raw[100:103, 100:103] += np.outer([1, 3, 1], [1, 3, 1]) * 100
    cleaned = clean_scan(raw)
    assert cleaned.mask[100:103, 100:103].all()
    assert share_with("spikes", [cleaned]) == 0


@pytest.mark.parametrize(("n_lines", "line_axis"), [(1, 1), (1, 0), (2, 1)])
def test_streaks_get_a_caveat_and_its_cure_works(surfaces, rng, n_lines, line_axis):
    raw = np.moveaxis(with_streaks(surfaces[:6], rng, n_lines), 2, 1 + line_axis)
    cure = f"streaks of a scan, mask them first with clean_scan(heights, {line_axis=})"
    assert share_with(cure, raw) == 1
    cleaned = [clean_scan(scan, line_axis=line_axis) for scan in raw]
    estimator = HurstSheetEstimator(model="surface", nan_policy="omit")
    assert_allclose(estimator.fit_transform(cleaned)[:, :2], 0.8, atol=0.05)
    assert max(scan.mask.mean() for scan in cleaned) < 0.02
    assert share_with("clean_scan", cleaned) == 0


def test_streaks_are_found_under_line_offsets_and_in_every_strip(rng):
    heights = np.cumsum(rng.normal(size=(40, 4096)), axis=1) / 50
    heights += rng.normal(size=heights.shape) + 30 * np.arange(40)[:, None]
    streaks = np.zeros(heights.shape, bool)
    # The scan is searched 16 rows at a time.
    streaks[1, :300] = streaks[15, 901:1200] = streaks[32, -300:] = True
    cleaned = clean_scan(with_lines(heights + 8 * streaks, rng))
    assert cleaned.mask[streaks].all()
    assert cleaned.mask.sum() < 1.1 * streaks.sum()


def test_real_relief_along_the_lines_is_not_masked(surfaces):
    rows, columns = np.indices((256, 256))
    is_part = (columns > 40) & (columns < 120)
    cliff = 8.0 * (rows > 100) * is_part
    ridge = 8 * np.exp(-(((rows - 180) / 3) ** 2)) * is_part
    grooves = 8 * np.sin(rows + columns / 40)
    for relief in 0, cliff, ridge, grooves:
        assert not clean_scan(surfaces[0] + relief).mask.any()
