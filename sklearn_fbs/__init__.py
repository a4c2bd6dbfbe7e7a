"""Roughness of images and volumes along each axis.

Wavelet estimators of the Hurst exponents of fractional Brownian sheets and of real
surfaces, heights in bands of wavelengths, the direction of a grain, and features for
classifying textures, as scikit-learn transformers.
"""

import importlib as _importlib
from types import FunctionType as _FunctionType
from typing import TYPE_CHECKING
from typing import Any as _Any

__version__ = "0.4.0"

__all__ = [
    "AnisotropyEstimator",
    "AnisotropyResult",
    "FisherTextureTransformer",
    "HurstResult",
    "HurstSheetEstimator",
    "LogscaleDisplay",
    "PyramidTextureTransformer",
    "RoughnessTransformer",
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

# Each name is imported from its module on first use. The command's help and our worker
# processes need no scikit-learn, and start several times as fast without it.
_MODULES = {
    "AnisotropyEstimator": "._estimators",
    "AnisotropyResult": "._estimators",
    "FisherTextureTransformer": "._estimators",
    "HurstResult": "._estimators",
    "HurstSheetEstimator": "._estimators",
    "LogscaleDisplay": "._display",
    "PyramidTextureTransformer": "._estimators",
    "RoughnessTransformer": "._estimators",
    "UndefinedEstimateWarning": "._warnings",
    "WaveletLogVarianceTransformer": "._estimators",
    "clean_scan": "._scans",
    "estimate_anisotropy": "._estimators",
    "estimate_hurst": "._estimators",
    "extract_regions": "._regions",
    "feature_map": "._maps",
    "hurst_map": "._maps",
    "load_image": "._files",
    "make_fbs": "._sheet",
    "make_surface": "._surface",
    "make_texture_transformer": "._estimators",
}


def _load(name: str) -> _Any:
    """Import the public class or function `name`, and keep it in this module."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(_MODULES[name], __name__), name)
    if isinstance(value, _FunctionType):
        # A pickle, as of FunctionTransformer(clean_scan), then names this module.
        value.__module__ = __name__
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    """List the public names too that have not been imported yet."""
    return sorted({*globals(), *__all__})


# Type checkers and editors see plain imports, and so also report a mistyped name.
if TYPE_CHECKING:
    from ._display import LogscaleDisplay
    from ._estimators import (
        AnisotropyEstimator,
        AnisotropyResult,
        FisherTextureTransformer,
        HurstResult,
        HurstSheetEstimator,
        PyramidTextureTransformer,
        RoughnessTransformer,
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
else:
    __getattr__ = _load
    del TYPE_CHECKING


# Pickles name the next two functions, so they must stay here in every later version.


def _new(name: str) -> object:
    """Return an empty instance of the public class `name`, for a pickle to fill."""
    return object.__new__(_load(name))


def _new_crop(data: _Any, mask: _Any, fill_value: _Any, metadata: _Any) -> _Any:
    """Rebuild a pickled masked array from `clean_scan` or `extract_regions`."""
    crops = _importlib.import_module("._samples.crops", __name__)
    return crops.rebuild(data, mask, fill_value, metadata)
