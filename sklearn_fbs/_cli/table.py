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
    """The image or region that a row of the CSV is about, and why it has no answer."""

    path: str
    region: int | None = None
    error: str = ""

    @property
    def name(self) -> str:
        """Return how messages refer to the row."""
        if self.region is None:
            return self.path
        return f"{self.path}, region {self.region}"


def csv_lines(
    rows: Iterable[Row], names: list[str], values: Floats, with_regions: bool
) -> Iterator[bytes]:
    """Yield the header, and then a line for each row with its features in `values`."""
    keys = ["path", "region"] if with_regions else ["path"]
    yield _line([*keys, *names, "error"])
    kinds = [int if name.endswith("n_pixels") else float for name in names]
    for row, features in zip(rows, values, strict=True):
        # With "./" and not the usual apostrophe, a path still opens its file.
        fields = [_text(row.path, guard="./")]
        if with_regions:
            fields.append("" if row.region is None else str(row.region))
        for kind, value in zip(kinds, features.tolist(), strict=True):
            fields.append("" if math.isnan(value) else repr(kind(value)))
        fields.append(_text(row.error, guard="'"))
        yield _line(fields)


def _text(text: str, guard: str) -> str:
    """Return `text` as a CSV field, after `guard` if a spreadsheet would run it."""
    if _FORMULA.match(text):
        text = guard + text
    text = spell_bytes(text)
    if _SEPARATOR.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _line(fields: list[str]) -> bytes:
    """Return one line of the CSV in UTF-8, from fields that are already quoted."""
    return (",".join(fields) + "\n").encode(errors="backslashreplace")
