"""Measure what saving tiles again as JPEG costs a classifier of the pyramid features.

The data folder holds ``eurosat``, with a subfolder of colour tiles for each class.
"""

import io
import warnings

import numpy as np
from PIL import Image
from report import heading, row, run_sections
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_fbs import PyramidTextureTransformer, UndefinedEstimateWarning


def saved_again(path, quality):
    with Image.open(path) as image:
        if quality:
            image.save(file := io.BytesIO(), "JPEG", quality=quality)
        return np.asarray((Image.open(file) if quality else image).convert("RGB"))


def jpeg(n, args):
    paths = sorted(args.data.glob("eurosat/*/*"))
    y = np.array([path.parent.name for path in paths])
    pyramid = PyramidTextureTransformer(channel_axis=-1, channels="each", max_octave=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UndefinedEstimateWarning)
        features = {
            quality: pyramid.fit_transform(
                [saved_again(path, quality) for path in paths]
            )
            for quality in (None, 90, 75)
        }
    model = make_pipeline(
        SimpleImputer(add_indicator=True), StandardScaler(), SVC(C=100)
    )
    splits = list(
        StratifiedShuffleSplit(n(10), train_size=0.5, random_state=0).split(y, y)
    )
    columns = "Tiles with NaN", "Trained on the originals", "And on compressed copies"
    heading("Accuracy on colour tiles", "Saved at quality", *columns)
    scores = []
    for train, test in splits:
        for used in [None], list(features):
            model.fit(
                np.vstack([features[q][train] for q in used]),
                np.tile(y[train], len(used)),
            )
            scores.append(
                [model.score(own[test], y[test]) for own in features.values()]
            )
    means = np.reshape(scores, (len(splits), 2, -1)).mean(axis=0).T
    for (quality, own), pair in zip(features.items(), means, strict=True):
        row(
            quality or "as given",
            np.isnan(own).any(axis=1).sum(),
            *(f"{s:.1%}" for s in pair),
        )


def main(argv=None):
    run_sections(__doc__, [jpeg], argv)


if __name__ == "__main__":
    main()
