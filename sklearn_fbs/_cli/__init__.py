"""The ``sklearn-fbs`` command."""

from .run import main

__all__ = ["main"]
