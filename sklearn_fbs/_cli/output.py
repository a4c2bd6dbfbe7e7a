"""Where a result goes: checked before the work, and replaced whole or not at all."""

import errno
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from .console import write_stdout

_MAX_LINKS = 40  # as in Linux


def check_output(path: str, inputs: Iterable[str]) -> None:
    """Raise now what `write_output` would raise after the work."""
    with _naming(path):
        if (descriptor := _descriptor(path)) is not None:
            if descriptor != 1:
                os.write(descriptor, b"")  # which fails unless it is open for writing
            return
        if os.path.isdir(path) or not os.path.basename(path):
            raise OSError("it names a folder, not a file")
        if old := _stat(path):
            if any(_is_same(old, image) for image in inputs):
                raise OSError("it is also an input")
            if not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        if not old or stat.S_ISREG(old.st_mode):
            # Not kept open, so that a run that is killed leaves nothing behind.
            with _file_beside(os.path.realpath(path)):
                pass


def write_output(path: str, chunks: Iterable[bytes]) -> None:
    """Write to `path`, or to standard output if it is "-"."""
    with _naming(path):
        if (descriptor := _descriptor(path)) == 1:
            write_stdout(chunks)
        elif descriptor is not None:
            with open(descriptor, "wb", closefd=False) as stream:
                stream.writelines(chunks)
        elif (old := _stat(path)) and not stat.S_ISREG(old.st_mode):
            with open(path, "wb") as device:  # which must not be replaced by a file
                device.writelines(chunks)
        else:
            _replace(os.path.realpath(path), old, chunks)


def _replace(target: str, old: os.stat_result | None, chunks: Iterable[bytes]) -> None:
    with _file_beside(target) as file:
        # Each may be refused: to an ordinary user, or by the file system.
        if old and hasattr(os, "chown"):
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):
                    os.chown(file.fileno(), *owner)
            with suppress(OSError):
                os.chmod(file.fileno(), stat.S_IMODE(old.st_mode))
        file.writelines(chunks)
        file.flush()
        os.fsync(file.fileno())  # some disks say only now that they are full
        file.close()
        os.replace(file.name, target)


@contextmanager
def _file_beside(target: str) -> Iterator[BinaryIO]:
    """Open a temporary file that, unlike those of `tempfile`, follows the umask."""
    path = os.path.join(os.path.dirname(target), f".{secrets.token_hex(8)}.tmp")
    try:
        with open(path, "xb") as file:
            yield file
    finally:
        with suppress(OSError):
            os.remove(path)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    """Blame the user's path, and not the temporary file. The type is kept."""
    try:
        yield
    except OSError as error:
        name = "standard output" if path == "-" else f"'{path}'"
        raise type(error)(f"Cannot write {name}: {error.strerror or error}.") from None


def _stat(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _is_same(status: os.stat_result, path: str) -> bool:
    try:
        return os.path.samestat(status, os.stat(path))
    except OSError:
        return False


def _descriptor(path: str) -> int | None:
    """The open file that `path` stands for, as "-", /dev/stderr and /dev/fd/3 do.

    Followed to its end, such a link would replace a file that the shell appends to.
    """
    if path == "-":
        return 1
    own = {
        os.path.realpath(f)
        for f in ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")
    }
    for _ in range(_MAX_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) in own:
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None
