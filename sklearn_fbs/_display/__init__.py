"""The logscale diagram of an estimate."""

from .logscale import LogscaleDisplay

__all__ = ["LogscaleDisplay"]
