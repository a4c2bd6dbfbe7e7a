"""The everyday artefacts of a scanning instrument: line offsets, streaks and spikes.

A *line offset* shifts a whole scan line. A *streak*, or scar, shifts a part of one or
two lines, as when a tip drags dirt along. A *spike* is a single wrong pixel. The
functions here take the scan lines to be the rows of a height map, and call a second
difference across the rows a *bend*.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._messages import Message
from .._typing import Array, Floats

_SPIKE_LIMIT = 12  # robust standard deviations
_STREAK_LIMIT, _FAINT_STREAK_LIMIT = 3, 2  # robust standard deviations
_SEGMENT = 4  # pixels of a line that are averaged in the search for streaks
_LEAST_SEGMENTS = 4  # in a streak, so that any of 19 pixels or more is long enough
_STREAK_LINES = 1, 2  # how many lines a streak may cover
_NOTABLE_SHARE = 0.03  # of the finest detail's energy, which moves H by about 0.02
_NOTABLE_SCORE = 4  # standard errors
_LEAST_ROWS = 8  # below which a correlation cannot show line offsets
_STRIP_PIXELS = 2**16
_SAMPLED_PIXELS = 2**18  # from which a robust standard deviation is taken
# Shape (2, 8): the rows and the columns of the neighbours in a block of 3 x 3 pixels.
_NEIGHBOURS = np.delete(np.indices((3, 3)).reshape(2, -1), 4, axis=1)


class Streak(NamedTuple):
    """A part of one or two rows that is shifted against the rows around it."""

    rows: slice
    columns: slice
    height: float
    """The mean shift, which is negative for a trench."""


class Spikes(NamedTuple):
    """The positions of all the spikes of a height map."""

    rows: Array
    columns: Array
    share: float
    """The part of the energy of the map's finest detail that the spikes hold."""


_NO_SPIKES = Spikes(np.empty(0, int), np.empty(0, int), 0.0)


def level_lines(heights: Floats) -> None:
    """Shift each row, in place, so that its median step from the row before is 0."""
    previous = None
    for row in heights:
        if np.isnan(row).all():
            continue
        if previous is not None:
            steps = row - previous
            steps = steps[~np.isnan(steps)]
            if len(steps):
                row -= np.median(steps)
        previous = row


def mask_streaks(heights: Floats) -> None:
    """Set the streaks of levelled heights to NaN in place, if they are notable.

    A real surface has a few narrow ridges that look like streaks. So streaks are kept
    unless together they are enough to change the measurement.
    """
    streaks = find_streaks(heights)
    if _share_of_streaks(streaks, heights, None) > _NOTABLE_SHARE:
        _mask_and_level(heights, streaks)
        # A streak as long as half of its row loses half of its height to the levelling.
        # Now that the scan is known to have streaks, such faint ones are masked too.
        _mask_and_level(heights, find_streaks(heights, deviations=_FAINT_STREAK_LIMIT))


def _mask_and_level(heights: Floats, streaks: list[Streak]) -> None:
    """Set `streaks` to NaN in place, and level the rows that they had pulled."""
    for streak in streaks:
        # A streak may also cover a part of the segment beyond either end.
        first = max(streak.columns.start - _SEGMENT, 0)
        heights[streak.rows, first : streak.columns.stop + _SEGMENT] = np.nan
    level_lines(heights)


def mask_spikes(heights: Floats) -> None:
    """Set spikes to NaN in place, and then any notable ones that those had hidden."""
    spikes = find_spikes(heights)
    while len(spikes.rows):
        heights[spikes.rows, spikes.columns] = np.nan
        spikes = find_spikes(heights)
        if spikes.share <= _NOTABLE_SHARE:
            break


def artefacts(planes: list[Array], masks: list[Array | None]) -> Array:
    """Return, for each height map, a tuple with a caveat for each artefact it shows."""
    return np.fromiter(map(_caveats, planes, masks), object, len(planes))


@np.errstate(all="ignore")
def _caveats(plane: Array, mask: Array | None) -> tuple[str, ...]:
    """Return a caveat for each artefact of one plane, whichever way its lines run."""
    if plane.ndim != 2 or not plane.size:
        return ()
    turned_mask = None if mask is None else mask.T
    caveats = [
        *_line_caveats(plane, mask, lines="rows", line_axis=1),
        *_line_caveats(plane.T, turned_mask, lines="columns", line_axis=0),
    ]
    spikes = find_spikes(plane, mask)
    if spikes.share > _NOTABLE_SHARE:
        caveats.append(
            Message(
                "{} pixel(s), the first at ({}, {}), stand far from their neighbours "
                "and hold {:.0%} of the finest detail. If they are spikes, mask them "
                "first with clean_scan(heights), and use {nan_policy}.",
                len(spikes.rows),
                spikes.rows[0],
                spikes.columns[0],
                spikes.share,
                nan_policy="omit",
            )
        )
    return tuple(caveats)


def _line_caveats(
    plane: Array, mask: Array | None, *, lines: str, line_axis: int
) -> list[str]:
    """Return the caveat for any offsets or streaks in the rows of `plane`.

    The user knows those rows as `lines`, which run along `line_axis`. Offsets hide
    streaks, and `clean_scan` removes both, so streaks are sought only without offsets.
    """
    if _has_line_offsets(plane, mask):
        return [
            f"Whole {lines} are offset from their neighbours, as the lines of a raw "
            f"scan are, and as grooves that run along them would be. If they are scan "
            f"lines, level them first with clean_scan(heights, line_axis={line_axis})."
        ]
    streaks = find_streaks(plane, mask)
    share = _share_of_streaks(streaks, plane, mask)
    if share <= _NOTABLE_SHARE:
        return []
    caveat = Message(
        "{} part(s) of {}, the first at index {}, stand above or below the {} on both "
        "sides, and hold {:.0%} of the finest detail across them. If they are streaks "
        "of a scan, mask them first with clean_scan(heights, line_axis={}), and use "
        "{nan_policy}.",
        len(streaks),
        lines,
        min(streak.rows.start for streak in streaks),
        lines,
        share,
        line_axis,
        nan_policy="omit",
    )
    return [caveat]


def _has_line_offsets(plane: Array, mask: Array | None) -> bool:
    """Return whether the first and last thirds of the rows bend alike from row to row.

    A surface's own bends are all but independent so far apart, while an offset adds the
    same to both thirds. So the covariance of their mean bends estimates the energy that
    is due to offsets. It must be a notable share of all the bends' energy, and their
    correlation r must be significant by Fisher's z = artanh(r).
    """
    means, energy, count = [], 0.0, 0
    for _, strip in _strips(plane, mask):
        bends = np.diff(strip[:, 1:-1], 2, axis=0)
        present = ~np.isnan(bends)
        bends[~present] = 0
        energy += np.vdot(bends, bends)
        count += present.sum()
        if present.all():  # Every row then has the same thirds.
            present = present[:1]
        progress = present.cumsum(axis=1) / present.sum(axis=1, keepdims=True)
        thirds = present & (progress <= 1 / 3), present & (progress > 2 / 3)
        means.append([bends.sum(1, where=third) / third.sum(1) for third in thirds])
    pairs = np.hstack(means)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    n_rows = pairs.shape[1]
    if n_rows < _LEAST_ROWS:
        return False
    covariance = np.cov(pairs)
    shared = covariance[0, 1]
    correlation = min(shared / np.sqrt(covariance[0, 0] * covariance[1, 1]), 1)
    # Neighbouring second differences overlap, so two rows are worth one.
    score = np.arctanh(correlation) * (n_rows / 2) ** 0.5
    return bool(score > _NOTABLE_SCORE and shared > _NOTABLE_SHARE * energy / count)


def find_streaks(
    plane: Array, mask: Array | None = None, deviations: float = _STREAK_LIMIT
) -> list[Streak]:
    """Find the parts of one or two rows that stand above, or below, the rows around.

    The rows are cut into segments, and each segment is averaged. A streak is a run of
    segments whose `_block_heights` lie so many robust standard `deviations` from 0, all
    on one side.
    """
    limit = deviations * _robust_deviation(_segment_bends, plane, mask)
    if not limit:
        return []
    margin = max(_STREAK_LINES) + 1
    streaks = []
    for start, strip in _strips(plane, mask, margin=margin):
        means = _segment_means(strip)
        for n_lines in _STREAK_LINES:
            heights = _block_heights(means, n_lines)[margin : len(means) - margin]
            for row, run in _long_runs(heights, limit) + _long_runs(-heights, limit):
                rows = slice(start + row, start + row + n_lines)
                columns = slice(_SEGMENT * run.start, _SEGMENT * run.stop)
                streaks.append(Streak(rows, columns, heights[row, run].mean()))
    return streaks


def _share_of_streaks(streaks: list[Streak], plane: Array, mask: Array | None) -> float:
    """Return the part of the plane's squared bends across the rows due to `streaks`.

    A *bend* is a second difference. Each streak counts as a flat ridge of its mean
    height.
    """
    if not streaks:
        return 0.0
    streak_energy = 0.0
    for rows, columns, height in streaks:
        profile = np.pad(np.full(rows.stop - rows.start, height), 2)
        length = columns.stop - columns.start
        streak_energy += length * (np.diff(profile, 2) ** 2).sum()
    energy = 0.0
    for _, strip in _strips(plane, mask):
        energy += np.nansum(np.diff(strip, 2, axis=0) ** 2)
    return min(streak_energy / energy, 1)


def _segment_means(strip: Floats) -> Floats:
    """Return the mean of each whole segment of a strip's rows, without its margins.

    A segment with a missing pixel has a mean of NaN.
    """
    n_segments = (strip.shape[1] - 2) // _SEGMENT
    pixels = strip[:, 1 : 1 + n_segments * _SEGMENT]
    segments = pixels.reshape(len(strip), n_segments, _SEGMENT)
    return segments @ np.full(_SEGMENT, 1 / _SEGMENT)


def _segment_bends(strip: Floats) -> Floats:
    """Return the second differences across the rows of a strip's segment means."""
    return np.diff(_segment_means(strip), 2, axis=0)


def _block_heights(means: Floats, n_lines: int) -> Floats:
    """Return how far each block of `n_lines` rows stands above the rows on both sides.

    Row i of the result is for the block that begins at row i of `means`. The *rise* is
    the step into the block and the *fall* the step out of it, both less the slope just
    outside. The height is the smaller of the two, and 0 if they differ in sign, as at a
    cliff. It is negative for a trench, and NaN or 0 where pixels are missing.
    """
    steps = np.pad(np.diff(means, axis=0), [(2, 1), (0, 0)], constant_values=np.nan)
    n_blocks = len(means) - n_lines
    before, into = steps[:n_blocks], steps[1 : 1 + n_blocks]
    out_of, after = steps[1 + n_lines :][:n_blocks], steps[2 + n_lines :][:n_blocks]
    # Where one of the outer steps is missing, this mean is the other.
    slope = (np.fmin(before, after) + np.fmax(before, after)) / 2
    rise, fall = into - slope, slope - out_of
    return np.minimum(rise, fall).clip(min=0) + np.maximum(rise, fall).clip(max=0)


def _long_runs(heights: Floats, limit: float) -> list[tuple[int, slice]]:
    """Return the row and the segments of each run with enough `heights` over `limit`.

    A run goes on while its heights exceed half of the limit, which keeps the noise from
    breaking a streak into pieces.

    `heights` has shape (n_rows, n_segments), and each slice counts segments, not
    pixels.
    """
    is_high = heights > limit
    runs = []
    for row in np.flatnonzero(is_high.sum(axis=1) >= _LEAST_SEGMENTS).tolist():
        changes = np.diff(heights[row] > limit / 2, prepend=False, append=False)
        for first, stop in np.flatnonzero(changes).reshape(-1, 2).tolist():
            if is_high[row, first:stop].sum() >= _LEAST_SEGMENTS:
                runs.append((row, slice(first, stop)))
    return runs


def find_spikes(plane: Array, mask: Array | None = None) -> Spikes:
    """Find the pixels that stand far above, or far below, most of their neighbours."""
    limit = _SPIKE_LIMIT * _robust_deviation(_some_bumps, plane, mask)
    if not limit:
        return _NO_SPIKES
    found_rows, found_columns = [], []
    spike_energy = energy = 0.0
    for start, strip in _strips(plane, mask):
        bumps = _bumps(strip) / limit
        energy += np.nansum(bumps**2)
        rows, columns = np.nonzero(bumps > 1)
        if len(rows):
            is_spike = _stands_out(strip, rows, columns, limit)
            rows, columns = rows[is_spike], columns[is_spike]
            spike_energy += (bumps[rows, columns] ** 2).sum()
            found_rows.append(start + rows)
            found_columns.append(columns)
    if not spike_energy:
        return _NO_SPIKES
    return Spikes(
        np.concatenate(found_rows), np.concatenate(found_columns), spike_energy / energy
    )


def _bumps(strip: Floats) -> Floats:
    """Return each pixel's distance from the mean of two opposite neighbours.

    Of the pair in its row and the pair in its column, the farther one counts. Unlike
    the distance from a median of neighbours, this ignores tilt at a border too. The
    result leaves out the strip's margin of one pixel.
    """
    centre = strip[1:-1, 1:-1]
    down = centre - (strip[:-2, 1:-1] + strip[2:, 1:-1]) / 2
    across = centre - (strip[1:-1, :-2] + strip[1:-1, 2:]) / 2
    return np.fmax(abs(down), abs(across))


def _some_bumps(strip: Floats) -> Floats:
    """Return every third of a strip's `_bumps`, which is enough to judge their size."""
    return _bumps(strip).ravel()[::3]


def _stands_out(strip: Floats, rows: Array, columns: Array, limit: float) -> Array:
    """Mark the given pixels that lie over `limit` from most neighbours, on one side.

    The edge of a cliff is a bump too, but is level with most of its neighbours. The
    strip's median tilt is removed first. `rows` and `columns` leave out its margin.
    """
    neighbours = strip[
        rows[:, None] + _NEIGHBOURS[0], columns[:, None] + _NEIGHBOURS[1]
    ]
    tilt = np.zeros(2)
    for axis in 0, 1:
        steps = np.diff(strip, axis=axis)
        # The 0 stands in for the tilt of a strip that has no steps along this axis.
        tilt[axis] = np.median(np.append(steps[~np.isnan(steps)], 0))
    above = strip[rows + 1, columns + 1, None] - neighbours + tilt @ (_NEIGHBOURS - 1)
    n_lower, n_higher = (above > limit).sum(axis=1), (above < -limit).sum(axis=1)
    n_present = (~np.isnan(above)).sum(axis=1)
    return np.maximum(n_lower, n_higher) > n_present / 2


def _robust_deviation(
    detail_of: Callable[[Floats], Floats], plane: Array, mask: Array | None
) -> float:
    """Estimate the standard deviation of the details that `detail_of` gives for strips.

    The estimate is the 90th percentile of their magnitudes, over its value of 1.645 for
    a normal distribution. The usual median would be 0 for coarsely rounded heights. A
    large plane is sampled, and one with no details gives 0.
    """
    parts = []
    for _, strip in _strips(plane, mask, every=max(plane.size // _SAMPLED_PIXELS, 1)):
        details = detail_of(strip[:, : 2 + _STRIP_PIXELS])
        parts.append(abs(details[~np.isnan(details)]))
    sizes = np.concatenate(parts)
    if not len(sizes):
        return 0.0
    return float(np.quantile(sizes, 0.9)) / 1.645


def _strips(
    plane: Array, mask: Array | None, *, margin: int = 1, every: int = 1
) -> Iterator[tuple[int, Floats]]:
    """Yield runs of a plane's rows as floats, each after the index of its first row.

    A strip has `margin` further rows above and below, and one further column at either
    side. It is NaN outside the plane and at missing pixels. With `every` above 1, only
    one strip in so many is given.
    """
    n_rows, n_columns = plane.shape
    n_strip_rows = max(_STRIP_PIXELS // n_columns, 8)
    for start in range(0, n_rows, n_strip_rows * every):
        top, bottom = start - margin, min(start + n_strip_rows, n_rows) + margin
        rows = slice(max(top, 0), min(bottom, n_rows))
        strip = np.full((bottom - top, n_columns + 2), np.nan)
        inside = strip[rows.start - top : rows.stop - top, 1:-1]
        inside[:] = plane[rows]
        if mask is not None:
            inside[mask[rows]] = np.nan
        yield start, strip
