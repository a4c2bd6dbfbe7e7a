"""Gauss-Newton steps for the fits that have no closed form, on many images at once.

These are the fits with a noise floor, or with a sampling that is given by a table. For
log-variances y with precision W, the parameters t minimise

    (y - f(t))' W (y - f(t)) + sum of prior * (t - 1/2)²

with the noise variance at least 0, and the width within its bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array, Floats
from .bands import Parameters, Prediction

_MAX_ITERATIONS = 100
_MAX_HALVINGS = 12
# The model is far from linear over longer steps than these.
_MAX_HURST_STEP = 0.5
MAX_WIDTH_STEP = 1.0


def weak_prior(parameters: Parameters) -> Floats:
    """Return the precision of the prior on each parameter, with shape (n_parameters,).

    Noise or a width can hide the power law, and the prior then keeps the fit finite. It
    is a standard deviation of 1 on each exponent, around 1/2, and of 100 on a level and
    on log2 of a width. Where the data fix an exponent to 0.01, it moves that by under
    0.0001. A fit with neither noise nor a width has no prior.
    """
    prior = [1.0] * parameters.hurst.shape[1] + [1e-4] * parameters.level.shape[1]
    if parameters.log2_width is None and parameters.noise is None:
        return np.zeros(len(prior))
    if parameters.log2_width is not None:
        prior.append(1e-4)
    if parameters.noise is not None:
        prior.append(0.0)
    return np.array(prior)


@dataclass(frozen=True)
class GaussNewton:
    """A weighted least-squares fit. Its *values* are the parameters as one matrix."""

    start: Parameters
    """The first guess, which also says which parameters there are."""
    predict: Callable[[Parameters], Prediction]
    weigh: Callable[[Array, Parameters, Prediction], tuple[Floats, Floats]]
    """From the indices of some images, their parameters and their predictions, to their
    log-variances, free of bias, and the precision of those."""
    width_bounds: tuple[float, float] = (-np.inf, np.inf)
    """The least and the greatest log2 of the width."""
    tolerance: float = 1e-10
    """An image is done when a step lowers its chi-square by less than this."""

    def solve(self) -> Parameters:
        """Return the best parameters of each image."""
        start = self.start
        columns = start.hurst, start.level, start.log2_width, start.noise
        values = np.column_stack([column for column in columns if column is not None])
        # Each image stops on its own, so that its result does not depend on others.
        active = np.arange(len(values))
        for iteration in range(_MAX_ITERATIONS):
            # Shorter steps end the cycles that changing weights can cause.
            damping = 1.0 if iteration < _MAX_ITERATIONS // 4 else 0.25
            values[active], fall = self._step(active, values[active], damping)
            active = active[fall > self.tolerance]
            if not len(active):
                break
        return self._unpack(values)

    @property
    def _width_column(self) -> int:
        """Return the index that follows the exponents and the levels in the values."""
        return self.start.hurst.shape[1] + self.start.level.shape[1]

    def _unpack(self, values: Floats) -> Parameters:
        """Name the columns of `values`, which has shape (n_images, n_parameters)."""
        start, column = self.start, self._width_column
        n_axes = start.hurst.shape[1]
        return Parameters(
            hurst=values[:, :n_axes],
            level=values[:, n_axes:column],
            log2_width=None if start.log2_width is None else values[:, column],
            noise=None if start.noise is None else values[:, -1],
        )

    def _step(
        self, images: Array, values: Floats, damping: float
    ) -> tuple[Floats, Floats]:
        """Return the values after one step, and by how much each chi-square fell.

        With the Jacobian J and the prior's precision P, the step solves::

            (J' W J + P) step = J' W (y - f(t)) - P (t - 1/2),

        within the bounds. It is then halved until the objective does not rise.

        `images` holds the indices, among all images, of those that are still being
        fitted. `values` (n_images, n_parameters) has a row for each of them, and is not
        changed. `damping` is a factor on the length of the step.
        """
        parameters = self._unpack(values)
        prediction = self.predict(parameters)
        observed, precision = self.weigh(images, parameters, prediction)
        prior = weak_prior(parameters)

        def objective(trial: Floats, expected: Floats, rows: Array) -> Floats:
            """Return the chi-square and the prior's term, for some of the images."""
            residual = observed[rows] - expected
            chi_square = residual[:, None] @ precision[rows] @ residual[:, :, None]
            return chi_square[:, 0, 0] + (prior * (trial - 0.5) ** 2).sum(axis=1)

        weighted = prediction.jacobian.swapaxes(1, 2) @ precision
        curvature = weighted @ prediction.jacobian + np.diag(prior)
        gradient = (weighted @ (observed - prediction.log_variance)[:, :, None])[..., 0]
        gradient -= prior * (values - 0.5)
        step = _bounded_step(
            curvature, gradient, *self._step_limits(parameters, values.shape)
        )
        longest = np.abs(step[:, : parameters.hurst.shape[1]]).max(axis=1)
        step *= damping / np.maximum(1, longest / _MAX_HURST_STEP)[:, None]

        rows = np.arange(len(values))
        before = objective(values, prediction.log_variance, rows)
        values, fall = values.copy(), np.zeros(len(values))
        for _ in range(_MAX_HALVINGS):
            trial = values[rows] + step[rows]
            with np.errstate(all="ignore"):  # a wild trial is simply not taken
                expected = self.predict(self._unpack(trial)).log_variance
                gain = before[rows] - objective(trial, expected, rows)
            better = gain >= 0
            values[rows[better]], fall[rows[better]] = trial[better], gain[better]
            rows = rows[~better]
            if not len(rows):
                break
            step /= 2
        return values, fall

    def _step_limits(
        self, parameters: Parameters, shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """Return the lowest and the highest step that each value may take.

        Both arrays have the `shape` (n_images, n_parameters). They keep the width
        within its bounds and the noise at 0 or more, and are infinite for the other
        values.
        """
        lowest, highest = np.full(shape, -np.inf), np.full(shape, np.inf)
        if parameters.log2_width is not None:
            room = width_room(parameters.log2_width, self.width_bounds)
            lowest[:, self._width_column], highest[:, self._width_column] = room
        if parameters.noise is not None:
            lowest[:, -1] = -parameters.noise
        return lowest, highest


def width_room(log2_width: Floats, bounds: tuple[float, float]) -> Floats:
    """Return the lowest and the highest step of log2 of each width, as two rows."""
    return np.subtract.outer(bounds, log2_width).clip(-MAX_WIDTH_STEP, MAX_WIDTH_STEP)


def _bounded_step(
    curvature: Floats, gradient: Floats, lowest: Floats, highest: Floats
) -> Floats:
    """Return the Newton step, with each part that would pass a limit held at it.

    The other parts are then solved for again. `curvature` has shape (n_images,
    n_parameters, n_parameters), and the rest have shape (n_images, n_parameters).
    """
    held = np.zeros(gradient.shape, bool)
    while True:
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        allowed = step.clip(lowest, highest)
        passed = ((step < lowest) | (step > highest)) & ~held
        if not passed.any():
            return allowed
        # The equation of a part that is held becomes "this part equals its limit".
        held |= passed
        curvature = np.where(passed[:, :, None], np.eye(step.shape[1]), curvature)
        gradient = np.where(passed, allowed, gradient)
