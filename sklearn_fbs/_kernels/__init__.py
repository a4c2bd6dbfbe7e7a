"""From a grey plane and its mask to a small table, in C or by a NumPy twin."""

from .filters import FilterBank, filter_bank
from .hyperbolic import HyperbolicKernel
from .kernel import Kernel, PixelStatistics, describe_kernels

__all__ = [
    "FilterBank",
    "HyperbolicKernel",
    "Kernel",
    "PixelStatistics",
    "describe_kernels",
    "filter_bank",
]
