"""
Simulated sheets
================

Draw fractional Brownian sheets, and recover their exponents.

A small exponent makes a sheet rough along its axis, and a large one smooth. Axis 0
runs down an image and axis 1 across it. Below each sheet is its logscale diagram, where
the slope of an axis's curve tends to 2 H + 1 at coarse octaves.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fbs import LogscaleDisplay, make_fbs

EXPONENTS = [(0.2, 0.2), (0.3, 0.7), (0.8, 0.5)]


def main(argv=None):
    parser = argparse.ArgumentParser(description="Draw and measure simulated sheets.")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="use smaller sheets")
    args = parser.parse_args(argv)
    size = 64 if args.quick else 512
    rng = np.random.default_rng(0)

    figure = plt.figure(figsize=(9.6, 6), layout="constrained")
    panels = figure.subplots(2, len(EXPONENTS), sharey="row", height_ratios=[1.15, 1])
    for hurst, (top, bottom) in zip(EXPONENTS, panels.T, strict=True):
        sheet = make_fbs((size, size), hurst, random_state=rng)
        top.imshow(sheet, cmap="gray")
        top.set(title=f"H = {hurst}", xlabel="axis 1", xticks=[], yticks=[])
        display = LogscaleDisplay.from_image(sheet, ax=bottom)
        bottom.label_outer()
        print(f"A {size} x {size} sheet with H = {hurst}: {display.result}\n")
    panels[0, 0].set_ylabel("axis 0")

    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "sheets.png", dpi=80)
    print(f"Saved {args.output / 'sheets.png'}")


if __name__ == "__main__":
    main()
