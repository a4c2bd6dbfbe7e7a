"""Find the builds of the C kernels that this processor can run.

This module imports neither NumPy nor a method's Python package, so that the command can
say at once which kernels it has.

The private environment variable ``SKLEARN_FBS_MAX_INSTRUCTION_SET`` holds the kernels
to an older build, for tests and benchmarks. Its value is "baseline", "avx2" or
"avx512". Set it before the first kernel runs, because each choice is made only once.
"""

from __future__ import annotations

import os
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_PACKAGE = Path(__file__).parent
_LIMIT_VARIABLE = "SKLEARN_FBS_MAX_INSTRUCTION_SET"


class _Build(NamedTuple):
    """One of the ways in which every kernel is compiled."""

    instruction_set: str
    module_name: str
    description: str


# From the slowest to the fastest.
_BUILDS = (
    _Build("baseline", "_kernel", "C"),
    _Build("avx2", "_kernel_avx2", "C with AVX2"),
    _Build("avx512", "_kernel_avx512", "C with AVX-512"),
)


def compiled_module(kernel: type) -> ModuleType | None:
    """Return the fastest extension of a `Kernel` class, or None if none was built."""
    method = kernel.__module__.split(".")[1]
    return _fastest_extension(method)


def describe_kernels() -> str:
    """Return words such as "C with AVX2" or "NumPy", for what runs the kernels."""
    description_of = {build.module_name: build.description for build in _BUILDS}
    descriptions = set()
    for path in _PACKAGE.glob("_*/_kernel.*"):
        extension = _fastest_extension(path.parent.name)
        if extension is not None:
            descriptions.add(description_of[extension.__name__.rpartition(".")[2]])
    if not descriptions:
        return "NumPy"
    return " and ".join(sorted(descriptions))


@cache
def _fastest_extension(method: str) -> ModuleType | None:
    """Return the fastest usable extension in a method's folder, such as "_sheet"."""
    baseline, *faster = _allowed_builds()
    fallback = _load_extension(method, baseline)
    if fallback is None:
        return None
    for build in reversed(faster):
        if build.instruction_set in fallback.instruction_sets():
            extension = _load_extension(method, build)
            # A build is missing if the compiler did not know its instruction set.
            if extension is not None:
                return extension
    return fallback


def _allowed_builds() -> tuple[_Build, ...]:
    """Return the builds up to the limit in the environment, the slowest first."""
    names = [build.instruction_set for build in _BUILDS]
    limit = os.environ.get(_LIMIT_VARIABLE) or names[-1]
    if limit not in names:
        raise ValueError(
            f"The environment variable {_LIMIT_VARIABLE} must be one of "
            f"{', '.join(names)}, got {limit!r}."
        )
    return _BUILDS[: names.index(limit) + 1]


def _load_extension(method: str, build: _Build) -> ModuleType | None:
    """Load one build from a method's folder, or return None if it cannot be loaded.

    An ordinary import would first run the folder's ``__init__.py``, and so load NumPy.
    """
    name = f"{__package__}.{method}.{build.module_name}"
    spec = PathFinder.find_spec(name, [str(_PACKAGE / method)])
    if spec is None or spec.loader is None:
        return None
    try:
        extension = module_from_spec(spec)
        spec.loader.exec_module(extension)
    except ImportError:
        return None
    return extension
