"""Cut the regions of a label map out of an image, as masked arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._files import StoredImage
from .._samples import remember
from .._typing import Array
from .._warnings import warn
from .align import have_positions
from .data_arrays import sorted_like
from .labels import LabelMap, read_pixels


def extract_regions(image: Any, labels: Any) -> dict[int, Array]:
    """Cut an image or a volume into the regions of a label map.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. The images of Pillow,
        pydicom, nibabel and xarray are read like their files. Unlike `labels`, it may
        have channels: those of a file, or up to four along an array's last or first
        axis.
    labels : array-like or path
        A whole number for each pixel, or a boolean mask. Pixels that are 0, NaN or
        masked belong to no region. A file's values are taken as stored, so in a palette
        image the indices are the labels, and in a DICOM segmentation the segments'
        numbers are. If the image and the labels both state a position, or are both
        DataArrays with coordinates, the order and the direction of their axes may
        differ. Otherwise they are matched by shape.

    Returns
    -------
    dict of int to masked array
        For each label in rising order, a copy of the image inside the region's
        bounding box, masked outside the region and where pixels are missing or
        transparent. Pass the values to a transformer with ``nan_policy="omit"``.
        Crops keep their channels, and those of a file still know where these are,
        and their spacing.

    Raises
    ------
    ValueError
        If the labels are not whole numbers, or differ from the image in shape,
        spacing, position or coordinate system. Nothing is resampled. Also if they are
        so many and so scattered that they seem to be an image.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_fbs import HurstSheetEstimator, extract_regions, make_fbs
    >>> image = make_fbs((256, 256), (0.3, 0.8), random_state=0)
    >>> labels = np.zeros(image.shape, int)
    >>> labels[:128], labels[128:, 100:] = 1, 7
    >>> regions = extract_regions(image, labels)
    >>> {label: crop.shape for label, crop in regions.items()}
    {1: (128, 256), 7: (128, 156)}
    >>> estimator = HurstSheetEstimator(nan_policy="omit")
    >>> estimator.fit_transform(regions.values())[:, :2].round(1)
    array([[0.3, 0.8],
           [0.3, 0.8]])
    """
    stored = read_pixels(image)
    if stored.has_alpha:
        stored = _alpha_as_mask(stored)
    labels, unmatched = sorted_like(labels, image)
    label_map = LabelMap.of(labels)
    crops = label_map.crops(stored)
    if unmatched and not have_positions(label_map.stored, stored):
        warn(
            f"The labels and the image have different coordinates along "
            f"{' and '.join(unmatched)}, and were matched by shape. Line them up with "
            f"labels.reindex_like(image, method='nearest'), or pass labels.values if "
            f"their coordinates mean nothing."
        )
    return {label: remember(crop) for label, crop in crops}


def _alpha_as_mask(stored: StoredImage) -> StoredImage:
    """Return an image without its alpha channel, and masked where it is transparent.

    In a plain array that is derived from a crop, alpha would pass for a colour.
    """
    colours, alpha = stored.pixels[..., :-1], stored.pixels[..., -1:]
    pixels = np.ma.masked_where(np.broadcast_to(alpha == 0, colours.shape), colours)
    if pixels.shape[-1] == 1:
        return replace(
            stored, pixels=pixels[..., 0], has_channels=False, has_alpha=False
        )
    return replace(stored, pixels=pixels, has_alpha=False)
