"""The test of whether a model describes the bands."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._typing import Array, Floats
from .bands import Parameters
from .gauss_newton import weak_prior, width_room

TEST_LEVEL = 0.05
"""The level at which the package itself acts on the fit test."""

DETECTION_LEVEL = 1e-4
"""The level at which pure noise must be rejected, for a fit to have found a signal."""


def misfit(
    residual: Floats,
    jacobian: Floats,
    covariance: Floats,
    parameters: Parameters | None = None,
    width_bounds: tuple[float, float] = (-np.inf, np.inf),
) -> tuple[Floats, Array]:
    """Return each image's chi-square, and the number of parameters that it cost.

    The residuals r have shape (n_images, n_bands). With their covariance C, the
    Jacobian J, the score g = J' C⁻¹ r and the information A = J' C⁻¹ J,

        chi-square = r' C⁻¹ r - g' A⁻¹ g.

    The second term is what one step to the best fit would explain, so the test is the
    same whichever weights gave the estimate. A fit with noise or a width must pass its
    `parameters`, as that step then has a prior and bounds.
    """
    columns = np.concatenate([jacobian, residual[:, :, None]], axis=2)
    products = columns.swapaxes(1, 2) @ np.linalg.solve(covariance, columns)
    information, score = products[:, :-1, :-1], products[:, :-1, -1:]
    n_fitted = np.full(len(residual), jacobian.shape[2])
    if parameters is not None:
        information += np.diag(weak_prior(parameters))
    if parameters is not None and parameters.noise is not None:
        # Noise held at its bound explains nothing: blur is not negative noise.
        held = parameters.noise == 0
        information[held, -1, :-1] = information[held, :-1, -1] = 0
        score[held, -1] = 0
        n_fitted[held] -= 1
    step = np.linalg.solve(information, score)
    explained = (score.swapaxes(1, 2) @ step)[:, 0, 0]
    if parameters is not None and parameters.log2_width is not None:
        # Nor is noise negative blur: a step beyond the width's bounds explains nothing.
        column = parameters.hurst.shape[1] + parameters.level.shape[1]
        wanted = step[:, column, 0]
        beyond = wanted - wanted.clip(*width_room(parameters.log2_width, width_bounds))
        explained -= beyond**2 / np.linalg.inv(information)[:, column, column]
    return np.maximum(products[:, -1, -1] - explained, 0), n_fitted


def tail_probability(
    chi_square: Floats, n_tested: Array, degrees: Floats | None = None
) -> Floats:
    """Return the p-value of a chi-square of `n_tested` terms, or NaN if there are none.

    If the covariance was itself estimated, with m `degrees` of freedom, the statistic
    is Hotelling's T²: for n terms, T² (m - n + 1) / (m n) follows F(n, m - n + 1).
    """
    n = np.maximum(n_tested, 1)
    if degrees is None or np.isinf(degrees).all():
        return np.where(n_tested > 0, chdtrc(n, chi_square), np.nan)
    degrees = np.maximum(degrees, n + 1)
    left = degrees - n + 1
    tail = fdtrc(n, left, chi_square * left / (degrees * n))
    return np.where(n_tested > 0, tail, np.nan)
