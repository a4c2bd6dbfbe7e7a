"""The promises: programs and pickles from earlier versions keep working.

Add to what is pinned here, but do not change it.
"""

import copy
import dataclasses
import inspect
import pickle
import pickletools
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import sklearn_fbs

INPUT = (
    "image_shape=None, channel_axis=None, channels='gray', nan_policy='raise', "
    "missing_values=None, on_error='raise', n_jobs=None, verbose=0"
)
SIGNATURES = {
    "HurstSheetEstimator": "(*, model='sheet', wavelet='db3', min_octave=1, "
    "max_octave=None, spacing=None, unit=None, wavelengths=None, angle=0, "
    f"method='gls', sampling='point', noise_floor=False, precomputed=False, {INPUT})",
    "HurstSheetEstimator.estimate": "(self, X)",
    "WaveletLogVarianceTransformer": "(*, wavelet='db3', min_octave=1, "
    f"max_octave=None, orders=(2,), marginals=False, normalize=False, {INPUT})",
    "make_texture_transformer": "(**params)",
    "estimate_hurst": "(image, **params)",
    "hurst_map": "(image, window=64, step=None, *, min_valid=0, **params)",
    "feature_map": "(image, transformer, window=64, step=None, *, min_valid=0.5, "
    "as_xarray=False)",
    "AnisotropyEstimator": "(*, min_octave=2, max_octave=4, spacing=None, unit=None, "
    f"wavelengths=None, frame='array', {INPUT})",
    "AnisotropyEstimator.estimate": "(self, X)",
    "estimate_anisotropy": "(image, **params)",
    "extract_regions": "(image, labels)",
    "clean_scan": "(heights, *, line_axis=1)",
    "make_fbs": "(shape, hurst, *, n_samples=None, random_state=None)",
    "make_surface": "(shape, hurst, *, n_samples=None, random_state=None)",
    "PyramidTextureTransformer": f"(*, min_octave=1, max_octave='auto', {INPUT})",
    "RoughnessTransformer": f"(*, wavelengths=None, spacing=None, unit=None, {INPUT})",
    "FisherTextureTransformer": "(*, window='auto', n_components=16, random_state=0, "
    f"{INPUT})",
    "load_image": "(path, *, max_pixels=None)",
    "HurstResult.confidence_interval": "(self, confidence_level=0.95)",
    "LogscaleDisplay": "(*, result)",
    "LogscaleDisplay.from_image": "(image, *, ax=None, spacing=None, unit=None, "
    "label=None, color=None, **params)",
    "LogscaleDisplay.from_result": "(result, *, ax=None, spacing=None, unit=None, "
    "label=None, color=None)",
    "LogscaleDisplay.plot": "(self, ax=None, *, spacing=None, unit=None, label=None, "
    "color=None)",
}
PICKLES = sorted(Path(__file__).with_name("pickles").glob("*.pkl"))
RESULTS = sorted(Path(__file__).with_name("pickles").glob("results/*.pkl"))
OTHERS = sorted(Path(__file__).with_name("pickles").glob("others/*.pkl"))
GRAINS = sorted(Path(__file__).with_name("pickles").glob("grain/*.pkl"))


def test_names():
    expected = {name.split(".")[0] for name in SIGNATURES} | {
        "AnisotropyResult",
        "UndefinedEstimateWarning",
    }
    assert set(sklearn_fbs.__all__) == expected
    assert {name for name in dir(sklearn_fbs) if name[0] != "_"} == expected
    with pytest.raises(AttributeError, match="has no attribute 'estimate'"):
        _ = sklearn_fbs.estimate


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    target = sklearn_fbs
    for part in name.split("."):
        target = getattr(target, part)
    parameters = inspect.signature(target).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    assert str(inspect.Signature(bare)) == SIGNATURES[name]


def test_result_fields():
    names = [field.name for field in dataclasses.fields(sklearn_fbs.HurstResult)]
    assert [name for name in names if name[0] != "_"] == [
        *("hurst", "hurst_stderr", "log2_c", "covariance", "octaves", "log_variance"),
        *("fit_pvalue", "equal_hurst_pvalue", "noise_variance", "amplitude"),
        *("sampling", "resolution"),
    ]


@pytest.mark.parametrize(
    ("transformer", "names", "attributes"),
    [
        (
            sklearn_fbs.HurstSheetEstimator(),
            "hurst_axis0 hurst_axis1 log2_c",
            "hurst_ hurst_stderr_ log2_c_ min_octave_ sampling_ n_axes_ n_channels_",
        ),
        (
            sklearn_fbs.WaveletLogVarianceTransformer(
                max_octave=(1, 2), channels="each"
            ),
            "c0_log_variance_1_1 c0_log_variance_1_2",
            "max_octave_ n_axes_ n_channels_",
        ),
        (
            sklearn_fbs.make_texture_transformer(max_octave=1),
            "log_moment_q0.5_0_1 log_moment_q0.5_1_0 log_moment_q0.5_1_1 "
            "log_moment_q4_0_1 log_moment_q4_1_0 log_moment_q4_1_1 mean_feature",
            "max_octave_ n_axes_ n_channels_",
        ),
    ],
)
def test_feature_names_and_fitted_state(sheets, transformer, names, attributes):
    assert transformer.fit(sheets).get_feature_names_out().tolist() == names.split()
    state = vars(transformer)
    fitted = state.keys() - transformer.get_params().keys()
    assert {name for name in fitted if name[0] != "_"} == set(attributes.split())
    assert all(
        isinstance(state[a], int | float | str | tuple | np.ndarray) for a in fitted
    )


def test_a_seed_keeps_giving_the_same_sheet():
    assert_allclose(
        sklearn_fbs.make_fbs((2, 2), (0.3, 0.8), random_state=0),
        [[-1.733432426, -1.7500558], [-1.758444326, -2.332410861]],
        atol=1e-8,
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.stem)
def test_pickles_of_earlier_versions_open_whole(path):
    stored = pickle.loads(path.read_bytes())
    X = np.array(stored["images"])
    assert len(stored["cases"]) >= 2
    for transformer, params, names, features in stored["cases"]:
        assert params.items() <= transformer.get_params().items()
        assert transformer.get_feature_names_out().tolist() == names
        assert_allclose(transformer.transform(X), features, atol=1e-6)
        unset = type(transformer)().get_params().items()
        assert {k: v for k, v in unset if k not in params}.items() <= vars(
            transformer
        ).items()


@pytest.mark.parametrize("name", sklearn_fbs.__all__)
def test_source_and_annotations_can_be_inspected(name):
    target = getattr(sklearn_fbs, name)
    assert f" {name}" in inspect.getsource(target)
    hints = typing.get_type_hints(target)
    assert hints.keys() >= getattr(target, "__annotations__", {}).keys()


class Subclass(sklearn_fbs.HurstSheetEstimator):
    pass


def modules_of_ours_in(value):
    operations = pickletools.genops(pickle.dumps(value, protocol=0))
    names = [name for opcode, name, _ in operations if opcode.name == "GLOBAL"]
    return {name.split()[0] for name in names if name.startswith("sklearn_fbs")}


def test_pickled_transformers_name_no_private_module(Transformer, sheets):
    assert modules_of_ours_in(Transformer().fit(sheets)) == {"sklearn_fbs"}


@pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")
def test_pickled_results_crops_and_functions_name_no_private_module():
    stored = pickle.loads(OTHERS[-1].read_bytes())
    heights = stored["crops"][1].filled(0)
    results = [
        sklearn_fbs.estimate_hurst(heights, model="surface", wavelet="haar"),
        sklearn_fbs.estimate_hurst(heights, wavelet="haar"),
        sklearn_fbs.estimate_anisotropy(heights),
        sklearn_fbs.estimate_hurst(heights[:3, :3], on_error="nan"),
    ]
    assert "spikes" in repr(results[0])
    functions = [getattr(sklearn_fbs, name) for name in stored["functions"]]
    for value in *results, *stored["crops"], *functions:
        assert modules_of_ours_in(value) == {"sklearn_fbs"}
    for result in results:
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("path", OTHERS, ids=lambda path: path.stem)
def test_pickled_caveats_crops_and_names_of_earlier_versions_open_whole(path):
    stored = pickle.loads(path.read_bytes())
    for result in stored["spiked"]:
        assert "the first at (10, 12)" in " ".join(repr(result).split())
    estimator = sklearn_fbs.HurstSheetEstimator(**stored["params"])
    for crops in stored["crops"], pickle.loads(pickle.dumps(stored["crops"])):
        assert_allclose(estimator.fit_transform(crops), stored["features"], atol=1e-6)
    for name, value in (stored["functions"] | stored["classes"]).items():
        assert value is getattr(sklearn_fbs, name)


OPEN_ALONE = """
import pickle, sys, warnings
warnings.simplefilter("ignore")
results = pickle.load(open(sys.argv[1], "rb"))["spiked"]
for path in sys.argv[2:]:
    pickle.load(open(path, "rb"))
print(b"sklearn_fbs." in pickle.dumps(results))
"""


def test_old_pickles_open_in_a_process_that_has_imported_nothing():
    paths = [*OTHERS, *RESULTS, *GRAINS, *PICKLES]
    output = subprocess.check_output([sys.executable, "-c", OPEN_ALONE, *paths])
    assert output.strip() == b"False"


def test_a_copy_of_a_subclass_keeps_its_class():
    assert type(copy.deepcopy(Subclass())) is Subclass


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_pickled_results_of_earlier_versions_print_and_draw(path):
    for result, interval in pickle.loads(path.read_bytes()):
        assert_allclose(result.confidence_interval(), interval)
        assert f"H = {result.hurst[0]:.4f}" in repr(result)
        display = sklearn_fbs.LogscaleDisplay.from_result(result)
        assert len(display.lines_) == 2
        pyplot.close(display.figure_)


@pytest.mark.parametrize("path", GRAINS, ids=lambda path: path.stem)
def test_pickled_grains_of_earlier_versions_open_whole(path):
    result, printed = pickle.loads(path.read_bytes())
    assert f"ratio = {result.ratio:.2f}" in printed
    assert f"ratio = {result.ratio:.2f}" in repr(result)
    assert len(result.by_scale["angle"]) == len(result.by_scale["wavelength"]) > 0
