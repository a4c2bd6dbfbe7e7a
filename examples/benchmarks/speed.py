"""Measure speed, scaling and memory, each against a peer in the same run.

The baseline is PyWavelets' hyperbolic transform and the log mean square of the bands
that we use, with no regression. Ours is all of ``fit_transform``. Run this on an idle
machine; it needs about 4 GiB of memory and 1 GiB of temporary disk. Memory is measured
on Linux only.
"""

import argparse
import ctypes
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pywt
from report import heading, race, row, size
from threadpoolctl import threadpool_limits

from sklearn_fbs import (
    AnisotropyEstimator,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    estimate_hurst,
)

FIRST_ESTIMATE = """
import time, numpy
from sklearn_fbs import estimate_hurst
image = numpy.random.default_rng(0).normal(size=(512, 512))
start = time.perf_counter()
estimate_hurst(image)
print(time.perf_counter() - start)
"""


def baseline(images):
    for image in images:
        levels = [pywt.dwt_max_level(n, "db3") for n in image.shape]
        bands = pywt.fswavedecn(image, "db3", "periodization", levels)
        for key in filter(all, bands.detail_keys()):  # details along every axis
            np.log2(np.mean(bands[key] ** 2))


def ours(images, **params):
    return HurstSheetEstimator(**params).fit_transform(images)


def grain(images):
    return AnisotropyEstimator().fit_transform(images)


def pyramid(images):
    return PyramidTextureTransformer().fit_transform(images)


def without_c(images):
    """Ours, as it runs where there was no compiler."""
    with mock.patch("sklearn_fbs._wavelets.kernel.compiled_module", return_value=None):
        return ours(images)


def resident_mib(field):
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def extra_mib(function):
    """By how much the peak of resident memory rises, which counts the C's too."""
    try:
        ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    except (AttributeError, OSError, TypeError):
        return "n/a"
    before = resident_mib("VmRSS")
    function()
    return f"{max(resident_mib('VmHWM') - before, 0):.0f}"


class Benchmark:
    def __init__(self, quick, folder):
        self.quick, self.folder = quick, folder
        self.rng = np.random.default_rng(0)

    def shrink(self, shape):
        return (
            tuple(min(n, 40 if i else 3) for i, n in enumerate(shape))
            if self.quick
            else shape
        )

    def floats(self, *shape):
        return self.rng.standard_normal(self.shrink(shape))

    def bytes(self, *shape):
        return self.rng.integers(256, size=self.shrink(shape), dtype=np.uint8)

    def on_disk(self, *shape):
        path = self.folder / f"{size(shape)}.npy"
        stored = np.lib.format.open_memmap(path, "w+", np.uint8, self.shrink(shape))
        for plane in stored.reshape(-1, *stored.shape[-2:]):
            plane[:] = self.rng.integers(256, size=plane.shape, dtype=np.uint8)
        stored.flush()
        mapped = np.load(path, mmap_mode="r")
        mapped.max()  # The file's own pages are resident, but are not extra.
        return mapped

    def masked(self, *shape):
        """Bytes, without a corner."""
        values = self.bytes(*shape)
        mask = np.zeros(values.shape, bool)
        mask[(slice(None), *(slice(n // 4) for n in values.shape[1:]))] = True
        return np.ma.array(values, mask=mask)

    def race(self, *functions):
        return race(*functions, rounds=1 if self.quick else 5)

    def ratios(self):
        title = "How many times as fast as the baseline, on one thread"
        rivals = {
            "Sheet": ours,
            "Without the C": without_c,
            "Sheet, mle": partial(ours, method="mle"),
            "Surface": partial(ours, model="surface"),
            "Direction": grain,
        }
        heading(title, "Work", "Baseline, ms", *rivals)
        cases = (500, 64, 64), (150, 200, 200), (30, 512, 512), (2, 2048, 2048)
        for shape in *cases, (3, 128, 128, 128):
            X = self.floats(*shape)
            times = [
                self.race(partial(baseline, X), partial(f, X)) for f in rivals.values()
            ]
            ratios = (f"{theirs / own:.1f}" for theirs, own in times)
            row(f"{len(X)} x {size(X.shape[1:])}", f"{times[0][0] * 1e3:.0f}", *ratios)
        orders = X, list(map(np.asfortranarray, X))
        c, fortran = self.race(*(partial(ours, own, model="surface") for own in orders))
        print(f"\nA surface in Fortran order takes {fortran / c:.2f} times as long.")
        X = self.floats(1, 512, 512)
        full, fast = self.race(partial(baseline, X), partial(estimate_hurst, X[0]))
        print(
            f"One estimate_hurst call on {size(X.shape[1:])}: {fast * 1e3:.1f} ms, ",
            end="",
        )
        print(f"{full / fast:.1f} times as fast as the baseline.")

    def scaling(self):
        heading("Scaling", "Work", "ns a pixel", "Ratio to the first of its group")
        sizes = self.rng.integers(128, 273, size=(3 if self.quick else 1000, 2))
        for group in (
            lambda: [
                self.floats(n, s, s) for n, s in [(256, 512), (16, 2048), (1, 8192)]
            ],
            lambda: [self.floats(n, 64, 64) for n in (1000, 10_000)],
            lambda: [self.floats(1000, 200, 200), list(map(self.rng.random, sizes))],
            lambda: [self.floats(1000, 64, 64), list(map(self.rng.random, sizes // 3))],
            lambda: [list(self.floats(1, 10**7))],
        ):
            work = group()
            times = self.race(*(partial(ours, X) for X in work))
            costs = times / [sum(image.size for image in X) for X in work]
            for X, cost in zip(work, costs, strict=True):
                low, high = (
                    np.min([x.shape for x in X], 0),
                    np.max([x.shape for x in X], 0),
                )
                shape = size(low) + f" to {size(high)}" * bool(np.any(low != high))
                row(
                    f"{len(X)} x {shape}", f"{cost * 1e9:.1f}", f"{cost / costs[0]:.2f}"
                )

    def start_up(self):
        if not self.quick:
            seconds = float(
                subprocess.check_output([sys.executable, "-c", FIRST_ESTIMATE])
            )
            print(f"\nFirst estimate in a new process, after import: {seconds:.3f} s")

    def memory(self):
        ours(self.bytes(1, 64, 64))  # The model's tables are built once.
        heading("Memory", "Work, uint8", "Extra MiB", "Without the C")
        for label, make, shape in [
            ("in memory", self.bytes, (4000, 256, 256)),
            ("memory-mapped", self.on_disk, (4000, 256, 256)),
            ("in memory", self.bytes, (1, 400, 400, 400)),
            ("masked", self.masked, (1, 400, 400, 400)),
            ("memory-mapped", self.on_disk, (1, 1024, 1024, 1024)),
        ]:
            X = make(*shape)
            policy = "omit" if label == "masked" else "raise"
            with_c = extra_mib(partial(ours, X, nan_policy=policy))
            fits = X[0].size < 2**27 and label != "masked"
            without = extra_mib(partial(without_c, X)) if fits else "not run"
            row(f"{len(X)} x {size(X.shape[1:])}, {label}", with_c, without)
        for label, function, X in [
            ("surface", partial(ours, model="surface"), self.bytes(1, 8192, 8192)),
            ("direction", grain, self.bytes(1, 8192, 8192)),
            ("pyramid", pyramid, self.bytes(1, 32, 2_000_000)),
        ]:
            row(
                f"{size(X.shape[1:])}, {label}",
                extra_mib(partial(function, X)),
                "not run",
            )


def main(argv=None):
    sections = "ratios", "scaling", "start_up", "memory"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections, nargs="+", default=sections)
    parser.add_argument(
        "--quick", action="store_true", help="tiny work, no real figures"
    )
    args = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        benchmark = Benchmark(args.quick, Path(folder))
        for section in args.only:
            getattr(benchmark, section)()


if __name__ == "__main__":
    main()
