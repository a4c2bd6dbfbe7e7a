"""The one input path: from whatever `X` is to a kernel's tables, in parallel."""

from .arrays import as_array, open_image
from .crops import remember
from .errors import READ_ERRORS, SampleError, cause_of
from .layout import MAX_COLOUR_CHANNELS, Layout, Planes
from .loop import add_features, iter_reports, measure, progress_bar
from .parallel import Pace, Task, count_workers, parallel_map
from .reader import ImageReader, is_path
from .samples import Samples, as_samples
from .traits import Advice, warn_of_image
from .worker import FeatureFunction, Report, Worker
