"""Run a command, and turn whatever stops it into a message and an exit status."""

import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

from .._messages import message_of
from .console import report
from .options import parse_arguments
from .wording import CommandWording


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, or on `sys.argv`, and return its exit status."""
    try:
        args = parse_arguments(sys.argv[1:] if argv is None else argv)
        with _exiting_on_sigterm(), _pixel_limit(args.max_pixels):
            failures = _run_command(args)
        for name, cause in failures.items():
            report("error", f"{name}: {cause}")
        return 1 if failures else 0
    except SystemExit as stop:  # after argparse's help, version or error, or SIGTERM
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130  # what a shell reports for SIGINT
    except BrokenPipeError:
        return 141  # and for SIGPIPE
    except MemoryError:
        report("error", "Out of memory. Lower --jobs, or --max-pixels to skip files.")
    except BrokenExecutor:
        report(
            "error", "A worker was killed, perhaps for want of memory. Lower --jobs."
        )
    except (ImportError, OSError, ValueError) as error:
        report("error", CommandWording().spell(message_of(error)))
    except Exception as error:  # Python's own status, 1, would promise a complete CSV
        report("error", f"Stopped by {type(error).__name__}: {error}")
    return 2


def _run_command(args: Namespace) -> dict[str, str]:
    """Run a parsed command, and return the cause for each input that failed."""
    # These import scikit-learn, which the help and a mistyped flag need not wait for.
    from .estimate import estimate
    from .features import features
    from .map import map_image

    commands = {"estimate": estimate, "features": features, "map": map_image}
    return commands[args.command](args)


@contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Make SIGTERM unwind like Ctrl-C, which ends workers and temporary files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


@contextmanager
def _pixel_limit(max_pixels: int | None) -> Iterator[None]:
    """Set the environment's limit on a file's pixels, for this command only."""
    from .._files import LIMIT_VARIABLE  # which imports NumPy

    previous = os.environ.get(LIMIT_VARIABLE)
    if max_pixels is not None:
        if max_pixels < 1:
            raise ValueError(f"--max-pixels must be positive; got {max_pixels}.")
        os.environ[LIMIT_VARIABLE] = str(max_pixels)
    try:
        yield
    finally:
        os.environ.pop(LIMIT_VARIABLE, None)
        if previous is not None:
            os.environ[LIMIT_VARIABLE] = previous
