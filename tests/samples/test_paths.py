from functools import partial

import nibabel
import numpy as np
import pandas as pd
import pydicom
import pytest
import tifffile
from PIL import Image
from sklearn.compose import ColumnTransformer
from tolerances import assert_round_off

from sklearn_fbs import UndefinedEstimateWarning, estimate_hurst, hurst_map, make_fbs


@pytest.fixture
def grey(rng):
    return rng.integers(256, size=(40, 50), dtype=np.uint8)


@pytest.fixture
def save(tmp_path):
    def write(name, pixels, mode=None):
        image = Image.fromarray(pixels)
        (image.convert(mode) if mode else image).save(tmp_path / name, lossless=True)
        return tmp_path / name

    return write


def test_a_picture_gives_the_same_features_however_it_is_saved(Transformer, grey, save):
    paths = [
        save(f"{mode} é.PNG", grey, mode) for mode in ("L", "LA", "P", "RGB", "RGBA")
    ]
    paths += [save(f"a.{suffix}", grey) for suffix in ("bmp", "pgm", "tif", "webp")]
    features = Transformer().fit_transform([grey, *paths, str(paths[0])])
    assert_round_off(features, np.broadcast_to(features[0], features.shape))


@pytest.mark.parametrize("channels", ["gray", "each"])
def test_colour_files_are_like_colour_arrays(
    Transformer, rng, save, tmp_path, channels
):
    colour = rng.integers(256, size=(40, 50, 3), dtype=np.uint8)
    np.save(tmp_path / "a.npy", colour)
    paths = [save("a.png", colour), save("b.png", colour, "RGBA")]
    told = Transformer(channel_axis=-1, channels=channels)
    expected = told.fit_transform([colour] * 2)
    assert_round_off(Transformer(channels=channels).fit_transform(paths), expected)
    assert_round_off(told.fit_transform([paths[0], tmp_path / "a.npy"]), expected)
    with pytest.raises(ValueError, match=r"a\.npy.*channel_axis=-1"):
        Transformer().fit([tmp_path / "a.npy"])


@pytest.mark.parametrize(
    ("mode", "suffix"), [("P", "png"), ("CMYK", "tif"), ("RGB", "png")]
)
def test_an_open_pillow_image_is_like_its_file(
    Transformer, rng, tmp_path, mode, suffix
):
    path, exif = tmp_path / f"a.{suffix}", Image.Exif()
    exif[0x0112] = 6 if suffix == "png" else 1  # orientation
    colour = rng.integers(256, size=(40, 50, 3), dtype=np.uint8)
    Image.fromarray(colour).convert(mode).save(path, exif=exif)
    with Image.open(path) as image:
        features = Transformer().fit_transform([image, path])
    assert_round_off(*features)


def test_pillow_images_keep_their_meaning_anywhere(Transformer, grey, tmp_path):
    grey |= 1
    grey[:3, :3] = 0
    Image.fromarray(grey).save(tmp_path / "a.png", transparency=0)
    omit = Transformer(channel_axis=-1, nan_policy="omit")
    with Image.open(tmp_path / "a.png") as image:
        assert_round_off(*omit.fit_transform([image, tmp_path / "a.png"]))
    slices = [Image.fromarray(np.roll(grey, k * k)).quantize(32) for k in range(20)]
    volume = np.array([np.asarray(image.convert("RGB")) for image in slices])
    assert_round_off(*omit.fit_transform([slices, volume]))


def test_a_multi_page_tiff_is_a_volume(Transformer, rng, tmp_path):
    volume = rng.normal(size=(20, 30, 40))
    tifffile.imwrite(tmp_path / "a.tif", volume)
    assert_round_off(
        Transformer().fit_transform([tmp_path / "a.tif"]),
        Transformer().fit_transform([volume]),
    )


def test_transparent_pixels_are_missing_or_warned_of(Transformer, grey, save):
    alpha = np.full_like(grey, 255)
    alpha[:5, :7] = 0
    rgba = np.dstack([grey, grey, grey, alpha])
    X = [save("a.png", rgba), save("b.png", rgba, "LA"), rgba]
    masked = np.ma.array(grey, mask=alpha == 0)
    assert_round_off(
        Transformer(nan_policy="omit", channel_axis=-1).fit_transform(X),
        Transformer(nan_policy="omit").fit_transform([masked] * 3),
    )
    with pytest.warns(UserWarning, match=r"Transparent.*a\.png.*nan_policy='omit'"):
        features = Transformer().fit_transform(X[:1])
    assert_round_off(features, Transformer().fit_transform([grey]))
    assert_round_off(
        hurst_map(X[1], 32, 4, nan_policy="omit"),
        hurst_map(masked, 32, 4, nan_policy="omit"),
    )


def test_nodata_follows_nan_policy(Transformer, tmp_path):
    sheet, path = make_fbs((128, 128), (0.3, 0.7), random_state=0), tmp_path / "a.tif"
    sheet[50, 60] = -9999
    tifffile.imwrite(path, sheet, extratags=[("GDAL_NODATA", "s", 0, "-9999")])
    masked, omit = np.ma.masked_equal(sheet, -9999), {"nan_policy": "omit"}
    assert_round_off(*Transformer(**omit).fit_transform([path, masked]))
    assert estimate_hurst(path, **omit).hurst == pytest.approx((0.3, 0.7), abs=0.1)
    assert_round_off(hurst_map(path, **omit), hurst_map(masked, **omit))
    with pytest.raises(ValueError, match=r"a\.tif.*masked.*nan_policy='omit'"):
        Transformer().fit([path])
    with pytest.raises(ValueError, match=r"masked.*nan_policy='omit'"):
        hurst_map(path)
    sheet[50, 60] = 0
    tifffile.imwrite(path, sheet, extratags=[("GDAL_NODATA", "s", 0, "-9999")])
    assert_round_off(*Transformer().fit_transform([path, sheet]))


def test_nodata_and_transparency_add_up(grey, tmp_path):
    grey = grey.clip(0, 254)
    grey[30, 30], alpha = 255, np.full_like(grey, 255)
    alpha[:5, :7] = 0
    tifffile.imwrite(
        path := tmp_path / "a.tif",
        np.dstack([grey, grey, grey, alpha]),
        extratags=[("GDAL_NODATA", "s", 0, "255")],
    )
    masked = np.ma.array(grey, mask=(alpha == 0) | (grey == 255))
    assert_round_off(*(hurst_map(x, 40, 5, nan_policy="omit") for x in (path, masked)))


@pytest.mark.parametrize("n_channels", [2, 3, 4, 20])
def test_a_microscopes_channels_are_not_slices_or_colours(
    Transformer, rng, tmp_path, n_channels
):
    stack, path = rng.normal(size=(n_channels, 32, 40)), tmp_path / "a.ome.tif"
    names = {"Name": [f"CD{n}" for n in range(n_channels)]}
    tifffile.imwrite(path, stack, metadata={"axes": "CYX", "Channel": names})
    assert_round_off(
        Transformer(channels="each").fit_transform([path]),
        Transformer(channels="each", channel_axis=0).fit_transform([stack]),
    )
    for call in partial(Transformer().fit, [path]), partial(hurst_map, path, 32):
        if n_channels == 3:
            expected = pytest.warns(
                UserWarning, match="three channels.*channels='each'"
            )
        else:
            expected = pytest.raises(ValueError, match=f"{n_channels} channels.*'each'")
        with expected:
            call()


def test_a_volume_with_tifffiles_default_label(Transformer, rng, tmp_path):
    volume, path = rng.normal(size=(32, 32, 40)).astype("f4"), tmp_path / "a.tif"
    tifffile.imwrite(path, volume, imagej=True)
    assert_round_off(*Transformer().fit_transform([path, volume]))
    assert_round_off(hurst_map(path, 32), hurst_map(volume, 32))
    tifffile.imwrite(path, volume, ome=True)
    with pytest.warns(UserWarning, match=r"a\.tif.*may be channels.*'axes': 'ZYX'"):
        assert_round_off(*Transformer().fit_transform([path, volume]))
    with pytest.warns(UserWarning, match=r"a\.tif.*may be channels"):
        hurst_map(path, 32)
    each = {"channels": "each"}
    assert_round_off(
        Transformer(**each).fit_transform([path]),
        Transformer(**each, channel_axis=0).fit_transform([path]),
    )
    assert hurst_map(path, 32, **each).shape == (1, 1, 32 * 3)
    tifffile.imwrite(path, volume, ome=True, metadata={"axes": "ZYX"})
    assert_round_off(*Transformer().fit_transform([path, volume]))


def test_grey_with_an_extra_sample_gets_advice_that_works(Transformer, grey, tmp_path):
    path, other = tmp_path / "a.tif", grey[::-1]
    options = {"photometric": "minisblack", "extrasamples": ["unspecified"]}
    tifffile.imwrite(path, np.dstack([grey, other]), **options)
    with pytest.raises(ValueError, match=r"2 channels.*channels='each'") as caught:
        Transformer().fit([path])
    assert "channel_axis" not in str(caught.value)
    assert_round_off(
        Transformer(channels="each").fit_transform([path]),
        Transformer(channels="each", channel_axis=0).fit_transform([[grey, other]]),
    )


@pytest.mark.filterwarnings("ignore:The files are flipped")  # where directions matter
def test_unlike_nifti_orientations_warn(Transformer, rng, tmp_path):
    volume = rng.normal(size=(20, 22, 24))
    affines = {"ras": np.diag([-1, 1, 1, 1]), "las": np.diag([-1, 1, 1, 1])}
    affines["sagittal"] = np.eye(4)[:, [1, 2, 0, 3]]
    paths = [tmp_path / f"{name}.nii" for name in affines]
    for path, affine in zip(paths, affines.values(), strict=True):
        nibabel.save(nibabel.Nifti1Image(volume, affine.astype(float)), path)
    expected = Transformer().fit_transform([volume] * 3)
    names = r"ras\.nii.*las\.nii.*; \(back-front, down-up, left-right\).*sagittal\.nii"
    with pytest.warns(UserWarning, match=f"{names}.*as_closest_canonical"):
        assert_round_off(Transformer().fit_transform(paths), expected)
    cured = nibabel.as_closest_canonical(nibabel.load(paths.pop()))
    nibabel.save(cured, tmp_path / "cured.nii")
    Transformer().fit([*paths, tmp_path / "cured.nii"])


def test_a_dataset_is_like_its_file_and_is_never_quoted(Transformer, grey, tmp_path):
    dataset, path = pydicom.Dataset(), tmp_path / "a.dcm"
    dataset.PatientName, dataset.SOPClassUID = "Secret", pydicom.uid.CTImageStorage
    record = np.array([1, "Secret"], object)
    for X in [dataset], dataset, [[dataset]], [record], [{"name": "Secret"}]:
        with pytest.raises(ValueError, match=r"Dataset|and str|type dict") as caught:
            Transformer().fit(X)
        assert "Secret" not in str(caught.value)
    dataset.set_pixel_data(grey, "MONOCHROME2", 8)
    dataset.RescaleSlope, dataset.RescaleIntercept = 3, 0
    dataset.save_as(path, enforce_file_format=True)
    features = Transformer().fit_transform([dataset, path, grey * 3.0])
    assert_round_off(features, features[[2, 2, 2]])


def test_a_bad_pillow_image_is_named(Transformer, grey, save):
    with Image.open(save("a.png", grey)) as closed:
        pass
    for image in closed, Image.new("LAB", (40, 40)):
        with pytest.raises(ValueError, match=r"sample 1: it is a \w*Image"):
            Transformer().fit([grey, image])


def test_mixed_depths_warn(Transformer, grey, save):
    paths = [save("a.png", grey), save("b.png", grey.astype(np.uint16) * 257)]
    with pytest.warns(UserWarning, match=r"8-bit.*a\.png.*16-bit.*b\.png.*log2_c"):
        Transformer().fit(paths)


def test_files_are_named_in_warnings_and_errors(Transformer, grey, save, monkeypatch):
    good, blank = save("good.png", grey), save("blank.png", grey * 0)
    with pytest.warns(UndefinedEstimateWarning, match=r"sample 1 \(.*tiny\.png\): "):
        Transformer().fit_transform([good, save("tiny.png", grey[:2, :2])])
    with pytest.raises(FileNotFoundError, match=r"absent\.png"):
        Transformer().fit([good, good.with_name("absent.png")])
    with pytest.raises(ValueError, match=r"good\.png.*image_shape"):
        Transformer(image_shape=(50, 40)).fit([good])
    blank.write_bytes(good.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"blank\.png"):
        Transformer().fit([good, blank])
    monkeypatch.setenv("SKLEARN_FBS_MAX_PIXELS", "1999")
    with pytest.raises(ValueError, match=r"good\.png.*SKLEARN_FBS_MAX_PIXELS"):
        Transformer().fit([good])


# scikit-learn 1.6 keeps the index of a data frame, but not that of a series.
@pytest.mark.parametrize(("columns", "index"), [("path", [0, 1]), (["path"], [7, 5])])
def test_a_path_column_in_a_column_transformer(Transformer, grey, save, columns, index):
    images = [grey, grey.T]
    paths = [str(save(f"{i}.png", image)) for i, image in enumerate(images)]
    frame = pd.DataFrame({"path": paths, "age": [3, 4]}, index=index)
    both = ColumnTransformer([("fbs", Transformer(), columns)], remainder="passthrough")
    found = both.set_output(transform="pandas").fit(frame).transform(frame)
    plain = Transformer().fit(images)
    assert found.index.tolist() == index
    assert found.columns[:-1].tolist() == [
        f"fbs__{n}" for n in plain.get_feature_names_out()
    ]
    assert_round_off(found.iloc[:, :-1], plain.transform(images))
