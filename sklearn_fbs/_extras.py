"""Optional dependencies, imported when they are used."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra supplies it and what it is needed for."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the '{extra}' extra of sklearn_fbs, as {module} could "
            f"not be imported. In a clone of the sklearn_fbs repository, run: "
            f'pip install ".[{extra}]"'
        ) from error
