"""Where a result goes: checked before the work, and replaced whole or not at all."""

import errno
import os
import secrets
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import BinaryIO

from .._files import SIDECAR_ENDINGS
from .console import write_stdout

_MAX_LINKS = 40  # as in Linux
_CHUNK_BYTES = 2**20


def check_output(path: str, inputs: Iterable[str]) -> None:
    """Raise now the error that writing to `path` would raise after the work."""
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
    """Write bytes to `path`, or to standard output if it is "-"."""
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
            with _replacing(os.path.realpath(path)) as file:
                file.writelines(chunks)


def write_map(path: str, write: Callable[[str], None]) -> None:
    """Have `write` make a map under a temporary name, and then move it to `path`.

    The overviews, statistics and band names that GDAL keeps beside an old map are
    removed with it, as viewers would show them for the new one.
    """
    target = os.path.realpath(path)
    with _naming(path):
        old = _stat(path)
        is_a_file = _descriptor(path) is None and (not old or stat.S_ISREG(old.st_mode))
    if is_a_file and _is_valid_unicode(target):
        with _naming(path), _replacing(target) as file:
            aux_xml = _write_and_take_aux_xml(write, file.name)
    else:  # GDAL cannot write to a pipe, nor to a name that is not Unicode.
        with tempfile.TemporaryDirectory() as folder:
            temporary = os.path.join(folder, "map")
            with _naming(path):
                aux_xml = _write_and_take_aux_xml(write, temporary)
            with open(temporary, "rb") as file:
                write_output(path, iter(partial(file.read, _CHUNK_BYTES), b""))
    if not is_a_file:
        return
    # GDAL looks beside the name that it was given, which may be that of a link.
    for name in {path, target}:
        for ending in SIDECAR_ENDINGS:
            for sidecar in name + ending, name + ending.upper():
                with _naming(sidecar), suppress(FileNotFoundError):
                    if os.path.lexists(sidecar):
                        os.remove(sidecar)
        if aux_xml is not None:
            write_output(f"{name}.aux.xml", [aux_xml])


def _write_and_take_aux_xml(write: Callable[[str], None], path: str) -> bytes | None:
    """Call ``write(path)``, and return the content of any ``.aux.xml`` that it makes.

    GDAL puts there the metadata that the map's own format cannot hold. As `path` is
    temporary, that file is removed, also if `write` fails, and the caller writes it
    again under the final name.
    """
    aux_path = f"{path}.aux.xml"
    try:
        write(path)
        if not os.path.exists(aux_path):
            return None
        with open(aux_path, "rb") as aux_xml:
            return aux_xml.read()
    finally:
        with suppress(OSError):
            os.remove(aux_path)


def _is_valid_unicode(path: str) -> bool:
    """Return whether a path is free of bytes that the locale could not decode."""
    return not any("\udc80" <= character <= "\udcff" for character in path)


@contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `target` if the block ends well.

    It gets the owner and the permissions of any file that it replaces.
    """
    old = _stat(target)
    with _file_beside(target) as file:
        # Each may be refused: to an ordinary user, or by the file system.
        if old and hasattr(os, "chown"):
            with suppress(OSError):
                os.chown(file.fileno(), -1, old.st_gid)
            with suppress(OSError):
                os.chown(file.fileno(), old.st_uid, -1)
            with suppress(OSError):
                os.chmod(file.fileno(), stat.S_IMODE(old.st_mode))
        yield file
        file.flush()
        os.fsync(file.fileno())  # some disks say only now that they are full
        file.close()
        os.replace(file.name, target)


@contextmanager
def _file_beside(target: str) -> Iterator[BinaryIO]:
    """Open a temporary file in the folder of `target`, and remove it afterwards.

    Unlike the files of `tempfile`, it follows the umask.
    """
    path = os.path.join(os.path.dirname(target), f".{secrets.token_hex(8)}.tmp")
    try:
        with open(path, "xb") as file:
            yield file
    finally:
        with suppress(OSError):
            os.remove(path)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    """Reword an OSError so that it names the user's `path`, and no temporary file."""
    try:
        yield
    except OSError as error:
        name = "standard output" if path == "-" else f"'{path}'"
        raise type(error)(f"Cannot write {name}: {error.strerror or error}.") from None


def _stat(path: str) -> os.stat_result | None:
    """Return the status of a file, or None if there is no such file."""
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _is_same(status: os.stat_result, path: str) -> bool:
    """Return whether `path` leads to the file whose status is given."""
    try:
        return os.path.samestat(status, os.stat(path))
    except OSError:
        return False


def _descriptor(path: str) -> int | None:
    """Return the file descriptor that `path` stands for, or None if it is a file's.

    "-", /dev/stderr and /dev/fd/3 stand for descriptors. Followed to its end, such a
    link would replace a file that the shell appends to.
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
