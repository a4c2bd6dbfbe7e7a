"""Reweighted Gauss-Newton steps, for a model with white noise on top."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array, Floats
from .table import Parameters, Prediction

_MAX_ITERATIONS = 100
_MAX_HALVINGS = 12
_TOLERANCE = 1e-10  # on the fall of the chi-square


def weak_prior(n_axes: int, n_levels: int) -> Floats:
    """Precision of the prior that keeps a fit finite where there is only noise.

    It is a standard deviation of 1 on each exponent, around 1/2, and of 100 on a
    level. Where the data fix an exponent to 0.01, it moves that by under 0.0001.
    """
    return np.array([1.0] * n_axes + [1e-4] * n_levels + [0.0])


@dataclass(frozen=True)
class NoisyFit:
    """A fit of rows of *values*: the exponents, the levels and the noise variance."""

    n_axes: int
    predict: Callable[[Parameters], Prediction]
    weigh: Callable[[Array, Floats, Prediction], tuple[Floats, Floats]]
    """From some images' positions, exponents and predictions to their tables, free of
    bias, and the precision of those."""

    def solve(self, level: Floats) -> Parameters:
        """Start from Brownian motion at `level` and a noise of 1/2, and iterate."""
        values = np.pad(level, [(0, 0), (self.n_axes, 1)], constant_values=0.5)
        # Each image stops on its own, so that its result does not depend on others.
        active = np.arange(len(values))
        for iteration in range(_MAX_ITERATIONS):
            # Shorter steps end the cycles that changing weights can cause.
            damping = 1.0 if iteration < _MAX_ITERATIONS // 4 else 0.25
            values[active], fall = self._step(active, values[active], damping)
            active = active[fall > _TOLERANCE]
            if not len(active):
                break
        return self._unpack(values)

    def _unpack(self, values: Floats) -> Parameters:
        hurst, level = values[:, : self.n_axes], values[:, self.n_axes : -1]
        return Parameters(hurst, level, values[:, -1])

    def _step(
        self, images: Array, values: Floats, damping: float
    ) -> tuple[Floats, Floats]:
        """One step with the weights of `values`, and the fall of the misfit."""
        prediction = self.predict(fitted := self._unpack(values))
        table, precision = self.weigh(images, fitted.hurst, prediction)
        prior = weak_prior(self.n_axes, fitted.level.shape[1])

        def misfit(trial: Floats, rows: Array) -> Floats:
            residual = table[rows] - self.predict(self._unpack(trial)).log_variance
            chi_square = residual[:, None] @ precision[rows] @ residual[:, :, None]
            return chi_square[:, 0, 0] + (prior * (trial - 0.5) ** 2).sum(axis=1)

        weighted = prediction.jacobian.swapaxes(1, 2) @ precision
        curvature = weighted @ prediction.jacobian + np.diag(prior)
        gradient = (weighted @ (table - prediction.log_variance)[:, :, None])[..., 0]
        gradient -= prior * (values - 0.5)
        step = _bounded_step(curvature, gradient, values[:, -1])
        # The model is far from linear over half a unit of H.
        longest = np.abs(step[:, : self.n_axes]).max(axis=1)
        step *= damping / np.maximum(1, 2 * longest)[:, None]

        rows = np.arange(len(values))
        before, fall = misfit(values, rows), np.zeros(len(values))
        values = values.copy()
        for _ in range(_MAX_HALVINGS):
            trial = values[rows] + step[rows]
            with np.errstate(all="ignore"):  # a wild trial is simply not taken
                gain = before[rows] - misfit(trial, rows)
            better = gain >= 0
            values[rows[better]], fall[rows[better]] = trial[better], gain[better]
            rows = rows[~better]
            if not len(rows):
                break
            step /= 2
        return values, fall


def _bounded_step(curvature: Floats, gradient: Floats, noise: Floats) -> Floats:
    """The Newton step, but to no noise at all where it would make that negative."""
    free = np.linalg.solve(curvature, gradient[..., None])[..., 0]
    pull = gradient[:, :-1] + curvature[:, :-1, -1] * noise[:, None]
    others = np.linalg.solve(curvature[:, :-1, :-1], pull[..., None])[..., 0]
    bound = np.column_stack([others, -noise])
    return np.where((noise + free[:, -1] < 0)[:, None], bound, free)
