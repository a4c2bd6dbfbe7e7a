"""The fractional Brownian sheet: what its bands should hold, and how to draw one."""

from .sheet import SheetModel, sheet_model
from .simulate import make_fbs

__all__ = ["SheetModel", "make_fbs", "sheet_model"]
