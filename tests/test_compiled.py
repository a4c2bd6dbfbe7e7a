import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_fbs import _compiled
from sklearn_fbs._sheet.kernel import HyperbolicKernel

WORDS = {"baseline": "C", "avx2": "C with AVX2", "avx512": "C with AVX-512"}


@pytest.fixture
def limit(monkeypatch):
    """Set the highest instruction set, as if before the process started."""

    def set_limit(value):
        monkeypatch.setenv("SKLEARN_FBS_MAX_INSTRUCTION_SET", value)
        _compiled._fastest_extension.cache_clear()

    yield set_limit
    _compiled._fastest_extension.cache_clear()


@pytest.mark.parametrize("name", WORDS)
def test_the_environment_holds_the_kernels_to_a_build(limit, name):
    limit(name)
    module = _compiled.compiled_module(HyperbolicKernel)
    if module is None or name not in ("baseline", *module.instruction_sets()):
        pytest.skip("That build cannot run here.")
    assert module.__name__.endswith("._kernel" if name == "baseline" else name)
    assert _compiled.describe_kernels() == WORDS[name]


def test_an_unknown_instruction_set_is_refused(limit):
    limit("sse")
    with pytest.raises(ValueError, match="one of baseline, avx2, avx512, got 'sse'"):
        _compiled.compiled_module(HyperbolicKernel)


def test_without_extensions_numpy_does_the_work(limit, monkeypatch, tmp_path):
    limit("")
    monkeypatch.setattr(_compiled, "_PACKAGE", tmp_path)
    assert _compiled.compiled_module(HyperbolicKernel) is None
    assert _compiled.describe_kernels() == "NumPy"


def test_describing_the_kernels_does_not_load_numpy():
    code = (
        "import sys, _compiled\n"
        "print(_compiled.describe_kernels(), 'numpy' in sys.modules)"
    )
    folder = Path(_compiled.__file__).parent
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=folder, text=True
    )
    assert output == f"{_compiled.describe_kernels()} False\n"
