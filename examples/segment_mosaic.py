"""
Segment an image from a few painted spots
=========================================

Label every pixel of a mosaic of textures, given one painted disc in each region.

``feature_map`` gives the pyramid features of a window around each cell. A classifier
learns from the cells under the discs, and labels the rest. A smaller window follows the
borders more closely, and gives noisier features.

By default the mosaic is made of three photographs, brought to one mean and contrast. To
use your own, pass an image and a grey image of its true regions.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage import data
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_fbs import PyramidTextureTransformer, feature_map, load_image

WINDOW, STEP, RADIUS = 32, 8, 30


def make_mosaic():
    y, x = np.indices((512, 512)) / 512 - 0.5
    lobes = np.hypot(x, y) < 0.27 + 0.06 * np.sin(3 * np.arctan2(y, x))
    regions = np.where(lobes, 2, x + 0.1 * np.sin(7 * y) > 0)
    textures = data.grass(), data.gravel(), data.brick()
    return np.choose(regions, [(t - t.mean()) / t.std() for t in textures]), regions


def paint(regions):
    """A disc deep inside each region, numbered from 1 as a user would paint them."""
    strokes, (rows, columns) = np.zeros(regions.shape, int), np.indices(regions.shape)
    for label in np.unique(regions):
        depth = ndimage.distance_transform_edt(np.pad(regions == label, 1))[1:-1, 1:-1]
        y, x = np.unravel_index(depth.argmax(), depth.shape)
        strokes[np.hypot(rows - y, columns - x) <= RADIUS] = label + 1
    return strokes


def segment(image, strokes, step):
    """The label of every pixel."""
    features = feature_map(image, PyramidTextureTransformer(), WINDOW, step)
    painted = strokes[::step, ::step]
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    model.fit(features[painted > 0], painted[painted > 0])
    cells = model.predict(features.reshape(painted.size, -1)).reshape(painted.shape)
    return cells.repeat(step, 0).repeat(step, 1)[: len(strokes), : strokes.shape[1]]


def main(argv=None):
    parser = argparse.ArgumentParser(description="Segment a mosaic of textures.")
    parser.add_argument("files", nargs="*", metavar="IMAGE REGIONS")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="use larger cells")
    args = parser.parse_args(argv)
    if len(args.files) not in (0, 2):
        parser.error("give an image and its regions, or neither")
    image, regions = map(load_image, args.files) if args.files else make_mosaic()
    regions = np.unique(regions, return_inverse=True)[1].reshape(regions.shape)

    strokes = paint(regions)
    found = segment(image, strokes, 12 if args.quick else STEP)
    accuracy = np.mean(found == regions + 1, where=strokes == 0)
    print(f"Pixel accuracy: {accuracy:.1%}")

    figure = plt.figure(figsize=(9, 4.7), layout="constrained")
    panels = figure.subplots(1, 2, subplot_kw={"xticks": [], "yticks": []})
    titles = (
        "The painted discs",
        f"{accuracy:.0%} right; the lines are the true borders",
    )
    for ax, labels, title in zip(panels, (strokes, found), titles, strict=True):
        ax.imshow(image, cmap="gray")
        ax.imshow(
            np.ma.masked_equal(labels, 0), cmap="tab10", vmin=1, vmax=10, alpha=0.5
        )
        ax.set_title(title)
    panels[1].contour(
        regions, np.unique(regions)[1:] - 0.5, colors="white", linewidths=1
    )
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "mosaic.png", dpi=90)
    print(f"Saved {args.output / 'mosaic.png'}")


if __name__ == "__main__":
    main()
