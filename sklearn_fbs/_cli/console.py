"""Write to the standard streams, whatever a file is called and whoever is reading."""

import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO


def report(level: str, message: str) -> None:
    """Write one line to stderr. If nobody reads it, the work still goes on."""
    try:
        print(f"{level}: {printable(message)}", file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def write_stdout(chunks: Iterable[bytes]) -> None:
    """Write to standard output as bytes, which no locale or platform changes."""
    try:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
    except OSError:
        _abandon(sys.stdout)
        raise


def spell_bytes(text: str) -> str:
    r"""Return `text` with each undecodable byte of a file name spelt like ``\xff``."""
    return re.sub("[\udc80-\udcff]", lambda c: f"\\x{ord(c[0]) & 0xFF:x}", text)


def printable(text: str) -> str:
    """Return `text` with escapes for what would break a line or control a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in spell_bytes(text))


def _abandon(stream: TextIO) -> None:
    """Point a broken `stream` at the null device, so that it flushes safely at exit."""
    with suppress(OSError), open(os.devnull, "wb") as null:
        os.dup2(null.fileno(), stream.fileno())
