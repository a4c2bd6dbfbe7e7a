"""One table from many views of the same field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._model import SheetModel
from .._typing import Floats
from .bands import Bands

_N_ITERATIONS = 4


def pool(model: SheetModel, groups: Sequence[Bands]) -> Bands:
    """Pool the coefficients of all images, whose ranges start at the same octaves.

    Pooling tables, and not estimates, lets the small-sample bias vanish as images
    are added. Each is first brought to their mean contrast, so that a bright one
    does not outweigh the rest.
    """
    octaves = tuple(
        max(axis, key=len) for axis in zip(*(g.octaves for g in groups), strict=True)
    )
    table_shape = tuple(map(len, octaves))

    def widen(values: Floats, group: Bands) -> Floats:
        wide = np.zeros((len(group), *table_shape))
        own = (slice(None), *map(slice, group.table_shape))
        wide[own] = values.reshape(-1, *group.table_shape)
        return wide.reshape(len(group), -1)

    counts = np.vstack([widen(g.n_coefficients(model), g) for g in groups])
    tables = np.vstack([widen(g.log_variance, g) for g in groups])
    totals, sizes = counts.sum(axis=0), counts.sum(axis=1)
    present = totals > 0
    variances = np.exp2(np.where(counts > 0, tables - tables[:, :1], 0))
    energies = (counts * variances)[:, present]

    contrast = np.ones(len(tables))
    for _ in range(_N_ITERATIONS):
        common = (energies / contrast[:, None]).sum(axis=0) / totals[present]
        contrast = (energies / common).sum(axis=1) / sizes
    mean_contrast = np.average(tables[:, 0] + np.log2(contrast), weights=sizes)

    log_variance = np.zeros((1, len(totals)))
    log_variance[0, present] = np.log2(common) + mean_contrast
    largest = np.vstack([g.shapes for g in groups]).max(axis=0, keepdims=True)
    whole = Bands(log_variance, octaves, largest)
    return replace(whole, coverage=totals / whole.n_coefficients(model))
