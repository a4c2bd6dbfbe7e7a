"""The function from a block of pixels to a block of cells, which every map uses."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._files import Box, Geometry
from .._messages import Message
from .._samples import Layout, Planes
from .._typing import Array, Floats, Spacing
from .grid import Grid, runs_of
from .ground import SpacingGroup, group_by_spacing
from .sources import ArraySource, crop
from .steps import Steps
from .windows import WindowStack, apply_layout, are_present, first_alike

_WINDOWS_AT_ONCE = 2**14
_OUT_OF_REACH = "is out of reach"  # in the cause of a wavelength that does not fit


class Unanswered(NamedTuple):
    """Cells of a block that have NaN for one cause."""

    cause: str
    cells: Array
    """Their numbers in the C order of the block."""


class MappedBlock(NamedTuple):
    """The features of one block of a map."""

    features: Floats
    """Shape (*cells, n_features)."""
    unanswered: list[Unanswered]
    ignores_alpha: bool
    """Whether transparent pixels of the block were measured."""


class Reach(NamedTuple):
    """The features that a window's size and spacing allow, whatever its pixels."""

    columns: Array
    """Whether each of the first step's features can have a value."""
    cause: str | None
    """Why the other features cannot, if there are any."""


@dataclass(frozen=True)
class BlockMapper:
    """Fitted steps, and the settings by which they map any block of one image.

    A cell depends only on its own window, so blocks can be mapped in any order and in
    any process, and have no seams.
    """

    steps: Steps
    names: list[str]
    """The names of the map's features."""
    layout: Layout
    """How to read a block or a window. Its spacing is that at the image's centre."""
    min_valid: float
    ground: Geometry | None = None
    """The geometry of the whole image, if each window is to get its own spacing."""
    _reaches: dict[Any, Reach] = field(default_factory=dict)

    @property
    def n_columns(self) -> int:
        """The larger of the numbers of the first step's features and the map's."""
        return max(len(self.steps.first.get_feature_names_out()), len(self.names))

    def __call__(self, block: Grid, channels: Planes) -> MappedBlock:
        """Map the cells of `block`, given the `channels` in ``block.pixels``.

        Windows that lack too many pixels are skipped. Of the rest, those that share a
        spacing are filtered together, if the first step can do so. Any that it leaves
        are cut out and measured as samples.
        """
        first, grid = self.steps.first, block.from_corner()
        planes = apply_layout(channels, self.layout)
        wanted = are_present(planes, grid, self.min_valid)
        rows = np.full((*grid.shape, len(first.get_feature_names_out())), np.nan)
        flat_rows = rows.reshape(wanted.size, -1)
        causes: list[Unanswered] = []

        groups = self._groups(block) if wanted.any() else []
        for group in groups:
            pending = wanted & group.members
            if not pending.any():
                continue
            if group.cause is not None:
                causes.append(Unanswered(group.cause, np.flatnonzero(pending)))
                continue

            layout = replace(self.layout, spacing=group.spacing)
            reach = self.reach(grid.size, group.spacing)
            if reach.columns.any():
                placed = layout.place(planes, None)
                done = self._fill_together(placed, grid, pending, reach.columns, rows)
            else:
                done = pending
            if reach.cause is not None and done.any():
                causes.append(Unanswered(reach.cause, np.flatnonzero(done)))

            left = np.flatnonzero(pending & ~done)
            measured_as = first_alike(planes, grid, left)
            stack = WindowStack(ArraySource(channels), grid, np.unique(measured_as))
            for cause, cells in self._fill_one_by_one(stack, layout, rows).items():
                causes.append(Unanswered(cause, left[np.isin(measured_as, cells)]))
            flat_rows[left] = flat_rows[measured_as]

        return MappedBlock(self._finish(rows), causes, channels.ignores_alpha)

    def reach(self, size: tuple[int, ...], spacing: Spacing) -> Reach:
        """Return which features a window of this size and spacing can have.

        One window of noise shows which wavelengths are out of reach. That spares
        measuring every window of the map by itself, only to be told the same.
        """
        if (size, spacing) not in self._reaches:
            first = self.steps.first
            noise = np.random.default_rng(0).normal(size=(first.n_channels_, *size))
            grid = Grid.inside(size, size, size)
            stack = WindowStack(ArraySource(Planes(noise, 0)), grid, np.zeros(1, int))
            row = np.empty((1, len(first.get_feature_names_out())))
            layout = replace(self.layout, spacing=spacing)
            causes = self._fill_one_by_one(stack, layout, row)
            cause = next((cause for cause in causes if _OUT_OF_REACH in cause), None)
            columns = np.ones(row.size, bool) if cause is None else ~np.isnan(row[0])
            self._reaches[size, spacing] = Reach(columns, cause)
        return self._reaches[size, spacing]

    def _groups(self, block: Grid) -> Iterable[SpacingGroup]:
        """Return the groups of cells in a block whose windows share a spacing."""
        if self.ground is None:
            return [SpacingGroup(np.ones(block.shape, bool), self.layout.spacing)]
        return group_by_spacing(block, self.ground, self.layout.spacing or (1.0, 1.0))

    def _fill_together(
        self, planes: Planes, grid: Grid, pending: Array, columns: Array, rows: Floats
    ) -> Array:
        """Fill the `rows` that the first step can give from one filtering of pixels.

        `rows` has shape (*grid.shape, n_features), and is changed in place. `pending`
        marks the cells to fill, in the shape of the grid. `columns` marks the features
        that such a window can have, and a cell with NaN in one of them is not filled.
        Return whether each cell was filled.
        """
        done = np.zeros(grid.shape, bool)
        for part in grid.parts():
            if not pending[part].any():
                continue
            cells = _bounding_box(pending, part)
            windows = grid[cells]
            found = self.steps.first._window_features(
                crop(planes, windows.pixels), windows.from_corner().starts, grid.size
            )
            if found is not None:
                done[cells] = pending[cells] & ~np.isnan(found[..., columns]).any(-1)
                np.copyto(rows[cells], found, where=done[cells][..., None])
        return done

    def _fill_one_by_one(
        self, stack: WindowStack, layout: Layout, rows: Floats
    ) -> dict[str, list[int]]:
        """Measure each window of a stack by itself, and write its features to `rows`.

        `rows` has shape (*grid.shape, n_features), and is changed in place. Return the
        cells that got NaN, listed under each cause and numbered in the grid's C order.
        """
        first = self.steps.first
        causes: dict[str, list[int]] = {}
        for run in runs_of(len(stack.cells), _WINDOWS_AT_ONCE):
            cells = stack.cells[run]
            samples = replace(stack, cells=cells).samples(layout, first, n_jobs=1)
            measured = first._measure(samples, first._transform_worker())
            rows.reshape(-1, rows.shape[-1])[cells] = first._rows(measured)
            for index, cause in measured.causes.items():
                causes.setdefault(cause, []).append(cells[index])
        return causes

    def _finish(self, rows: Floats) -> Floats:
        """Turn the first step's `rows`, (*cells, n_columns), into the map's features.

        The later steps of the pipeline are applied to the rows that have no NaN, and
        the other cells are all NaN. With no later steps, `rows` is returned as it is.
        """
        if not self.steps.later:
            return rows
        features = np.full((*rows.shape[:-1], len(self.names)), np.nan)
        complete = ~np.isnan(rows).any(axis=-1)
        if complete.any():
            features[complete] = self.steps.apply_later(rows[complete])
        return features


def cause_for_a_map(cause: str) -> str:
    """Add to the cause of a window's NaN that a larger window would help, if so."""
    if _OUT_OF_REACH in cause:
        return Message("{} A larger {window} reaches longer wavelengths.", cause)
    return cause


def _bounding_box(marked: Array, box: Box) -> Box:
    """Return the smallest box around the cells in `box` that are `marked`."""
    return tuple(
        slice(run.start + int(found.min()), run.start + int(found.max()) + 1)
        for run, found in zip(box, marked[box].nonzero(), strict=True)
    )
