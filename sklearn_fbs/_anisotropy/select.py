"""Which planes have a direction, and why the others have none."""

import numpy as np

from .._messages import Message
from .._typing import Array
from .._warnings import Causes
from .._wavelets import Tables
from .._wavelets.advice import EMPTY
from .._wavelets.wavelengths import SNAP, describe_range
from .kernel import RADIUS, SIGMA, HessianKernel

_SIGNAL = "it is a signal, and only an image or a volume has a direction."
_FLAT = "flat (constant, or a plane), so that it has no direction."


def answered(kernel: HessianKernel, tables: Tables, causes: Causes) -> Array:
    """Mark the planes that have an answer, and add the others to `causes`."""
    if tables.form.n_axes < 2:
        return tables.exclude({_SIGNAL: np.ones(len(tables), bool)}, causes)
    # An image uses the octaves that it has, unless they stand for given lengths.
    filled, finest = (tables.parts.counts > 0).sum(axis=1), 2 * max(kernel.sides)
    lacking = filled < (len(kernel.scales) if kernel.wavelengths else 1)
    lacking |= kernel.edges[0] < finest * 2**-SNAP
    faults = {_FLAT: np.isnan(tables.parts.tensors[:, 0, 0, 0]) & ~lacking}
    for i in np.flatnonzero(lacking).tolist():
        sides = " x ".join(f"{2 * round(RADIUS * w) + 1}" for w in kernel.widths[0])
        cause = f"too small; the finest scale needs {sides} pixels with none missing."
        if tables.masked and not tables.pixels.n_pixels[i]:
            cause = EMPTY
        elif kernel.wavelengths:
            # The last scale lies at least 0.4 octaves inside the longest wavelength.
            reach = ((tables.shapes[i] - 1) // 2 * kernel.sides).min() / RADIUS
            longest = reach / SIGMA * 2**0.4
            shortest = max(finest, kernel.edges[0]) if tables.masked else finest
            if tables.masked:
                longest = kernel.edges[filled[i]] / 2**0.25
            supply = "it is too small for any"
            if longest >= 4 * shortest:
                supply = f"it can supply {describe_range(shortest, longest, None)}"
            elif tables.masked:
                supply = (
                    f"this region is too small for them, or they start below {finest:g}"
                )
            text = "{wavelengths} is out of reach: {}."
            cause = Message(text, supply, wavelengths=kernel.wavelengths)
        faults.setdefault(cause, np.zeros(len(tables), bool))[i] = True
    return tables.exclude(faults, causes)
