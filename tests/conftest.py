import os
from functools import partial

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

os.environ["MPLBACKEND"] = "agg"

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
    "roughness": partial(RoughnessTransformer, wavelengths=(2, 6)),
    "fisher": partial(FisherTextureTransformer, window=32, n_components=2),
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
