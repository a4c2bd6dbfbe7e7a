import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_fbs import UndefinedEstimateWarning, WaveletLogVarianceTransformer


def test_each_column_is_what_its_name_says(rng):
    image = rng.normal(size=(100, 75))
    transformer = WaveletLogVarianceTransformer(
        min_octave=(2, 1), max_octave=(4, 2), orders=(0.5, 2, 3, 4), marginals=True
    )
    row = transformer.set_output(transform="pandas").fit_transform([image]).iloc[0]
    expected = {
        f"{moment}_{j}_{k}": 2 / q * np.log2(np.mean(np.abs(d) ** q))
        for q, moment in [
            (0.5, "log_moment_q0.5"),
            (2, "log_variance"),
            (3, "log_moment_q3"),
            (4, "log_moment_q4"),
        ]
        for (j, k), d in reference.bands(image, marginals=True).items()
        if j in (0, 2, 3, 4) and k <= 2
    }
    assert row.index.tolist() == list(expected)
    assert_allclose(row, list(expected.values()), atol=1e-10)


@pytest.mark.parametrize("scale", [4, 1e-40, 1e250])
def test_normalize_puts_contrast_in_one_column(sheets, scale):
    options = {"orders": (0.5, 2, 16), "marginals": True}
    plain = WaveletLogVarianceTransformer(**options).fit_transform(sheets)
    mean = plain.mean(axis=1, keepdims=True)
    transformer = WaveletLogVarianceTransformer(normalize=True, **options)
    assert_allclose(
        transformer.fit_transform(scale * sheets),
        np.hstack([plain - mean, mean + 2 * np.log2(scale)]),
        atol=1e-9,
    )
    assert transformer.get_feature_names_out()[-1] == "mean_feature"


def test_the_columns_are_those_that_all_training_images_have(rng):
    X = [rng.normal(size=shape) for shape in [(200, 64), (80, 200)]]
    transformer = WaveletLogVarianceTransformer()
    features = transformer.fit_transform(X)
    assert transformer.max_octave_ == (4, 3)
    assert_allclose(features[0], reference.table(X[0], last=4), atol=1e-10)
    with pytest.warns(UndefinedEstimateWarning, match="too small.*76 x 36"):
        (row,) = transformer.transform([X[0][:70]])
    assert np.isnan(row).tolist() == [False] * 9 + [True] * 3


@pytest.mark.parametrize(
    ("shapes", "expected"),
    [
        ([(76, 92)], (3, 4)),  # one coefficient at octave 4, and two
        ([(16, 16)], (2, 2)),
        ([(76, 76), (100, 100), (100, 100)], (4, 4)),
        ([(40, 40), (76, 76), (76, 76)], (3, 3)),
    ],
)
def test_auto_drops_an_octave_of_one_coefficient(rng, shapes, expected):
    X = [rng.normal(size=shape) for shape in shapes]
    transformer = WaveletLogVarianceTransformer(max_octave="auto")
    assert transformer.fit_transform(X).shape == (len(X), np.prod(expected))
    assert transformer.max_octave_ == expected


def test_a_thumbnail_that_takes_columns_from_all_is_named(rng):
    X = [*rng.normal(size=(30, 80, 80)), rng.normal(size=(20, 20))]
    with pytest.warns(UserWarning, match=r"\(2, 2\).*reach \(4, 4\).*of sample 30\."):
        WaveletLogVarianceTransformer().fit(X)


def test_one_octave_is_a_table_too(sheets):
    transformer = WaveletLogVarianceTransformer(min_octave=3)
    assert_allclose(
        transformer.fit_transform(sheets)[:, 0],
        [reference.table(x)[-1] for x in sheets],
    )


@pytest.mark.parametrize("marginals", [False, True])
def test_a_mask_is_a_border_too(rng, marginals):
    image = rng.normal(size=(200, 200))
    transformer = WaveletLogVarianceTransformer(nan_policy="omit", marginals=marginals)
    disc = np.where(reference.outside_disc(200), np.nan, image)
    assert_allclose(
        transformer.fit_transform([disc])[0],
        reference.table(disc, marginals=marginals, last=4),
        atol=1e-10,
    )
    image[20:] = np.nan
    assert transformer.fit([image]).max_octave_ == (2, 5)


@pytest.mark.parametrize("marginals", [False, True])
def test_a_smaller_image_keeps_its_columns_and_is_told_a_bound(rng, marginals):
    X = [rng.normal(size=shape) for shape in [(200, 200), (120, 200), (200, 60)]]
    transformer = WaveletLogVarianceTransformer(orders=(1, 2), marginals=marginals)
    transformer.set_output(transform="pandas").fit(X[:1])
    with pytest.warns(UndefinedEstimateWarning, match="max_octave=3 suits all"):
        rows = transformer.transform(X)
    for image, (_, row) in zip(X, rows.iterrows(), strict=True):
        alone = clone(transformer).fit_transform([image]).iloc[0]
        assert row.dropna().index.tolist() == alone.index.tolist()
        assert_allclose(row.dropna(), alone, atol=1e-12)
    cured = transformer.set_params(max_octave=3).fit(X[:1]).transform(X)
    assert cured.notna().all(axis=None)


def test_a_small_region_keeps_its_columns(rng):
    image = rng.normal(size=(128, 128))
    transformer = WaveletLogVarianceTransformer(nan_policy="omit").fit([image])
    image[40:] = np.nan
    with pytest.warns(UndefinedEstimateWarning, match="max_octave=3 suits all"):
        row = transformer.transform([image]).reshape(4, 4)
    assert np.isnan(row[3]).all()
    expected = WaveletLogVarianceTransformer().fit_transform([image[:40]])
    assert_allclose(row[:3].ravel(), expected[0], atol=1e-12)


def test_normalized_columns_need_every_band(rng):
    transformer = WaveletLogVarianceTransformer(normalize=True)
    transformer.fit([rng.normal(size=(200, 200))])
    with pytest.warns(UndefinedEstimateWarning, match="NaN. max_octave=4 suits all"):
        assert np.isnan(transformer.transform([rng.normal(size=(120, 200))])).all()
