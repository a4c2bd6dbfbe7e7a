"""Roughness of images and volumes along each axis.

Wavelet estimators of the Hurst parameters of a fractional Brownian sheet, as
scikit-learn transformers.
"""

from ._display import LogscaleDisplay
from ._estimators import (
    HurstResult,
    HurstSheetEstimator,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    make_texture_transformer,
)
from ._files import load_image
from ._maps import hurst_map
from ._model import make_fbs
from ._warnings import UndefinedEstimateWarning

__version__ = "0.1.0"

__all__ = [
    "HurstResult",
    "HurstSheetEstimator",
    "LogscaleDisplay",
    "UndefinedEstimateWarning",
    "WaveletLogVarianceTransformer",
    "estimate_hurst",
    "hurst_map",
    "load_image",
    "make_fbs",
    "make_texture_transformer",
]

# Pickles record where a class lives. Naming this module keeps them valid however the
# private ones are rearranged.
for _stored in (HurstResult, HurstSheetEstimator, WaveletLogVarianceTransformer):
    _stored.__module__ = __name__
