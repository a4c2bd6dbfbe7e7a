"""Least squares, the noise floor, intervals and tests, for any model of the bands."""

from .fit import Distribution, Inference, Regression
from .inference import TEST_LEVEL
from .model import Model
from .table import LOG2_E, Parameters, Prediction, Table
