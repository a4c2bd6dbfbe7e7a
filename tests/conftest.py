import os
from functools import partial
from importlib import import_module

import numpy as np
import pytest
from hypothesis import settings

from sklearn_fbs import (
    AnisotropyEstimator,
    FisherTextureTransformer,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    RoughnessTransformer,
    WaveletLogVarianceTransformer,
    make_fbs,
)
from sklearn_fbs._sheet.kernel import HyperbolicKernel
from sklearn_fbs._wavelets import kernel
from sklearn_fbs._wavelets.kernel import compiled_module

os.environ["MPLBACKEND"] = "agg"
# The test workers, which start after this is read, would compete with their threads.
for library in "OMP", "OPENBLAS":
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile(
    "quick", derandomize=True, max_examples=25, deadline=None, database=None
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def sheets():
    return make_fbs((64, 64), (0.3, 0.7), n_samples=6, random_state=0)


TRANSFORMERS = {
    "sheet": HurstSheetEstimator,
    "surface": partial(HurstSheetEstimator, model="surface"),
    "log-variance": WaveletLogVarianceTransformer,
    "pyramid": PyramidTextureTransformer,
    "anisotropy": AnisotropyEstimator,
    # These settings suit the small images of the shared tests, and are quick.
    "roughness": partial(RoughnessTransformer, wavelengths=(2, 6), spacing=1),
    "fisher": partial(FisherTextureTransformer, window=48, n_components=2),
}


@pytest.fixture(params=["sheet", "log-variance"])
def WaveletTransformer(request):
    """The transformers that need every axis of an image for any answer."""
    return TRANSFORMERS[request.param]


@pytest.fixture(params=TRANSFORMERS)
def kind(request):
    """The name of the transformer that a shared test is running on."""
    return request.param


@pytest.fixture
def Transformer(kind, monkeypatch):
    monkeypatch.setattr("sklearn_fbs._estimators.fisher._TRAINING_WINDOWS", 240)
    return TRANSFORMERS[kind]


C_BUILDS = "baseline", "avx2", "avx512"


def use_build(build, patch):
    """Make every kernel run as "numpy" or as one of the `C_BUILDS`."""

    def module(kind):
        if build == "numpy":
            return None
        suffix = "" if build == "baseline" else f"_{build}"
        return import_module(f"._kernel{suffix}", kind.__module__.rpartition(".")[0])

    if build != "numpy":
        fastest = compiled_module(HyperbolicKernel)
        if not fastest and not os.environ.get("CI"):
            pytest.skip("The C was not built.")
        if build not in ("baseline", *fastest.instruction_sets()):
            pytest.skip(f"This processor has no {build}.")
    patch.setattr(kernel, "compiled_module", module)


@pytest.fixture(scope="module", params=["numpy", *C_BUILDS])
def build(request):
    """Run a test with the NumPy implementation, and with each build of the C."""
    with pytest.MonkeyPatch.context() as patch:
        use_build(request.param, patch)
        yield request.param


@pytest.fixture(scope="module", params=C_BUILDS)
def c_build(request):
    """Run a test with each build of the C."""
    with pytest.MonkeyPatch.context() as patch:
        use_build(request.param, patch)
        yield request.param
