"""Measure the roughness of a brain MRI volume, with its background masked.

Takes a 3-D NIfTI file, or else the MNI ICBM152 2009 T1 template that ships inside
nilearn. Voxels that are zero or NaN are background, as in a skull-stripped scan. A raw
scan has noise around the head, and needs ``--threshold``.

Anatomy has sizes of its own, such as the thickness of the cortex, and a sheet has none.
So expect the fit test to reject the model, and the exponents to depend on the octaves.
Axes are those of the stored array, and octaves count voxels, not millimetres.

Saves ``brain_mri.png``.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sklearn_fbs import LogscaleDisplay, estimate_hurst, load_image

# A voxel is a mean over its volume, and masked voxels are left out.
SETTINGS = {"sampling": "area", "nan_policy": "omit"}


def find_template():
    try:
        from nilearn.datasets import MNI152_FILE_PATH
    except ImportError:
        raise SystemExit(
            "Pass the path of a NIfTI file, or install nilearn for its brain template. "
            'In a clone of the sklearn_fbs repository, run: pip install ".[examples]"'
        ) from None
    print("The template is an average of many brains, and smoother than any one scan.")
    return Path(MNI152_FILE_PATH)


def load_brain(path, threshold, quick):
    """Read a volume, and mask its background."""
    volume = load_image(path)
    if volume.ndim != 3:
        raise ValueError(f"A 3-D volume is needed, and its shape is {volume.shape}.")
    if quick:
        starts = [max(n - 64, 0) // 2 for n in volume.shape]
        volume = volume[tuple(slice(start, start + 64) for start in starts)]
    inside = np.isfinite(volume) & (volume != 0) & (volume > threshold)
    if not inside.any():
        raise ValueError("Every voxel is background.")
    return np.ma.array(volume, mask=~inside)


def report(brain, result):
    """Say whether the exponents are those of a sheet."""
    print(result)
    if result.fit_pvalue >= 0.05:
        print("The fit test finds no departure from a sheet.")
    elif result.fit_pvalue < 0.05:
        print(
            "This volume is not a fractional Brownian sheet averaged over voxels.\n"
            "Its exponents are only texture features: compare them between scans\n"
            "with the same voxel size and octaves."
        )
    # A sheet has the same exponents at every scale, which three octaves can check.
    if np.isfinite(result.log_variance[:3, :3, :3]).sum() == 3**3:
        fine = estimate_hurst(brain, max_octave=2, **SETTINGS)
        coarse = estimate_hurst(brain, min_octave=2, **SETTINGS)
        print(f"From octaves 1 and 2:  H = {fine.hurst.round(2)}")
        print(f"From octave 2 upwards: H = {coarse.hurst.round(2)}")


def draw(brain, result):
    figure = Figure(figsize=(9.6, 7.6), layout="constrained")
    top, bottom = figure.subfigures(2, 1)
    top.suptitle("Middle slices, with the masked background in blue")
    low, high = np.percentile(brain.compressed(), [0.5, 99.5])
    widths = [brain.shape[across] for across in (1, 0, 0)]
    for axis, ax in enumerate(top.subplots(1, 3, width_ratios=widths)):
        middle = brain.take(brain.shape[axis] // 2, axis=axis)
        ax.imshow(middle.T, cmap="gray", vmin=low, vmax=high, origin="lower")
        across, up = (f"axis {other}" for other in range(3) if other != axis)
        ax.set(xlabel=across, ylabel=up, xticks=[], yticks=[], facecolor="#dbe9f6")
    LogscaleDisplay.from_result(result, ax=bottom.subplots(1, 2))
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "path", nargs="?", type=Path, help="a NIfTI file (default: nilearn's template)"
    )
    parser.add_argument(
        "--threshold", type=float, default=-np.inf, help="mask voxels up to this value"
    )
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="use the centre only")
    args = parser.parse_args(argv)

    path = args.path or find_template()
    try:
        brain = load_brain(path, args.threshold, args.quick)
        result = estimate_hurst(brain, **SETTINGS)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{path.name}: {error}") from None
    if np.isnan(result.hurst).any():
        raise SystemExit(f"{path.name}: there is no estimate to draw.")
    print(f"{path.name}: shape {brain.shape}, {brain.mask.mean():.0%} masked")
    report(brain, result)

    args.output.mkdir(parents=True, exist_ok=True)
    draw(brain, result).savefig(args.output / "brain_mri.png", dpi=100)
    print(f"Saved {args.output / 'brain_mri.png'}")


if __name__ == "__main__":
    main()
