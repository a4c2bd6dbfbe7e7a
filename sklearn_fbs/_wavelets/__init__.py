"""From pixels to the moments of each band of the hyperbolic wavelet transform."""

from .filters import FilterBank, filter_bank
from .moments import NotFiniteError, check_finite, log_moments
from .transform import CACHE_PIXELS

__all__ = [
    "CACHE_PIXELS",
    "FilterBank",
    "NotFiniteError",
    "check_finite",
    "filter_bank",
    "log_moments",
]
