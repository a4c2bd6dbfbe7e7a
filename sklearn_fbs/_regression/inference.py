"""Whether the model holds."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._typing import Array, Floats

TEST_LEVEL = 0.05
"""The level at which the package itself acts on the fit test."""

DETECTION_LEVEL = 1e-4
"""The level at which pure noise must be rejected, for a fit to have found a signal."""


def misfit(
    residual: Floats,
    jacobian: Floats,
    covariance: Floats,
    noise: Floats | None = None,
    prior: Floats | None = None,
) -> tuple[Floats, Array]:
    """The chi-square of the generalised residuals, and the parameters that it cost.

    A fit with `noise` has that as its last parameter, and was made with `prior`.
    """
    columns = np.concatenate([jacobian, residual[:, :, None]], axis=2)
    products = columns.swapaxes(1, 2) @ np.linalg.solve(covariance, columns)
    information, score = products[:, :-1, :-1], products[:, :-1, -1:]
    n_fitted = np.full(len(residual), jacobian.shape[2])
    if noise is not None and prior is not None:
        information += np.diag(prior)
        # Noise held at its bound explains nothing: blur is not negative noise.
        held = noise == 0
        information[held, -1, :-1] = information[held, :-1, -1] = 0
        score[held, -1] = 0
        n_fitted -= held
    # Removing what a step to the best fit would explain makes the test the same
    # whichever weights gave the estimate.
    explained = score.swapaxes(1, 2) @ np.linalg.solve(information, score)
    return np.maximum(products[:, -1, -1] - explained[:, 0, 0], 0), n_fitted


def tail_probability(
    chi_square: Floats, n_tested: Array, degrees: Floats | None = None
) -> Floats:
    """The p-value, or NaN where there is nothing to test.

    It is Hotelling's for a covariance that was itself estimated with `degrees`.
    """
    n = np.maximum(n_tested, 1)
    if degrees is None or np.isinf(degrees).all():
        return np.where(n_tested > 0, chdtrc(n, chi_square), np.nan)
    degrees = np.maximum(degrees, n + 1)
    left = degrees - n + 1
    tail = fdtrc(n, left, chi_square * left / (degrees * n))
    return np.where(n_tested > 0, tail, np.nan)
