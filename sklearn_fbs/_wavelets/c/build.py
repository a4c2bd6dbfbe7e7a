"""Compile the kernels: as a hook when a wheel is built, or in place as a script.

The C of each method becomes its extension ``_kernel`` and, on x86-64, ``_kernel_avx2``.
Without a compiler nothing is built, and the package runs the NumPy twins.
"""

from __future__ import annotations

import platform
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension

SOURCES = Path(__file__).resolve().parent
PACKAGE = SOURCES.parents[1]
# Neither flag changes a result. They let loops with sqrt or a choice be vectorised.
_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden"]
_VARIANTS = {"": _FLAGS}
if sys.platform == "win32":
    _VARIANTS[""] = ["/std:c11"]
elif platform.machine() in ("x86_64", "amd64"):
    _VARIANTS["_avx2"] = [*_FLAGS, "-mavx2", "-mfma"]


def compile_kernels(folder: Path, *, optional: bool = True) -> list[Path]:
    """Put the extensions in `folder`, and list those that were built."""
    built = []
    for method in sorted(path.parent for path in PACKAGE.glob("*/kernel.c")):
        sources = [*method.glob("*.c"), *SOURCES.glob("*.c")]
        for variant, flags in _VARIANTS.items():
            name = f"_kernel{variant}"
            extension = Extension(
                name,
                sorted(map(str, sources)),
                define_macros=[
                    ("MODULE_NAME", name),
                    ("MODULE_INIT", f"PyInit_{name}"),
                ],
                include_dirs=[str(SOURCES)],
                extra_compile_args=flags,
                libraries=[] if sys.platform == "win32" else ["m"],
                optional=optional,
            )
            built.append(_compile(extension, folder / method.name))
    return [path for path in built if path.exists()]


def _compile(extension: Extension, folder: Path) -> Path:
    path = folder / (extension.name + EXTENSION_SUFFIXES[0])
    path.unlink(missing_ok=True)  # so that a failure does not leave a stale one
    command: Any = Distribution({"ext_modules": [extension]}).get_command_obj(
        "build_ext"
    )
    with TemporaryDirectory() as command.build_temp:
        command.build_lib = str(folder)
        command.ensure_finalized()
        command.run()
    return path


class CompileHook(BuildHookInterface):
    """Adds the extensions to a wheel, or to the sources of an editable install."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile, and tag the wheel for this platform if that worked."""
        self._folder = TemporaryDirectory()
        if version == "editable":
            compile_kernels(PACKAGE)
            return
        for path in compile_kernels(Path(self._folder.name)):
            place = f"{PACKAGE.name}/{path.parent.name}/{path.name}"
            build_data["force_include"][str(path)] = place
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], path: str) -> None:
        """Remove what was compiled for the wheel."""
        self._folder.cleanup()


if __name__ == "__main__":
    print(*compile_kernels(PACKAGE, optional=False), sep="\n")
