"""Least squares, the noise floor, intervals and tests, for any model of the bands."""

from .bands import LOG2_E, Bands, Parameters, Prediction
from .choice import Choice, Rivals
from .fit import Distribution, Inference, Regression
from .inference import TEST_LEVEL
from .model import Model
