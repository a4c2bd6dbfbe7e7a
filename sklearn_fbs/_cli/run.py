"""Run a command, and turn whatever stops it into a message and an exit status."""

import warnings
from collections.abc import Sequence

from .._warnings import UndefinedEstimateWarning
from .console import report
from .estimate import estimate
from .features import features
from .options import make_parser, with_flags

_COMMANDS = {"estimate": estimate, "features": features}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, or on `sys.argv`, and return its exit status."""
    try:
        args = make_parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed help, the version or an error
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            # Each image with no answer gets an error line of its own.
            warnings.simplefilter("ignore", UndefinedEstimateWarning)
            # After Ctrl-C, joblib gives advice on the tasks that it cancelled.
            warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")
            warnings.showwarning = _show_warning
            failures = _COMMANDS[args.command](args)
            for path, cause in failures.items():
                report("error", f"{path}: {cause}")
            return 1 if failures else 0
    except KeyboardInterrupt:
        return 130  # what a shell reports for SIGINT
    except BrokenPipeError:
        return 141  # and for SIGPIPE
    except MemoryError:
        report("error", "Out of memory. Lower --jobs, or --max-pixels to skip files.")
    except (ImportError, OSError, ValueError) as error:
        report("error", with_flags(str(error)))
    return 2


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    report("warning", with_flags(str(message)))
