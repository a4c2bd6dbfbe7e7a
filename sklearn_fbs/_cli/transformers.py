"""Make the transformer that a command's flags describe."""

import sys
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from .._estimators import (
    AnisotropyEstimator,
    PyramidTextureTransformer,
    RoughnessTransformer,
    WaveletLogVarianceTransformer,
    make_texture_transformer,
)
from .._estimators.details import CommandHurst, DetailedAnisotropy, DetailedHurst
from .console import report
from .options import PARAMETERS
from .wording import flag

_BY_SET: dict[str, Callable[..., Any]] = {
    "hurst": CommandHurst,
    "roughness": RoughnessTransformer,
    "anisotropy": AnisotropyEstimator,
    "pyramid": PyramidTextureTransformer,
    "texture": make_texture_transformer,
    "log-variance": WaveletLogVarianceTransformer,
}
_WITH_DETAILS: dict[str, Callable[..., Any]] = {
    "hurst": DetailedHurst,
    "anisotropy": DetailedAnisotropy,
}


def make_estimator(args: Namespace, **defaults: Any) -> Any:
    """Return the transformer of the chosen set, with `defaults` for absent flags."""
    if args.details and args.set not in _WITH_DETAILS:
        raise ValueError(f"--set {args.set} does not take --details.")
    make = _WITH_DETAILS[args.set] if args.details else _BY_SET[args.set]
    shows_progress = sys.stderr.isatty() and find_spec("tqdm") is not None
    estimator = make(verbose=int(shows_progress), **defaults | given_settings(args))
    if args.set == "hurst":
        estimator.tests_model = args.model is None
    return estimator


def report_choice(estimator: Any) -> None:
    """Say which sampling a fit with ``--sampling auto`` chose, as no column does."""
    if getattr(estimator, "sampling", None) == "auto":
        report("note", f"--sampling auto chose {estimator.sampling_}.")


def given_settings(args: Namespace) -> dict[str, Any]:
    """Return the flags that were given, as arguments of the chosen set's transformer.

    A flag that this transformer does not take is refused.
    """
    given = {
        name: value
        for name, value in vars(args).items()
        if name in PARAMETERS and value is not None
    }
    accepted = _BY_SET[args.set]().get_params()
    if foreign := sorted(given.keys() - accepted.keys()):
        flags = " or ".join(map(flag, foreign))
        raise ValueError(f"--set {args.set} does not take {flags}.")
    return given
