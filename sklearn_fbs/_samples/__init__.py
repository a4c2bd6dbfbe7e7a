"""The one input path: from whatever `X` is to tables of band moments, in parallel."""

from .arrays import as_array, as_stored_image
from .layout import Layout
from .measure import Measurer
from .parallel import single_threaded_blas
from .source import Source, is_path, read_source
from .survey import Survey, describe_form, survey, warn_transparent
from .tables import Tables

__all__ = [
    "Layout",
    "Measurer",
    "Source",
    "Survey",
    "Tables",
    "as_array",
    "as_stored_image",
    "describe_form",
    "is_path",
    "read_source",
    "single_threaded_blas",
    "survey",
    "warn_transparent",
]
