"""The CSV. People keep these files, so the format must not change."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._typing import Floats
from .console import spell_bytes

_FORMULA = re.compile(r"[=+\-@\s]")  # some spreadsheets look past leading blanks
# Unlike the csv module, count ; and tab, at which some spreadsheets split a row.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')


class Row(NamedTuple):
    """What a row of the table is about, and why it has no answer."""

    path: str
    region: int | None = None
    error: str = ""

    @property
    def name(self) -> str:
        """How messages refer to the row."""
        return (
            self.path if self.region is None else f"{self.path}, region {self.region}"
        )


def csv_lines(
    rows: Iterable[Row], names: list[str], values: Floats, with_regions: bool
) -> Iterator[bytes]:
    """Yield the header, and then each row."""
    yield _line("path", *["region"] * with_regions, *names, "error")
    kinds = [int if name.endswith("n_pixels") else float for name in names]
    for row, own in zip(rows, values, strict=True):
        region = ["" if row.region is None else str(row.region)] * with_regions
        numbers = (
            "" if math.isnan(value) else repr(kind(value))
            for kind, value in zip(kinds, own.tolist(), strict=True)
        )
        # With "./" and not the usual apostrophe, a path still opens its file.
        yield _line(_text(row.path, "./"), *region, *numbers, _text(row.error, "'"))


def _text(text: str, guard: str) -> str:
    """Make a cell that a spreadsheet does not run, by putting `guard` first."""
    text = spell_bytes(guard + text if _FORMULA.match(text) else text)
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text


def _line(*cells: str) -> bytes:
    return (",".join(cells) + "\n").encode(errors="backslashreplace")
