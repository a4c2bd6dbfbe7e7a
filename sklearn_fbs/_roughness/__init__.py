"""The height of the bumps in bands of wavelengths: Sq and Sa of ISO 25178."""

from .kernel import RoughnessKernel
from .reach import explain_shortfall
from .windows import window_heights
