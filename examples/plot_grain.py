"""
The direction of a grain
========================

Find which way the grain of an image runs, as a whole and from place to place.

An angle counts counter-clockwise from the horizontal, as the image is shown, and lies
along the grooves. By default the image is a photograph of a brick wall, turned by 30
degrees. To use your own, pass its path.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage import data

from sklearn_fbs import (
    AnisotropyEstimator,
    estimate_anisotropy,
    feature_map,
    load_image,
)


def draw_lines(ax, rows, columns, angles, length, **style):
    """Draw a line of `length` through each of some points, at its angle in degrees."""
    ends = np.array([[-0.5], [0.5]]) * length
    turns = np.radians(np.ravel(angles))
    x = np.ravel(columns) + ends * np.cos(turns)
    # Rows run down the picture, so a positive angle rises towards lower rows.
    y = np.ravel(rows) - ends * np.sin(turns)
    ax.plot(x, y, scalex=False, scaley=False, **style)


def main(argv=None):
    """Measure the grain of the image that `argv` names, and save a figure of it."""
    parser = argparse.ArgumentParser(description="Find and draw the grain of an image.")
    parser.add_argument("image", nargs="?", help="a grey image with square pixels")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="draw a coarser map")
    args = parser.parse_args(argv)
    if args.image:
        image = load_image(args.image)
    else:
        image = ndimage.rotate(data.brick(), -30, reshape=False)[70:-70, 70:-70]

    grain = estimate_anisotropy(image, nan_policy="omit")
    print(grain)
    step = min(image.shape) // (3 if args.quick else 12)
    cells = feature_map(image, AnisotropyEstimator(nan_policy="omit"), 64, step)
    angles = cells[..., 0]

    figure = plt.figure(figsize=(9, 4.7), layout="constrained")
    whole, local = figure.subplots(1, 2, subplot_kw={"xticks": [], "yticks": []})
    for ax in whole, local:
        ax.imshow(image, cmap="gray")
    centre = np.divide(image.shape, 2)
    draw_lines(whole, *centre, grain.angle, centre.min(), color="red", linewidth=3)
    whole.set_title(f"{grain.angle:.1f} degrees, with a ratio of {grain.ratio:.1f}")
    centres = (np.indices(angles.shape) + 0.5) * step - 0.5
    draw_lines(local, *centres, angles, 0.8 * step, color="yellow")
    local.set_title("In windows of 64 pixels")
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "grain.png", dpi=90)
    print(f"Saved {args.output / 'grain.png'}")


if __name__ == "__main__":
    main()
