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
    largest = np.vstack([g.shapes for g in groups]).max(axis=0, keepdims=True)
    whole = Bands(pool_tables(tables, counts)[0][None], octaves, largest)
    return replace(whole, coverage=counts.sum(axis=0) / whole.n_coefficients(model))


def pool_tables(tables: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The common log-variance of each band, and each image's share of its energy."""
    totals, sizes = counts.sum(axis=0), counts.sum(axis=1)
    present = totals > 0
    reference = tables[:, present.argmax()]
    variances = np.exp2(np.where(counts > 0, tables - reference[:, None], 0))
    energies = (counts * variances)[:, present]

    contrast = np.ones(len(tables))
    for _ in range(_N_ITERATIONS):
        levelled = energies / contrast[:, None]
        common = levelled.sum(axis=0) / totals[present]
        contrast = (energies / common).sum(axis=1) / sizes
    mean_contrast = np.average(reference + np.log2(contrast), weights=sizes)

    log_variance, shares = np.zeros(len(totals)), np.zeros(counts.shape)
    log_variance[present] = np.log2(common) + mean_contrast
    shares[:, present] = levelled / levelled.sum(axis=0)
    return log_variance, shares
