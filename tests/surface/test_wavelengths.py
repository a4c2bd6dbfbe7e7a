import re

import nibabel
import numpy as np
import pytest
from fields import coverage, results_of
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.integrate import quad
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from sklearn_fbs import (
    HurstSheetEstimator,
    LogscaleDisplay,
    UndefinedEstimateWarning,
    estimate_hurst,
    extract_regions,
    hurst_map,
    make_fbs,
    make_surface,
)
from sklearn_fbs._wavelets.wavelengths import step_weights


def measure(image, **params):
    return estimate_hurst(image, model="surface", **params)


@pytest.fixture(scope="module")
def surface():
    return make_surface((384, 384), 0.6, random_state=0)


@pytest.fixture
def scans(surface, tmp_path):
    """One surface as two files, in millimetres and in micrometres."""
    paths = [tmp_path / "fine.nii", tmp_path / "coarse.nii"]
    for path, step, size, unit in zip(
        paths, (1, 2), (0.5, 1000), ("mm", "micron"), strict=True
    ):
        image = nibabel.Nifti1Image(
            surface[::step, ::step], np.diag([size, size, 1, 1.0])
        )
        image.header.set_xyzt_units(unit)
        nibabel.save(image, path)
    return paths


@pytest.mark.parametrize("places", [(1.3, 5.2), (1, 4), (2.5, 4.7)])
def test_the_weights_are_the_integral_of_the_interpolated_steps(rng, places):
    steps, ends = rng.normal(size=5), (places[0] + 1, places[1] - 1)
    total, weight = (
        quad(lambda x, s=s: np.interp(x, range(2, 7), s) * 4**-x, *ends, points=[3, 4])[
            0
        ]
        for s in (steps, np.ones(5))
    )
    assert step_weights(np.array(places), 6, True) @ steps == pytest.approx(
        total / weight
    )


def test_bounds_on_the_edges_of_octaves_use_those_octaves(surface):
    by_octave = measure(surface, min_octave=2, max_octave=3, spacing=0.1)
    by_length = measure(surface, wavelengths=(0.4, 1.6), spacing=np.float32(0.1))
    assert [list(j) for j in by_length.octaves] == [[2, 3], [2, 3]]
    assert_allclose(by_length.hurst, by_octave.hurst)
    assert_allclose(by_length.confidence_interval(), by_octave.confidence_interval())


@pytest.mark.parametrize("hurst", [0.3, 0.8])
def test_bounds_inside_octaves_are_unbiased_with_true_intervals(hurst):
    X = make_surface((96, 96), hurst, n_samples=300, random_state=1)
    estimator = HurstSheetEstimator(model="surface", wavelengths=(2.6, 21))
    results = results_of(estimator, X)
    assert abs(np.mean([r.hurst for r in results]) - hurst) < 0.005
    assert 0.92 <= coverage(results, hurst).mean() <= 0.98
    assert np.mean([r.fit_pvalue < 0.05 for r in results]) < 0.1


def test_a_slope_that_changes_with_scale_reads_alike_at_any_spacing():
    k = np.hypot(*np.ix_(np.fft.fftfreq(1536), np.fft.rfftfreq(1536)))
    k[0, 0] = np.inf
    noise = np.fft.rfft2(np.random.default_rng(2).normal(size=(1536, 1536)))
    z = np.fft.irfft2(noise * k**-1.3 / np.sqrt(1 + (30 * k.clip(max=1)) ** 1.4))
    steps = 3, 5, 7, 10
    plain = [measure(z[::s, ::s]).hurst.mean() for s in steps]
    alike = [
        measure(z[::s, ::s], spacing=s, wavelengths=(20, 160)).hurst.mean()
        for s in steps
    ]
    assert np.ptp(alike) < 0.05 < 0.15 < np.ptp(plain)


@pytest.mark.parametrize("wavelet", ["db2", "db3", "sym5"])
def test_the_amplitude_of_a_thinned_surface_is_1(wavelet):
    X = make_surface((256, 384), 0.6, n_samples=12, random_state=3)[:, ::2, ::3]
    estimator = HurstSheetEstimator(model="surface", spacing=(2, 3), wavelet=wavelet)
    amplitudes = [result.amplitude for result in results_of(estimator, X)]
    assert_allclose(np.mean(amplitudes, axis=0), 1, rtol=0.03)


@pytest.mark.parametrize("params", [{}, {"method": "mle"}, {"model": "surface"}])
def test_the_constant_and_its_error_follow_the_unit(params):
    sheet = make_fbs((128, 96), (0.3, 0.7), random_state=4)
    plain, scaled = (
        estimate_hurst(sheet, spacing=s, **params) for s in (None, (4, 0.5))
    )
    gradient = np.array([-4, 2]) / (2 if "model" in params else 1)
    assert_allclose(scaled.hurst, plain.hurst)
    assert scaled.log2_c == pytest.approx(plain.log2_c + gradient @ plain.hurst)
    carry = np.r_[gradient, 1]
    assert scaled.covariance[-1, -1] == pytest.approx(
        carry @ plain.covariance @ carry, rel=0.02
    )


def test_the_local_exponents_are_data(surface):
    result = measure(surface, spacing=(2, 5), unit="m")
    table, own = result.by_scale, result.by_scale["axis"] == 1
    assert list(table) == ["axis", "wavelength", "hurst", "stderr"]
    assert_allclose(table["wavelength"][own], 5 * 2.0 ** np.arange(2, 7))
    pair = measure(surface, min_octave=2, max_octave=3)
    assert table["hurst"][own][1] == pytest.approx(pair.hurst[1], abs=1e-4)
    assert table["stderr"][own][1] == pytest.approx(pair.hurst_stderr[1], rel=0.2)
    assert "wavelengths 10 to 640 m" in repr(result)
    assert estimate_hurst(surface).by_scale is estimate_hurst(surface).amplitude is None


def test_one_call_mixes_scanners(scans, surface):
    params = {"model": "surface", "wavelengths": (3, 24), "nan_policy": "omit"}
    estimator = HurstSheetEstimator(spacing="file", unit="mm", **params)
    rows = estimator.fit_transform(scans)
    for row, step in zip(rows, (1, 2), strict=True):
        given = estimate_hurst(surface[::step, ::step], spacing=step / 2, **params)
        assert_allclose(row, [*given.hurst, given.log2_c])
    assert_allclose(*rows, atol=0.04)
    assert np.all(
        (rows.min(0)[:2] < estimator.hurst_) & (estimator.hurst_ < rows.max(0)[:2])
    )
    crops = extract_regions(scans[1], np.ones((192, 192), int)).values()
    assert_allclose(estimator.transform(crops), rows[1:])
    assert_allclose(
        hurst_map(scans[1], 192, spacing="file", unit="mm", **params)[0], rows[1:]
    )


def test_files_of_unlike_spacing_warn_unless_that_is_allowed_for(Transformer, scans):
    with pytest.warns(UserWarning, match="differ in spacing, such as 0.5 x 0.5 mm"):
        Transformer().fit(scans)
    with pytest.warns(UserWarning, match="differ in spacing.*wavelengths"):
        HurstSheetEstimator(model="surface", spacing="file", unit="mm").fit(scans)


def test_a_sample_that_states_no_spacing_is_an_error(surface, tmp_path):
    pyplot.imsave(tmp_path / "a.png", surface, dpi=300)
    for sample in surface, tmp_path / "a.png":
        with pytest.raises(
            ValueError, match=r"states no spacing\. Give spacing as num"
        ):
            measure(sample, spacing="file", unit="mm")


@pytest.mark.parametrize(("spacing", "rows"), [((7, 1), 384), ((1, 1), 40)])
@pytest.mark.parametrize("masked", [False, True])
def test_an_axis_out_of_reach_is_nan_and_its_advice_works(
    surface, spacing, rows, masked
):
    image = surface[:rows].copy()
    image[0, 0] = np.nan if masked else 0
    params = {"spacing": spacing, "nan_policy": "omit"}
    with pytest.warns(UndefinedEstimateWarning, match="axis 0 can supply") as record:
        result = measure(image, wavelengths=(8, 64), **params)
    assert np.isnan([result.hurst[0], result.log2_c]).all()
    assert result.hurst[1] == pytest.approx(0.6, abs=0.15)
    ends = re.search(r"supply (\S+) to (\d+)", str(record[0].message)).groups()
    params["spacing"] = spacing[0]  # so that the other axis can supply them too
    advised = measure(image, wavelengths=tuple(map(float, ends)), **params)
    assert np.isfinite(advised.hurst[0])


def test_wavelengths_can_be_searched():
    X = np.concatenate(
        [make_surface((48, 48), h, n_samples=6, random_state=0) for h in (0.2, 0.8)]
    )
    model = make_pipeline(HurstSheetEstimator(model="surface", spacing=2), GaussianNB())
    grid = {"hurstsheetestimator__wavelengths": [(4, 20), (8, 32)]}
    assert GridSearchCV(model, grid, cv=2).fit(X, [0] * 6 + [1] * 6).best_score_ == 1


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"wavelengths": (4, 15)}, "4 times apart"),
        ({"wavelengths": (4, 16), "min_octave": 2}, "takes the place of min_octave"),
        ({"wavelengths": (4, 16), "model": "sheet"}, "needs model='surface'"),
        ({"spacing": "file"}, "needs unit"),
        ({"unit": "mm"}, "needs spacing"),
        ({"spacing": 1, "unit": "ft"}, "unit must be"),
        ({"spacing": (1, 0)}, "spacing must be"),
        ({"spacing": (1, 2, 3)}, "3 values, but the images have 2 axes"),
    ],
)
def test_wrong_settings_are_named(surface, params, message):
    with pytest.raises(ValueError, match=message):
        estimate_hurst(surface, **{"model": "surface"} | params)


@pytest.mark.parametrize(
    ("make", "model"), [(make_surface, "surface"), (make_fbs, "sheet")]
)
def test_magnifications_fall_on_one_curve(make, model):
    image, (figure, panels) = make((768, 768), 0.3, random_state=5), pyplot.subplots(2)
    curves = []
    for step in 1, 3:
        result = estimate_hurst(
            image[::step, ::step], model=model, spacing=step, unit="nm"
        )
        display = LogscaleDisplay.from_result(result, ax=panels)
        curves.append(display.errorbars_[0].lines[0].get_xydata())
    pyplot.close(figure)
    (x, y), (coarse_x, coarse_y) = curves[0].T, curves[1][:3].T
    assert_allclose(coarse_x, 3 * 2 ** np.array([1.5, 2.5, 3.5]))
    assert_allclose(coarse_y, np.interp(np.log(coarse_x), np.log(x), y), atol=0.15)
    assert panels[0].get_xlabel() == "wavelength (nm)"


def test_the_displays_own_spacing_only_labels_unless_it_is_needed(surface):
    _, ax = pyplot.subplots()
    draw = {"ax": ax, "model": "surface", "spacing": 3}
    labelled = LogscaleDisplay.from_image(surface, **draw).result
    assert labelled.log2_c == measure(surface).log2_c
    assert ax.get_xlabel() == "octave"
    needed = LogscaleDisplay.from_image(surface, wavelengths=(12, 48), **draw).result
    assert list(needed.octaves[0]) == [2, 3]
    pyplot.close(ax.figure)
