"""
The regions of a brain scan
===========================

Measure the exponent H and the size Sq of the fluctuations in each region of a label
map, and paint them on the scan.

By default the scan is the MNI ICBM152 2009 T1 template that ships inside nilearn, and
the regions are its grey and white matter, cut into blocks. The template is an average
of many brains, so it is smoother than any one scan. To use your own scan and atlas:

.. code-block:: sh

   python examples/brain_mri.py t1.nii.gz --labels atlas.nii.gz

Without ``--labels``, all of your scan that is not background is one region.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fbs import (
    HurstSheetEstimator,
    RoughnessTransformer,
    estimate_hurst,
    extract_regions,
    load_image,
)

# %%
# Tissue is measured with the surface model. A short wavelet fits inside thin regions,
# and a voxel is a mean over its volume. Stopping at octave 3 keeps the regions of one
# scan comparable: otherwise a large one is measured over coarser scales than a small
# one. Between scans with different voxels, give ``wavelengths`` in its place.
# An exponent above 1 means that the scan is blurred at these scales.
#
# Sq is the root mean square of the fluctuations with wavelengths of 2 to 8 voxels, in
# the scan's own intensities. It needs no model.

SETTINGS = {
    "model": "surface",
    "wavelet": "db2",
    "sampling": "area",
    "nan_policy": "omit",
}


def measure_regions(scan, labels):
    """Return two dictionaries by label: the exponent along each axis, and Sq."""
    regions = extract_regions(scan, labels)
    estimator = HurstSheetEstimator(max_octave=3, **SETTINGS)
    exponents = estimator.fit_transform(regions.values())[:, :3]
    roughness = RoughnessTransformer(wavelengths=(2, 8), spacing=1, nan_policy="omit")
    sq = roughness.fit_transform(regions.values())[:, 0]
    return (
        dict(zip(regions, exponents, strict=True)),
        dict(zip(regions, sq, strict=True)),
    )


# %%
# The rest finds the data and draws the result.


def template_and_tissues():
    """Return the path of nilearn's template, and labels for blocks of each tissue."""
    try:
        from nilearn import datasets
    except ImportError:
        raise SystemExit(
            "Pass the path of a NIfTI file, or install nilearn for its brain template. "
            'In a clone of the sklearn_fbs repository, run: pip install ".[examples]"'
        ) from None
    grey, white = (
        load_image(path) > 127
        for path in (datasets.GM_MNI152_FILE_PATH, datasets.WM_MNI152_FILE_PATH)
    )
    right, front, _ = np.indices(grey.shape, sparse=True)
    block = 3 * (2 * right // grey.shape[0]) + 3 * front // grey.shape[1]
    return Path(datasets.MNI152_FILE_PATH), np.select(
        [grey, white], [1 + block, 7 + block]
    )


def paint(panels, volume, labels, values, name):
    """Colour each region by its value, in three slices through the scan."""
    painted = np.full(volume.shape, np.nan)
    for label, value in values.items():
        painted[labels == label] = value
    low, high = min(values.values()), max(values.values())
    centre = np.argwhere(labels).mean(axis=0).astype(int)
    centre[0] += volume.shape[0] // 8  # off the gap between the hemispheres
    for axis, ax in enumerate(panels):
        ax.imshow(volume.take(centre[axis], axis).T, cmap="gray", origin="lower")
        colours = painted.take(centre[axis], axis).T
        image = ax.imshow(colours, vmin=low, vmax=high, alpha=0.75, origin="lower")
        across, up = (f"axis {other}" for other in range(3) if other != axis)
        ax.set(xlabel=across, ylabel=up, xticks=[], yticks=[])
    panels[0].figure.colorbar(image, ax=panels, shrink=0.8, label=name)


def draw(volume, labels, exponents, sq):
    """Return a figure with the regions' mean exponents above, and their Sq below."""
    n_x, n_y, n_z = volume.shape
    figure, (above, below) = plt.subplots(
        2,
        3,
        figsize=(10, 6.6),
        width_ratios=[n_y / n_z, n_x / n_z, n_x / n_y],
        layout="constrained",
    )
    means = {label: hurst.mean() for label, hurst in exponents.items()}
    paint(above, volume, labels, means, "H, mean of the three axes")
    paint(below, volume, labels, sq, "Sq from 2 to 8 voxels")
    figure.suptitle("A lower H is a finer texture, and a higher Sq a stronger one")
    return figure


def main(argv=None):
    """Measure the regions of a scan, print their values and save the figure."""
    parser = argparse.ArgumentParser(description="Measure the regions of a brain scan.")
    parser.add_argument(
        "path", nargs="?", type=Path, help="a NIfTI file (default: nilearn's template)"
    )
    parser.add_argument("--labels", type=Path, help="a label map on the same grid")
    parser.add_argument(
        "--threshold",
        type=float,
        default=-np.inf,
        help="without labels, voxels up to this value are background, as are zeros",
    )
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="use one region only")
    args = parser.parse_args(argv)

    path, labels = (args.path, None) if args.path else template_and_tissues()
    try:
        volume = load_image(path)
        if volume.ndim != 3:
            raise ValueError(
                f"A 3-D volume is needed, and its shape is {volume.shape}."
            )
        if args.labels:
            labels = np.round(load_image(args.labels))
        elif labels is None:
            labels = (volume != 0) & (volume > args.threshold)
        if not labels.any():
            raise ValueError("Every voxel is background.")
        if args.quick:
            labels = labels == labels.max()
        # Given both paths, the library also checks that they lie on one grid.
        use_file = args.labels and not args.quick
        exponents, sq = measure_regions(path, args.labels if use_file else labels)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{path.name}: {error}") from None

    n_regions = len(exponents)
    answered = [
        label
        for label in exponents
        if np.isfinite([*exponents[label], sq[label]]).all()
    ]
    exponents = {label: exponents[label] for label in answered}
    sq = {label: sq[label] for label in answered}
    print(f"{path.name}: {len(answered)} of {n_regions} regions have an answer.")
    if not answered:
        raise SystemExit(f"{path.name}: there is no estimate to draw.")
    for label in answered:
        print(
            f"Region {label:3}: H = {exponents[label].round(2)}, Sq = {sq[label]:.3g}"
        )
    whole = estimate_hurst(np.ma.array(volume, mask=labels == 0), **SETTINGS)
    print(f"\nAll the regions as one: {whole}")

    args.output.mkdir(parents=True, exist_ok=True)
    figure = draw(volume, labels, exponents, sq)
    figure.savefig(args.output / "brain_mri.png", dpi=100)
    print(f"Saved {args.output / 'brain_mri.png'}")


if __name__ == "__main__":
    main()
