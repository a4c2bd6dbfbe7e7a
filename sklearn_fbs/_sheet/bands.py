"""The bands of sheets, and what the model expects of them.

A band has an octave j[a] along each axis a, and is expected to have the log-variance

    level + sum over a of profile(H[a], j[a]).

A profile is (2H + 1) (j - 1), plus a correction at fine octaves; see `LineModel`. "The
paper" is Liang Wu and Yiming Ding, "Wavelet-based Estimator for the Hurst Parameters of
Fractional Brownian Sheet".
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from .._regression import Bands, Parameters, Prediction
from .._regression.bands import isolate, outer
from .._typing import Array, Floats
from .._wavelets import LineModel


@dataclass(frozen=True)
class SheetBands(Bands):
    """The bands of sheets: one octave along each axis, the last running fastest."""

    shapes: Array
    """Shape (n_images, n_axes): the size of each image."""
    coverage: Floats | None = None
    """Each band's coefficients, as a share of those of a whole image of that size."""

    @property
    def reference(self) -> Floats:
        """Return the log-variance of each image's finest band."""
        return self.log_means[:, 0]

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Return the number of octaves along each axis."""
        return tuple(map(len, self.octaves))

    @property
    def positions(self) -> Array:
        """Return each band's index in `octaves`, with shape (n_axes, n_bands)."""
        return _positions(self.table_shape)

    @property
    def present(self) -> Array:
        """Return whether each band has coefficients; shape (n_images, n_bands)."""
        if self.coverage is None:
            return np.ones(self.log_means.shape, bool)
        return self.coverage > 0

    def n_coefficients(self, model: LineModel) -> Floats:
        """Return the count of coefficients in each band; shape (n_images, n_bands)."""
        counts = kron(
            model.bank.count_table(lengths, octaves).astype(float)
            for lengths, octaves in zip(self.shapes.T, self.octaves, strict=True)
        )
        return counts if self.coverage is None else counts * self.coverage


@lru_cache(maxsize=64)
def _positions(table_shape: tuple[int, ...]) -> Array:
    """Return the index along each axis of every entry of a flattened table."""
    return np.indices(table_shape).reshape(len(table_shape), -1)


def predict(model: LineModel, bands: SheetBands, parameters: Parameters) -> Prediction:
    """Evaluate the model in each band: the level, plus one profile for each axis."""
    log_variance = parameters.level
    positions = bands.positions
    jacobian = np.ones((len(log_variance), positions.shape[1], len(positions) + 1))
    profiles = along_axes(
        lambda *axis: np.array(model.profile(*axis)).swapaxes(0, 1),
        bands.octaves,
        parameters.hurst.T,
    )
    for axis, (by_octave, position) in enumerate(zip(profiles, positions, strict=True)):
        profile, jacobian[..., axis] = by_octave.take(position, axis=2).swapaxes(0, 1)
        log_variance = log_variance + profile
    return Prediction(log_variance, jacobian).plus(parameters.noise)


def along_axes(
    function: Callable[..., Floats], octaves: list[Array], *arguments: Any
) -> Any:
    """Call `function` for each axis, and return the results in order.

    Each of `arguments` has an entry for each axis, with a row for each image. A call
    gets that axis's entries, and then its octaves.

    Axes with the same octaves share a call, whose fixed cost is most of its time.
    """
    if len({(j[0], j[-1]) for j in octaves}) > 1:
        return [function(*of_axis) for of_axis in zip(*arguments, octaves, strict=True)]
    together = function(*map(np.concatenate, arguments), octaves[0])
    return together.reshape(len(octaves), -1, *together.shape[1:])


def axis_correlations(
    model: LineModel, bands: SheetBands, hurst: Floats
) -> Sequence[Floats]:
    """Return each axis's factor of `band_correlation`, a matrix for each image."""
    return along_axes(model.squared_correlation, bands.octaves, hurst.T, bands.shapes.T)


def band_correlation(
    model: LineModel,
    bands: SheetBands,
    hurst: Floats,
    signal_share: Floats | None = None,
) -> Floats:
    """Return the mean squared correlation of the coefficients of each pair of bands.

    The shape is (n_images, n_bands, n_bands).

    This is the paper's G(H) divided by 2 (log2 e)², and the inverse of its diagonal
    is each band's degrees of freedom. A band with no coefficient stands alone, as
    if it had one.
    """
    matrix = kron(axis_correlations(model, bands, hurst))
    diagonal = np.einsum("nbb->nb", matrix)
    if bands.coverage is not None:
        # Means over two nested regions covary as the mean over the larger varies.
        # No band is worth less than one coefficient, which the diagonal marks.
        share = np.maximum(bands.coverage, diagonal)
        matrix /= np.maximum(share[:, :, None], share[:, None, :])
    if signal_share is not None:
        # An orthogonal transform leaves white noise white.
        matrix *= outer(signal_share)
        diagonal += (1 - signal_share**2) / np.maximum(bands.n_coefficients(model), 1)
    return matrix if bands.coverage is None else isolate(matrix, bands.present)


def kron(factors: Iterable[Floats]) -> Floats:
    """Return the Kronecker product of vectors or of matrices, as a copy, by image."""

    def product(left: Floats, right: Floats) -> Floats:
        """Return the Kronecker product of two factors, for each image."""
        if left.ndim == 2:
            return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        size = left.shape[1] * right.shape[1]
        blocks = left[:, :, None, :, None] * right[:, None, :, None, :]
        return blocks.reshape(-1, size, size)

    first, *others = factors
    return reduce(product, others, first) if others else first.copy()
