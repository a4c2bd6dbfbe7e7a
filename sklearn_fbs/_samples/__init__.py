"""The one input path: from whatever `X` is to a kernel's tables, in parallel."""

from .arrays import as_array, open_image, remember
from .layout import MAX_COLOUR_CHANNELS, Layout, Planes
from .loop import measure
from .notices import warn_of_image
from .samples import Samples, as_samples, is_path
from .worker import READ_ERRORS, SampleError, Worker, cause_of
