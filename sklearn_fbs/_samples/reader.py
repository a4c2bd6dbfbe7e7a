"""Read one sample, whatever holds it, and split it into planes."""

import os
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np

from .._files import StoredImage, UnreadableFileError, pixel_limit, read_image
from .._messages import Message
from .._wavelets import Form
from .arrays import as_array, as_stored_image
from .layout import OMIT_ADVICE, Layout, Planes
from .traits import Trait, background_of, traits_of


def is_path(item: object) -> bool:
    """Return whether `item` names a file."""
    return type(item) is not np.ndarray and isinstance(item, (str, os.PathLike))


def with_nan_advice(cause: str) -> Message:
    """Add to the cause of a sample's failure how to go on past that sample."""
    return Message("{} With {on_error}, it gets a row of NaN.", cause, on_error="nan")


def _current_folder() -> str:
    """Return the working folder, or "" if it has been deleted."""
    try:
        return os.getcwd()
    except OSError:
        return ""


@dataclass(frozen=True)
class ImageReader:
    """The settings by which samples are read. Its errors do not name the sample."""

    layout: Layout
    form: Form | None = None
    """The numbers of axes and channels that were fitted, which a sample must match."""
    skips_bad_samples: bool = False
    """Whether a sample that cannot be used gets a row of NaN, and raises no error."""
    checks_background: bool = False
    """Whether to spend time on looking for a background that was not marked."""
    # A worker process keeps the folder and the environment that it started with.
    folder: str = field(default_factory=_current_folder)
    max_pixels: int = field(default_factory=pixel_limit)

    def read(self, item: Any) -> tuple[Planes, list[Trait]]:
        """Return a sample's planes, and its traits, which may call for a warning."""
        file, image = None, item
        if type(item) is not np.ndarray:
            file = self._open(item)
            image = as_array(item) if file is None else file.pixels
        if image.ndim == 0:
            # Another object's text may be private, such as a patient's record.
            is_plain = item is None or isinstance(item, Number)
            what = item if is_plain else f"of type {type(item).__name__}"
            raise ValueError(f"it is {what}, and not an array or a file path.")

        planes = self.layout.planes(image, file)
        n_axes = planes.pixels.ndim - 1
        if self.form is not None and self.form != (n_axes, len(planes.pixels)):
            form = Form(n_axes, len(planes.pixels))
            raise ValueError(self._describe_mismatch(form, self.form))
        planes = self.layout.place(planes, file)
        if planes.mask is not None and not self.layout.omit_missing:
            raise ValueError(
                Message("it contains {}. {}", planes.masked_by, OMIT_ADVICE)
            )

        traits = traits_of(planes, file, self.layout)
        if self.checks_background and (background := background_of(planes)):
            traits.append(background)
        return planes, traits

    def _open(self, item: Any) -> StoredImage | None:
        """Return the pixels and metadata of a file or of another library's image.

        Return None for anything else, such as an array or a nested list.
        """
        file: StoredImage | None
        if isinstance(item, StoredImage):
            file = item
        elif is_path(item):
            file = self._read_file(os.fspath(item))
        else:
            file = as_stored_image(item)
        if file is None:
            return None
        return self.layout.settle(file)

    def _read_file(self, path: str) -> StoredImage:
        """Read a file from the caller's folder. Errors name `path` as it was given."""
        # Joined, and not normalised, which would change what "link/.." means.
        full_path = os.path.join(self.folder, path) if path else path
        try:
            return read_image(full_path, self.max_pixels)
        except UnreadableFileError as error:
            raise UnreadableFileError(path, error.cause) from None
        except OSError as error:
            error.filename = path
            raise

    def _describe_mismatch(self, form: Form, fitted: Form) -> Message:
        """Say that a sample's numbers of axes or channels, `form`, are not `fitted`."""
        if form.n_axes == fitted.n_axes:
            cause = Message(
                "it has {} channel(s), but the transformer was fitted on samples with "
                "{}. Give it the same channels, or fit again with {channels}.",
                form.n_channels,
                fitted.n_channels,
                channels="gray",
            )
        else:
            cause = Message(
                "it is {0}, and samples that are {0} do not suit a transformer that "
                "was fitted on samples that are {1}. To transform one image, pass "
                "[image].",
                form,
                fitted,
            )
        return cause if self.skips_bad_samples else with_nan_advice(cause)
