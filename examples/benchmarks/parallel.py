"""Measure what a second worker gains, and what a small file and the help cost.

The data folder holds ``eurosat`` and ``kth_tips``, whose files are read as often as
it takes to make a job of each length.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import imagecodecs
import numpy as np
from report import heading, race, row, run_sections, seconds

from sklearn_fbs import HurstSheetEstimator, PyramidTextureTransformer, make_surface

# Times some calls in a new process, where no workers are running yet.
CALLS = """
import pickle, sys, time
transformer, X, n_calls = pickle.load(sys.stdin.buffer)
for _ in range(n_calls):
    start = time.perf_counter()
    transformer.fit_transform(X)
    print(time.perf_counter() - start)
"""


def files(args, name):
    return sorted(map(str, (args.data / name).glob("*/*")))


def cases(args):
    """Yield each kind of work: its name, its transformer and some of its samples."""
    surface = partial(HurstSheetEstimator, model="surface")
    arrays = list(make_surface((64, 64), 0.5, n_samples=100, random_state=0))
    if args.data:
        jpegs = files(args, "eurosat")
        yield "EuroSAT JPEGs", HurstSheetEstimator, jpegs
        yield "The same, pyramid", PyramidTextureTransformer, jpegs
        yield "KTH-TIPS PNGs", HurstSheetEstimator, files(args, "kth_tips")
    yield "Arrays of 64x64, surface", surface, arrays
    yield "The same, noise floor", partial(surface, noise_floor=True), arrays


def repeated(samples, count):
    return list(islice(cycle(samples), count))


def samples_a_second(make, samples, count):
    work = partial(make().fit_transform, repeated(samples, count))
    work()
    return count / seconds(work)


def times_of_calls(transformer, X, n_calls):
    job = pickle.dumps((transformer, X, n_calls))
    output = subprocess.check_output([sys.executable, "-c", CALLS], input=job)
    return [float(line) for line in output.split()]


def time_of_halves(transformer, X):
    """Time two separate programs with half of the work each, which share nothing."""
    with ThreadPoolExecutor(2) as pool:
        half = X[: len(X) // 2]
        runs = [pool.submit(times_of_calls, transformer, half, 1) for _ in range(2)]
    return np.mean([run.result() for run in runs])


def library(n, args):
    gains = "First call", "Second call", "Two separate programs"
    heading("The gain from two workers", "Work", "Samples", "One worker, s", *gains)
    blocks = [bytes(2**22)] * n(200)
    with ThreadPoolExecutor(2) as pool:
        hashing = (lambda m=m: list(m(hashlib.sha256, blocks)) for m in (map, pool.map))
        one, two = race(*hashing, rounds=n(5))
    row("Hashing, for reference", "", f"{one:.1f}", f"{one / two:.2f}", "", "")
    for label, make, samples in cases(args):
        if args.quick and "noise floor" not in label:
            continue
        rate = samples_a_second(make, samples, n(2000))
        for length in [0.01] if args.quick else [12, 4, 1]:
            X = repeated(samples, max(round(rate * length), 2))
            rounds = []
            for _ in range(n(3)):
                first, second = times_of_calls(make(n_jobs=2), X, 2)
                (one,) = times_of_calls(make(), X, 1)
                halves = time_of_halves(make(), X) if length > 10 else np.nan
                rounds.append([one, one / first, one / second, one / halves])
            one, *gains = np.median(rounds, axis=0)
            cells = ["" if np.isnan(gain) else f"{gain:.2f}" for gain in gains]
            row(label, len(X), f"{one:.1f}", *cells)


def command(n, args):
    if not args.data:
        return
    heading("The whole command", "Work", "Files", "One worker, s", "Gain of --jobs 2")
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, check=True)
    for name, copies, flags in [
        ("eurosat", 40, []),
        ("eurosat", 15, ["--set", "pyramid"]),
        ("kth_tips", 25, []),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            for copy in range(n(copies)):
                os.symlink((args.data / name).resolve(), Path(folder, str(copy)))
            line = [sys.executable, "-m", "sklearn_fbs", "features", folder, *flags]
            times = [
                [seconds(partial(run, [*line, "--jobs", jobs])) for jobs in "12"]
                for _ in range(n(3))
            ]
        one, two = np.median(times, axis=0)
        n_files = len(files(args, name)) * n(copies)
        row(" ".join([name, *flags]), n_files, f"{one:.1f}", f"{one / two:.2f}")


def overheads(n, args):
    if args.quick:
        return
    heading("Overheads", "Work", "Peer", "Times the peer's cost")
    if args.data:
        paths = files(args, "eurosat")

        def decode():
            for path in paths:
                with open(path, "rb") as file:
                    imagecodecs.jpeg8_decode(file.read())

        transform = partial(HurstSheetEstimator().fit_transform, paths)
        ours, peer = race(transform, decode, rounds=15)
        row("EuroSAT's JPEGs as sheets", "Reading and decoding", f"{ours / peer:.2f}")
    run = partial(subprocess.run, capture_output=True)
    for flag in "--help", "--version", "--mistyped":
        ours, peer = race(
            partial(run, [sys.executable, "-m", "sklearn_fbs", flag]),
            partial(run, [sys.executable, "-c", "import sklearn"]),
        )
        row(f"sklearn-fbs {flag}", "import sklearn", f"{ours / peer:.2f}")


def main(argv=None):
    run_sections(__doc__, [library, command, overheads], argv)


if __name__ == "__main__":
    main()
