"""``--regions``: pair each image with its label file, and cut it into samples."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import PurePath

from .._files import IMAGE_SUFFIXES, StoredImage
from .._messages import Message
from .._regions import LabelMap, read_pixels
from .._samples import READ_ERRORS, Layout, cause_of
from .table import Row
from .walk import find_images


class RegionReader:
    """A reader of images with their labels, which are in one file or in a folder."""

    def __init__(self, source: str, layout: Layout) -> None:
        """Find the label files in `source`. `layout` says how to read the images."""
        self._source = source
        self._layout = layout
        self._is_folder = os.path.isdir(source)
        self.files = list(find_images([source]))
        self._by_stem: dict[str, list[str]] = {}
        for file in self.files:
            self._by_stem.setdefault(_stem(file), []).append(file)
        self._read_labels = lru_cache(maxsize=1)(_read_labels)

    def samples(
        self, paths: list[str], rows: list[Row], n_workers: int
    ) -> Iterator[StoredImage | None]:
        """Yield each region of each image, after adding its row to `rows`.

        An image that has no regions gets a row with the cause, and None for a sample.
        Only as many images as there are workers are in memory at a time.
        """
        with ThreadPoolExecutor(n_workers) as pool:
            for start in range(0, len(paths), n_workers):
                batch = paths[start : start + n_workers]
                for regions in pool.map(self._regions, batch):
                    for row, sample in regions:
                        rows.append(row)
                        yield sample

    def _regions(self, path: str) -> Iterator[tuple[Row, StoredImage | None]]:
        """Read an image and its labels now, and give each region's CSV row and crop.

        The crops are cut only as they are asked for. If either file cannot be used,
        there is one row with the cause, and None for its crop.
        """
        try:
            image = self._layout.settle(read_pixels(path))
            labels = self._read_labels(self._label_file(path))
            crops = labels.crops(image, self._layout.channel_axis)
        except (*READ_ERRORS, ValueError) as error:
            return iter([(Row(path, error=cause_of(error)), None)])
        return ((Row(path, label), crop) for label, crop in crops)

    def _label_file(self, path: str) -> str:
        """Return the label file of the image at `path`.

        In a folder, it has the image's name, and lies in subfolders that the image's
        path ends with. The deepest such file wins, and then one with the same ending.
        """
        if not self._is_folder:
            return self._source
        image_folders = PurePath(os.path.abspath(path)).parent.parts
        ranks = {}
        for file in self._by_stem.get(_stem(path), []):
            relative = PurePath(os.path.relpath(file, self._source))
            subfolders = relative.parent.parts
            if image_folders[len(image_folders) - len(subfolders) :] == subfolders:
                has_same_ending = relative.name == os.path.basename(path)
                ranks[file] = (len(subfolders), has_same_ending)
        best = [file for file, rank in ranks.items() if rank == max(ranks.values())]
        if not best:
            raise ValueError(
                f"'{self._source}' has no label file for it. Name one '{_stem(path)}' "
                f"with any image ending, there or in subfolders named like the image's."
            )
        if len(best) > 1:
            raise ValueError(f"its labels may be {' or '.join(best)}. Keep only one.")
        return best[0]


def _read_labels(file: str) -> LabelMap:
    """Read a label file that has a region, or raise an error that names the file."""
    try:
        labels = LabelMap.of(file)
        if not labels.boxes:
            raise ValueError("it has no region, as every label is 0.")
    except (*READ_ERRORS, ValueError) as error:
        cause = Message("the label file '{}' cannot be used: {}", file, cause_of(error))
        raise ValueError(cause) from None
    return labels


def _stem(path: str) -> str:
    """Return a file's name without its image ending, such as ".nii.gz"."""
    name = os.path.basename(path)
    ending = max(filter(name.lower().endswith, IMAGE_SUFFIXES), key=len, default="")
    return name[: len(name) - len(ending)]
