"""Fill a map: fit on a sample of its windows, and then measure them all."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import BaseImageTransformer
from .._messages import Message
from .._samples import Pace, Planes, Task, count_workers, parallel_map, progress_bar
from .._typing import Array, Floats
from .._warnings import Causes, warn_undefined
from .._wavelets.filters import box_sums
from .windows import Box, Windows

_WINDOWS_AT_ONCE = 2**14
# Windows to choose the octaves by, and for steps such as a scaler to learn from.
_FITTED_FOR_HEAD, _FITTED_FOR_TAIL = 64, 2048


def split(transformer: Any) -> tuple[Any, list[Any]]:
    """The transformer of ours that comes first, and the steps after it."""
    if isinstance(transformer, Pipeline) and transformer.steps:
        head, tail = split(transformer[0])
        tail += [
            step
            for _, step in transformer.steps[1:]
            if step not in (None, "passthrough")
        ]
        if all(hasattr(step, "transform") for step in tail):
            return head, tail
        raise TypeError(
            "Every step of the pipeline must be a transformer. To label an image, map "
            "pipeline[:-1], and pass the map's rows to pipeline[-1].predict."
        )
    if not isinstance(transformer, BaseImageTransformer):
        raise TypeError(
            f"transformer must be one of sklearn_fbs's, or a Pipeline that starts with "
            f"one, such as PyramidTextureTransformer(); got {transformer!r}."
        )
    transformer._kernel()  # Wrong settings are refused before the image is read.
    if vars(transformer).get("precomputed"):
        raise ValueError("A map needs pixels, so precomputed must be False.")
    return transformer, []


def compute_map(
    windows: Windows, head: Any, tail: list[Any], min_valid: float
) -> Floats:
    """The features of every window. Unfitted steps are fitted on some of them."""
    if not isinstance(min_valid, Real) or not 0 <= float(min_valid) <= 1:
        cause = "{min_valid} must be a share from 0 to 1, such as 0.5; got {!r}."
        raise ValueError(Message(cause, min_valid))
    wanted = np.ones(windows.grid, bool)
    for tile, shares in _by_tile(_present, windows, head) if min_valid else ():
        wanted[tile] = shares >= min_valid
    n_fitted = _FITTED_FOR_HEAD if all(map(_is_fitted, tail)) else _FITTED_FOR_TAIL
    if isinstance(getattr(head, "min_octave", None), str) and not _is_fitted(head):
        n_fitted = _WINDOWS_AT_ONCE
    sample = windows.samples(_spread(wanted, n_fitted), head)
    # This also gives the warnings that compare the image with those of `fit`.
    frame = head.transform(sample) if _is_fitted(head) else head.fit_transform(sample)
    rows = np.asarray(frame)
    finish = partial(_apply, tail, frame)
    if tail and (answered := ~np.isnan(rows).any(axis=1)).any():
        rows = finish(rows[answered])
    elif tail:
        raise ValueError(
            "None of the windows that were tried has an answer, so the later steps "
            "have nothing to work on. Map the first step alone to see why."
        )
    features = np.full((*windows.grid, rows.shape[1]), np.nan)

    causes: Causes = {}
    n_wanted = int(wanted.sum())
    with progress_bar(n_wanted, "window") if head.verbose else nullcontext() as bar:
        for cells, rows in _rows(windows, head, wanted, causes):
            kept = ~np.isnan(rows).any(axis=1) | (not tail)
            if kept.any():
                features.reshape(wanted.size, -1)[cells[kept]] = finish(rows[kept])
            if head.verbose:
                bar.update(len(cells))  # type: ignore[union-attr]
    warn_undefined(causes, windows.name)
    return features


def _rows(
    windows: Windows, head: Any, wanted: Array, causes: Causes
) -> Iterator[tuple[Array, Floats]]:
    """The wanted cells and their rows, a few at a time. It uses up `wanted`."""
    for tile, rows in _by_tile(head._window_features, windows, head):
        if rows is not None:
            done = wanted[tile] & ~np.isnan(rows).any(axis=-1)
            wanted[tile] &= ~done
            places = [
                own + run.start for own, run in zip(done.nonzero(), tile, strict=True)
            ]
            yield np.ravel_multi_index(places, windows.grid), rows[done]
    left = np.flatnonzero(wanted)
    for start in range(0, len(left), _WINDOWS_AT_ONCE):
        cells = left[start : start + _WINDOWS_AT_ONCE]
        measured = head._measure(windows.samples(cells, head), head._transform_worker())
        yield cells, head._rows(measured, head.n_jobs)
        causes |= {
            int(cells[i]): _for_window(why) for i, why in measured.causes.items()
        }


@lru_cache(maxsize=64)
def _for_window(cause: str) -> str:
    """Add the cure that only a map has."""
    cure = "{} A larger {window} reaches longer wavelengths."
    return Message(cure, cause) if "is out of reach" in cause else cause


def _by_tile(
    function: Callable[..., Array], windows: Windows, head: Any
) -> Iterator[tuple[Box, Array]]:
    tiles = list(windows.tiles())
    tasks = (Task((*windows.cut(tile), windows.size)) for tile in tiles)
    pace = Pace(count_workers(head.n_jobs), len(tiles))
    results = parallel_map(partial(_call, function), tasks, pace, lookahead=8)
    return zip(tiles, results, strict=True)


def _call(function: Callable[..., Array], arguments: tuple[Any, ...]) -> Array:
    return function(*arguments)


def _present(planes: Planes, starts: list[Array], size: tuple[int, ...]) -> Array:
    """The share of each window's pixels that are present."""
    missing = np.isnan(planes.pixels) | (False if planes.mask is None else planes.mask)
    if not missing.any():
        return np.ones(1)
    n_pixels = math.prod(size) * len(missing)
    n_missing = box_sums(missing.sum(axis=0, dtype=float), starts, size)
    return (n_pixels - n_missing) / n_pixels


def _spread(wanted: Array, count: int) -> Array:
    """Some of the wanted cells, at steps that fall in with no row or column."""
    cells = np.flatnonzero(wanted) if wanted.any() else np.arange(1)
    if len(cells) <= count:
        return cells
    golden = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return cells[np.unique((golden * len(cells)).astype(int))]


def _apply(tail: list[Any], like: Any, rows: Any) -> Floats:
    """Run or fit the later steps, on a data frame if the first step gives one."""
    if tail and hasattr(like, "columns"):
        rows = type(like)(dict(zip(like.columns, rows.T, strict=True)))
    for step in tail:
        rows = step.transform(rows) if _is_fitted(step) else step.fit_transform(rows)
    return rows.toarray() if hasattr(rows, "toarray") else np.asarray(rows)


def _is_fitted(step: Any) -> bool:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return False
    return True
