import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_fbs

SCRIPT = Path(sklearn_fbs.__file__).parent / "_wavelets" / "c" / "build.py"
pytest.importorskip("hatchling")
pytest.importorskip("setuptools")
pytestmark = pytest.mark.skipif(
    not SCRIPT.exists() or not shutil.which("cc"), reason="Needs the sources and cc."
)


def install(folder, **environment):
    """What an install does with a package whose only kernel does not compile."""
    sources = folder / "_wavelets" / "c"
    sources.mkdir(parents=True)
    shutil.copy(SCRIPT, sources)
    (folder / "_method").mkdir()
    (folder / "_method" / "kernel.c").write_text("#error broken\n")
    code = "import build; print(build.compile_kernels(build.PACKAGE))"
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=sources,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def test_a_failed_compile_fails_the_install(tmp_path):
    result = install(tmp_path, CC="cc")
    assert result.returncode
    assert "#error broken" in result.stderr
    assert "CC=none" in result.stderr


@pytest.mark.parametrize("compiler", ["none", "no-such-compiler"])
def test_without_a_compiler_nothing_is_built(tmp_path, compiler):
    result = install(tmp_path, CC=compiler)
    assert (result.returncode, result.stdout) == (0, "[]\n")
