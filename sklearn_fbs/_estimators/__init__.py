"""The scikit-learn transformers, and the functions that are shorthand for them."""

from .estimate import estimate_each, estimate_hurst
from .hurst import HurstSheetEstimator
from .log_variance import WaveletLogVarianceTransformer
from .result import HurstResult
from .texture import make_texture_transformer

__all__ = [
    "HurstResult",
    "HurstSheetEstimator",
    "WaveletLogVarianceTransformer",
    "estimate_each",
    "estimate_hurst",
    "make_texture_transformer",
]
