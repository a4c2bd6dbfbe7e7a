"""Measure the speed and memory of maps, and how well they segment mosaics of textures.

The data folder holds ``mosaics`` and ``surfaces/oso.tif``. xdem and pyTopoComplexity
are compared if they are installed; ``pip install --no-deps`` is enough for the latter.
The sections "memory" and "workers" need Linux, and 2 GB in the temporary folder.
"""

import io
import runpy
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import dask
import numpy as np
import rasterio
from numpy.lib.stride_tricks import sliding_window_view
from rasterio.transform import Affine
from report import heading, race, row, run_sections, seconds
from scipy import ndimage
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from speed import extra_mib
from threadpoolctl import threadpool_limits

from sklearn_fbs import (
    AnisotropyEstimator,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    feature_map,
    load_image,
    make_surface,
)
from sklearn_fbs._cli import main as command

PIXEL = 1.8288  # metres, as in oso.tif
SETS = {
    "Roughness at 8 to 32 m": "--set roughness --wavelengths 8,32",
    "The grain": "--set anisotropy",
}
ROUGHNESS, GRAIN = SETS


def terrain(side):
    return np.random.default_rng(0).normal(size=(side, side)).cumsum(0).cumsum(1)


def surface_map(z, window, step):
    return feature_map(z, HurstSheetEstimator(model="surface"), window, step)


def one_by_one(z, window, step):
    """The same windows, each filtered by itself."""
    windows = sliding_window_view(z, (window, window))[::step, ::step]
    fitted = HurstSheetEstimator(model="surface").fit(windows[0])
    return fitted.transform(crop for line in windows for crop in line)


@threadpool_limits.wrap(1)
def speed(n, args):
    z = terrain(96 if args.quick else 1024)
    columns = "Seconds", "µs a cell", "Faster than window by window", "Extra MiB"
    heading(f"A surface's map of {len(z)}x{len(z)}", "Window", "Step", *columns)
    for window, step in (64, 8), (32, 4), (32, 1):
        jobs = [
            partial(f, z, window, step)
            for f in (surface_map, one_by_one)[: 1 + (step > 1)]
        ]
        own, *other = race(*jobs, rounds=n(5))
        cell = 1e6 * own * step**2 / z.size
        gain = "".join(f"{seconds / own:.1f}" for seconds in other)
        row(window, step, f"{own:.2f}", f"{cell:.1f}", gain, extra_mib(jobs[0]))
    larger = terrain(round(len(z) * 10**0.5))
    small, large = race(
        *(partial(surface_map, x, 32, 4) for x in (z, larger)), rounds=n(5)
    )
    print(f"\nTen times the pixels take {large / small:.1f} times as long.")
    if find_spec("xdem"):
        from xdem.terrain import fractal_roughness

        z = z[:384, :384]
        theirs, own = race(
            partial(fractal_roughness, z), partial(surface_map, z, 32, 1), rounds=n(3)
        )
        print(
            f"xdem: {1e6 * theirs / z.size:.0f} µs a pixel, {theirs / own:.0f} x ours."
        )


@contextmanager
def elevation_model(args, height, width, **options):
    """A temporary GeoTIFF of oso.tif's heights, mirrored until they fill the shape."""
    if args.data:
        heights = load_image(args.data / "surfaces/oso.tif")
        heights = np.ma.filled(heights, heights.mean())
    else:
        heights = make_surface((512, 512), 0.8, random_state=0)
    wider = max(width - heights.shape[1], 0)
    strip = np.pad(heights, ((0, 0), (0, wider)), "symmetric")[:, :width].astype("f4")
    profile = {"crs": "EPSG:32610", "dtype": "float32", "nodata": -9999, "tiled": True}
    profile["transform"] = Affine(PIXEL, 0, 580_000, 0, -PIXEL, 5_350_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "dem.tif"
        with rasterio.open(
            path, "w", "GTiff", width, height, 1, **profile | options
        ) as file:
            for top in range(0, height, len(strip)):
                rows = strip[: height - top]
                file.write(rows, 1, window=((top, top + len(rows)), (0, width)))
                strip = strip[::-1]
        yield path


def map_arguments(path, name, step=8, jobs=1):
    flags = f"{SETS[name]} --spacing file --unit m --step {step} --jobs {jobs}"
    return ["map", str(path), "-o", str(path.with_name("map.tif")), *flags.split()]


def map_file(path, name):
    if command(map_arguments(path, name)) != 0:
        raise RuntimeError("The map failed.")


def read_file(path):
    with rasterio.open(path) as file:
        file.read(1)


def mexican_hat():
    """A file-to-file map by pyTopoComplexity, or None if it is not installed."""
    if not (package := find_spec("pytopocomplexity")):
        return None
    # The package's other modules need GDAL's own bindings, and this one does not.
    module = runpy.run_path(str(Path(package.origin).with_name("pycwtmexhat.py")))

    def run(path):
        with dask.config.set(scheduler="synchronous"), redirect_stdout(io.StringIO()):
            analysis = module["CWTMexHat"](Lambda=15)
            analysis.analyze(str(path))
            analysis.export_result(str(path.with_name("hat.tif")))

    return run


def grain_window_by_window(path, n_windows):
    """The seconds that all windows would take one by one, judged by some of them."""
    heights = np.asarray(load_image(path))
    windows = sliding_window_view(heights, (64, 64))[::8, ::8]
    some = np.array(windows[len(windows) // 2, :n_windows])
    estimator = AnisotropyEstimator(spacing=PIXEL).fit(some)
    (taken,) = race(partial(estimator.transform, some), rounds=3)
    return taken / len(some) * heights.size / 8**2


@threadpool_limits.wrap(1)
def files(n, args):
    side = 96 if args.quick else 4096
    title = f"From file to file at {side}x{side}, with windows of 64 at step 8"
    heading(title, "File", "Job", "Seconds", "ns a pixel")
    for kind, options in ("Plain", {}), ("Deflated", {"compress": "deflate"}):
        with elevation_model(args, side, side, **options) as path:
            jobs = {"Only reading it": partial(read_file, path)}
            jobs |= {name: partial(map_file, path, name) for name in SETS}
            if hat := mexican_hat():
                jobs["pyTopoComplexity's Mexican hat at 15 m"] = partial(hat, path)
            times = dict(zip(jobs, race(*jobs.values(), rounds=n(3)), strict=True))
            if not options:
                slow = grain_window_by_window(path, n(500))
                times["The grain, window by window"] = slow
        for job, taken in times.items():
            row(kind, job, f"{taken:.3g}", f"{1e9 * taken / side**2:.0f}")


def peak_mb(arguments):
    """The most resident memory of the command, run as a process of its own."""
    process = subprocess.Popen([sys.executable, "-m", "sklearn_fbs", *arguments])
    peak = 0
    while process.poll() is None:
        with suppress(OSError, IndexError):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
        time.sleep(0.02)
    if process.returncode != 0:
        raise RuntimeError("The map failed.")
    return peak


def memory(n, args):
    if args.quick:
        return
    with elevation_model(args, 128, 128) as path:
        tiny = peak_mb(map_arguments(path, ROUGHNESS))
    title = f"Memory above the {tiny:.0f} MB of a tiny map"
    heading(title, "Raster", "Map", "Step", "Extra MB")
    # A map at step 1 has as many cells as pixels, so it gets a tenth of the rows.
    for height, tiled, cases in [
        (20_000, True, [(ROUGHNESS, 8), (ROUGHNESS, 5000), (GRAIN, 32)]),
        (20_000, False, [(ROUGHNESS, 8)]),
        (2000, True, [(ROUGHNESS, 1)]),
    ]:
        with elevation_model(args, height, 20_000, tiled=tiled) as path:
            raster = f"{height}x20000, {'tiled' if tiled else 'striped'}"
            for name, step in cases:
                extra = peak_mb(map_arguments(path, name, step)) - tiny
                row(raster, name, step, f"{extra:.0f}")


def workers(n, args):
    if args.quick:
        return
    heading(
        "The whole command at 20000x20000", "Map", "Step", "1 job", "2 jobs", "Gain"
    )
    with elevation_model(args, 20_000, 20_000) as path:
        for name, step in (ROUGHNESS, 8), (GRAIN, 16):
            one, two = (
                seconds(partial(peak_mb, map_arguments(path, name, step, jobs)))
                for jobs in (1, 2)
            )
            row(name, step, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}")


def training_discs(regions):
    """Radius 30, around the point of each region that is deepest inside it."""
    painted, (rows, columns) = np.zeros(regions.shape, bool), np.indices(regions.shape)
    for label in np.unique(regions):
        depth = ndimage.distance_transform_edt(np.pad(regions == label, 1))[1:-1, 1:-1]
        y, x = np.unravel_index(depth.argmax(), depth.shape)
        painted |= np.hypot(rows - y, columns - x) <= 30
    return painted


def accuracy(features, step, classifier, regions, painted):
    """The share of the pixels outside the discs that get the right label."""
    centres = np.s_[step // 2 :: step, step // 2 :: step]
    classifier.fit(features[painted[centres]], regions[centres][painted[centres]])
    found = classifier.predict(features.reshape(-1, features.shape[-1]))
    found = found.reshape(features.shape[:2]).repeat(step, 0).repeat(step, 1)
    return np.mean(found == regions, where=~painted)


def segmentation(n, args):
    if not args.data:
        return
    regions = load_image(args.data / "mosaics/regions.png")
    painted = training_discs(regions)
    linear = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    forest = RandomForestClassifier(50, max_depth=10, max_samples=0.2, random_state=0)
    scores = []
    for path in sorted(args.data.glob("mosaics/[0-9]*.png"))[: n(20)]:
        ours = feature_map(path, PyramidTextureTransformer(), 32, 8)
        theirs = multiscale_basic_features(load_image(path))
        cases = (ours, 8, linear), (theirs, 1, linear), (theirs, 1, forest)
        scores.append([accuracy(*case, regions, painted) for case in cases])
    columns = "Pyramid", "multiscale_basic_features", "The same, with a random forest"
    heading(f"Pixels that are right in {len(scores)} mosaics", "", *columns)
    for summary in np.mean, np.min:
        row(summary.__name__, *(f"{s:.1%}" for s in summary(scores, axis=0)))


def main(argv=None):
    run_sections(__doc__, [speed, files, memory, workers, segmentation], argv)


if __name__ == "__main__":
    main()
