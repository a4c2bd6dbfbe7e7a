import numpy as np
import pytest
import reference
from PIL import Image
from skimage import data
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_fbs import WaveletLogVarianceTransformer, make_texture_transformer

PRESET = {
    "wavelet": "db2",
    "orders": (0.5, 4),
    "marginals": True,
    "normalize": True,
    "max_octave": "auto",
}


def tiles(photograph, size):
    rows, columns = (range(0, n - size + 1, size) for n in photograph.shape)
    return [photograph[i : i + size, j : j + size] for i in rows for j in columns]


def accuracy(transformer, *classes):
    features = transformer.fit_transform(np.concatenate(classes))
    labels = np.repeat(range(len(classes)), [len(images) for images in classes])
    classifier = make_pipeline(StandardScaler(), SVC(C=100))
    return cross_val_score(classifier, features, labels, cv=2).mean()


@pytest.mark.parametrize("params", [{}, {"orders": (1,), "n_jobs": 2}])
def test_arguments_override_the_preset(params):
    expected = WaveletLogVarianceTransformer(**(PRESET | params))
    assert make_texture_transformer(**params).get_params() == expected.get_params()


def test_unknown_argument_is_refused():
    with pytest.raises(TypeError, match="octaves"):
        make_texture_transformer(octaves=3)


@pytest.mark.parametrize("size", [16, 32, 64, 100, 200, 256])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: image,
        lambda image: image[:256, :256].repeat(2, axis=0).repeat(2, axis=1),
        lambda image: np.minimum(image, 120),
        lambda image: image > 120,
    ],
    ids=["plain", "pixel-doubled", "saturated", "binary"],
)
def test_features_are_finite(spoil, size):
    images = tiles(spoil(data.grass()), size)
    assert np.isfinite(make_texture_transformer().fit_transform(images)).all()


def test_features_are_finite_when_most_of_the_image_is_flat():
    images = np.array(tiles(data.gravel(), 64))
    images[:, :48] = 255
    assert np.isfinite(make_texture_transformer().fit_transform(images)).all()


def test_features_are_finite_for_blocky_colour_jpegs(tmp_path):
    paths = [tmp_path / f"{i}.jpg" for i in range(8)]
    photograph = data.astronaut()
    for i, path in enumerate(paths):
        Image.fromarray(photograph[64:128, 64 * i : 64 * i + 64]).save(path, quality=10)
    assert np.isfinite(make_texture_transformer().fit_transform(paths)).all()


def test_mixed_sizes_share_the_octaves_of_the_smallest():
    photograph = data.brick()
    images = [photograph[:200, :200], photograph[:32, :64], photograph]
    transformer = make_texture_transformer()
    assert np.isfinite(transformer.fit_transform(images)).all()
    assert transformer.max_octave_ == (3, 4)


def test_lighting_moves_the_last_column_only():
    image = data.gravel()[:64, :64]
    dim, bright = make_texture_transformer().fit_transform([image, 4.0 * image + 30])
    np.testing.assert_allclose(bright[:-1], dim[:-1], atol=1e-6)
    assert bright[-1] - dim[-1] == pytest.approx(4)


def test_orders_tell_specks_from_grain_of_the_same_spectrum(rng):
    grain, specks = rng.normal(size=(2, 40, 64, 64))
    specks *= (rng.random(specks.shape) < 0.2) / np.sqrt(0.2)
    assert accuracy(make_texture_transformer(), grain, specks) > 0.95
    assert accuracy(make_texture_transformer(orders=(2,)), grain, specks) < 0.8


def test_marginals_see_ridges_along_an_axis(rng):
    plain, ridged = rng.normal(size=(2, 40, 64, 64))
    ridged += rng.normal(size=(40, 1, 64))
    assert accuracy(make_texture_transformer(), plain, ridged) > 0.95
    assert accuracy(make_texture_transformer(marginals=False), plain, ridged) < 0.8


def test_classifies_photographs():
    classes = [tiles(load(), 64) for load in (data.brick, data.grass, data.gravel)]
    assert accuracy(make_texture_transformer(), *classes) > 0.95


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3"])
@pytest.mark.parametrize(
    "box",
    [np.s_[101:357, 37:293], np.s_[3:140, 250:500], np.s_[200:270, 9:101]],
    ids=str,
)
def test_auto_follows_the_coefficients_inside_a_mask(box, wavelet):
    photograph = data.grass()
    region = np.full(photograph.shape, np.nan)
    region[box] = photograph[box]
    transformer = make_texture_transformer(nan_policy="omit", wavelet=wavelet)
    features = transformer.fit_transform([region])
    coarsest = reference.bands(region, wavelet)[transformer.max_octave_]
    assert np.isfinite(coarsest).sum() >= 4
    crop = make_texture_transformer(wavelet=wavelet).fit([photograph[box]])
    assert np.abs(np.subtract(crop.max_octave_, transformer.max_octave_)).max() <= 1
    assert np.abs(features - transformer.transform([photograph[box]])).max() < 5
