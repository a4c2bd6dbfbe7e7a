"""The two everyday artefacts of a scanning instrument: line offsets and spikes."""

from collections.abc import Iterator

import numpy as np

from .._messages import Message
from .._typing import Array, Floats

_SPIKE = 12  # robust standard deviations
_NOTABLE_SHARE = 0.03  # of the finest detail's energy, which moves H by about 0.02
_NOTABLE_SCORE = 4  # standard errors
_STRIP_PIXELS = 2**16
_NEIGHBOURS = np.delete(np.indices((3, 3)).reshape(2, -1), 4, axis=1)


def level_lines(heights: Floats) -> None:
    """Shift each row, in place, so that its median step from the last is 0."""
    previous = None
    for row in heights:
        steps = row[:0] if previous is None else row - previous
        if len(steps := steps[~np.isnan(steps)]):
            row -= np.median(steps)
        if not np.isnan(row).all():
            previous = row


def find_spikes(plane: Array, mask: Array | None = None) -> tuple[Array, Array, float]:
    """The rows and columns of spikes, and their share of the finest detail's energy."""
    scales = [np.empty(0)]
    for _, strip in _strips(plane, mask, every=max(plane.size // 2**18, 1)):
        bumps = abs(_bumps(strip[:, : 2 + _STRIP_PIXELS])).ravel()[::3]
        scales.append(bumps[~np.isnan(bumps)])
    sizes = np.concatenate(scales)
    # The median of rounded heights can be 0, so the scale comes from a higher quantile.
    limit = _SPIKE * np.quantile(sizes, 0.9) / 1.645 if len(sizes) else 0
    found, own, total = [np.empty((2, 0), int)], 0.0, 0.0
    for start, strip in _strips(plane, mask) if limit else ():
        bumps = _bumps(strip) / limit
        rows, columns = np.nonzero(abs(bumps) > 1)
        # The edge of a cliff is a bump too, but is level with most of its neighbours.
        around = strip[
            rows[:, None] + _NEIGHBOURS[0], columns[:, None] + _NEIGHBOURS[1]
        ]
        above = strip[rows + 1, columns + 1, None] - around
        if len(rows):
            slopes = (np.diff(strip, axis=axis).ravel() for axis in (0, 1))
            tilt = [np.median(np.r_[0, own[~np.isnan(own)]]) for own in slopes]
            above += tilt @ (_NEIGHBOURS - 1)
        half = (~np.isnan(above)).sum(axis=1) / 2
        is_spike = np.maximum((above > limit).sum(1), (above < -limit).sum(1)) > half
        rows, columns = rows[is_spike], columns[is_spike]
        found.append(np.array([rows + start, columns]))
        own += (bumps[rows, columns] ** 2).sum()
        total += np.nansum(bumps**2)
    rows, columns = np.hstack(found)
    return rows, columns, own and own / total


def mask_spikes(heights: Floats) -> None:
    """Set spikes to NaN in place, and then any that those had hidden."""
    rows, columns, _ = find_spikes(heights)
    while len(rows):
        heights[rows, columns] = np.nan
        rows, columns, share = find_spikes(heights)
        if share <= _NOTABLE_SHARE:
            break


def artefacts(planes: list[Array], masks: list[Array | None]) -> Array:
    """For each height map, a tuple with a caveat for each artefact that it shows."""
    return np.fromiter(map(_caveats, planes, masks), object, len(planes))


def _caveats(plane: Array, mask: Array | None) -> tuple[str, ...]:
    if plane.ndim != 2 or not plane.size:
        return ()
    caveats = []
    with np.errstate(all="ignore"):
        for line_axis, lines in (1, "rows"), (0, "columns"):
            turn = np.asarray if line_axis else np.transpose
            if _has_line_offsets(turn(plane), mask if mask is None else turn(mask)):
                caveats.append(
                    f"Whole {lines} are offset from their neighbours, as the lines of "
                    f"a raw scan are, and as grooves that run along them would be. If "
                    f"they are scan lines, level them first with "
                    f"clean_scan(heights, line_axis={line_axis})."
                )
        rows, columns, share = find_spikes(plane, mask)
    if share > _NOTABLE_SHARE:
        caveats.append(
            Message(
                "{} pixel(s), the first at ({}, {}), stand far from their neighbours "
                "and hold {:.0%} of the finest detail. If they are spikes, mask them "
                "first with clean_scan(heights), and use {nan_policy}.",
                *(len(rows), rows[0], columns[0], share),
                nan_policy="omit",
            )
        )
    return tuple(caveats)


def _has_line_offsets(plane: Array, mask: Array | None) -> bool:
    """Whether the first and last thirds of the rows bend alike from row to row."""
    means, energy, count = [], 0.0, 0
    for _, strip in _strips(plane, mask):
        bends = np.diff(strip[:, 1:-1], 2, axis=0)
        present = ~np.isnan(bends)
        bends[~present] = 0
        energy, count = energy + np.vdot(bends, bends), count + present.sum()
        place = present.cumsum(axis=1) / present.sum(axis=1, keepdims=True)
        thirds = present & (place <= 1 / 3), present & (place > 2 / 3)
        means.append([(bends * third).sum(1) / third.sum(1) for third in thirds])
    both = np.hstack(means)
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.shape[1] < 8:
        return False
    (first, shared), (_, last) = np.cov(both)
    # Neighbouring second differences overlap, so two rows are worth one.
    correlation = min(shared / np.sqrt(first * last), 1)
    score = np.arctanh(correlation) * (both.shape[1] / 2) ** 0.5
    return bool(score > _NOTABLE_SCORE and shared > _NOTABLE_SHARE * energy / count)


def _strips(
    plane: Array, mask: Array | None, every: int = 1
) -> Iterator[tuple[int, Floats]]:
    """Runs of rows with a margin of one pixel, and NaN where there is none."""
    n_rows = max(_STRIP_PIXELS // plane.shape[1], 8)
    for start in range(0, len(plane), n_rows * every):
        stop = min(start + n_rows, len(plane))
        rows = slice(max(start - 1, 0), stop + 1)
        strip = plane[rows].astype(float)
        if mask is not None:
            strip[mask[rows]] = np.nan
        margins = (int(start == 0), int(stop == len(plane))), (1, 1)
        yield start, np.pad(strip, margins, constant_values=np.nan)


def _bumps(strip: Floats) -> Floats:
    """Each pixel less the mean of two opposite neighbours, for the farther pair of two.

    Unlike the distance from a median of neighbours, this ignores tilt at a border too.
    """
    centre = strip[1:-1, 1:-1]
    down = centre - (strip[:-2, 1:-1] + strip[2:, 1:-1]) / 2
    across = centre - (strip[1:-1, :-2] + strip[1:-1, 2:]) / 2
    return np.fmax(abs(down), abs(across))
