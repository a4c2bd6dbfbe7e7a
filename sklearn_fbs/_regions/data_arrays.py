"""Line up labels and an image that are both DataArrays, as xarray itself would."""

from typing import Any

import numpy as np

from .._files.coordinates import crs_of, length_unit, stated_unit
from .._files.data_array import is_data_array
from .._typing import Array

_TOLERANCE = 0.1  # of a step, as coordinates may have been rounded to float32


def sorted_like(labels: Any, image: Any) -> tuple[Any, list[str]]:
    """Put the dimensions and the coordinates of `labels` in the order of the image's.

    This serves coordinates of any name, even or not. Unless both arguments are
    DataArrays and the image has all of the labels' dimensions, nothing changes.

    Returns
    -------
    labels : object
        The labels in their new order.
    unmatched : list of str
        The dimensions along which the two have different coordinates.
    """
    if not (is_data_array(labels) and is_data_array(image)):
        return labels, []
    if not set(labels.dims) - {"band"} <= set(image.dims):
        return labels, []
    labels = labels.transpose(..., *(dim for dim in image.dims if dim in labels.dims))
    unmatched = []
    for dim in labels.dims:
        if dim == "band" or dim not in labels.coords or dim not in image.coords:
            continue
        order = _matching_order(labels[dim], image[dim])
        if order is None:
            unmatched.append(str(dim))
            continue
        labels = labels.isel({dim: order})
        # Arithmetic may drop the unit of a coordinate. Under two different coordinate
        # systems, however, equal numbers are not equal places.
        if crs_of(labels) in (None, crs_of(image)) or crs_of(image) is None:
            labels = labels.assign_coords({dim: image[dim].variable})
    return labels, unmatched


def _matching_order(coordinate: Any, target: Any) -> Array | None:
    """Return the indices that turn one coordinate into another, or None if none do."""
    if coordinate.shape != target.shape:
        return None
    both_state_units = stated_unit(coordinate) and stated_unit(target)
    if both_state_units and length_unit(coordinate) != length_unit(target):
        return None
    values, wanted = coordinate.values, target.values
    are_numbers = values.dtype.kind in "iuf" and wanted.dtype.kind in "iuf"
    if not are_numbers:
        places = {value: index for index, value in enumerate(values)}
        if len(places) < len(values) or places.keys() != set(wanted):
            return np.arange(len(values)) if np.array_equal(values, wanted) else None
        return np.array([places[value] for value in wanted])

    ranks = wanted.argsort(kind="stable").argsort()
    order = values.argsort(kind="stable")[ranks]
    gaps = np.diff(np.sort(wanted))
    tolerance = _TOLERANCE * gaps.min() if gaps.size else 0
    if np.allclose(values[order], wanted, rtol=0, atol=tolerance):
        return order
    return None
