import os

import numpy as np
import pytest
from hypothesis import settings

from sklearn_fbs import (
    HurstSheetEstimator,
    PyramidTextureTransformer,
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


@pytest.fixture(params=[HurstSheetEstimator, WaveletLogVarianceTransformer])
def WaveletTransformer(request):
    return request.param


@pytest.fixture(
    params=[
        HurstSheetEstimator,
        WaveletLogVarianceTransformer,
        PyramidTextureTransformer,
    ]
)
def Transformer(request):
    return request.param
