"""The scikit-learn transformers, and the functions that are shorthand for them."""

from .hurst import HurstSheetEstimator, estimate_hurst
from .log_variance import WaveletLogVarianceTransformer
from .result import HurstResult
from .texture import make_texture_transformer

__all__ = [
    "HurstResult",
    "HurstSheetEstimator",
    "WaveletLogVarianceTransformer",
    "estimate_hurst",
    "make_texture_transformer",
]
