"""Which planes have a direction, and why the others have none."""

import numpy as np

from .._messages import Message
from .._typing import Array
from .._warnings import Causes
from .._wavelets import Tables
from .._wavelets.advice import EMPTY
from .._wavelets.wavelengths import describe_range
from .hessian import RADIUS
from .kernel import SIGMA, HessianKernel

_SIGNAL = "it is a signal, and only an image or a volume has a direction."
_FLAT = "flat (constant, or a plane), so that it has no direction."


def answered(kernel: HessianKernel, tables: Tables, causes: Causes) -> Array:
    """Mark the planes that have an answer, and add the others to `causes`."""
    if tables.form.n_axes < 2:
        return tables.exclude({_SIGNAL: np.ones(len(tables), bool)}, causes)
    has_scales = kernel.has_enough_scales(tables.parts.counts)
    faults = {_FLAT: has_scales & np.isnan(tables.parts.tensors[:, 0, 0, 0])}
    for plane in np.flatnonzero(~has_scales).tolist():
        cause = _why_scales_lack(kernel, tables, plane)
        faults.setdefault(cause, np.zeros(len(tables), bool))[plane] = True
    return tables.exclude(faults, causes)


def _why_scales_lack(kernel: HessianKernel, tables: Tables, plane: int) -> str:
    """Return the sentence that says why one plane lacks a scale which it needs.

    `plane` is an index into `tables`.
    """
    if tables.masked and not tables.pixels.n_pixels[plane]:
        return EMPTY
    if kernel.wavelengths is None:
        sides = " x ".join(f"{f.n_taps:.9g}" for f in kernel.filters[0])
        return f"too small; the finest scale needs {sides} pixels with none missing."

    shortest, longest = _wavelengths_in_reach(kernel, tables, plane)
    if longest >= 4 * shortest:  # Only a range of two octaves or more is offered.
        return Message(
            "{wavelengths} is out of reach: it can supply {}.",
            describe_range(shortest, longest, None),
            wavelengths=kernel.wavelengths,
        )
    if tables.masked:
        return Message(
            "{wavelengths} is out of reach: this region is too small for them, or they "
            "start below {:g}.",
            kernel.shortest_wavelength,
            wavelengths=kernel.wavelengths,
        )
    return Message(
        "{wavelengths} is out of reach: it is too small for any.",
        wavelengths=kernel.wavelengths,
    )


def _wavelengths_in_reach(
    kernel: HessianKernel, tables: Tables, plane: int
) -> tuple[float, float]:
    """Return the shortest and the longest wavelength that a plane can supply.

    `plane` is an index into `tables`, and the wavelengths are in the unit of the
    spacing.
    """
    if tables.masked:
        # Of a region's shape, nothing is known but the scales that it has filled.
        n_filled = np.count_nonzero(tables.parts.counts[plane])
        shortest = max(kernel.shortest_wavelength, kernel.edges[0])
        return shortest, kernel.edges[n_filled] / 2**0.25
    half_sides = (tables.shapes[plane] - 1) // 2 * kernel.sides
    coarsest_scale = half_sides.min() / RADIUS / SIGMA
    # The coarsest scale lies at least 0.4 octaves inside the longest wavelength.
    return kernel.shortest_wavelength, coarsest_scale * 2**0.4
