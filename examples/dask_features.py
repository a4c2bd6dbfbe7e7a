"""Extract features from a folder of images, and map a raster, on a Dask cluster.

With no scheduler address, a local cluster is started on the loopback interface. On a
real cluster, every worker needs this library and the same paths to the files.
"""

import argparse
import os
import signal
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import dask.array as da
import numpy as np
import rioxarray
from distributed import Client, LocalCluster
from joblib import parallel_config

from sklearn_fbs import (
    HurstSheetEstimator,
    RoughnessTransformer,
    feature_map,
    make_fbs,
    make_surface,
)

SUFFIXES = {".bmp", ".jpeg", ".jpg", ".npy", ".pgm", ".png", ".tif", ".tiff", ".webp"}


def write_sheets(folder, count):
    for index in range(count):
        sheet = make_fbs((128, 128), (0.3, 0.7), random_state=index)
        np.save(folder / f"{index:04}.npy", sheet)


def kill_a_busy_worker(client, cluster, finished):
    """Kill a worker of our own local cluster as soon as it has tasks."""
    while not finished.wait(0.01):
        processing = client.processing()
        for nanny in cluster.workers.values():
            if tasks := processing.get(nanny.worker_address):
                print(f"Killing a worker that holds {len(tasks)} task(s).")
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                return


def map_lazily(args):
    """Map a raster's roughness. Each worker reads and maps one block at a time."""
    if args.raster:
        image = rioxarray.open_rasterio(args.raster.absolute(), chunks=2048, lock=False)
    else:
        side = 128 if args.quick else 2048
        heights = make_surface((side, side), 0.8, random_state=0)
        image = da.from_array(heights, chunks=side // 2)
    transformer = RoughnessTransformer(nan_policy="omit")
    roughness = feature_map(image, transformer, window=64, step=8, as_xarray=True)
    print(f"A lazy map of {roughness.shape}, in {roughness.data.npartitions} blocks.")
    # Only now is the image read. roughness.rio.to_raster(path) would save the map.
    print(f"Mean Sq: {float(roughness.sel(feature='sq').mean()):.4g}")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="default: simulated sheets"
    )
    parser.add_argument(
        "--raster", type=Path, help="a GeoTIFF to map; default: a simulated surface"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="an existing cluster")
    where.add_argument(
        "--kill-worker", action="store_true", help="show that no row is lost"
    )
    where.add_argument(
        "--quick", action="store_true", help="few sheets, no new process"
    )
    args = parser.parse_args(argv)
    if args.scheduler and not args.folder:
        parser.error("--scheduler needs a folder that its workers can read")

    with ExitStack() as stack:
        folder = args.folder
        if folder is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            write_sheets(folder, 8 if args.quick else 500)
        paths = sorted(
            path.absolute()
            for path in folder.rglob("[!.]*")
            if path.suffix.lower() in SUFFIXES
        )
        if not paths:
            parser.error(f"no image found in {folder}")
        cluster = args.scheduler or stack.enter_context(
            LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                processes=not args.quick,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            )
        )
        client = stack.enter_context(Client(cluster))
        finished = threading.Event()
        stack.callback(finished.set)
        if args.kill_worker:
            threading.Thread(
                target=kill_a_busy_worker, args=(client, cluster, finished)
            ).start()

        start = time.perf_counter()
        with parallel_config(backend="dask"):
            features = HurstSheetEstimator(n_jobs=-1).fit_transform(paths)
        print(f"{len(features)} rows in {time.perf_counter() - start:.1f} s.")
        print(
            "Mean of H along each axis, and of log2 C:",
            np.nanmean(features, axis=0).round(3),
        )

        if not args.scheduler:
            serial = HurstSheetEstimator().fit_transform(paths)
            same = np.allclose(features, serial, rtol=0, atol=1e-9, equal_nan=True)
            print("Equal to the serial features:", same)
        map_lazily(args)


if __name__ == "__main__":
    main()
