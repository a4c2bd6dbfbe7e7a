"""``sklearn-fbs estimate``: all that is known about one image."""

import io
import json
import os
from argparse import Namespace
from typing import Any

import numpy as np

from .._display import LogscaleDisplay
from .._estimators import HurstResult, estimate_hurst
from .._estimators.result import record, summary
from .._extras import import_extra
from .._samples import READ_ERRORS, SampleError, cause_of
from .console import printable, spell_bytes
from .output import check_output, write_output
from .transformers import given_settings
from .warnings import reporting_warnings
from .wording import CommandWording

_PLOT_FORMATS = ("png", "pdf", "svg")


def estimate(args: Namespace) -> dict[str, str]:
    """Print the result for one image, and draw it if that is asked.

    Return ``{path: cause}`` if the image failed, and otherwise an empty dictionary.
    """
    path, each = args.image, args.channels == "each"
    if os.path.isdir(path):
        raise ValueError(f"'{path}' is a folder. Use: sklearn-fbs features {path}")
    if args.plot is not None:
        _prepare_plot(args)

    wording = CommandWording(lambda _: path)
    try:
        with reporting_warnings(wording) as causes:
            answer = estimate_hurst(path, **given_settings(args))
    except (*READ_ERRORS, SampleError) as error:
        return {path: wording.spell(cause_of(error))}
    failures = {path: causes[0]} if causes else {}
    results = answer if each else [answer]
    if args.json:
        records = [_record(path, result, wording) for result in results]
        text = json.dumps(records if each else records[0], indent=2, allow_nan=False)
        text += "\n"
    else:
        text = ""
        for channel, result in enumerate(results):
            title = f"{printable(path)}, channel {channel}" if each else printable(path)
            if not np.isnan(result.hurst).all():
                text += summary(result, title, wording.spell) + "\n"
    write_output("-", [text.encode()])
    if args.plot is not None and not np.isnan(answer.hurst).all():
        write_output(args.plot, [_draw(answer, _format(args.plot))])
    return failures


def _record(path: str, result: HurstResult, wording: CommandWording) -> dict[str, Any]:
    """Return the JSON object for one result."""
    return {
        "path": spell_bytes(path),
        **_for_json(record(result)),
        "sampling": result.sampling,
        "octaves": [octaves.tolist() for octaves in result.octaves],
        "caveats": list(map(wording.spell, result.caveats)),
    }


def _for_json(numbers: Any) -> Any:
    """Convert a number, an array or a dictionary of them to plain floats and lists.

    NaN and infinity, which JSON does not have, become None.
    """
    if isinstance(numbers, dict):
        return {name: _for_json(value) for name, value in numbers.items()}
    values: Any = np.asarray(numbers, dtype=float)
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _format(path: str) -> str:
    """Return the extension of a path, in lower case and without its dot."""
    return os.path.splitext(path)[1][1:].lower()


def _prepare_plot(args: Namespace) -> None:
    """Check that --plot can be drawn and written, and set Matplotlib's backend.

    This runs before the estimate, so that a mistake costs no work. It raises an error
    if the other flags leave no diagram to draw, if the path is not one to write a plot
    to, or if Matplotlib is missing. The backend becomes Agg for the whole process.
    """
    if args.channels == "each":
        raise ValueError("--plot draws one result, so it cannot take --channels each.")
    if args.method == "mle":
        raise ValueError("--plot draws a fit to octaves, so it needs --method gls.")
    if _format(args.plot) not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in .png, .pdf or .svg; got '{args.plot}'.")
    check_output(args.plot, [args.image])
    # Agg needs no screen, whereas the backend that the user has configured may.
    import_extra("matplotlib", extra="plot", purpose="--plot").use("agg")


def _draw(result: HurstResult, file_format: str) -> bytes:
    """Return the content of a file that holds the result's diagram."""
    from matplotlib import pyplot

    figure, content = LogscaleDisplay.from_result(result).figure_, io.BytesIO()
    figure.savefig(content, format=file_format, dpi=150)
    pyplot.close(figure)
    return content.getvalue()
