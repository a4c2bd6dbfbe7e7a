"""One table from many views of the same field."""

import math
from collections.abc import Sequence

import numpy as np

from .._typing import Array, Floats
from .._wavelets import Shape, concatenate

_N_ITERATIONS = 4


def stack_padded(groups: Sequence[Array], shapes: Sequence[Shape]) -> Floats:
    """Stack flattened tables of several shapes, with 0 where one is smaller."""
    if len(set(shapes)) == 1:
        stacked = concatenate(groups).reshape(-1, math.prod(shapes[0]))
        return stacked.astype(float, copy=False)
    largest = np.max(shapes, axis=0)
    padded = (
        np.pad(group.reshape(-1, *shape), [(0, n) for n in (0, *largest - shape)])
        for group, shape in zip(groups, shapes, strict=True)
    )
    return np.vstack([group.reshape(len(group), -1) for group in padded])


def pool_tables(tables: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return each band's common log-variance, and each image's share of its energy.

    `tables` holds log-variances and `counts` numbers of coefficients, both with shape
    (n_images, n_bands). The model is variance = image's contrast * band's common value,
    and each of the two is solved for in turn, as in its maximum likelihood.

    Pooling tables, and not estimates, lets the small-sample bias vanish as images
    are added. Each is first brought to their mean contrast, so that a bright one
    does not outweigh the rest.
    """
    # Products with ones add up many short rows far faster than `sum` does.
    totals, sizes = np.ones(len(counts)) @ counts, counts @ np.ones(counts.shape[1])
    present = totals > 0
    reference = tables[:, present.argmax()]
    energies = np.zeros(counts.shape)
    np.exp2(tables - reference[:, None], out=energies, where=counts > 0)
    energies *= counts

    contrast, common = np.ones(len(tables)), np.ones(len(totals))
    for _ in range(_N_ITERATIONS):
        levelling = 1 / contrast
        levelled_totals = levelling @ energies
        np.divide(levelled_totals, totals, out=common, where=present)
        contrast = energies @ (1 / common) / sizes
    mean_contrast = np.average(reference + np.log2(contrast), weights=sizes)

    energies *= levelling[:, None]
    energies /= np.where(present, levelled_totals, 1)
    return np.where(present, np.log2(common) + mean_contrast, 0), energies
