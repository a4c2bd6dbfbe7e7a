"""Compare accuracy and time with other Python tools that can give H along each axis.

The peers are optional: scaleinvariance, pymultifracs and whittlehurst. Each tool runs
on one thread in a process of its own, as some change thread limits when imported.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
from report import heading, row

from sklearn_fbs import HurstSheetEstimator, make_fbs

HURST = (0.3, 0.8)
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")
}


def sklearn_fbs(sheet):
    return HurstSheetEstimator().fit_transform([sheet])[0, :2]


def scaleinvariance(sheet):
    from scaleinvariance import structure_function_hurst

    return [structure_function_hurst(sheet, axis=a, max_sep=32)[0] for a in (0, 1)]


def pymultifracs(sheet):
    """Half the scaling exponent of order 2 over octaves 3 to 5, averaged over lines."""
    from pymultifracs import mfa, wavelet_analysis

    options = {"q": np.array([2]), "estimates": "s", "check_regularity": False}
    fits = (
        mfa(wavelet_analysis(columns, "db3"), [(3, 5)], weighted="Nj", **options)
        for columns in (sheet, sheet.T)
    )
    return [float(np.mean(fit.structure.zeta)) / 2 for fit in fits]


def whittlehurst(sheet):
    """Whittle's estimate from the increments of each line, averaged over lines."""
    from whittlehurst import whittle

    return [
        np.mean([whittle(line) for line in np.diff(lines)])
        for lines in (sheet.T, sheet)
    ]


TOOLS = {
    tool.__name__: tool
    for tool in (sklearn_fbs, scaleinvariance, pymultifracs, whittlehurst)
}


def measure(tool, side, count):
    """RMSE over both axes, and the median time for a sheet."""
    estimates, times = [], []
    for sheet in make_fbs((side, side), HURST, n_samples=count, random_state=0):
        start = time.perf_counter()
        estimates.append(tool(sheet))
        times.append(time.perf_counter() - start)
    return np.sqrt(np.mean(np.subtract(estimates, HURST) ** 2)), np.median(times)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two small sheets")
    parser.add_argument("--tool", choices=TOOLS, help=argparse.SUPPRESS)
    args = parser.parse_args(argv)
    side, count = (256, 2) if args.quick else (512, 20)
    if args.tool:
        print(json.dumps(measure(TOOLS[args.tool], side, count)))
        return

    title = f"{count} sheets of {side}x{side} with H = {HURST}, one at a time"
    heading(title, "Tool", "RMSE", "ms a sheet", "Time, as a multiple of ours")
    for name in TOOLS:
        if find_spec(name) is None:
            row(name, "not installed", "", "")
            continue
        command = [sys.executable, __file__, "--tool", name]
        if args.quick:
            command.append("--quick")
        output = subprocess.check_output(command, env=os.environ | ONE_THREAD)
        rmse, seconds = json.loads(output.splitlines()[-1])
        if name == "sklearn_fbs":
            ours = seconds
        cells = f"{rmse:.4f}", f"{seconds * 1e3:.0f}", f"{seconds / ours:.0f}"
        row(f"{name} {version(name)}", *cells)


if __name__ == "__main__":
    main()
