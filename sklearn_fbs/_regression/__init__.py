"""From tables of log-variances to exponents, their covariance and the model tests."""

from .bands import Bands
from .inference import TEST_LEVEL, Inference
from .pooling import pool
from .profiles import Profiles, pool_profiles
from .sheet import SheetRegression
from .surface import SurfaceRegression

__all__ = [
    "TEST_LEVEL",
    "Bands",
    "Inference",
    "Profiles",
    "SheetRegression",
    "SurfaceRegression",
    "pool",
    "pool_profiles",
]
