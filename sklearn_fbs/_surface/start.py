"""The first guess of a surface's parameters, from which Gauss-Newton steps set out."""

from collections.abc import Callable

import numpy as np

from .._regression import Parameters, Prediction
from .._typing import Floats
from .profiles import Profiles
from .sampling import Departures

_BROWNIAN = 0.5
_WIDTH_STEP = 0.25  # in log2 of the width
_NOISE_SHARES = 0.01, 0.5, 0.9, 0.99  # of the weakest band
_HURST_RANGE = -0.2, 2.0


def first_guess(
    profiles: Profiles,
    predict: Callable[[Parameters], Prediction],
    departures: Departures | None,
    noise_floor: bool,
) -> Parameters:
    """Return parameters near to the best, for bands taken relative to the weakest."""
    measured = profiles.by_axis(profiles.chain(profiles.log_means))
    if departures is None:
        # Start from Brownian lines that no band is below, and a noise of 1/2.
        hurst = np.full(measured.shape[:2], _BROWNIAN)
        lines = predict(Parameters(hurst, np.zeros_like(hurst))).log_variance
        gaps = measured - profiles.by_axis(lines)
        level = gaps.min(axis=2, where=profiles.used, initial=np.inf)
        return Parameters(hurst, level, noise=np.full(len(profiles), 0.5))

    # A band is worth about its count of coefficients over the volume that each spans.
    counts = profiles.by_axis(profiles.counts)[..., ::2]
    volumes = 2.0 ** (len(profiles.pixel) * profiles.octaves[0])
    weights = np.where(profiles.used, counts / volumes, 0)
    if not noise_floor:
        guess, _ = _search_widths(measured, weights, departures)
        return guess

    weakest = np.exp2(measured.min(axis=(1, 2), where=profiles.used, initial=np.inf))
    guesses, residual_sums = [], []
    for share in _NOISE_SHARES:
        noise = share * weakest
        signal_share = np.where(
            profiles.used, 1 - noise[:, None, None] / 2**measured, 1
        )
        signal = measured + np.log2(signal_share)
        guess, residual_sum = _search_widths(
            signal, weights * signal_share**2, departures
        )
        guesses.append(guess._replace(noise=noise))
        residual_sums.append(residual_sum)
    best = np.argmin(residual_sums, axis=0), np.arange(len(profiles))
    chosen = {
        name: np.stack([getattr(guess, name) for guess in guesses])[best]
        for name, value in guesses[0]._asdict().items()
        if value is not None
    }
    return Parameters(**chosen)


def _search_widths(
    measured: Floats, weights: Floats, departures: Departures
) -> tuple[Parameters, Floats]:
    """Return the best parameters over a grid of widths, and their sum of squares.

    `measured` holds log-variances and `weights` their weights, both with shape
    (n_images, n_axes, n_octaves). `departures` gives what the sampling adds to a power
    law. The weighted sum of the squared residuals has shape (n_images,).

    The model is taken as linear in the exponent, so at each width an axis needs only a
    weighted straight-line fit. A sampling with no width is fitted once.
    """
    n_images, n_axes, n_octaves = measured.shape
    widths = None
    if departures.has_width:
        widths = np.arange(*departures.width_bounds, _WIDTH_STEP)
    hurst = np.full((1 if widths is None else len(widths), n_axes), _BROWNIAN)
    departure = departures.at(hurst, widths, n_octaves)
    rise = np.arange(n_octaves)

    def mean(values: Floats) -> Floats:
        """Return the weighted mean over the octaves, which are the last axis."""
        return (values * shares).sum(axis=3)

    totals = weights.sum(axis=2)[:, None]
    shares = weights[:, None] / totals[..., None]
    # About the Brownian exponent, the model is y = level + (H - 1/2) x. Both have the
    # shape (n_images, n_widths, n_axes, n_octaves), or broadcast to it.
    y = measured[:, None] - (departure.value + (2 * _BROWNIAN + 1) * rise)
    x = departure.in_hurst + 2 * rise
    mean_x, mean_y = mean(x), mean(y)
    x, y = x - mean_x[..., None], y - mean_y[..., None]
    hurst = (_BROWNIAN + mean(x * y) / mean(x * x)).clip(*_HURST_RANGE)
    level = mean_y - (hurst - _BROWNIAN) * mean_x
    residual_sums = (totals * mean((y - (hurst - _BROWNIAN)[..., None] * x) ** 2)).sum(
        axis=2
    )

    column = residual_sums.argmin(axis=1)
    best = np.arange(n_images), column
    log2_width = None if widths is None else widths[column]
    return Parameters(hurst[best], level[best], log2_width=log2_width), residual_sums[
        best
    ]
