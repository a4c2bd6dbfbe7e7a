"""
Surfaces, sheets, octaves and bands
===================================

The Hurst exponent H says how rough a field is: near 0 it is jagged, and near 1 it is
smooth. A *surface* is rough in every direction, like terrain. A *sheet* is built from
its axes, so it shows streaks along them, like cloth.

Both are measured by splitting the image into *octaves*, each with details twice as wide
as the last. H comes from how fast the details grow from one octave to the next.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pywt

from sklearn_fbs import estimate_hurst, make_fbs, make_surface

# %%
# Each model must be read as what it is. The sheet model takes this smooth surface for
# a rough one, though its fit test does say that something is wrong.


def compare_models(surface):
    for model in "surface", "sheet":
        result = estimate_hurst(surface, model=model)
        print(
            f"A surface with H = 0.8, read as a {model}: H = {result.hurst.round(2)}, "
            f"fit test p = {result.fit_pvalue:.2g}"
        )


# %%
# The figure shows three fields, the octaves of one line, and the bands of a sheet.


def draw_octaves(ax, line, n_octaves=5):
    _, *details = pywt.mra(line, "db3", n_octaves, transform="dwt", mode="symmetric")
    curves = [*details[::-1], line - np.linspace(line[0], line[-1], len(line))]
    heights, top = [], 0
    for curve in curves:  # stacked, on one scale
        heights.append(top - curve.min())
        top += np.ptp(curve) + 0.08 * np.ptp(curves[-1])
        ax.plot(curve + heights[-1], "k" if curve is curves[-1] else "C0", lw=0.8)
    ax.set_yticks(heights, [*(f"octave {j + 1}" for j in range(n_octaves)), "the row"])
    ax.set(title="One row of a surface, split into octaves", xlabel="pixels")


def draw_bands(ax, sheet):
    table = estimate_hurst(sheet).log_variance
    extent = 0.5, table.shape[1] + 0.5, 0.5, table.shape[0] + 0.5
    image = ax.imshow(table, origin="lower", extent=extent)
    ax.figure.colorbar(image, label="log$_2$ variance", shrink=0.85)
    ax.set(
        title="The bands of the sheet", xlabel="octave, axis 1", ylabel="octave, axis 0"
    )
    ax.locator_params(integer=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description="Draw surfaces, a sheet and octaves.")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="use smaller images")
    args = parser.parse_args(argv)
    shape = (192, 192) if args.quick else (320, 320)
    rough, smooth = (make_surface(shape, h, random_state=3) for h in (0.3, 0.8))
    sheet = make_fbs(shape, 0.3, random_state=3)
    compare_models(smooth)

    figure, panels = plt.subplot_mosaic(
        "abc;dde", figsize=(9.6, 6.4), layout="constrained"
    )
    titles = "A surface, H = 0.3", "A surface, H = 0.8", "A sheet, H = (0.3, 0.3)"
    for key, field, title in zip("abc", (rough, smooth, sheet), titles, strict=True):
        panels[key].imshow(field, cmap="gray")
        panels[key].set(title=title, xticks=[], yticks=[])
    panels["a"].set(xlabel="axis 1", ylabel="axis 0")
    draw_octaves(panels["d"], smooth[len(smooth) // 2])
    draw_bands(panels["e"], sheet)

    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "concepts.png", dpi=85)
    print(f"Saved {args.output / 'concepts.png'}")


if __name__ == "__main__":
    main()
