"""Least squares, the noise floor, intervals and tests, for any model of the bands."""

from .fit import Distribution, Inference, Regression
from .inference import TEST_LEVEL
from .model import Model
from .table import LOG2_E, Parameters, Prediction, Table

__all__ = [
    "LOG2_E",
    "TEST_LEVEL",
    "Distribution",
    "Inference",
    "Model",
    "Parameters",
    "Prediction",
    "Regression",
    "Table",
]
