"""The regions of a label map, as masked crops of an image."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._samples import remember
from .._typing import Array
from .labels import LabelMap, read_pixels


def extract_regions(image: Any, labels: Any) -> dict[int, Array]:
    """Cut an image or a volume into the regions of a label map.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. Unlike `labels`, it may
        have channels: those of a file, or up to four along an array's last or first
        axis.
    labels : array-like or path
        A whole number for each pixel, or a boolean mask. Pixels that are 0, NaN or
        masked belong to no region. A file's values are taken as stored, so in a palette
        image the indices are the labels, and in a DICOM segmentation the segments'
        numbers are. If the image and the labels both state a position, the order and
        the direction of their axes may differ. Otherwise they are matched by shape.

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
    if stored.has_alpha:  # which would pass for a channel once the file is forgotten
        colours, alpha = stored.pixels[..., :-1], stored.pixels[..., -1:]
        pixels = np.ma.masked_where(np.broadcast_to(alpha == 0, colours.shape), colours)
        is_grey = pixels.shape[-1] == 1
        stored = replace(
            stored,
            pixels=pixels[..., 0] if is_grey else pixels,
            has_channels=not is_grey,
            has_alpha=False,
        )
    return {label: remember(crop) for label, crop in LabelMap.of(labels).crops(stored)}
