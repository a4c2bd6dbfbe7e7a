import weakref

import dask.array
import numpy as np
import pandas as pd
import pydicom
import pytest
from PIL import Image
from scipy import sparse
from tolerances import assert_round_off

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning, make_fbs
from sklearn_fbs._samples import samples


def test_all_forms_of_x_give_the_same_features(Transformer, sheets, tmp_path):
    expected = Transformer().fit_transform(sheets)
    np.save(tmp_path / "stack.npy", sheets)
    for X in (
        list(sheets),
        tuple(sheets),
        iter(sheets),
        sheets.tolist(),
        pd.Series(list(sheets)),
        pd.DataFrame({"image": list(sheets)}),
        np.ma.array(sheets, mask=False),
        np.load(tmp_path / "stack.npy", mmap_mode="r"),
    ):
        assert_round_off(Transformer().fit_transform(X), expected)
    flat = sheets.reshape(len(sheets), -1)
    for X in flat, np.asfortranarray(flat), list(flat), pd.DataFrame(flat), sheets:
        assert_round_off(Transformer(image_shape=(64, 64)).fit_transform(X), expected)


@pytest.mark.parametrize("n_axes", [1, 2, 3])
def test_a_row_does_not_depend_on_its_neighbours(Transformer, kind, n_axes):
    if (kind, n_axes) == ("anisotropy", 1):
        pytest.skip("A signal has no direction.")
    sizes = [40, 40, 40, 57, 36, 40, 41]
    X = [make_fbs((n,) * n_axes, 0.4, random_state=i) for i, n in enumerate(sizes)]
    X[1][(0,) * n_axes] = np.nan
    X[2] *= 1e250
    X[5][(-1,) * n_axes] = np.nan
    fitted = Transformer(nan_policy="omit").fit(X)
    alone = [fitted.transform([x])[0] for x in X]
    assert_round_off(fitted.transform(X), alone, iterated=kind == "fisher")


signals = pytest.mark.filterwarnings("ignore:No estimate .* it is a signal")


@signals
def test_a_2d_array_is_read_as_signals_with_a_warning(kind, Transformer, sheets):
    advice = r"one image.*flattened images.*image_shape=\(64,\) silences"
    with pytest.warns(UserWarning, match=advice):
        features = Transformer().fit_transform(sheets[0])
    from_rows = Transformer(image_shape=(64,)).fit_transform(sheets[0])
    from_list = Transformer().fit_transform(list(sheets[0]))
    if kind == "anisotropy":  # A signal has no direction.
        assert features.shape == from_rows.shape == from_list.shape == (64, 2)
        assert np.isnan([features, from_rows, from_list]).all()
    else:
        assert_round_off(features, from_rows)
        assert_round_off(features, from_list)


def test_small_images_give_nan_rows_and_cost_no_columns(WaveletTransformer, sheets):
    X = [
        *sheets[:2],
        sheets[2, :15],
        np.ones((64, 64)),
        np.ones((3, 3)),
        np.ones((0, 9)),
    ]
    causes = "2: too small.*at least .6 x .6. sample 3: flat.*4[,:].* 5: too small"
    with pytest.warns(UndefinedEstimateWarning, match=causes) as record:
        features = WaveletTransformer().fit_transform(X)
    assert len(record) == 1
    assert np.isnan(features[2]).any()  # The log-variances keep their first octave.
    assert np.isnan(features[3:]).all()
    assert_round_off(features[:2], WaveletTransformer().fit_transform(sheets[:2]))


def test_the_warning_stays_short(Transformer):
    with pytest.warns(UndefinedEstimateWarning, match="500 image.*19 and 480 more"):
        Transformer().fit(np.zeros((500, 16, 16)))


@pytest.mark.parametrize("shape", [(64, 64), (65, 65), (4, 9), (801, 801)], ids=str)
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")]
)
def test_a_bad_value_is_named_even_if_no_coefficient_covers_it(
    Transformer, rng, shape, value, cause
):
    X = rng.normal(size=(3, *shape))
    X[2, -1, -1] = value
    with pytest.raises(ValueError, match=f"sample 2: it contains {cause}.*nan_policy"):
        Transformer().fit(X)


def test_a_mask_is_never_ignored(Transformer, sheets):
    X = np.ma.array(sheets)
    X[4, 5, 6] = np.ma.masked
    for form in X, list(X), [*sheets[:4], X[4]], pd.Series(list(X)):
        with pytest.raises(ValueError, match="sample 4: it contains masked entries"):
            Transformer().fit(form)
    with pytest.raises(ValueError, match="sample 4: it contains masked entries"):
        Transformer(image_shape=(64, 64)).fit(X.reshape(6, -1))


class Variable:
    """Like a netCDF variable, which converts to a masked array."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


def test_a_mask_survives_any_container(Transformer, sheets):
    mask = np.eye(64, dtype=bool) & (np.arange(64) < 3)
    image = np.ma.array(np.where(mask, -9999, sheets[0]), mask=mask)
    omit = Transformer(nan_policy="omit")
    expected = omit.fit_transform([image])
    frame = pd.DataFrame(image.filled(np.nan)).astype("Float64")
    for form in (
        list(image),
        [list(row) for row in image],
        Variable(image),
        dask.array.from_array(image, chunks=40, asarray=False),
        frame,
    ):
        assert_round_off(omit.fit_transform([form]), expected)
        with pytest.raises(ValueError, match="nan_policy"):
            Transformer().fit([form])


def test_a_lazy_stack_is_read_in_slices(Transformer, sheets, monkeypatch):
    class Dataset(Variable):
        shape, dtype, longest = sheets.shape, sheets.dtype, 0

        def __getitem__(self, part):
            self.longest = max(self.longest, len(sheets[part]))
            return sheets[part]

    monkeypatch.setattr(samples, "_CHUNK_PIXELS", 8192)
    X = Dataset(None)
    assert_round_off(
        Transformer().fit_transform(X), Transformer().fit_transform(sheets)
    )
    assert X.longest == 2


@signals
def test_a_colour_image_in_place_of_a_stack_is_warned_of(Transformer, colour):
    with pytest.warns(UserWarning, match=r"40 1-D signals.*image_shape=\(50, 3\)"):
        Transformer(channel_axis=-1).fit(colour[0])


IMAGE = np.zeros((32, 32))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([], "X is empty"),
        (np.zeros((0, 32, 32)), "X is empty"),
        ([IMAGE, IMAGE + 1j], "sample 1: Complex data"),
        ([IMAGE, IMAGE, np.zeros((32, 32, 32))], "sample 2: it is 3-D, but.*2-D"),
        ([IMAGE.astype(object), np.full((32, 32), "x", object)], "sample 1: could not"),
        ([IMAGE, np.zeros((90, 90, 90))], "sample 1: it is 3-D"),
        ([IMAGE, None], "sample 1: it is None"),
        (["a.png", np.nan][::-1], "sample 0: it is nan"),
        ([IMAGE, [[1, 2], [3]]], "sample 1"),
        ([IMAGE, IMAGE.astype(str)], "sample 1: it is not an array of real numbers"),
        (np.zeros((2, 64, 64, 3)), "sample 0.*channel_axis=-1"),
        (np.zeros((2, 1, 64, 64)), "sample 0.*channel_axis=0"),
        ([IMAGE, np.zeros((32, 32, 3))], "sample 1.*channel_axis=-1"),
        (np.zeros((64, 64, 3)), r"one colour image. Pass \[X\].*channel_axis"),
        (np.zeros(64), r"X\[None\]"),
        ([1.0, 2.0], r"X\[None\]"),
        (None, "no axis for the samples"),
        ([b"a.png"], "os.fsdecode"),
        ("a.png", "single path"),
        (pydicom.Dataset(), "X is a Dataset"),
        ({"a.png", "b.png"}, "X is a set"),
    ],
)
def test_bad_input_is_named(Transformer, X, message):
    with pytest.raises(ValueError, match=message):
        Transformer().fit(X)


def test_sparse_input_is_refused(Transformer):
    with pytest.raises(TypeError, match="toarray"):
        Transformer().fit(sparse.eye(64).tocsr())


def test_a_shape_that_does_not_match_says_what_would(Transformer, sheets):
    with pytest.raises(ValueError, match=r"image_shape=\(60, 60\).*such as \(64, 64\)"):
        Transformer(image_shape=(60, 60)).fit(sheets.reshape(6, -1))
    with pytest.raises(ValueError, match=r"Use image_shape=\(64, 64\)"):
        Transformer(image_shape=(32, 128)).fit(sheets)


def test_transform_takes_new_sizes_but_not_new_dimensions(Transformer, sheets):
    fitted = Transformer().fit(sheets)
    assert np.isfinite(
        fitted.transform([make_fbs((99, 70), 0.5, random_state=0)])
    ).all()
    with pytest.raises(ValueError, match=r"are 1-D.*fitted on.*2-D.*\[image\]"):
        fitted.transform(sheets[0])
    with pytest.raises(ValueError, match="sample 1: it is 1-D"):
        fitted.transform([sheets[0], *sheets[0]])


@pytest.fixture
def colour(rng):
    return rng.integers(256, size=(4, 40, 50, 3), dtype=np.uint8)


def test_gray_is_bt601_luma(Transformer, colour):
    expected = Transformer().fit_transform(colour @ [299, 587, 114] / 1000)
    opaque = np.concatenate([colour, np.full_like(colour[..., :1], 255)], axis=-1)
    for X, params in [
        (colour, {"channel_axis": -1}),
        (opaque, {"channel_axis": 2}),
        (list(np.moveaxis(colour, 3, 1)), {"channel_axis": 0}),
        (colour.reshape(4, -1), {"channel_axis": -1, "image_shape": (40, 50, 3)}),
    ]:
        assert_round_off(Transformer(**params).fit_transform(X), expected)


def test_each_channel_gets_a_block(Transformer, kind, colour):
    if kind == "fisher":
        pytest.skip("Its Fisher vectors describe the channels together.")
    each = Transformer(channel_axis=-1, channels="each")
    blocks = [Transformer().fit_transform(colour[..., c]) for c in range(3)]
    assert_round_off(each.fit_transform(colour), np.hstack(blocks))
    names = Transformer().fit(colour[..., 0]).get_feature_names_out()
    expected = [f"c{c}_{name}" for c in range(3) for name in names]
    assert each.get_feature_names_out().tolist() == expected

    if kind == "roughness":  # for which a flat channel has an answer, 0
        return
    colour[1, ..., 2] = 7
    with pytest.warns(UndefinedEstimateWarning, match="sample 1: in channel 2, flat"):
        found = each.transform(colour)[1].reshape(3, -1)
    assert np.isnan(found).any(axis=1).tolist() == [False, False, True]


def test_wrong_channels_are_named(Transformer, colour):
    with pytest.raises(ValueError, match=r"6 channels.*channels='each'"):
        Transformer(channel_axis=-1).fit(colour.repeat(2, axis=-1))
    with pytest.raises(ValueError, match="channel_axis=3 does not fit"):
        Transformer(channel_axis=3).fit(colour)


@pytest.mark.parametrize("channels", ["gray", "each"])
@pytest.mark.parametrize(
    ("shape", "given", "right"),
    [
        ((3, 32, 32), 1, 0),
        ((1, 32, 32), 1, 0),
        ((13, 32, 32), 1, 0),
        ((40, 50, 3), 0, -1),
        ((3, 32, 32), -1, 0),
        ((32, 32, 3), 0, -1),
        ((32, 32, 3), 3, -1),
        ((2, 20, 20, 20), 1, 0),
    ],
)
def test_a_wrong_channel_axis_is_told_the_right_one(
    Transformer, rng, shape, given, right, channels
):
    X = rng.normal(size=(2, *shape))
    with pytest.raises(ValueError, match=f"Set channel_axis={right} to"):
        Transformer(channel_axis=given, channels=channels).fit(X)
    advised = Transformer(channel_axis=right, channels="each")
    assert np.isfinite(advised.fit_transform(X)).all()


@pytest.mark.parametrize(
    ("dtype", "value"),
    [("u1", 0), ("i2", -9999), ("f4", -9999.9), ("f8", -np.inf), ("u8", 2**64 - 1)],
)
def test_missing_values_count_as_nan(Transformer, rng, dtype, value):
    X = rng.integers(1, 200, size=(2, 64, 64)).astype(dtype)
    holed = X.astype(float)
    X[1, 50:, :9], holed[1, 50:, :9] = value, np.nan
    assert_round_off(
        Transformer(missing_values=value, nan_policy="omit").fit_transform(X),
        Transformer(nan_policy="omit").fit_transform(holed),
    )
    with pytest.raises(ValueError, match=r"sample 1: .* missing_values=.*'omit'"):
        Transformer(missing_values=value).fit(X)


def test_a_missing_value_is_found_before_colours_are_mixed(Transformer, colour):
    colour |= 1
    holed = colour.astype(float)
    colour[:, :4, :4, 1], holed[:, :4, :4, 1] = 0, np.nan
    for channels in "gray", "each":
        omit = {"nan_policy": "omit", "channel_axis": -1, "channels": channels}
        assert_round_off(
            Transformer(missing_values=0, **omit).fit_transform(colour),
            Transformer(**omit).fit_transform(holed),
        )


@pytest.mark.parametrize(
    ("dtype", "value"), [("u1", -9999), ("u1", 0.5), ("f4", 1e300)]
)
def test_a_missing_value_that_the_type_cannot_hold(Transformer, rng, dtype, value):
    X = rng.integers(256, size=(2, 64, 64)).astype(dtype)
    assert_round_off(
        Transformer(missing_values=value).fit_transform(X),
        Transformer().fit_transform(X),
    )


def test_a_generator_may_reuse_its_buffer_or_close_its_file(Transformer, rng, tmp_path):
    X = rng.integers(256, size=(3, 40, 40), dtype=np.uint8)

    def buffers():
        buffer = np.empty_like(X[0])
        for image in X:
            buffer[:] = image
            yield buffer

    def pictures():
        for image in X:
            Image.fromarray(image).save(tmp_path / "a.png")
            with Image.open(tmp_path / "a.png") as picture:
                yield picture

    for images in buffers(), pictures():
        assert_round_off(
            Transformer().fit_transform(images), Transformer().fit_transform(X)
        )


def test_a_plausible_channel_axis_is_believed(rng):
    each = HurstSheetEstimator(wavelet="haar", channel_axis=0, channels="each")
    assert each.fit_transform(rng.normal(size=(1, 6, 40, 40, 4))).shape == (1, 24)


def test_a_masked_colour_image_needs_its_channel_axis_too(Transformer, colour):
    with pytest.raises(ValueError, match="Set channel_axis=-1"):
        Transformer(nan_policy="omit").fit(np.ma.masked_equal(colour, 0))


def test_an_iterator_is_not_held_in_memory(Transformer, sheets, monkeypatch):
    monkeypatch.setattr(samples, "_CHUNK_PIXELS", 8192)
    alive, most = weakref.WeakValueDictionary(), []

    def snapshot(image):
        alive[len(most)] = copy = image.copy()
        most.append(len(alive))
        return copy

    def images():
        for index in range(30):
            yield sheets[index % 6]

    monkeypatch.setattr(samples, "snapshot", snapshot)

    expected = Transformer().fit_transform(np.tile(sheets, (5, 1, 1)))
    assert_round_off(Transformer().fit_transform(images()), expected)
    assert max(most) < 8


def test_values_outside_the_region_change_nothing(Transformer, sheets):
    mask = np.zeros(sheets.shape, bool)
    mask[:, 50:, :9] = True
    omit = Transformer(nan_policy="omit")
    expected = omit.fit_transform(np.where(mask, np.nan, sheets))
    assert np.isfinite(expected).all()
    for value in 0, 1e300, np.inf, np.nan:
        X = np.ma.array(np.where(mask, value, sheets), mask=mask)
        assert_round_off(omit.fit_transform(X), expected)
    assert_round_off(omit.fit_transform(sheets), Transformer().fit_transform(sheets))
    sheets[1, 0, 0] = np.inf
    with pytest.raises(ValueError, match="sample 1: it contains infinity"):
        omit.fit(np.ma.array(sheets, mask=mask))


def test_a_region_that_is_too_small_gives_a_nan_row(WaveletTransformer, sheets):
    sheets[1, 12:], sheets[2] = np.nan, np.nan
    with pytest.warns(UndefinedEstimateWarning, match="1: the region.*2: the region"):
        features = WaveletTransformer(nan_policy="omit").fit_transform(sheets)
    assert np.isnan(features).any(axis=1).tolist() == [0, 1, 1, 0, 0, 0]
