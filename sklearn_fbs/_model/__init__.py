"""Sheets and surfaces: what their bands should hold, and how to draw them."""

from .sheet import EXPONENTS, SheetModel, sheet_model
from .simulate import make_fbs
from .simulate_surface import make_surface
from .surface import Dependence, SurfaceModel, surface_model

__all__ = [
    "EXPONENTS",
    "Dependence",
    "SheetModel",
    "SurfaceModel",
    "make_fbs",
    "make_surface",
    "sheet_model",
    "surface_model",
]
