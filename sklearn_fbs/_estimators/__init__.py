"""The scikit-learn transformers, and the functions that are shorthand for them."""

from .._anisotropy import AnisotropyResult
from .anisotropy import AnisotropyEstimator, estimate_anisotropy
from .fisher import FisherTextureTransformer
from .hurst import HurstSheetEstimator, estimate_hurst
from .log_variance import WaveletLogVarianceTransformer
from .pickling import pickle_by_name
from .pyramid import PyramidTextureTransformer
from .result import HurstResult
from .roughness import RoughnessTransformer
from .texture import make_texture_transformer

pickle_by_name(
    AnisotropyEstimator,
    AnisotropyResult,
    FisherTextureTransformer,
    HurstResult,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    RoughnessTransformer,
    WaveletLogVarianceTransformer,
)
