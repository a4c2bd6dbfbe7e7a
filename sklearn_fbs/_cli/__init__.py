"""The ``sklearn-fbs`` command."""

from .run import main
