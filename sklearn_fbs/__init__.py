"""Roughness of images and volumes along each axis.

Wavelet estimators of the Hurst exponents of fractional Brownian sheets and of real
surfaces, and features for classifying textures, as scikit-learn transformers.
"""

import copyreg as _copyreg
import os as _os

__version__ = "0.3.0"

__all__ = [
    "AnisotropyEstimator",
    "AnisotropyResult",
    "HurstResult",
    "HurstSheetEstimator",
    "LogscaleDisplay",
    "PyramidTextureTransformer",
    "UndefinedEstimateWarning",
    "WaveletLogVarianceTransformer",
    "clean_scan",
    "estimate_anisotropy",
    "estimate_hurst",
    "extract_regions",
    "feature_map",
    "hurst_map",
    "load_image",
    "make_fbs",
    "make_surface",
    "make_texture_transformer",
]


def _new(name: str) -> object:
    """Start to unpickle a public class. Pickles name this function, so it stays."""
    return object.__new__(globals()[name])


def _reduce(instance: object) -> tuple[object, ...]:
    """Pickle by the public name, which holds however the private modules move."""
    return _new, (type(instance).__name__,), instance.__reduce_ex__(2)[2]


# Our worker processes need none of these, and start in a third of the time without
# scikit-learn.
if "_SKLEARN_FBS_WORKER" not in _os.environ:
    from ._anisotropy import AnisotropyResult
    from ._display import LogscaleDisplay
    from ._estimators import (
        AnisotropyEstimator,
        HurstResult,
        HurstSheetEstimator,
        PyramidTextureTransformer,
        WaveletLogVarianceTransformer,
        estimate_anisotropy,
        estimate_hurst,
        make_texture_transformer,
    )
    from ._files import load_image
    from ._maps import feature_map, hurst_map
    from ._regions import extract_regions
    from ._scans import clean_scan
    from ._sheet import make_fbs
    from ._surface import make_surface
    from ._warnings import UndefinedEstimateWarning

    for _stored in (
        AnisotropyEstimator,
        AnisotropyResult,
        HurstResult,
        HurstSheetEstimator,
        PyramidTextureTransformer,
        WaveletLogVarianceTransformer,
    ):
        _copyreg.pickle(_stored, _reduce)  # type: ignore[arg-type]
