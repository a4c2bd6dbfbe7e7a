"""Fractional Brownian sheets, and the hyperbolic wavelet transform."""

from .kernel import HyperbolicKernel
from .likelihood import SheetLikelihood
from .model import Sheet
from .simulate import make_fbs
