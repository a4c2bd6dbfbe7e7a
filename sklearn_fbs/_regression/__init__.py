"""From tables of log-variances to exponents, their covariance and the model tests."""

from .bands import Bands
from .inference import TEST_LEVEL
from .pooling import pool
from .regression import Regression

__all__ = ["TEST_LEVEL", "Bands", "Regression", "pool"]
