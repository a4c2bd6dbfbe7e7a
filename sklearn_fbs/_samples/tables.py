"""The band moments of many images, as the estimators receive them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Floats


@dataclass(frozen=True)
class Tables:
    """The band moments of planes that have the same octaves, one row for each."""

    n_channels: int
    rows: Array
    """Each plane's place: ``sample * n_channels + channel``."""
    shapes: Array
    """Shape (n_planes, n_axes)."""
    log_moments: Floats
    """Shape (n_planes, n_orders, *n_octaves); see `log_moments`."""
    coverage: Floats | None = None

    @property
    def samples(self) -> Array:
        """The sample that each plane belongs to."""
        return self.rows // self.n_channels

    @property
    def form(self) -> tuple[int, int]:
        """Numbers of axes and of channels, which all samples must share."""
        return self.shapes.shape[1], self.n_channels


def merge(parts: Iterable[Tables]) -> list[Tables]:
    """Join the tables that are alike, so that they can be fitted as one batch."""
    groups: dict[Any, list[Tables]] = {}
    for part in parts:
        key = part.n_channels, part.log_moments.shape[1:], part.coverage is None
        groups.setdefault(key, []).append(part)
    return [
        Tables(
            n_channels,
            np.concatenate([part.rows for part in group]),
            np.concatenate([part.shapes for part in group]),
            np.concatenate([part.log_moments for part in group]),
            None if whole else np.concatenate([part.coverage for part in group]),
        )
        for (n_channels, _, whole), group in groups.items()
    ]
