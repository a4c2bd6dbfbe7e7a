"""Measure what a second worker gains, and how much of the work could never overlap.

The data folder holds ``eurosat`` and ``kth_tips``, whose files are read three times.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from report import heading, race, row, run_sections

from sklearn_fbs import HurstSheetEstimator, PyramidTextureTransformer, make_surface

FIRST_CALL = """
import pickle, sys, time
transformer, X = pickle.load(sys.stdin.buffer)
start = time.perf_counter()
transformer.fit_transform(X)
print(time.perf_counter() - start)
"""


def files(args, name):
    return sorted(map(str, (args.data / name).glob("*/*"))) * 3


def cases(n, args):
    X = make_surface((64, 64), 0.5, n_samples=n(1000), random_state=0).repeat(
        10, axis=0
    )
    surface = partial(HurstSheetEstimator, model="surface")
    if args.data:
        yield "EuroSAT JPEGs", HurstSheetEstimator, files(args, "eurosat")
        yield (
            "EuroSAT JPEGs, pyramid",
            PyramidTextureTransformer,
            files(args, "eurosat"),
        )
        yield "KTH-TIPS PNGs", HurstSheetEstimator, files(args, "kth_tips")
        yield "EuroSAT JPEGs", HurstSheetEstimator, files(args, "eurosat")[:100]
    yield "arrays of 64x64, surface", surface, X
    yield "with the noise floor", partial(surface, noise_floor=True), X[:3000]


def first_call(transformer, X):
    """In a new process, where no workers are running yet."""
    command = [sys.executable, "-c", FIRST_CALL]
    return float(subprocess.check_output(command, input=pickle.dumps((transformer, X))))


def in_caller(function):
    """The processor time of the calling thread, which no number of workers shares."""
    start = time.thread_time()
    function()
    return time.thread_time() - start


def library(n, args):
    columns = "One job, s", "Two jobs gain", "In a first call", "Share in the caller"
    heading("Two workers", "Work", *columns)
    blocks = [bytes(2**22)] * n(100)
    with ThreadPoolExecutor(2) as pool:
        hashing = (lambda m=m: list(m(hashlib.sha256, blocks)) for m in (map, pool.map))
        one, two = race(*hashing, rounds=n(5))
    row("Hashing, for reference", f"{one:.2f}", f"{one / two:.2f}", "", "")
    for label, make, X in cases(n, args):
        jobs = [partial(make(n_jobs=count).fit_transform, X) for count in (1, 2)]
        one, two = race(*jobs, rounds=n(5))
        share = np.median([in_caller(jobs[1]) for _ in range(n(5))]) / one
        first = ""
        if not args.quick:
            times = [[first_call(make(n_jobs=c), X) for c in (1, 2)] for _ in range(3)]
            first = f"{np.divide(*np.median(times, axis=0)):.2f}"
        row(
            f"{len(X)} {label}", f"{one:.2f}", f"{one / two:.2f}", first, f"{share:.1%}"
        )


def command(n, args):
    if not args.data:
        return
    heading(
        "The whole command", "Work", "One job, s", "Two jobs gain", "Less its start"
    )
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, check=True)
    start = [sys.executable, "-m", "sklearn_fbs"]
    for name, copies, flags in [
        ("eurosat", 3, []),
        ("eurosat", 3, ["--set", "pyramid"]),
        ("kth_tips", 3, []),
        ("eurosat", 10, []),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            for copy in range(copies):
                os.symlink((args.data / name).resolve(), Path(folder, str(copy)))
            lines = [[*start, "features", folder, *flags, "--jobs", j] for j in "12"]
            runs = (partial(run, line) for line in (*lines, [*start, "--version"]))
            one, two, idle = race(*runs, rounds=n(5))
        label = f"{len(files(args, name)) * copies // 3} of {name} {' '.join(flags)}"
        row(
            label,
            f"{one:.2f}",
            f"{one / two:.2f}",
            f"{(one - idle) / (two - idle):.2f}",
        )


def main(argv=None):
    run_sections(__doc__, [library, command], argv)


if __name__ == "__main__":
    main()
