"""
Classifying photographs of textures
===================================

Classify textures, with the wavelet features and with the pyramid features.

The wavelet features get a grid search for their range of octaves. With no argument,
tells apart small tiles of scikit-image's photographs of brick, grass and gravel, which
are turned, magnified and dimmed at random. Given a folder with a subfolder of images
for each class, uses that.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.ndimage import affine_transform
from sklearn.impute import SimpleImputer
from sklearn.metrics import ConfusionMatrixDisplay, accuracy_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_fbs import PyramidTextureTransformer, make_texture_transformer

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".npy", ".pgm", ".png", ".tif", ".tiff", ".webp")


def random_tile(photograph, rng, size=24):
    """Cut a small tile from anywhere, at a random angle, magnification and exposure."""
    angle, step = rng.uniform(0, 2 * np.pi), 2 ** rng.uniform(-0.5, 0.5)
    cos, sin = step * np.cos(angle), step * np.sin(angle)
    matrix = np.array([[cos, -sin], [sin, cos]])
    centre = rng.uniform(size, np.subtract(photograph.shape, size + 1))
    corner = centre - matrix.sum(axis=1) * (size - 1) / 2
    tile = affine_transform(photograph, matrix, corner, (size, size), float, order=1)
    return tile * rng.uniform(0.5, 1)


def split_photographs(n_tiles):
    """Train on the top half of each photograph, and test on the bottom half."""
    from skimage import data  # which a folder of your own does not need

    rng = np.random.default_rng(0)
    photographs = np.stack([data.brick(), data.grass(), data.gravel()])
    top, bottom = (
        [random_tile(half, rng) for half in halves for _ in range(n_tiles)]
        for halves in np.split(photographs, 2, axis=1)
    )
    labels = np.repeat(["brick", "grass", "gravel"], n_tiles)
    return top, bottom, labels, labels


def split_folder(folder, limit):
    """Split the paths of each class in two. The pipeline reads the files itself."""
    paths, labels = [], []
    for subfolder in sorted(folder.glob("[!.]*")):
        files = sorted(subfolder.glob("[!.]*"))
        images = [path for path in files if path.suffix.lower() in SUFFIXES][:limit]
        paths += images
        labels += [subfolder.name] * len(images)
    counts = np.unique(labels, return_counts=True)[1]
    if len(counts) < 2 or counts.min() < 6:
        raise SystemExit(f"{folder} needs 2 or more subfolders of 6 or more images.")
    return train_test_split(
        paths, labels, test_size=0.5, stratify=labels, random_state=0
    )


def make_model(transformer):
    """Return a pipeline from images, through the transformer, to their classes."""
    return Pipeline(
        [
            ("texture", transformer),
            # A blank or broken image gets NaN, which SVC would refuse.
            ("impute", SimpleImputer()),
            ("scale", StandardScaler()),
            ("classify", SVC(C=100)),
        ]
    )


def plot_confusions(labels, predictions):
    """Return a figure with a confusion matrix for each kind of feature."""
    from matplotlib import pyplot  # which only the figure needs

    figure, panels = pyplot.subplots(1, 2, figsize=(9.6, 4.8), layout="constrained")
    for ax, (name, predicted) in zip(panels, predictions.items(), strict=True):
        ConfusionMatrixDisplay.from_predictions(
            labels, predicted, ax=ax, colorbar=False, xticks_rotation="vertical"
        )
        ax.set_title(f"The {name} features")
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description="Classify textures, in two ways.")
    parser.add_argument("folder", nargs="?", type=Path, help="a subfolder per class")
    parser.add_argument("--output", type=Path, metavar="DIR", help="save a figure here")
    parser.add_argument("--quick", action="store_true", help="fewer files and ranges")
    args = parser.parse_args(argv)

    if args.folder:
        split = split_folder(args.folder, limit=6 if args.quick else None)
    else:
        split = split_photographs(n_tiles=200)
    X_train, X_test, y_train, y_test = split
    classes = ", ".join(sorted(set(y_train)))
    print(f"Training on {len(X_train)} images of {classes}", flush=True)

    # Octave 1 is the finest. The smallest image sets the coarsest that all can supply.
    coarsest = min(
        make_texture_transformer(on_error="nan").fit(X_train + X_test).max_octave_
    )
    grid = [
        {"texture__min_octave": [first], "texture__max_octave": [last]}
        for first in (1, 2)
        for last in range(max(first, coarsest - 2), coarsest + 1)
    ]
    search = GridSearchCV(
        make_model(make_texture_transformer(on_error="nan")),
        grid[:2] if args.quick else grid,
        cv=3,
    )
    search.fit(X_train, y_train)

    best = search.best_estimator_["texture"]
    print(f"Best range: octaves {best.min_octave} to {best.max_octave}")

    pyramid = make_model(PyramidTextureTransformer(on_error="nan")).fit(
        X_train, y_train
    )
    predictions = {
        "wavelet": search.predict(X_test),
        "pyramid": pyramid.predict(X_test),
    }
    for name, predicted in predictions.items():
        accuracy = accuracy_score(y_test, predicted)
        print(f"Held-out accuracy: {accuracy:.1%} on {len(X_test)} images ({name})")
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)
        plot_confusions(y_test, predictions).savefig(
            args.output / "textures.png", dpi=80
        )
        print(f"Saved {args.output / 'textures.png'}")


if __name__ == "__main__":
    main()
