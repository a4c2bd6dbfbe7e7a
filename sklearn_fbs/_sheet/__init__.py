"""The paper's fractional Brownian sheet, and the hyperbolic wavelet transform."""

from .kernel import HyperbolicKernel
from .model import Sheet
from .simulate import make_fbs
