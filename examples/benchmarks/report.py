"""Timing and Markdown tables for the benchmarks."""

import argparse
import time
from pathlib import Path

import numpy as np


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(*functions, rounds=5):
    """The median time of each, after one call, taking turns to meet the same load."""
    times = [list(map(seconds, functions)) for _ in range(rounds + (rounds > 1))]
    return np.median(times[-rounds:], axis=0)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def size(shape):
    return "x".join(map(str, shape))


def run_sections(description, sections, argv):
    """Call each with a function that scales a count down for --quick, and the flags."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, help="a folder of data sets")
    parser.add_argument("--only", choices=by_name, nargs="+", default=by_name)
    parser.add_argument(
        "--quick", action="store_true", help="little work, no real figures"
    )
    args = parser.parse_args(argv)
    for name in args.only:
        by_name[name](lambda count: 1 if args.quick else count, args)
