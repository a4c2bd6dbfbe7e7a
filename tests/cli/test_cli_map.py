import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

from sklearn_fbs import (
    AnisotropyEstimator,
    HurstSheetEstimator,
    estimate_anisotropy,
    estimate_hurst,
    feature_map,
    load_image,
    make_surface,
)


@pytest.fixture
def heights():
    return make_surface((90, 100), 0.6, random_state=0)


def save_grid(heights, transform):
    profile = {"crs": "EPSG:32610", "transform": transform, "nodata": -9999}
    with rasterio.open(
        "a.tif", "w", "GTiff", 100, 90, 1, dtype="float64", **profile
    ) as file:
        file.write(heights, 1)


@pytest.mark.parametrize("turn", [0, 25])
def test_a_geotiff_gives_one_that_lies_over_it(run, heights, turn):
    cos, sin = 2 * np.cos(np.radians(turn)), 2 * np.sin(np.radians(turn))
    transform = Affine(cos, sin, 5e5, sin, -cos, 5e6)
    heights[:, 70:] = -9999
    save_grid(heights, transform)
    lengths = "--spacing file --unit m --wavelengths 4,16"
    assert run(
        f"map a.tif -o h.tif --model surface {lengths} --window 32 --step 8"
    ) == (0, "", "")
    estimator = HurstSheetEstimator(
        model="surface", max_octave=2, spacing=2, nan_policy="omit"
    )
    expected = feature_map(load_image("a.tif"), estimator, 32, 8)
    with rasterio.open("h.tif") as found:
        assert found.crs == rasterio.CRS.from_epsg(32610)
        assert found.transform[:6] == pytest.approx(
            np.multiply(transform[:6], [8, 8, 1] * 2), abs=1e-6
        )
        assert found.descriptions == ("hurst_axis0", "hurst_axis1", "log2_c")
        assert np.isnan(found.nodata)
        assert_allclose(found.read().transpose(1, 2, 0), expected, atol=1e-5)
    assert np.isnan(expected[:, -1]).all()


def test_a_nifti_file_gives_one_with_the_right_affine(run, rng):
    affine = np.array([[0, 2, 0, -9], [1, 0, 0, 4], [0, 0, -1.5, 7], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(rng.random((24, 20, 30)), affine), "a.nii")
    assert run("map a.nii -o h.nii.gz --window 16 --step 8,5,10").status == 0
    found = nibabel.load("h.nii.gz")
    assert found.shape == (3, 4, 3, 4)
    assert_allclose(found.affine @ [1, 0, 2, 1], affine @ [11.5, 2, 24.5, 1])


def test_details_are_those_of_each_window(run, save, heights):
    save("a.npy", heights)
    for flags in "--model surface", "--set anisotropy", "--method mle":
        assert (
            run(f"map a.npy -o h.npy --window 48 --step 48 --details {flags}").status
            == 0
        )
        window = save("window.npy", heights[:48, :48])
        (row,) = run(f"features window.npy --details {flags}").rows
        assert_array_equal(
            np.load("h.npy")[0, 0], np.array(list(row.values())[1:-1], float)
        )
    assert (
        float(row["hurst_stderr_axis1"])
        == estimate_hurst(window, method="mle").hurst_stderr[1]
    )


def test_the_grain_as_a_table(run, save, heights):
    result = estimate_anisotropy(save("a.npy", heights), spacing=(1, 2))
    (row,) = run("features a.npy --set anisotropy --spacing 1,2 --details").rows
    names = [
        *AnisotropyEstimator().fit([heights]).get_feature_names_out(),
        "angle_stderr",
        "isotropy_pvalue",
    ]
    assert list(row) == ["path", *names, "n_pixels", "error"]
    assert [float(row[name]) for name in names] == [getattr(result, n) for n in names]


def test_lengths_and_angles_reach_the_estimate(run, save, heights):
    save("a.npy", heights)
    flags = "--model surface --spacing 0.5 --unit mm --wavelengths 2,8 --angle 44"
    record = json.loads(run(f"estimate a.npy --json {flags}").out)
    result = estimate_hurst(
        heights, model="surface", spacing=0.5, wavelengths=(2, 8), angle=45
    )
    assert record["amplitude"] == result.amplitude.tolist()
    assert (record["angles"], record["wavelengths"]) == ([135, 45], [[2, 8]] * 2)


def test_details_tell_of_a_raw_scan(run, save, heights, rng):
    save("a.npy", heights + 3 * rng.normal(size=(90, 1)))
    assert (
        "a.npy: Whole rows are offset"
        in run("features a.npy --model surface --details").err
    )


def test_windows_with_no_answer_are_counted(run, save, heights):
    heights[:40, :40] = 0
    save("a.npy", heights)
    status, _, err = run("map a.npy -o h.npy --window 32 --step 32")
    assert (status, err[:36]) == (0, "warning: 1 window(s) have NaN: flat ")
    save("a.npy", 0 * heights)
    earlier = Path("h.npy").read_bytes()
    assert run("map a.npy -o h.npy").status == 2
    assert Path("h.npy").read_bytes() == earlier


def test_wavelengths_that_a_window_cannot_hold_name_the_window(run, save, heights):
    save("a.npy", heights)
    line = "map a.npy -o h.npy --model surface --wavelengths 4,16 --window"
    assert "4,16 is out of reach" in run(line, "32").err
    assert "A larger --window" in run(line, "32").err
    assert run(line, "36").status == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.npy -o a.npy", "also an input"),
        ("a.npy -o h.png", "End it in .tif"),
        ("a.npy -o no/h.npy", "Cannot write"),
        ("gone.npy -o h.npy", "gone.npy: No such file"),
        ("a.npy -o h.npy --window 99", "--window 99 must be no larger"),
        ("a.npy -o h.npy --min-valid 2", "--min-valid must be"),
        ("a.npy -o h.npy --set pyramid --details", "does not take --details"),
        ("a.npy -o h.npy --spacing file --unit m", "Give --spacing as numbers"),
    ],
)
def test_a_wrong_command_does_no_work_and_keeps_the_old_map(
    run, save, no_work, line, message
):
    save("a.npy")
    Path("h.npy").write_text("old")
    status, _, err = run(f"map {line}")
    assert status == 2
    assert message in err
    assert Path("h.npy").read_text() == "old"
