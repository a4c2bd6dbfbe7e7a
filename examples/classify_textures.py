"""Classify textures, with a grid search for the range of octaves.

With no argument, tells apart tiles of scikit-image's photographs of brick, grass and
gravel. Given a folder with a subfolder of images for each class, uses that.
"""

import argparse
from pathlib import Path

import numpy as np
from skimage import data
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_fbs import make_texture_transformer

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".npy", ".pgm", ".png", ".tif", ".tiff", ".webp")


def split_photographs(size=64):
    """Train on the top half of each photograph, and test on the bottom half."""
    photographs = np.stack([data.brick(), data.grass(), data.gravel()])
    n = photographs.shape[1] // size
    tiles = photographs.reshape(3, n, size, n, size).swapaxes(2, 3)
    top, bottom = (half.reshape(-1, size, size) for half in np.split(tiles, 2, axis=1))
    labels = np.repeat(["brick", "grass", "gravel"], len(top) // 3)
    return list(top), list(bottom), labels, labels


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


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="a subfolder per class")
    parser.add_argument("--quick", action="store_true", help="fewer files and ranges")
    args = parser.parse_args(argv)

    if args.folder:
        split = split_folder(args.folder, limit=6 if args.quick else None)
    else:
        split = split_photographs()
    X_train, X_test, y_train, y_test = split
    classes = ", ".join(sorted(set(y_train)))
    print(f"Training on {len(X_train)} images of {classes}", flush=True)

    model = Pipeline(
        [
            ("texture", make_texture_transformer()),
            # A blank image has no texture and gets NaN, which SVC would refuse.
            ("impute", SimpleImputer()),
            ("scale", StandardScaler()),
            ("classify", SVC(C=100)),
        ]
    )
    # Octave 1 is the finest. The smallest image sets the coarsest that all can supply.
    coarsest = min(make_texture_transformer().fit(X_train + X_test).max_octave_)
    grid = [
        {"texture__min_octave": [first], "texture__max_octave": [last]}
        for first in (1, 2)
        for last in range(max(first, coarsest - 2), coarsest + 1)
    ]
    search = GridSearchCV(model, grid[:2] if args.quick else grid, cv=3)
    search.fit(X_train, y_train)

    best = search.best_estimator_["texture"]
    print(f"Best range: octaves {best.min_octave} to {best.max_octave}")
    accuracy = search.score(X_test, y_test)
    print(f"Held-out accuracy: {accuracy:.1%} on {len(X_test)} images")


if __name__ == "__main__":
    main()
