"""Import the decoders, and keep their remarks off stderr."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

from .._extras import import_extra

_quiet = ContextVar("quiet", default=False)


def library(module: str, format_name: str) -> ModuleType:
    """Import a module of the io extra."""
    return import_extra(module, extra="io", purpose=f"Reading {format_name} files")


@contextmanager
def quiet() -> Iterator[None]:
    """Drop what the decoders log in this thread: a line per interlaced PNG, say."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


# Adding and removing a filter around each read would race with other threads. This
# one stays, and passes every record that is logged outside `quiet`.
for _name in ("imagecodecs", "pydicom", "rasterio._env", "tifffile"):
    logging.getLogger(_name).addFilter(lambda record: not _quiet.get())
