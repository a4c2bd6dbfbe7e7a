"""The CSV. People keep these files, so the format must not change."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping

from .._typing import Floats
from .console import spell_bytes

_FORMULA = re.compile(r"[=+\-@\s]")  # some spreadsheets look past leading blanks
# Unlike the csv module, count ; and tab, at which some spreadsheets split a row.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')


def csv_lines(
    paths: Iterable[str],
    names: Iterable[str],
    features: Floats,
    failures: Mapping[str, str],
) -> Iterator[bytes]:
    """Yield the header, and then a row for each path."""
    yield _line("path", *names, "error")
    for path, row in zip(paths, features, strict=True):
        numbers = ("" if math.isnan(value) else repr(value) for value in row.tolist())
        # With "./" and not the usual apostrophe, a path still opens its file.
        yield _line(_text(path, "./"), *numbers, _text(failures.get(path, ""), "'"))


def _text(text: str, guard: str) -> str:
    """Make a cell that a spreadsheet does not run, by putting `guard` first."""
    text = spell_bytes(guard + text if _FORMULA.match(text) else text)
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text


def _line(*cells: str) -> bytes:
    return (",".join(cells) + "\n").encode(errors="backslashreplace")
