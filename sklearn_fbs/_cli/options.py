"""The commands and their flags.

This module imports no NumPy, so that the help and a mistyped flag answer at once.
"""

from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._compiled import describe_kernels
from .wording import flag

_SETS = "hurst", "roughness", "anisotropy", "pyramid", "texture", "log-variance"

_OVERVIEW = """\
Measure the roughness of images and volumes.

examples:
  sklearn-fbs estimate scan.tif --model surface --sampling auto
  sklearn-fbs features photos/ --set pyramid -o features.csv
  sklearn-fbs map dem.tif --set roughness -o roughness.tif

The Hurst exponent H says how the bumps grow with their width: a surface with H
near 0 is jagged, and one near 1 is smooth. Sq and Sa say how high they are."""
_EXAMPLES = {
    "estimate": """\
examples:
  sklearn-fbs estimate scan.tif --model surface --sampling auto
  sklearn-fbs estimate dem.tif --model surface --spacing file --unit m \\
      --wavelengths 20,160 --plot diagram.png

The Hurst exponent H says how the bumps grow with their width: a surface with H
near 0 is jagged, and one near 1 is smooth. Terrain, height maps, tissue and
photographs need --model surface.""",
    "features": """\
examples:
  sklearn-fbs features photos/ --set pyramid -o features.csv
  sklearn-fbs features scans/ --set roughness --spacing file --unit um \\
      --wavelengths 8,32,128 -o heights.csv
  sklearn-fbs features scans/ --model surface --details -o exponents.csv""",
    "map": """\
examples:
  sklearn-fbs map dem.tif --set roughness --spacing file --unit m \\
      --wavelengths 8,32 --step 8 -o roughness.tif
  sklearn-fbs map mosaic.vrt --set anisotropy --frame world -o grain.tif""",
}


def _octaves(text: str) -> int | tuple[int, ...] | str:
    """Parse an octave bound: "auto", one integer, or one for each axis."""
    if text == "auto":  # which the estimator refuses where it has no meaning
        return text
    return _integers(text)


def _integers(text: str) -> int | tuple[int, ...]:
    """Parse one integer for all axes, or one for each."""
    values = _numbers(text, int, "an integer, or one for each axis such as 1,2")
    return values if len(values) > 1 else values[0]


def _orders(text: str) -> tuple[float, ...]:
    """Parse the orders of the moments."""
    return _numbers(text, float, "numbers such as 0.5,1,2")


def _spacing(text: str) -> float | tuple[float, ...] | str:
    """Parse a spacing: "file", one number, or one for each axis."""
    if text == "file":
        return text
    sides = _numbers(text, float, "file, a number, or one for each axis such as 1,2.5")
    return sides if len(sides) > 1 else sides[0]


def _wavelengths(text: str) -> tuple[float, ...]:
    """Parse wavelengths. Whole ones become integers, which messages show as typed."""
    ends = _numbers(text, float, "two numbers such as 4,16")
    return tuple(int(end) if end.is_integer() and end < 1e15 else end for end in ends)


def _number(text: str) -> float:
    """Parse a pixel value, as an integer if it is one, since a float may round it."""
    try:
        value = float(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a number; got {text!r}") from None
    return int(text) if text.lstrip("+-").isdecimal() else value


def _numbers(text: str, kind: type, wanted: str) -> tuple[Any, ...]:
    """Parse numbers of type `kind` between commas; an error names what is `wanted`."""
    try:
        return tuple(map(kind, text.split(",")))
    except ValueError:
        raise ArgumentTypeError(f"expected {wanted}; got {text!r}") from None


def _option(help: str, **keywords: Any) -> dict[str, Any]:
    """Return the keywords of one flag for argparse's ``add_argument``."""
    return {"help": help, **keywords}


# Keyed by the estimators' argument names. None has a default here: a flag that is
# not given leaves the estimator's own, or the preset's.
_SHARED = {
    "wavelet": _option(
        "haar, dbN, symN or coifN; for the sets with wavelets", metavar="NAME"
    ),
    "min_octave": _option(
        "finest octave, from 1, for all axes or for each; or auto, for Hurst exponents",
        type=_octaves,
        metavar="J[,J...]",
    ),
    "max_octave": _option(
        "coarsest octave, for all axes or for each; or auto, for texture features",
        type=_octaves,
        metavar="J[,J...]",
    ),
    "channel_axis": _option(
        "the axis that holds the channels of a .npy or NIfTI file",
        type=int,
        metavar="AXIS",
    ),
    "channels": _option(
        "reduce colour to luma, or measure each channel", choices=["gray", "each"]
    ),
    "nan_policy": _option(
        "omit leaves out NaN, no-data and transparent pixels", choices=["raise", "omit"]
    ),
    "missing_values": _option(
        "a pixel value that means no data, and counts as NaN", type=_number, metavar="V"
    ),
}
_LENGTHS = {
    "spacing": _option(
        "the size of a pixel, for all axes or for each; or file, for each file's own",
        type=_spacing,
        metavar="D[,D...]",
    ),
    "unit": _option(
        "of --spacing and --wavelengths", choices=["km", "m", "mm", "um", "nm"]
    ),
    "wavelengths": _option(
        "the range to measure, in place of octaves, or the edges of the bands of --set "
        "roughness; not for a sheet",
        type=_wavelengths,
        metavar="SHORTEST,LONGEST",
    ),
}
_HURST = {
    "model": _option(
        "surface suits terrain, height maps and tissue (default: sheet)",
        choices=["sheet", "surface"],
    ),
    "angle": _option(
        "measure a surface along this direction (axis 1) and across it (axis 0)",
        type=float,
        metavar="DEGREES",
    ),
    "method": _option(
        "gls weighs the octaves by their precision, and ols equally; mle is a "
        "likelihood fit for sheets",
        choices=["gls", "ols", "mle"],
    ),
    "sampling": _option(
        "how the surface became pixels: auto chooses among point samples, pixel means "
        "(area), fourier, cutoff and blurred; continuous corrects no bias",
        choices=["point", "area", "fourier", "cutoff", "blurred", "auto", "continuous"],
    ),
    "noise_floor": _option("also fit white noise", action="store_true"),
}
_TABLE = {
    "orders": _option("orders of the moments", type=_orders, metavar="Q[,Q...]"),
    "marginals": _option(
        "add the bands filtered along some axes only", action=BooleanOptionalAction
    ),
    "normalize": _option(
        "subtract each image's mean feature, and append it",
        action=BooleanOptionalAction,
    ),
}
_ANISOTROPY = {
    "frame": _option(
        "world counts angles from the east, and directions along the patient's axes, "
        "however a file is stored (default: array)",
        choices=["array", "world"],
    )
}
_WORKERS = {
    "n_jobs": _option("number of workers; -1 is all cores", type=int, metavar="N")
}
PARAMETERS = [*_SHARED, *_LENGTHS, *_HURST, *_TABLE, *_ANISOTROPY, *_WORKERS]
"""The arguments of the transformers that have a flag."""


def parse_arguments(argv: Sequence[str]) -> Namespace:
    """Parse a command line. Alone, argparse would take -3.4e38 or -inf for a flag."""
    words = list(argv)
    for index in reversed(range(len(words) - 1)):
        if words[index] == flag("missing_values") and "--" not in words[:index]:
            words[index : index + 2] = ["=".join(words[index : index + 2])]
    return _make_parser().parse_args(words)


def _make_parser() -> ArgumentParser:
    """Return the parser of the three commands and all their flags."""
    parser = ArgumentParser(
        prog="sklearn-fbs",
        description=_OVERVIEW,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    version = f"%(prog)s {__version__} (kernels: {describe_kernels()})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, operands: str, summary: str) -> ArgumentParser:
        """Add a command, with the flags that all commands have."""
        command = commands.add_parser(
            name,
            usage=f"{parser.prog} {name} {operands} [options]",
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.\n\n{_EXAMPLES[name]}",
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument(
            "--max-pixels",
            type=int,
            metavar="N",
            help="refuse larger files (default: SKLEARN_FBS_MAX_PIXELS, or 2**30)",
        )
        _add_options(command.add_argument_group("measurement"), _SHARED | _LENGTHS)
        return command

    estimate = add_command(
        "estimate", "IMAGE", "print one image's Hurst exponents, intervals and tests"
    )
    estimate.add_argument("image", metavar="IMAGE", help="an image or a volume")
    estimate.add_argument("--json", action="store_true", help="print JSON")
    estimate.add_argument(
        "--plot", metavar="FILE", help="save the logscale diagram: .png, .pdf or .svg"
    )
    estimate.set_defaults(set="hurst")
    _add_options(estimate.add_argument_group("regression"), _HURST)

    features = add_command(
        "features", "PATH...", "write a CSV row of features for each image"
    )
    features.add_argument("paths", nargs="+", metavar="PATH", help="files and folders")
    features.add_argument(
        "-o", "--output", default="-", metavar="FILE", help="default: standard output"
    )
    features.add_argument(
        "--regions",
        metavar="PATH",
        help="a row for each region of a label file, or of the file with the image's "
        "name in a folder of them",
    )

    maps = add_command("map", "IMAGE -o OUT", "write a map of features over one image")
    maps.add_argument("image", metavar="IMAGE", help="an image, a volume or a VRT")
    maps.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help=".tif, .nii, .nii.gz or .npy",
    )
    sizes: dict[str, Any] = {"type": _integers, "metavar": "N[,N...]"}
    maps.add_argument("--window", default=64, help="in pixels (default: 64)", **sizes)
    maps.add_argument("--step", help="a cell's size (default: half a window)", **sizes)
    maps.add_argument(
        "--min-valid",
        type=float,
        default=0.5,
        metavar="SHARE",
        help="a window with less of its pixels present is NaN (default: 0.5)",
    )

    for command in features, maps:
        command.add_argument(
            "--set",
            choices=_SETS,
            default="hurst",
            help="the features (default: hurst)",
        )
        command.add_argument(
            "--details",
            action="store_true",
            help="add standard errors, a test's p-value and the number of pixels, for "
            "hurst and anisotropy",
        )
        _add_options(command, _WORKERS)
        _add_options(command.add_argument_group("with --set hurst"), _HURST)
        _add_options(command.add_argument_group("with --set anisotropy"), _ANISOTROPY)
        _add_options(
            command.add_argument_group("with --set log-variance or texture"), _TABLE
        )
    return parser


def _add_options(group: Any, options: dict[str, dict[str, Any]]) -> None:
    """Add a flag for each of an estimator's arguments to a group of the parser."""
    for name, keywords in options.items():
        group.add_argument(flag(name), dest=name, default=None, **keywords)
