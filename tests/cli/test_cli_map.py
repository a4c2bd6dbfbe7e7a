import json
import os
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose
from pyproj import CRS
from rasterio.transform import Affine
from rasters import NORTH_UP, save_geotiff, save_mosaic
from tolerances import assert_round_off

from sklearn_fbs import (
    AnisotropyEstimator,
    HurstSheetEstimator,
    RoughnessTransformer,
    estimate_anisotropy,
    estimate_hurst,
    feature_map,
    load_image,
    make_surface,
)
from sklearn_fbs._files import write_geotiff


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
        assert_round_off(
            np.load("h.npy")[0, 0],
            np.array(list(row.values())[1:-1], float),
            iterated=True,
        )
    stderr = estimate_hurst(window, method="mle").hurst_stderr[1]
    assert_round_off(float(row["hurst_stderr_axis1"]), stderr, iterated=True)


def test_the_grain_as_a_table(run, save, heights):
    result = estimate_anisotropy(save("a.npy", heights), spacing=(1, 2))
    (row,) = run("features a.npy --set anisotropy --spacing 1,2 --details").rows
    names = [
        *AnisotropyEstimator().fit([heights]).get_feature_names_out(),
        "angle_stderr",
        "isotropy_pvalue",
    ]
    assert list(row) == ["path", *names, "n_pixels", "error"]
    assert_round_off(
        [float(row[n]) for n in names], [getattr(result, n) for n in names]
    )


def test_lengths_and_angles_reach_the_estimate(run, save, heights):
    save("a.npy", heights)
    flags = "--model surface --spacing 0.5 --unit mm --wavelengths 2,8 --angle 44"
    record = json.loads(run(f"estimate a.npy --json {flags}").out)
    result = estimate_hurst(
        heights, model="surface", spacing=0.5, wavelengths=(2, 8), angle=45
    )
    assert_round_off(record["amplitude"], result.amplitude)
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
        (f"a.npy -o h.npy --step {10**19}", f"--step {10**19} is over the limit"),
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


def read_map(name="h.tif"):
    with rasterio.open(name) as file:
        return file.read().transpose(1, 2, 0)


@pytest.mark.filterwarnings(
    "ignore::sklearn_fbs.UndefinedEstimateWarning"
)  # by the gap
@pytest.mark.parametrize(("step", "waiting_bytes"), [((3, 4), 2**25), ((20, 2), 1)])
def test_a_mosaic_over_the_limit_is_written_in_compressed_tiles(
    run, heights, monkeypatch, step, waiting_bytes
):
    monkeypatch.setattr(write_geotiff, "_MAX_WAITING_BYTES", waiting_bytes)
    heights = heights.astype(np.float32)
    heights[50:, 50:] = -9999
    save_mosaic(Path(), heights, 50)
    flags = f"--set roughness --window 40 --step {step[0]},{step[1]} --max-pixels 4000"
    assert run(f"map mosaic.vrt -o h.tif {flags} --jobs 2").status == 0
    masked = np.ma.masked_equal(heights, -9999)
    expected = feature_map(masked, RoughnessTransformer(nan_policy="omit"), 40, step)
    assert_allclose(read_map(), expected, rtol=1e-6)
    with rasterio.open("h.tif") as file:
        assert (file.profile["tiled"], file.profile["compress"]) == (True, "deflate")
        assert file.descriptions == ("sq", "sa")


def test_a_vrt_is_read_only_when_it_is_named_and_keeps_its_tiles(run, heights):
    save_mosaic(Path(), heights.astype(np.float32), 50)
    assert len(run("features .").paths) == 4
    assert run("features mosaic.vrt").paths == ["mosaic.vrt"]
    assert "also an input" in run("map mosaic.vrt -o tile_0_0.tif").err


def test_a_viewers_files_go_with_the_old_map(run, heights):
    save_grid(heights, NORTH_UP)
    assert run("map a.tif -o h.tif --set log-variance --step 2 --window 32").status == 0
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("h.tif", "r+") as file:
        file.build_overviews([2])
    with rasterio.open("h.tif") as file:
        file.stats()
    files = ["a.tif", "h.tif", "h.tif.aux.xml", "h.tif.ovr"]
    os.chmod("h.tif", 0o640)
    mode = os.stat("h.tif").st_mode

    save_grid(0 * heights, NORTH_UP)
    assert run("map a.tif -o h.tif --model surface").status == 2
    assert sorted(os.listdir()) == files
    save_grid(heights, NORTH_UP)
    assert run("map a.tif -o h.tif --model surface").status == 0
    assert sorted(os.listdir()) == files[:2]
    assert os.stat("h.tif").st_mode == mode


def test_a_coordinate_system_that_needs_a_file_beside_the_map_gets_it(run, heights):
    save_geotiff("a.tif", heights, crs=CRS.from_epsg(32632).to_3d().to_wkt())
    lengths = "--model surface --spacing file --unit m"
    assert run(f"map a.tif -o h.tif {lengths}") == (0, "", "")
    with rasterio.open("a.tif") as image, rasterio.open("h.tif") as found:
        assert found.crs == image.crs
        assert len(CRS.from_wkt(found.crs.to_wkt()).axis_info) == 3
    assert sorted(os.listdir()) == ["a.tif", "a.tif.aux.xml", "h.tif", "h.tif.aux.xml"]
    assert run(f"estimate a.tif {lengths}").status == 0
    assert run(f"features a.tif {lengths}").status == 0


@pytest.mark.parametrize("name", ["h.tif", "h.npy"])
def test_a_write_that_fails_keeps_the_old_map(run, heights, name):
    resource = pytest.importorskip("resource")
    save_grid(heights, NORTH_UP)
    Path(name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))  # as on a full disk
    try:
        status, _, err = run(
            f"map a.tif -o {name} --set roughness --window 40 --step 1"
        )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    assert f"Cannot write '{name}'" in err
    assert Path(name).read_text() == "old"
    assert sorted(os.listdir()) == ["a.tif", name]


@pytest.mark.skipif(sys.platform != "linux", reason="Others refuse such names.")
def test_names_that_gdal_cannot_spell(run, heights):
    save_grid(heights, NORTH_UP)
    os.mkdir("\udcff")
    os.rename("a.tif", "\udcff/a.tif")
    assert run("map \udcff/a.tif -o \udcff/h.tif --model surface") == (0, "", "")
    os.rename("\udcff/h.tif", "h.tif")
    assert np.isfinite(read_map()).all()


@pytest.mark.parametrize(
    "flags",
    ["--details", "--set anisotropy --details", "--set pyramid", "--set texture"],
)
def test_a_flat_channel_leaves_the_map_of_the_others(run, save, heights, flags):
    save("a.npy", np.dstack([0 * heights, heights]))
    line = f"map a.npy -o h.npy --channel-axis -1 --channels each {flags}"
    assert run(line).status == 0
    save("b.npy", heights)
    assert run(f"map b.npy -o alone.npy {flags}").status == 0
    # Each column of the second channel alone is among those of the two.
    gaps = np.abs(np.load("h.npy")[..., None] - np.load("alone.npy")[..., None, :])
    assert (gaps < 1e-8).all(axis=(0, 1)).any(axis=0).all()
    save("a.npy", np.dstack([0 * heights, 0 * heights]))
    assert "no window has an answer" in run(line).err


def test_a_map_that_cannot_fit_in_memory_names_the_step(run, heights, monkeypatch):
    monkeypatch.setattr("sklearn_fbs._files.blocks._memory_size", lambda: 100_000)
    save_grid(heights, NORTH_UP)
    line = "map a.tif --set roughness --window 40 --step 1 -o"
    for name in "h.npy", "h.nii":
        status, _, err = run(line, name)
        assert (status, "larger --step" in err, "--jobs" in err) == (2, True, False)
    assert run(line, "h.tif").status == 0


def test_a_rejected_sheet_names_the_surface_model(run, save):
    save("a.npy", make_surface((256, 256), 0.8, random_state=0))
    status, _, err = run("map a.npy -o h.npy")
    assert (status, err.count("\n"), "--model surface" in err) == (0, 1, True)
    assert run("map a.npy -o h.npy --model sheet") == (0, "", "")


def test_every_way_to_store_one_ground_maps_to_the_same_angles(run):
    rows, columns = np.indices((96, 96))
    turn = np.radians(30)
    cos, sin = np.cos(np.radians(24)), np.sin(np.radians(24))
    for a, b, d, e in (
        (1, 0, 0, -1),
        (1, 0, 0, 1),
        (cos, sin, sin, -cos),
        (0, 1, 1.5, 0),
    ):
        x, y = a * columns + b * rows, d * columns + e * rows
        across = y * np.cos(turn) - x * np.sin(turn)
        save_geotiff("a.tif", np.sin(across / 2), Affine(a, b, 5e5, d, e, 5e6))
        for step in 16, 64:  # with the windows filtered together, and one by one
            line = f"map a.tif -o h.tif --set anisotropy --frame world --step {step}"
            assert run(f"{line} --max-pixels 7000") == (0, "", "")
            with rasterio.open("h.tif") as file:
                assert_allclose(
                    file.read(file.descriptions.index("angle") + 1), 30, atol=1
                )
