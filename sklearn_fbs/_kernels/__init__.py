"""From a grey plane and its mask to a small table, in C or by a NumPy twin."""

from .filters import FilterBank, filter_bank
from .hyperbolic import HyperbolicKernel
from .kernel import Kernel, PixelStatistics, describe_kernels
from .profile import ProfileKernel
from .pyramid import PyramidKernel

__all__ = [
    "FilterBank",
    "HyperbolicKernel",
    "Kernel",
    "PixelStatistics",
    "ProfileKernel",
    "PyramidKernel",
    "describe_kernels",
    "filter_bank",
]
