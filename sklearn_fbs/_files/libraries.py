"""Import the libraries that decode files, and keep what they log off standard error."""

import logging
import sys
from contextvars import ContextVar
from types import ModuleType

from .._extras import import_extra

is_reading = ContextVar("is_reading", default=False)
"""Whether this thread is reading a file, during which the decoders' logs are dropped.

They would otherwise print, for example, a line for each interlaced PNG.
"""

_imported: dict[str, ModuleType] = {}


def library(module: str, format_name: str) -> ModuleType:
    """Import a module of the io extra, which is needed to read the named format."""
    # Even for a loaded module, the import machinery is slow beside a small file.
    # sys.modules alone will not do, as it lists what another thread is still importing.
    if module not in _imported or _imported[module] is not sys.modules.get(module):
        purpose = f"Reading {format_name} files"
        _imported[module] = import_extra(module, extra="io", purpose=purpose)
    return _imported[module]


# Adding and removing a filter around each read would race with other threads. This
# one stays, and passes every record that is logged while no file is being read.
for _name in ("imagecodecs", "pydicom", "rasterio._env", "tifffile"):
    logging.getLogger(_name).addFilter(lambda record: not is_reading.get())
