"""What the methods share: filter banks, the model of a line, kernels and tables."""

from .filters import FilterBank, filter_bank
from .kernel import STOP, Kernel, PixelStatistics, Shape
from .line import EXPONENTS, LineModel, line_model
from .octaves import OctaveRange
from .tables import Form, Measurements, Tables, concatenate, merge, take
