"""Compile the kernels: as a hook when a wheel is built, or in place as a script.

Each ``kernel.c`` becomes the extension ``_kernel`` of its folder and, on x86-64, also
``_kernel_avx2`` and ``_kernel_avx512``. Without a compiler and Python's headers nothing
is built, and the package runs its NumPy implementations. With them, a failure is an
error.
"""

from __future__ import annotations

import os
import platform
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

SOURCES = Path(__file__).resolve().parent
PACKAGE = SOURCES.parents[1]
# These follow the user's CFLAGS, and undo fast math. In the compiler that would hide
# NaN, and in the linker it would flush tiny numbers to zero in the whole process.
_FLAGS = ["-O3", "-fno-fast-math"]
_LINK_FLAGS = [*_FLAGS, "-fno-unsafe-math-optimizations", "-lm"]
# These let loops with sqrt or a choice be vectorised, and products be fused with sums.
_FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
_FLAGS += ["-fvisibility=hidden", "-g0"]
_VARIANTS: dict[str, list[str]] = {"_kernel": []}
if sys.platform == "win32":
    _FLAGS, _LINK_FLAGS = ["/std:c11", "/fp:precise"], []
elif platform.machine() in ("x86_64", "amd64"):
    _VARIANTS["_kernel_avx2"] = ["-mavx2", "-mfma"]
    _VARIANTS["_kernel_avx512"] = [
        "-mfma",
        *(f"-mavx512{part}" for part in ("f", "vl", "dq", "bw")),
    ]
_ADVICE = (
    "The C of sklearn_fbs did not compile. Please report the errors above. To install "
    "without it, on the slower NumPy kernels, set the environment variable CC=none."
)


class _BuildVariant(build_ext):
    """The command that builds one variant, such as "_kernel_avx2", of every kernel."""

    def build_extensions(self) -> None:
        """Compile the shared C once, and link it into every kernel's extension.

        Nothing is built if the compiler cannot even read Python's header with this
        variant's flags.
        """
        name = self.extensions[0].name.rpartition(".")[2]
        probe = Path(self.build_temp, "probe.c")
        probe.write_text("#include <Python.h>\n")
        try:
            self._compile([probe], name, [])
        except (BaseError, CCompilerError) as error:
            print(f"No compiler here can build {name}: {error}", file=sys.stderr)
            return
        shared = self._compile(sorted(SOURCES.glob("*.c")), name, _FLAGS)
        for extension in self.extensions:
            extension.extra_objects = shared
            self.build_extension(extension)

    def _compile(self, sources: list[Path], name: str, flags: list[str]) -> list[str]:
        """Compile C files for the variant `name`, and return the object files."""
        return self.compiler.compile(
            list(map(str, sources)),
            self.build_temp,
            macros=[("MODULE_NAME", name), ("MODULE_INIT", f"PyInit_{name}")],
            extra_postargs=flags + _VARIANTS[name],
        )


def compile_kernels(folder: Path, names: list[str] | None = None) -> list[Path]:
    """Build the named variants, or else all, in `folder`, and return their files."""
    methods = sorted(path.parent for path in PACKAGE.glob("*/kernel.c"))
    paths = [
        folder / method.name / (name + EXTENSION_SUFFIXES[0])
        for method in methods
        for name in _VARIANTS
    ]
    for path in paths:
        path.unlink(missing_ok=True)  # so that a failure does not leave a stale one
    for name in names or _VARIANTS:
        if os.environ.get("CC") != "none":  # which MSVC's build would not notice
            _build([_extension(method, name) for method in methods], folder)
    return [path for path in paths if path.exists()]


def _extension(method: Path, name: str) -> Extension:
    """Describe the variant `name` of the kernel in the folder `method`."""
    return Extension(
        f"{method.name}.{name}",
        sorted(map(str, method.glob("*.c"))),
        include_dirs=[str(SOURCES)],
        extra_compile_args=_FLAGS + _VARIANTS[name],
        extra_link_args=_LINK_FLAGS,
    )


def _build(extensions: list[Extension], folder: Path) -> None:
    """Build extensions of one variant in `folder`, or raise an error with a cure."""
    command: Any = _BuildVariant(Distribution({"ext_modules": extensions}))
    with TemporaryDirectory() as scratch:
        command.build_temp = scratch
        command.build_lib = str(folder)
        command.ensure_finalized()
        try:
            command.run()
        except CCompilerError as error:
            raise RuntimeError(_ADVICE) from error


class CompileHook(BuildHookInterface):
    """The hook that adds the extensions to a wheel, or to an editable install."""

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
        """Remove the temporary files that were compiled for the wheel."""
        self._folder.cleanup()


if __name__ == "__main__":
    built = compile_kernels(PACKAGE, sys.argv[1:])
    print(*built, sep="\n")
    sys.exit(0 if built else 1)
